"""A connection to an MQTT broker, with TLS and credentials from the environment."""

import os
import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agm_twin.core.errors import InputError
from agm_twin.live.addresses import Address

_KEEPALIVE_S = 30


def _variable(name: str) -> str | None:
    return os.environ.get(f"AGM_TWIN_MQTT_{name}") or None


def new_client(broker: Address, session: str = "") -> Client:
    """A client that connects, and reconnects, once `loop_start` is called.

    With a `session` name the broker keeps its messages while it is away, and until it has
    acknowledged them.
    """
    client = Client(
        CallbackAPIVersion.VERSION2, session, clean_session=not session, manual_ack=bool(session)
    )
    if _variable("USERNAME"):
        client.username_pw_set(_variable("USERNAME"), _variable("PASSWORD"))
    if broker.tls or _variable("CA_FILE") or _variable("CERT_FILE"):
        client.tls_set_context(_tls_context())
    client.reconnect_delay_set(1, 30)
    client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
    return client


def _tls_context() -> ssl.SSLContext:
    name = "CA_FILE"
    try:
        context = ssl.create_default_context(cafile=_variable(name))
        name = "CERT_FILE"
        if certificate := _variable(name):
            context.load_cert_chain(certificate, _variable("KEY_FILE"), password="")
    except OSError as error:
        cause = f"{_variable(name)} cannot be used: {error.strerror or error}"
        raise InputError(f"AGM_TWIN_MQTT_{name}: {cause}") from None
    return context
