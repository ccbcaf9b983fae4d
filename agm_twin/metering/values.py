"""Single readings into our units, without those that are no measurements.

Only what has to happen before converting and averaging is here, since either would disguise a
placeholder. No rule needs an earlier or a later reading. Spikes and stuck sensors are left to
`screen`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.quantities import SURE_CODES, Quantity, quantity_of

DECIMALS = 10  # without the noise of rounding, a stuck sensor still shows one value
OVERFLOW = 1e30  # loggers write their largest float for no reading
_CELLS_AT_ONCE = 50_000  # so that the work stays in the processor's cache


@dataclass(frozen=True)
class Target:
    """One of our columns, and the way to it from the readings."""

    column: str
    rule: str | None = None  # the key under [columns] that led here
    amount: bool = False  # kWh or kg, not yet a rate
    counter: bool = False
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    summed: bool = False  # one of several parts that add up to the column
    surely_counter: bool = True  # False if only a bare word in its header says so
    note: str = field(default="", compare=False)  # what was made of its unit, for the user

    @property
    def shared(self) -> bool:
        """Whether it belongs to the whole series, and not to a node."""
        quantity = quantity_of(self.column)
        return quantity is not None and not quantity.per_node

    @property
    def converted(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def convert(self, reading: float) -> float:
        if reading in self.missing:
            return math.nan
        return round(reading * self.scale + self.offset, DECIMALS) if self.converted else reading


class LeftOut(NamedTuple):
    """Readings of one signal that were left out."""

    signal: int
    kind: str
    places: Indices  # among the times


def in_parts(signals: Indices, times: int) -> Iterator[Indices | slice]:
    """These signals, so many at once that neither a year nor a single message is slow."""
    size = max(_CELLS_AT_ONCE // max(times, 1), 1)
    for at in range(0, len(signals), size):
        part = signals[at : at + size]
        yield slice(part[0], part[-1] + 1) if part[-1] - part[0] < len(part) else part


class Cleaner:
    """Cleans blocks of signals by times, whose signals go to these `targets`."""

    def __init__(self, targets: Sequence[Target]) -> None:
        alike: dict[tuple[object, ...], list[int]] = {}
        for at, target in enumerate(targets):
            if quantity := quantity_of(target.column):
                way = (quantity.name, bool(target.rule), target.scale, target.offset)
                alike.setdefault((*way, target.missing), []).append(at)
        self._kinds = [(targets[signals[0]], np.array(signals)) for signals in alike.values()]
        self._water = np.flatnonzero(
            [target.column.endswith((".supply_c", ".return_c")) for target in targets]
        )

    def clean(self, values: Array, *, averaged: bool) -> list[LeftOut]:
        """Turn placeholders into NaN and the rest into our units, in place.

        A column in our own format that is neither converted nor `averaged` loses only the codes
        that cannot be meant: an input of `simulate` may well be 0 °C.
        """
        found, dead = [], None
        for target, signals in self._kinds:
            strict = averaged or bool(target.rule) or target.converted
            if strict and dead is None:
                dead = self._dead(values)
            for part in in_parts(signals, values.shape[1]):
                block, numbers = values[part], np.arange(len(values))[part]
                for kind, bad in _cleaned(block, target, dead if strict else None):
                    found += [
                        LeftOut(int(numbers[at]), kind, np.flatnonzero(bad[at]))
                        for at in np.flatnonzero(bad.any(axis=1))
                    ]
                if not isinstance(part, slice):
                    values[part] = block
        return found

    def _dead(self, values: Array) -> Mask:
        """Times at which every water temperature is 0: the logger wrote zeros for everything."""
        dead = np.full(values.shape[1], len(self._water) > 0)
        for part in in_parts(self._water, len(dead)):
            dead &= (values[part] == 0).all(axis=0)
            if not dead.any():
                break
        return dead


def _cleaned(values: Array, target: Target, dead: Mask | None) -> list[tuple[str, Mask]]:
    quantity: Quantity = quantity_of(target.column)  # type: ignore[assignment]
    codes = SURE_CODES if dead is None else SURE_CODES + quantity.codes
    bad = (values <= max(codes)) | (values > OVERFLOW)
    if bad.any():
        bad[bad] = np.isin(values[bad], codes) | (np.abs(values[bad]) > OVERFLOW)
    if target.missing:
        bad |= np.isin(values, target.missing)
    if dead is not None and dead.any():
        bad |= dead & (values == 0)
    values[bad] = np.nan
    if target.converted:
        values[:] = np.round(values * target.scale + target.offset, DECIMALS)
    low, high = quantity.possible or quantity.plausible
    if dead is None or target.amount or (low, high) == (-math.inf, math.inf):
        return [("placeholder", bad)]
    impossible = (values <= low) | (values > high)
    values[impossible] = np.nan
    outside = f"outside {low:g} to {high:g} {quantity.units[0].name}"
    return [(outside, impossible), ("placeholder", bad)]
