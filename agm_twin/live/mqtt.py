"""Readings in and forecasts out over MQTT. A message is acknowledged only after it is stored."""

import logging
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub

from agm_twin.core.errors import InputError
from agm_twin.live import answers
from agm_twin.live.addresses import Address
from agm_twin.live.broker import Abilities, ask_abilities, new_client
from agm_twin.live.heat_track import HeatView
from agm_twin.live.messages import MOST_BYTES, Message, shown
from agm_twin.live.service import Service
from agm_twin.live.session import Session
from agm_twin.live.store import StoreError
from agm_twin.live.track import View

log = logging.getLogger("agm_twin.live")

_MOST_QUEUED = 1_000
_MOST_BYTES_AT_ONCE = 4 * MOST_BYTES
_PAUSE_S = 0.2
_BRIEF_S = 10  # a connection that ends sooner was ended for a reason of ours
_SUSPECT_DROPS = 3


class Bridge:
    def __init__(self, service: Service, broker: Address) -> None:
        self._service, self._broker, settings = service, broker, service.setup.config.mqtt
        self._root = f"{settings.prefix}/v1"
        self._filters = settings.subscribe or [f"{self._root}/readings/#"]
        self._weather_topic = f"{self._root}/weather"
        # Each message with the number of the connection that brought it.
        self._inbox: queue.Queue[tuple[int, MQTTMessage]] = queue.Queue(_MOST_QUEUED)
        self._connection, self._gave_up = 0, False
        self._stopping = threading.Event()
        self.thread = threading.Thread(target=self._store_messages, name="mqtt", daemon=True)
        self._session = Session(service.store, str(broker))
        self._session.remember([*self._session.filters, *self._filters])
        self._is_wanted = lru_cache(maxsize=50_000)(self._fits_a_filter)
        self._accepted_at: float | None = None
        self._refused, self._quick_drops = False, 0
        client = self._client = new_client(broker, self._session.client_id)
        self._adapt_to(Abilities())
        client.on_unsubscribe = lambda *_: self._session.remember(self._filters)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message

    def __enter__(self) -> "Bridge":
        self._service.troubles["broker"] = f"Not connected to the broker at {self._broker} yet."
        self._service.follower.listeners.append(self._publish)
        self._service.follower.heat_listeners.append(self._publish_heat)
        if advisor := self._service.advisor:
            advisor.listeners.append(self._publish_advice)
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
        return self._client.publish(f"{self._root}/status", status, retain=self._abilities.retain)

    def _trouble(self, text: str) -> None:
        if not self._stopping.is_set():
            self._service.report("broker", f"The broker at {self._broker} {text}.")

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        self._refused = reason.is_failure
        if reason.is_failure:
            self._trouble(f"refused the connection: {reason}")
            return
        self._accepted_at = time.monotonic()
        client.subscribe([(topic, 1) for topic in (*self._filters, self._weather_topic)])
        # A lasting session keeps its subscriptions until they are taken back (MQTT 3.1.1, 3.1.2.4).
        if earlier := [topic for topic in self._session.filters if topic not in self._filters]:
            log.info("Unsubscribing from %s", ", ".join(earlier))
            client.unsubscribe(earlier)

    def _on_connect_fail(self, *_: Any) -> None:
        # paho calls this while it handles the error, and passes nothing of it.
        self._trouble(f"cannot be reached: {sys.exception()}")

    def _on_subscribe(self, client: Client, _: Any, mid: int, reasons: Any, __: Any) -> None:
        *reasons, weather = reasons
        if weather.is_failure:  # no fault, as a broker's rules may be older than this topic
            log.warning("The broker refuses %s, so no weather comes that way", self._weather_topic)
        if any(reason.is_failure for reason in reasons):
            self._trouble(f"refused a subscription among {', '.join(self._filters)}")
            return
        if any(reason.value == 0 for reason in reasons):
            log.warning("The broker grants only QoS 0, so it may not keep what the service misses")
        self._service.troubles.pop("broker", None)
        log.info("Subscribed to %s at %s", ", ".join(self._filters), self._broker)
        self._announce("online")
        if view := self._service.follower.view:
            self._publish(view)
        if heat_view := self._service.follower.heat_view:
            self._publish_heat(heat_view)
        if (advisor := self._service.advisor) and advisor.answer:
            self._publish_advice(advisor.answer)

    def _on_disconnect(self, *_: Any) -> None:
        self._connection += 1
        accepted_at, self._accepted_at = self._accepted_at, None
        refused, self._refused = self._refused, False
        if self._stopping.is_set():
            return
        brief = accepted_at is None or time.monotonic() - accepted_at < _BRIEF_S
        self._quick_drops = self._quick_drops + 1 if brief and accepted_at else 0
        if accepted_at is None and not refused:
            self._trouble("hung up without an answer. Check the port, and whether it needs mqtts")
        elif self._quick_drops >= _SUSPECT_DROPS:
            self._service.report(
                "broker",
                f"The broker at {self._broker} keeps closing the connection. If another service "
                f"uses the client id {self._session.client_id}, stop one of them and delete its "
                f"{self._session.path.name}.",
            )
        elif not refused:
            self._trouble("closed the connection")
        if brief and (abilities := ask_abilities(self._broker)) and abilities != self._abilities:
            self._adapt_to(abilities)

    def _adapt_to(self, abilities: Abilities) -> None:
        self._abilities = abilities
        self._client.will_set(f"{self._root}/status", "offline", abilities.qos, abilities.retain)
        if not abilities.retain:
            log.warning("The broker retains nothing, so a new listener waits for the next forecast")

    def _fits_a_filter(self, topic: str) -> bool:
        # What precedes the filter of a shared subscription is no part of a topic (MQTT 5, 4.8.2).
        filters = (re.sub(r"^(\$share/[^/]+|\$queue)/", "", own) for own in self._filters)
        return any(topic_matches_sub(own, topic) for own in filters)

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
            if parsed:
                self._store(partial(self._service.accept, parsed))
            if self._gave_up:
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
            own = topic in (f"{self._root}/status", f"{self._root}/advice") or topic.startswith(
                (f"{self._root}/forecast/", f"{self._root}/heat-forecast/")
            )
            if own or not message.payload:  # an empty payload clears a retained message
                return None
            if topic == self._weather_topic:
                self._store(partial(self._service.accept_weather, bytes(message.payload)))
                return None
            if not self._is_wanted(topic):  # it was on its way, or queued (MQTT 3.1.1, 3.10.4)
                raise InputError("the service no longer subscribes to this topic")
            path = f"{topic}/".removeprefix(f"{self._root}/readings/").removesuffix("/")
            return self._service.parser.parse(bytes(message.payload), path, retained=message.retain)
        except (InputError, UnicodeDecodeError) as error:
            self._service.refuse("mqtt", f"on {shown(topic)}: {error}")
            return None

    def _store(self, write: Callable[[], object]) -> None:
        """Try until it works. Meanwhile the broker holds what follows."""
        while True:
            try:
                write()
            except StoreError:
                if self._stopping.wait(1):
                    self._gave_up = True
                    return
            else:
                return

    def _publish(self, view: View) -> None:
        self._send("forecast", answers.forecast_by_sensor(view, self._service.clock))

    def _publish_heat(self, view: HeatView) -> None:
        self._send("heat-forecast", answers.heat_forecast_by_sensor(view, self._service.clock))

    def _publish_advice(self, answer: dict[str, Any]) -> None:
        if self._client.is_connected():
            payload = answers.encode(answer)
            self._client.publish(f"{self._root}/advice", payload, retain=self._abilities.retain)

    def _send(self, kind: str, by_sensor: Iterator[tuple[str, bytes]]) -> None:
        # At QoS 0 nothing piles up while the broker is away, and the next forecast replaces this.
        if not self._client.is_connected():
            return
        for sensor, payload in by_sensor:
            topic = f"{self._root}/{kind}/{quote(sensor, safe='')}"
            self._client.publish(topic, payload, retain=self._abilities.retain)
