"""Sending a co-simulation's sensor rows to a service, as a gateway would."""

import http.client
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TypeAlias

import pandas as pd

from agm_twin.core.errors import RunError
from agm_twin.live.addresses import Address
from agm_twin.live.answers import encode
from agm_twin.live.broker import new_client
from agm_twin.live.messages import is_wanted

Send: TypeAlias = Callable[[bytes], None]

_PATIENCE_S = 60


@contextmanager
def ended_by(stop: threading.Event) -> Iterator[None]:
    """Once `stop` is set, the run and the waits for a broker end early. That is no failure."""
    try:
        yield
    except RunError:
        if not stop.is_set():
            raise


class Pacer:
    """`on_row` for a run. Rows of the warm-up go at once, the rest at `speed` times real time."""

    def __init__(self, send: Send, speed: float, warm_up_s: float, stop: threading.Event) -> None:
        self._send, self._speed, self._warm_up_s, self._stop = send, speed, warm_up_s, stop
        self._first: pd.Timestamp | None = None
        self._paced_from: float | None = None

    def __call__(self, stamp: pd.Timestamp, measured: dict[str, float]) -> None:
        self._first = self._first or stamp
        paced_s = (stamp - self._first).total_seconds() - self._warm_up_s
        due = 0.0
        if paced_s >= 0:
            self._paced_from = self._paced_from or time.monotonic()
            due = self._paced_from + paced_s / self._speed
        if self._stop.wait(min(max(0, due - time.monotonic()), threading.TIMEOUT_MAX)):
            return
        meters = {name: value for name, value in measured.items() if is_wanted(name, None)}
        self._send(encode({"time": stamp.isoformat(), **meters}))


def over_http(service: Address, token: str | None) -> Send:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(service.host, service.host)
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"}

    def send(body: bytes) -> None:
        with closing(http.client.HTTPConnection(host, service.port, _PATIENCE_S)) as connection:
            connection.request("POST", "/v1/readings", body, headers)
            answer = connection.getresponse()
            if answer.status != 200:
                raise RunError(f"The service refused a row: {answer.read().decode()}")

    return send


@contextmanager
def over_mqtt(broker: Address, topic: str, stop: threading.Event) -> Iterator[Send]:
    """Waits for a service to be online, since the broker keeps nothing for one it has not met."""
    client, online = new_client(broker), threading.Event()

    def subscribe(*_: object) -> None:
        client.subscribe(f"{topic}/status")

    client.on_connect = subscribe
    client.on_message = lambda _, __, status: online.set() if status.payload == b"online" else None

    def wait_for(done: Callable[[], bool], failure: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not done():
            if stop.wait(0.005) or time.monotonic() > deadline:
                raise RunError(f"{failure} at {broker} for {_PATIENCE_S} s.")

    def send(body: bytes) -> None:
        wait_for(client.is_connected, "No broker has answered")
        taken.clear()
        client.publish(f"{topic}/readings", body, qos=1)
        wait_for(taken.is_set, "No broker has taken a row")

    taken = threading.Event()
    client.on_publish = lambda *_: taken.set()
    client.loop_start()
    try:
        wait_for(client.is_connected, "No broker has accepted a connection")
        wait_for(online.is_set, "No service has been online")
        yield send
    finally:
        client.disconnect()
        client.loop_stop()
