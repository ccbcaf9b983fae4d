"""The parts of a service, put together. It knows nothing of HTTP or MQTT."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack

from agm_twin.live.advisor import Advisor
from agm_twin.live.clock import StampClock, midnight_origin_s
from agm_twin.live.follower import Follower
from agm_twin.live.history import import_history
from agm_twin.live.intake import Intake
from agm_twin.live.load import Setup
from agm_twin.live.messages import Message, Parser, shown
from agm_twin.live.store import Store, StoreError
from agm_twin.live.weather import WeatherLog, read_weather_message
from agm_twin.metering.quality import KIND

log = logging.getLogger("agm_twin.live")

_MOST_UNKNOWN_TAGS = 20
_QUIET_S = 60
_STALE_STEPS, _LEAST_STALE_S = 3, 60


class Service:
    """Holds its database from construction until the end of a `with` block."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.troubles: dict[str, str] = {}  # what is wrong right now, by part
        self.refused = Counter(http=0, mqtt=0)
        self.unknown_tags: dict[str, None] = {}  # the latest few, in order
        self.flagged: Counter[tuple[str, str]] = Counter()  # by column and kind
        self.last_accepted = self._last_closed = time.monotonic()
        self._last_complaint, self._has_accepted = -math.inf, False
        origin_s = midnight_origin_s(setup.step_s, setup.zone)
        with ExitStack() as stack:
            self.store = Store(setup.database, setup.step_s, origin_s)
            stack.callback(self.store.close)
            self.clock = StampClock(setup.step_s, setup.zone, self.store.origin_s)
            self.intake = Intake(
                self.store,
                self.clock,
                wait_rows=setup.wait_rows,
                ahead_s=setup.config.ahead,
                keep_s=setup.config.keep,
                sources=setup.sources,
                mapping=setup.mapping,
            )
            if setup.history is not None and not self.intake.signals:
                import_history(setup, self.clock, self.intake)
            elif setup.history is not None:
                log.info("The database has readings already, so %s is not read", setup.history)
            nodes = None if setup.loads is None else (*setup.sources, *setup.loads)
            self.parser = Parser(
                setup.mapping, self.clock, nodes, self.intake.next_row, setup.valves
            )
            self.weather = WeatherLog(self.store, self.clock, setup.keep_rows)
            self.follower = Follower(setup, self.store, self.weather, self.troubles)
            stack.callback(self.follower.stop)
            self.advisor = None
            if setup.config.advice:
                parts = self.store, self.weather, self.follower
                self.advisor = Advisor(setup, *parts, self._stale_s)
                stack.callback(self.advisor.stop)
            self._stack = stack.pop_all()

    def __enter__(self) -> "Service":
        self.follower.thread.start()
        if self.advisor:
            self.advisor.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def accept(self, messages: Sequence[Message]) -> Counter[str]:
        """Returns once the messages are on the disk; raises StoreError if they are not."""
        before = self.intake.next_row
        try:
            tally = self.intake.accept(message.readings for message in messages)
        except StoreError as error:
            self.report("store", f"Readings are being refused: {error}.")
            raise
        if self.troubles.pop("store", None):
            log.info("Readings can be stored again")
        self.flagged.update((column, KIND) for message in messages for column in message.flagged)
        if tally["accepted"]:
            self.last_accepted, self._has_accepted = time.monotonic(), True
        if tally["unknown"]:
            tags = [shown(tag) for message in messages for tag in message.unknown_tags]
            latest = dict.fromkeys([*self.unknown_tags, *tags])
            self.unknown_tags = dict.fromkeys([*latest][-_MOST_UNKNOWN_TAGS:])
        if self.intake.next_row != before:
            self._last_closed = time.monotonic()
            self.follower.wake()
        return tally

    def silent_s(self) -> float:
        """For how long no reading has come, or 0 if that is no cause for concern."""
        return self._if_long_s(time.monotonic() - self.last_accepted)

    def _stale_s(self) -> float:
        """Until a first reading has come, the stored rows are as old as their stamps say."""
        if self._has_accepted or (view := self.follower.view) is None:
            # Readings may come and yet close no row, as when most meters have fallen silent.
            unclosed_s = time.monotonic() - self._last_closed
            waited = self._if_long_s(unclosed_s - self.setup.wait_rows * self.setup.step_s)
            return self.silent_s() or (unclosed_s if waited else 0.0)
        return self._if_long_s(time.time() - self.clock.start_s(view.row + 1))

    def _if_long_s(self, span_s: float) -> float:
        return span_s if span_s > max(_STALE_STEPS * self.setup.step_s, _LEAST_STALE_S) else 0.0

    def accept_weather(self, body: bytes) -> dict[str, object]:
        """Returns a receipt once the forecast is on the disk. Raises InputError or StoreError."""
        forecast = read_weather_message(body, self.clock, self.setup.config.ahead)
        return {
            "issued": self.clock.stamp_ms(forecast.issued_ms),
            "records": len(forecast.records),
            "used_from_row": self.clock.stamp(self.weather.add(forecast)),
        }

    def refuse(self, transport: str, why: str) -> None:
        """Count a bad message. At most one a minute is logged, so no sender can fill the log."""
        self.refused[transport] += 1
        if time.monotonic() - self._last_complaint >= _QUIET_S:
            self._last_complaint = time.monotonic()
            log.warning("Refused a message %s", why[:500])

    def report(self, part: str, trouble: str) -> None:
        if self.troubles.get(part) != trouble:
            log.warning("%s", trouble)
        self.troubles[part] = trouble
