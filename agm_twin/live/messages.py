"""From the JSON that meters send to readings. Tags go through the same mapping as files."""

import json
import math
import time
from collections.abc import Container, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from agm_twin.core.errors import InputError, Problems
from agm_twin.core.quantities import quantity_of
from agm_twin.io.meters.flagged import flag_keys
from agm_twin.io.meters.mapping import Mapping
from agm_twin.live.clock import StampClock
from agm_twin.live.intake import Reading
from agm_twin.live.signals import column_of, signal_name
from agm_twin.metering.quality import verdicts
from agm_twin.metering.values import OVERFLOW

MOST_BYTES = 4_000_000
MOST_TAG_LENGTH = 200
_LARGEST = 1e15
_MOST_FLAGS = 20
_TIME_KEYS = ("time", "time_s")


class Message(NamedTuple):
    readings: list[Reading]
    unknown_tags: list[str]
    flagged: list[str]  # the column of each reading of bad quality


class Parser:
    def __init__(
        self,
        mapping: Mapping,
        clock: StampClock,
        nodes: Sequence[str] | None,
        next_row: int | None,
        valves: Sequence[str] = (),
    ) -> None:
        """Tags of other `nodes` are unknown. With None, any node is welcome.

        `valves` are the columns of the pipes' states that are wanted too.
        """
        self._mapping, self._clock = mapping, clock
        self._nodes = None if nodes is None else set(nodes)
        self._valves = set(valves)
        self._previous_ms = 1000 * clock.start_s(next_row or 0)
        self._signal = lru_cache(maxsize=50_000)(self._find_signal)
        self._flags_seen = lru_cache(maxsize=50_000)(lambda key: set[object]())

    def parse(self, body: bytes, topic: str | None = None, *, retained: bool = False) -> Message:
        """The readings in an HTTP body or an MQTT payload, or InputError with all its faults."""
        content = read_json(body)
        if topic is not None and not isinstance(content, dict | list):
            if retained:
                raise InputError("a retained number has no known time")
            content = {"time": time.time(), "value": content}
        message, problems = Message([], [], []), Problems("The message")
        near_ms = self._previous_ms
        for index, record in enumerate(content if isinstance(content, list) else [content], 1):
            place = f"record {index}"
            try:
                near_ms = self._time_ms(record, near_ms)
            except ValueError as error:
                problems.add(place, str(error))
                continue
            for cause in self._read(record, near_ms, topic or "", message):
                problems.add(place, cause)
        problems.raise_if_any()
        self._previous_ms = near_ms
        return message

    def _time_ms(self, record: Any, near_ms: int) -> int:
        if not isinstance(record, dict):
            raise ValueError('must be an object such as {"time": "...", "plant.supply_c": 80.5}')
        key = next((key for key in _TIME_KEYS if key in record), None)
        if key is None:
            raise ValueError("has no 'time'")
        try:
            return self._clock.parse_ms(record[key], near_ms)
        except ValueError as error:
            raise ValueError(f"{key} {shown(record[key])} {error}") from None

    def _read(
        self, record: dict[str, Any], time_ms: int, topic: str, message: Message
    ) -> Iterator[str]:
        """Add a record's readings to the message, and yield what is wrong with it."""
        fits = len(topic) <= MOST_TAG_LENGTH
        signals = {
            key: self._signal(topic, key) if fits and len(key) <= MOST_TAG_LENGTH else None
            for key in record
            if key not in _TIME_KEYS
        }
        bad = self._take_flags(record, signals)
        for key, signal in signals.items():
            value = record[key]
            if signal is None:
                message.readings.append(Reading(None, time_ms, math.nan))
                message.unknown_tags.append(topic if topic and key == "value" else key)
            elif key in bad:
                message.readings.append(Reading(signal, time_ms, math.nan))
                message.flagged.append(column_of(signal))
            elif (number := _number(value)) is not None:
                message.readings.append(Reading(signal, time_ms, number))
            elif isinstance(value, str) and value.strip() in self._mapping.missing:
                message.readings.append(Reading(signal, time_ms, math.nan))
            else:
                yield f"{shown(key)} is {shown(value)}, which is not a usable number or null"

    def _take_flags(self, record: dict[str, Any], signals: dict[str, str | None]) -> set[str]:
        """The keys whose quality is bad. Flags leave `signals`, unless they cannot be judged."""
        if not self._mapping.quality and None not in signals.values():
            return set()
        judge = cache(lambda key: self._verdict(key, record[key]))
        keys = [key for key in signals if len(key) <= MOST_TAG_LENGTH]
        flags = flag_keys(keys, self._mapping, lambda key: judge(key) is not None)
        for flag in {flag for flag in flags.values() if judge(flag) is not None}:
            del signals[flag]
        return {key for key, flag in flags.items() if judge(flag) is False}

    def _verdict(self, key: str, flag: Any) -> bool | None:
        if isinstance(flag, list | dict):
            return None
        # A number means something only beside the others that this key has had.
        seen = self._flags_seen(key)
        if len(seen) < _MOST_FLAGS and len(str(flag)) <= MOST_TAG_LENGTH:
            seen.add(flag)
        return verdicts([flag, *seen], self._mapping.good)[0]

    def _find_signal(self, topic: str, key: str) -> str | None:
        for tag, by_rule_only in _tags(topic, key):
            try:
                found = self._mapping.target(tag) if tag.isprintable() else None
            except InputError as error:
                raise InputError(f"Tag {shown(tag)}: {error}") from None
            wanted = found and is_wanted(found.column, self._nodes, self._valves)
            if found and wanted and (found.rule or not by_rule_only):
                return signal_name(found, tag, self._mapping)
        return None


def is_wanted(column: str, nodes: Container[str] | None, valves: Container[str] = ()) -> bool:
    if (quantity := quantity_of(column)) is None:
        return column in valves
    return not quantity.per_node or nodes is None or column.rpartition(".")[0] in nodes


def _tags(topic: str, key: str) -> list[tuple[str, bool]]:
    """What a value may be called, and whether only a rule of the mapping may say so."""
    if not topic:
        return [(key, False)]
    levels = [*topic.split("/"), *([] if key == "value" else [key])]
    return [("/".join(levels), True), (levels[-1], False), (".".join(levels[-2:]), False)]


def _number(value: Any) -> float | None:
    if value is None:
        return math.nan
    if isinstance(value, bool):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if _LARGEST < abs(number) <= OVERFLOW or math.isinf(number) else number


def read_json(body: bytes) -> Any:
    if len(body) > MOST_BYTES:
        raise InputError(f"The message is over the limit of {MOST_BYTES:,} bytes")
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The message is not valid JSON: {error}") from None


def shown(value: Any) -> str:
    """A sender's value, short and safe for a log line."""
    text = "a list or an object" if isinstance(value, list | dict) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
