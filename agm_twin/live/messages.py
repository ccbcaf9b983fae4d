"""From the JSON that meters send to readings. Tags go through the same mapping as files."""

import json
import math
import time
from collections.abc import Callable, Container, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from agm_twin.core.errors import InputError, Problems
from agm_twin.core.quantities import QUANTITIES, quantity_of
from agm_twin.io.meters.mapping import Mapping
from agm_twin.live.clock import StampClock
from agm_twin.live.intake import TOTAL, Reading

MOST_BYTES = 4_000_000
MOST_TAG_LENGTH = 200
_LARGEST = 1e15
_TIME_KEYS = ("time", "time_s")


class Message(NamedTuple):
    readings: list[Reading]
    unknown_tags: list[str]


class _Target(NamedTuple):
    column: str
    convert: Callable[[float], float]
    shift_ms: int = 0


class Parser:
    def __init__(
        self, mapping: Mapping, clock: StampClock, nodes: Sequence[str] | None, next_row: int | None
    ) -> None:
        """Tags of other `nodes` are unknown. With None, any node is welcome."""
        self._mapping, self._clock = mapping, clock
        self._nodes = None if nodes is None else set(nodes)
        self._previous_ms = 1000 * clock.start_s(next_row or 0)
        self._target = lru_cache(maxsize=50_000)(self._find_target)

    def parse(self, body: bytes, topic: str | None = None, *, retained: bool = False) -> Message:
        """The readings in an HTTP body or an MQTT payload, or InputError with all its faults."""
        content = read_json(body)
        if topic is not None and not isinstance(content, dict | list):
            if retained:
                raise InputError("a retained number has no known time")
            content = {"time": time.time(), "value": content}
        message, problems = Message([], []), Problems("The message")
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
        for key, value in record.items():
            if key in _TIME_KEYS:
                continue
            fits = len(key) <= MOST_TAG_LENGTH and len(topic) <= MOST_TAG_LENGTH
            target = self._target(topic, key) if fits else None
            if target is None:
                message.readings.append(Reading(None, time_ms, math.nan))
                message.unknown_tags.append(topic if topic and key == "value" else key)
            elif (number := _number(value)) is None:
                yield f"{shown(key)} is {shown(value)}, which is not a usable number or null"
            else:
                column, convert, shift_ms = target
                message.readings.append(Reading(column, time_ms + shift_ms, convert(number)))

    def _find_target(self, topic: str, key: str) -> _Target | None:
        for tag, by_rule_only in _tags(topic, key):
            try:
                found = self._mapping.target(tag) if tag.isprintable() else None
                if found is None or not is_wanted(found.column, self._nodes):
                    continue
                if by_rule_only and found.rule is None:
                    continue
                if found.amount and not found.counter:
                    raise InputError("gives amounts per row, which a stream cannot turn into rates")
            except InputError as error:
                raise InputError(f"Tag {shown(tag)}: {error}") from None
            if found.counter:
                return _counter(found.column, found.convert)
            ends = self._mapping.stamp == "end"
            return _Target(found.column, found.convert, self._clock.end_shift_ms if ends else 0)
        return None


def is_wanted(column: str, nodes: Container[str] | None) -> bool:
    if (quantity := quantity_of(column)) is None:
        return False
    return not quantity.per_node or nodes is None or column.rpartition(".")[0] in nodes


def _tags(topic: str, key: str) -> list[tuple[str, bool]]:
    """What a value may be called, and whether only a rule of the mapping may say so."""
    if not topic:
        return [(key, False)]
    levels = [*topic.split("/"), *([] if key == "value" else [key])]
    return [("/".join(levels), True), (levels[-1], False), (".".join(levels[-2:]), False)]


def _counter(column: str, total: Callable[[float], float]) -> _Target:
    # In kJ, not kWh, so that the gain per second is in kW.
    scale = QUANTITIES[column.rpartition(".")[2]].amount_s
    return _Target(column + TOTAL, lambda value: scale * total(value))


def _number(value: Any) -> float | None:
    if value is None:
        return math.nan
    if isinstance(value, bool):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if abs(number) > _LARGEST else number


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
