"""Where the service listens and where its broker is."""

import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit

from agm_twin.core.errors import InputError

_BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool = False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _split(url: str, default_port: int | None) -> tuple[str, int] | None:
    try:
        parts = urlsplit(url)
        port = default_port if parts.port is None else parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        return None
    extra = "@" in parts.netloc or parts.path.strip("/") or parts.query or parts.fragment
    return (parts.hostname, port) if parts.hostname and port is not None and not extra else None


def parse_listen(text: str) -> Address:
    found = _split(f"//127.0.0.1:{text}" if text.isdigit() else f"//{text}", None)
    if found is None:
        raise InputError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8000")
    return Address(*found)


def parse_broker(text: str) -> Address:
    if "@" in text:  # not echoed, since it holds a password
        raise InputError(
            "put credentials in AGM_TWIN_MQTT_USERNAME and AGM_TWIN_MQTT_PASSWORD instead"
        )
    url = text if "://" in text else f"mqtt://{text}"
    scheme = url.partition(":")[0].lower()
    found = _split(url, _BROKER_PORTS[scheme]) if scheme in _BROKER_PORTS else None
    if found is None or not found[1]:
        raise InputError(f"{text!r} is not a broker such as mqtt://host:1883 or mqtts://host:8883")
    return Address(*found, tls=scheme == "mqtts")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
