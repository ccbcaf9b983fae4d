"""Runs of rows, and inputs with their gaps filled for a regression."""

from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask

LONGEST_FILLED_ROWS = 4  # beyond that, the neighbours say too little of the rows between


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it has stopped."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def run_lengths(mask: Mask) -> Indices:
    """For each row, the length of the run of True that it is in; 0 outside one."""
    starts, stops = runs(mask)
    lengths = np.zeros(len(mask), np.int64)
    lengths[mask] = np.repeat(stops - starts, stops - starts)
    return lengths


def interpolated(values: Array) -> Array:
    """`values` with straight lines across its gaps, held level at either end."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) in (0, len(values)):
        return values
    return np.interp(np.arange(len(values)), known, values[known])


@dataclass(frozen=True)
class FilledInputs:
    """Inputs by rows, without NaN. A row that rests on a filled value counts for less in a fit."""

    values_c: Array
    variance_k2: Array  # of the error in a filled value; 0 where the value was read
    unknown: Mask  # in a gap too long to fill

    @classmethod
    def filled(cls, readings_c: Array) -> "FilledInputs":
        """From rows by inputs. Each input needs at least one reading."""
        values, variance, unknown = zip(*map(_fill, readings_c.T), strict=True)
        return cls(np.array(values), np.array(variance), np.array(unknown))

    def __len__(self) -> int:
        return len(self.values_c)


def _fill(values: Array) -> tuple[Array, Array, Mask]:
    missing = np.isnan(values)
    if not missing.any():
        return values, np.zeros(len(values)), missing
    mean, spread = values[~missing].mean(), values[~missing].var()
    # How far neighbours foretell a row is learned from the rows that were read: fully for a smooth
    # signal, not at all for white noise. Filling by expectation keeps the taps unbiased.
    between, actual = (values[:-2] + values[2:]) / 2 - mean, values[1:-1] - mean
    seen = np.isfinite(between + actual)
    between, actual = between[seen], actual[seen]
    trust = float(np.clip(between @ actual / max(between @ between, 1e-12), 0, 1))
    typical = np.mean((actual - trust * between) ** 2) if len(actual) else spread
    line, length = interpolated(values), run_lengths(missing)
    jump = np.gradient(line) * (length + 1) / 2  # a step may lie anywhere in the gap
    variance = np.minimum(typical * length, 2 * spread) + (trust * jump) ** 2
    filled = np.where(missing, mean + trust * (line - mean), values)
    return filled, np.where(missing, variance, 0.0), length > LONGEST_FILLED_ROWS
