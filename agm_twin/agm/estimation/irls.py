"""Algorithms 1 and 2 of Lu et al., folded into one compiled loop.

The paper runs iteratively reweighted least squares to its end for every combination of delays.
Here each reweighting is followed by a search over the delays at those weights. Weighted least
squares lies above Huber's loss and touches it at the current fit, so a better window for the one
is a better window for the other, and the rows are read once an iteration, not once a candidate.

`columns` holds a block of `width` lags for each input, the ambient, a constant and the output.
"""

import math

import numpy as np
from numba import njit

from agm_twin.agm.estimation.windows import (
    best_windows,
    heaviest_starts,
    normal_equations,
    weights_and_offset,
    window_columns,
)
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.huber import FINEST_SCALE_K, KAPPA

_OFFSET_EVIDENCE = 12.0  # the squared t-statistic that an offset needs
_MOST_ITERATIONS = 40
_SETTLED = 0.01  # of the residuals' scale


@njit(cache=True)
def gather(values: Array, level: float, lags: Indices, rows: Indices, into: Array) -> None:
    """Write each input's `values` less `level`, at each of its lags before `rows`, `into` lines."""
    unbroken = rows[-1] - rows[0] + 1 == len(rows)
    for block in range(len(lags)):
        for tap in range(lags.shape[1]):
            line, past = into[block * lags.shape[1] + tap], values[block]
            if unbroken:
                past = past[rows[0] - lags[block, tap] :]
                for i in range(len(rows)):
                    line[i] = past[i] - level
            else:
                lag = lags[block, tap]
                for i in range(len(rows)):
                    line[i] = past[np.uint64(rows[i] - lag)] - level


@njit(cache=True)
def _ranked(values: Array, rank: int) -> float:
    """The value with `rank` smaller ones, by a branch-free quickselect that spoils `values`."""
    spare, count = np.empty(len(values)), len(values)
    while True:
        first, middle, last = values[count // 4], values[count // 2], values[3 * count // 4]
        pivot = max(min(first, middle), min(max(first, middle), last))
        below = above = 0
        for i in range(count):
            value = values[i]
            values[np.uint64(below)] = spare[np.uint64(above)] = value
            below += value < pivot
            above += value > pivot
        if rank < below:
            count = below
        elif rank >= count - above:
            rank -= count - above
            values, spare, count = spare, values, above
        else:
            return pivot


@njit(cache=True)
def _scale(residual: Array, doubt_k2: Array) -> float:
    """Equation (9c), on the rows that rest least on filled inputs."""
    work, count = residual.copy(), len(residual)
    if len(doubt_k2):
        limit_k2, count = _ranked(doubt_k2.copy(), count // 4), 0
        for i in range(len(residual)):
            work[count] = residual[i]
            count += not doubt_k2[i] > limit_k2
    work = work[:count]
    centre = _ranked(work.copy(), count // 2)
    for i in range(count):
        work[i] = abs(work[i] - centre)
    return max(1.4826 * _ranked(work, count // 2), FINEST_SCALE_K)


@njit(cache=True, error_model="numpy")
def _reweigh(residual: Array, x: Array, variance_k2: Array, robust: bool, weights: Array) -> float:
    """Weigh each row by how much of it rests on filled inputs, and by Huber's rule."""
    doubt_k2 = np.zeros(len(residual) if len(variance_k2) else 0)
    for column in range(len(variance_k2)):
        _add(doubt_k2, x[column] ** 2, variance_k2[column])
    scale_k = _scale(residual, doubt_k2)
    bend_k = KAPPA * scale_k if robust else 1e100
    if len(doubt_k2):
        for i in range(len(residual)):
            trust = scale_k**2 / (scale_k**2 + doubt_k2[i])
            weights[i] = trust * (bend_k / max(abs(residual[i]) * math.sqrt(trust), bend_k))
    else:
        for i in range(len(residual)):
            weights[i] = bend_k / max(abs(residual[i]), bend_k)
    return scale_k


@njit(cache=True)
def _add(total: Array, factor: float, line: Array) -> None:
    if factor != 0.0:
        for i in range(len(total)):
            total[i] += factor * line[i]


@njit(cache=True)
def _weighted_sums(columns: Array, weights: Array, plain_sums: Array) -> Array:
    """All products of two columns. Most rows keep their weight, so only the rest are read."""
    rows, count, lightest = np.empty(len(weights), np.uint64), 0, 1.0
    for i in range(len(weights)):
        rows[count] = i
        count += weights[i] < 1
        lightest = min(lightest, weights[i])
    # Taking nearly all of a large row out again would leave only its rounding error.
    afresh = count > len(weights) / 2 or lightest < 1e-3
    count = len(weights) if afresh else count
    root, part = np.empty(count), np.empty((len(columns), count))
    for k in range(count):
        if afresh:
            rows[k] = k
        root[k] = math.sqrt(weights[k] if afresh else 1 - weights[rows[k]])
    for column in range(len(columns)):
        line, taken = columns[column], part[column]
        for k in range(count):
            taken[k] = line[rows[k]] * root[k]
    sums = part @ part.T
    if not afresh:
        for i in range(len(sums)):
            for j in range(len(sums)):
                sums[i, j] = plain_sums[i, j] - sums[i, j]
    return sums


@njit(cache=True, fastmath={"reassoc"})
def _memory(residual: Array, weights: Array) -> float:
    """How many rows make one independent error, from the correlation of neighbours."""
    together, square = 0.0, (residual[-1] * weights[-1]) ** 2
    for i in range(len(residual) - 1):
        pull = residual[i] * weights[i]
        together += pull * residual[i + 1] * weights[i + 1]
        square += pull * pull
    correlation = min(max(together / max(square, 1e-30), 0.0), 0.99)
    return (1 + correlation) / (1 - correlation)


@njit(cache=True)
def iterate(
    columns: Array,
    plain_sums: Array,
    variance_k2: Array,
    order: int,
    width: int,
    robust: bool,
    normalise: bool,
    offset: bool,
) -> tuple[Indices, Array, float, Array, Array, float, float, Array]:
    """Fit windows of `order` taps. `plain_sums` are the columns' unweighted products.

    `variance_k2` has the error of each filled input, or no lines if nothing was filled. Returns
    the windows' starts, the coefficients, the offset, the residuals, their weights, scale and
    memory, and the weighted products.
    """
    rows = columns.shape[1]
    sums, weights, residual = plain_sums, np.empty(rows), np.zeros(rows)
    starts, x = heaviest_starts(sums, order, width, normalise)
    offset_k, scale_k, memory = 0.0, 0.0, 1.0
    for iteration in range(_MOST_ITERATIONS):
        if width > order:
            gram, moment, _ = normal_equations(sums, offset_k != 0.0)
            starts, x = best_windows(gram, moment, starts, order, width, normalise, x)
        gain = _OFFSET_EVIDENCE * memory / rows if offset else np.inf
        allowed, floor = window_columns(starts, order, width), rows * FINEST_SCALE_K**2
        x, offset_k = weights_and_offset(sums, allowed, normalise, x, gain, floor)
        change, residual = residual, columns[-1].copy()
        for column in range(len(x)):
            _add(residual, -x[column], columns[column])
        _add(residual, -offset_k, columns[-2])
        scale_k = _reweigh(residual, x, variance_k2, robust, weights)
        memory = _memory(residual, weights)
        _add(change, -1.0, residual)
        if iteration and change @ change <= rows * (_SETTLED * scale_k) ** 2:
            break
        sums = _weighted_sums(columns, weights, plain_sums)
    return starts, x, offset_k, residual, weights, scale_k, memory, sums
