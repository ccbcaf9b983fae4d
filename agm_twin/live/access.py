"""Who may talk to the service: this machine, or whoever has the token."""

import base64
import hmac
import os
from collections.abc import Mapping
from urllib.parse import urlsplit

from agm_twin.core.errors import InputError
from agm_twin.live.addresses import Address, is_loopback

TOKEN_VARIABLE = "AGM_TWIN_TOKEN"
_SHORTEST_TOKEN = 16
_HOW = 'python -c "import secrets; print(secrets.token_urlsafe())" makes one'


def token_for(listen: Address) -> str | None:
    """The token from the environment. Beyond loopback there has to be one."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and not is_loopback(listen.host):
        raise InputError(
            f"Other machines can reach {listen}, so the service needs a token "
            f"in {TOKEN_VARIABLE}: {_HOW}"
        )
    if token and (len(token) < _SHORTEST_TOKEN or not token.isascii()):
        raise InputError(
            f"{TOKEN_VARIABLE} must have at least {_SHORTEST_TOKEN} ASCII characters: {_HOW}"
        )
    return token or None


def refusal(headers: Mapping[str, str], token: str | None) -> tuple[int, str] | None:
    """The status and reason with which a request must be turned away, if it must."""
    if token is not None:
        if hmac.compare_digest(_offered(headers.get("authorization", "")), token.encode()):
            return None
        return 401, "Send the token as 'Authorization: Bearer TOKEN', or as a browser's password."
    # A web page can point its own name at 127.0.0.1, but it cannot hide that name.
    if not is_loopback(_host_name(headers.get("host", "localhost"))):
        return 403, f"Without {TOKEN_VARIABLE} the service answers only as localhost or 127.0.0.1."
    return None


def _offered(authorization: str) -> bytes:
    scheme, _, text = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(text).partition(b":")[2]
    except ValueError:
        return b""
    return text.strip().encode() if scheme.lower() == "bearer" else b""


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
