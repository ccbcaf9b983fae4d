"""Signals, which the database holds, and the way from them to our columns.

A signal is a column together with the way to it from a meter's readings. Both stand in its name,
so stored readings keep their meaning when the mapping changes.
"""

import json
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.quantities import QUANTITIES
from agm_twin.io.meters.mapping import Mapping
from agm_twin.metering.rows import combined
from agm_twin.metering.values import Target

_WAY = ("rule", "amount", "counter", "scale", "offset", "missing", "summed")
_BETWEEN = "\n"  # no tag holds one
_TOTAL = ":total"  # how a database of version 1 marks a counter, whose totals are in kJ or kg


def signal_name(target: Target, tag: str, mapping: Mapping) -> str:
    plain = Target(target.column)
    way = {key: own for key in _WAY if (own := getattr(target, key)) != getattr(plain, key)}
    if target.summed or (target.shared and tag != target.column and way):
        way["tag"] = tag  # one of several sensors
    if target.summed:
        # With other parts it is another sum, or a part that has gone would be missed for ever.
        parts = sorted(key for key, rule in mapping.columns.items() if rule.sum)
        way["sum"] = zlib.crc32(json.dumps(parts).encode())
    if "rule" in way:
        way["rule"] = "mapped"  # which rule it is makes no difference
    return f"{target.column}{_BETWEEN}{json.dumps(way)}" if way else target.column


def column_of(signal: str) -> str:
    return signal.partition(_BETWEEN)[0].removesuffix(_TOTAL)


def node_of(signal: str) -> str:
    return column_of(signal).rpartition(".")[0]


def _way(signal: str) -> dict[str, object]:
    return json.loads(signal.partition(_BETWEEN)[2] or "{}")


@lru_cache(maxsize=50_000)
def target_of(signal: str) -> Target:
    column = column_of(signal)
    if signal.endswith(_TOTAL):
        amount_s = QUANTITIES[column.rpartition(".")[2]].amount_s
        return Target(column, "mapped", amount=True, counter=True, scale=1 / amount_s)
    way: dict[str, Any] = {key: value for key, value in _way(signal).items() if key in _WAY}
    way["missing"] = tuple(way.get("missing", ()))
    return Target(column, **way)


class Selection:
    """Picks columns out of stored rows: as measured, or else from a counter, or else as a sum."""

    def __init__(self, signals: Sequence[str], wanted: Sequence[str]) -> None:
        self._signals, self._size = len(signals), len(wanted)
        places: dict[str, list[int]] = {}
        for place, column in enumerate(wanted):
            places.setdefault(column, []).append(place)
        parts: dict[tuple[bool, bool, str, int], list[int]] = {}
        for index, signal in enumerate(signals):
            for place in places.get(column_of(signal), ()):
                target, of_sum = target_of(signal), str(_way(signal).get("sum"))
                rank = target.summed, target.amount and not target.summed
                parts.setdefault((*rank, of_sum, place), []).append(index)
        # Columns that are made alike are made at once.
        alike: dict[tuple[bool, bool, str, int], list[list[int]]] = {}
        for (summed, counted, of_sum, place), own in parts.items():
            alike.setdefault((summed, counted, of_sum, len(own)), []).append([place, *own])
        self._layers: list[tuple[bool, Indices]] = [
            (kind[0], np.array(alike[kind]).T) for kind in sorted(alike, reverse=True)
        ]

    def __call__(self, cells: Array) -> Array:
        padded, values = np.full(self._signals, np.nan), np.full(self._size, np.nan)
        shared = min(len(cells), self._signals)
        padded[:shared] = cells[:shared]
        for summed, table in self._layers:
            places, parts = table[0], padded[table[1:]]
            own = parts[0] if len(parts) == 1 else combined(parts, summed=summed)
            values[places] = np.where(np.isnan(own), values[places], own)
        return values
