"""A connection to an MQTT broker, with TLS and credentials from the environment."""

import os
import ssl
import time
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from agm_twin.core.errors import InputError
from agm_twin.live.addresses import Address

_KEEPALIVE_S = 30
_ASKING_S = 5


class Abilities(NamedTuple):
    """What a broker may do without."""

    retain: bool = True
    qos: int = 1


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
    client.reconnect_delay_set(1, 30)
    return _aimed(client, broker)


def ask_abilities(broker: Address) -> Abilities | None:
    """None if the broker does not say.

    Under MQTT 3.1.1 a broker can only hang up on a client that asks for more. Under MQTT 5 it names
    its limits as it accepts a connection (3.2.2.3.4 and 3.2.2.3.5).
    """
    client, answers = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5), list[Any]()
    client.on_connect = lambda *given: answers.append(given[3:])
    deadline = time.monotonic() + _ASKING_S
    with suppress(OSError, ValueError):
        _aimed(client, broker).reconnect()
        while not answers and time.monotonic() < deadline and not client.loop(0.1):
            pass
        client.disconnect()
    if not answers or answers[0][0].is_failure:
        return None
    said = answers[0][1]
    retain, qos = getattr(said, "RetainAvailable", 1), getattr(said, "MaximumQoS", 1)
    return Abilities(bool(retain), min(qos, 1))


def _aimed(client: Client, broker: Address) -> Client:
    if _variable("USERNAME"):
        client.username_pw_set(_variable("USERNAME"), _variable("PASSWORD"))
    if broker.tls or _variable("CA_FILE") or _variable("CERT_FILE"):
        client.tls_set_context(_tls_context())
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
