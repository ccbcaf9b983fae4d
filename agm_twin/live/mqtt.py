"""Readings in and forecasts out over MQTT. A message is acknowledged only after it is stored."""

import logging
import queue
import sys
import threading
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTMessage

from agm_twin.core.errors import InputError
from agm_twin.live import answers
from agm_twin.live.addresses import Address
from agm_twin.live.broker import new_client
from agm_twin.live.messages import MOST_BYTES, Message, shown
from agm_twin.live.service import Service
from agm_twin.live.store import StoreError
from agm_twin.live.track import View

log = logging.getLogger("agm_twin.live")

_MOST_QUEUED = 1_000
_MOST_BYTES_AT_ONCE = 4 * MOST_BYTES
_PAUSE_S = 0.2


class Bridge:
    def __init__(self, service: Service, broker: Address) -> None:
        self._service, self._broker, settings = service, broker, service.setup.config.mqtt
        self._root = f"{settings.prefix}/v1"
        self._filters = settings.subscribe or [f"{self._root}/readings/#"]
        # Each message with the number of the connection that brought it.
        self._inbox: queue.Queue[tuple[int, MQTTMessage]] = queue.Queue(_MOST_QUEUED)
        self._connection = 0
        self._stopping = threading.Event()
        self.thread = threading.Thread(target=self._store_messages, name="mqtt", daemon=True)
        # 23 characters are all that a broker has to accept.
        client = self._client = new_client(broker, f"agmtwin{service.store.identity[:16]}")
        client.will_set(f"{self._root}/status", "offline", qos=1, retain=True)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message

    def __enter__(self) -> "Bridge":
        self._service.troubles["broker"] = f"Not connected to the broker at {self._broker} yet."
        self._service.follower.listeners.append(self._publish)
        self.thread.start()
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.thread.join()
        with suppress(RuntimeError, ValueError):  # not connected, so the will has spoken
            self._announce("offline").wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def _announce(self, status: str) -> Any:
        return self._client.publish(f"{self._root}/status", status, retain=True)

    def _trouble(self, text: str) -> None:
        if not self._stopping.is_set():
            self._service.report("broker", f"The broker at {self._broker} {text}.")

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        if reason.is_failure:
            self._trouble(f"refused the connection: {reason}")
        else:
            client.subscribe([(topic, 1) for topic in self._filters])

    def _on_connect_fail(self, *_: Any) -> None:
        # paho calls this while it handles the error, and passes nothing of it.
        self._trouble(f"cannot be reached: {sys.exception()}")

    def _on_subscribe(self, client: Client, _: Any, mid: int, reasons: Any, __: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._trouble(f"refused a subscription among {', '.join(self._filters)}")
            return
        self._service.troubles.pop("broker", None)
        log.info("Subscribed to %s at %s", ", ".join(self._filters), self._broker)
        self._announce("online")
        if view := self._service.follower.view:
            self._publish(view)

    def _on_disconnect(self, *_: Any) -> None:
        self._connection += 1
        if "refused" not in self._service.troubles.get("broker", ""):
            self._trouble("closed the connection")

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        if len(message.payload) > MOST_BYTES:
            message.payload = message.payload[: MOST_BYTES + 1]
        while not self._stopping.is_set():
            with suppress(queue.Full):
                return self._inbox.put((self._connection, message), timeout=_PAUSE_S)
        return None

    def _store_messages(self) -> None:
        while not self._stopping.is_set():
            batch = self._next_batch()
            parsed = [found for _, message in batch if (found := self._parse(message))]
            if parsed and not self._store(parsed):
                return
            for connection, message in batch:
                # On a later connection the same id may stand for another message.
                if connection == self._connection:
                    self._client.ack(message.mid, message.qos)

    def _next_batch(self) -> list[tuple[int, MQTTMessage]]:
        """All that is waiting, so that one write to the disk serves many messages."""
        batch: list[tuple[int, MQTTMessage]] = []
        size = 0
        with suppress(queue.Empty):
            while len(batch) < _MOST_QUEUED and size < _MOST_BYTES_AT_ONCE:
                batch.append(self._inbox.get(block=not batch, timeout=_PAUSE_S))
                size += len(batch[-1][1].payload)
        return batch

    def _parse(self, message: MQTTMessage) -> Message | None:
        topic = ""
        try:
            topic = message.topic
            own = topic == f"{self._root}/status" or topic.startswith(f"{self._root}/forecast/")
            if own or not message.payload:  # an empty payload clears a retained message
                return None
            path = f"{topic}/".removeprefix(f"{self._root}/readings/").removesuffix("/")
            return self._service.parser.parse(bytes(message.payload), path, retained=message.retain)
        except (InputError, UnicodeDecodeError) as error:
            self._service.refuse("mqtt", f"on {shown(topic)}: {error}")
            return None

    def _store(self, messages: list[Message]) -> bool:
        """Try until it works. Meanwhile the broker holds what follows."""
        while True:
            try:
                self._service.accept(messages)
            except StoreError:
                if self._stopping.wait(1):
                    return False
            else:
                return True

    def _publish(self, view: View) -> None:
        # At QoS 0 nothing piles up while the broker is away, and the next forecast replaces this.
        if not self._client.is_connected():
            return
        for sensor, payload in answers.forecast_by_sensor(view, self._service.clock):
            topic = f"{self._root}/forecast/{quote(sensor, safe='')}"
            self._client.publish(topic, payload, retain=True)
