"""A response in continuous time, as pulses, and what a pipe does to one."""

import math
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Indices

_NEGLIGIBLE_TIME_CONSTANTS = 32.0
_MOST_BINS_A_ROW = 64
_MOST_BINS = 512


class Pulses(NamedTuple):
    lag: Array  # in rows
    weight: Array

    def scaled(self, factor: float) -> "Pulses":
        return Pulses(self.lag, self.weight * factor)

    def through(self, other: "Pulses") -> "Pulses":
        """One response followed by another."""
        lag = np.add.outer(self.lag, other.lag).ravel()
        return Pulses(lag, np.outer(self.weight, other.weight).ravel())

    def on_rows(self) -> "Pulses":
        """One pulse a row."""
        return self._merged(np.floor(self.lag).astype(np.int64))

    def thinned(self, most: int) -> "Pulses":
        """As they are, or if there are more than `most`, merged to fewer.

        Bins are powers of two wide, so they align with the rows, and narrow where the weight is:
        a width that goes with the cube root of the density loses least of the response's spread.
        """
        if len(self.lag) <= most:
            return self
        span = max(float(np.ptp(self.lag)), 1e-3)
        place = self.lag * 2.0 ** math.floor(math.log2(most / 4 / span))
        place -= math.floor(place.min())
        cell = place.astype(np.int64)
        need = np.cbrt(np.bincount(cell, self.weight))
        bins = 2 ** np.log2(np.maximum(0.75 * most * need / max(need.sum(), 1e-300), 1)).astype(int)
        before = bins.cumsum() - bins
        return self._merged(before[cell] + ((place - cell) * bins[cell]).astype(np.int64))

    def _merged(self, bins: Indices) -> "Pulses":
        """One pulse a bin, with the weight and the mean lag of those that were in it."""
        bins = bins - bins.min()
        weight = np.asarray(np.bincount(bins, self.weight), dtype=float)
        kept = weight > 0
        return Pulses(np.bincount(bins, self.weight * self.lag)[kept] / weight[kept], weight[kept])

    def taps(self) -> Array:
        """The response of row means to row means: a pulse splits between two adjacent lags."""
        whole = np.floor(self.lag).astype(np.int64)
        late = self.weight * (self.lag - whole)
        taps = np.bincount(np.append(whole, whole + 1), np.append(self.weight - late, late), 1)
        return np.asarray(taps, dtype=float)


NONE = Pulses(np.zeros(0), np.zeros(0))


def pulse(lag: float, weight: float = 1.0) -> Pulses:
    return Pulses(np.array([lag]), np.array([weight]))


def joined(parts: list[Pulses]) -> Pulses:
    if len(parts) < 2:
        return parts[0] if parts else NONE
    return Pulses(*map(np.concatenate, zip(*parts, strict=True)))


def fading(time_constant: float, length: float = math.inf) -> Pulses:
    """The density exp(-lag / T) / T from lag 0 to `length`, in bins that align with the rows."""
    length = min(length, _NEGLIGIBLE_TIME_CONSTANTS * time_constant)
    bins_a_row = min(_MOST_BINS_A_ROW, 2.0 ** math.floor(math.log2(_MOST_BINS / length)))
    width = 1 / max(bins_a_row, min(1.0, 32 * bins_a_row))
    start = np.arange(math.ceil(length / width)) * width
    span = np.maximum(np.minimum(width, length - start) / time_constant, 1e-300)
    # The centre of a bin, as a part of its width; the closed form cancels for narrow ones.
    wide = np.maximum(span, 1e-3)
    centre = np.where(span < 1e-3, 0.5 - span / 12, 1 / wide - 1 / np.expm1(wide))
    weight = -np.exp(-start / time_constant) * np.expm1(-span)
    return Pulses(start + centre * span * time_constant, weight)
