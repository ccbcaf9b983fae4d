"""How much each miss counts in a fit: generalised least squares, with Huber's weights.

A real network's misses last for hours, since they come from flows and soil that nobody measures.
So what a miss shares with the one a few rows before is taken out, and the rest is weighed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.huber import KAPPA, robust_scale

_LAG = 3  # rows: the first at which `smoothed` leaves noise uncorrelated
_MOST_MEMORY = 0.9  # with more, a sensor's level would count for nothing
_LEAST_SCALE = 0.15  # of the usual error: a sensor that agrees better is not trusted more
_SNAPSHOT_SCALE = 4.0  # one row is never the steady state that it is taken for
_POOLED_ROWS = 20  # so many rows' worth of the other sensors' scatter is lent to each
_SHARED_ERROR = 2.0  # on every variance: the sensors share the errors of the plant's readings
# What the model lacks, such as an unmetered house's habits, does not average out. So a long
# recording counts for no more than this many rows, about a week at 15 minutes.
_MOST_ROWS_WORTH = 700


@dataclass(frozen=True)
class Weighting:
    weights: Array  # rows by sensors: one over the variance of a fresh miss, or 0 if there is none
    memory: Array  # by sensor: the correlation of its misses over `_LAG` rows

    @classmethod
    def of(cls, misses: Array, usual_error: Array) -> Self:
        """From smoothed misses, rows by sensors, which are NaN where they do not count."""
        read, sensors = np.isfinite(misses), misses.shape[1]
        scatter, memory, centred = np.zeros(sensors), np.zeros(sensors), np.zeros(misses.shape)
        for column in np.flatnonzero(count := read.sum(axis=0)):
            rows = np.flatnonzero(read[:, column])
            own, usual = misses[rows, column], usual_error[rows, column]
            own -= np.median(own)
            memory[column] = _memory(own / usual)
            centred[rows, column] = own = _fresh(own, rows, memory[column]) / usual
            scatter[column] = robust_scale(own)[1]
        pooled = np.median(scatter[count > 0]) if count.any() else 0.0
        variance = (count * scatter**2 + _POOLED_ROWS * pooled**2) / (count + _POOLED_ROWS)
        scale = np.hypot(np.sqrt(variance), _SNAPSHOT_SCALE / np.maximum(count, 1))
        scale = np.maximum(scale, _LEAST_SCALE)
        huber = KAPPA * scale / np.maximum(np.abs(centred), KAPPA * scale)
        lasting = np.clip(_correlated_rows(centred * huber), 1, np.maximum(count / 4, 1))
        lasting *= np.maximum(count / _MOST_ROWS_WORTH, 1)
        variance = _SHARED_ERROR * lasting * (scale * usual_error) ** 2
        return cls(np.where(read, huber / variance, 0.0), memory)

    def weighed(self, values: Array, rows: Indices, column: int) -> Array:
        """A sensor's misses or derivatives, in standard deviations. The last axis is `rows`."""
        return _fresh(values, rows, self.memory[column]) * np.sqrt(self.weights[rows, column])

    def misfit(self, misses: Array) -> float:
        """The sum of the squares of the weighed misses."""
        counted = enumerate(map(np.flatnonzero, self.weights.T))
        return float(sum(np.sum(self.weighed(misses[at, i], at, i) ** 2) for i, at in counted))


def _memory(values: Array) -> float:
    limit = 3 * robust_scale(values)[1]
    values = np.clip(values, -limit, limit)
    correlation = values[_LAG:] @ values[:-_LAG] / max(float(values @ values), 1e-300)
    return float(np.clip(correlation, 0, _MOST_MEMORY))


def _fresh(values: Array, rows: Indices, memory: float) -> Array:
    """The transform of Prais and Winsten: after a gap a value stands alone, and counts for less."""
    found = values * np.sqrt(1 - memory**2)
    follows = rows[_LAG:] - rows[:-_LAG] == _LAG
    np.copyto(found[..., _LAG:], values[..., _LAG:] - memory * values[..., :-_LAG], where=follows)
    return found


def smoothed(values: Array, adjacent: Mask | bool = True) -> Array:
    """Along the last axis, with a quarter of each `adjacent` neighbour that is not NaN mixed in.

    What happens within a row is not recorded. Without this, a fit would bend the travel times to
    whatever best hides the noise of the source's sensor.
    """
    shift = np.diff(values)
    shift *= 0.25 * adjacent
    shift[np.isnan(shift)] = 0.0
    found = values.copy()
    found[..., :-1] += shift
    found[..., 1:] -= shift
    return found


def _correlated_rows(values: Array) -> Array:
    """For each column, how many rows are worth one independent one: 1 + 2 sum(correlations)."""
    rows = len(values)
    spectrum = np.fft.rfft(values, 2 * rows, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:rows]
    # Past its first zero, an estimated correlation is mostly noise.
    early = np.logical_and.accumulate(covariance > 0, axis=0)
    return 2 * (covariance * early).sum(axis=0) / np.maximum(covariance[0], 1e-300) - 1
