"""Least squares over non-negative weights that sum to 1, solved on a Gram matrix."""

import math
from typing import Any

import numpy as np
from numba import njit

from agm_twin.core.arrays import Array, Indices

# Relative to the Gram matrix's diagonal: just above what rounding leaves in it.
_RIDGE = 1e-15
_TOLERANCE = 4e-15


@njit(cache=True)
def _factor(gram: Array, free: Indices, done: int, count: int, lift: float, lower: Array) -> None:
    """Extend the Cholesky factor of the free weights' Gram matrix plus `lift` by rows."""
    for i in range(done, count):
        row = lower[i]
        for j in range(i + 1):
            rest, other = gram[free[i], free[j]] + lift, lower[j]
            whole = rest
            for k in range(j):
                rest -= row[k] * other[k]
            # A column that the others already span gets a pivot the size of rounding error.
            row[j] = rest / other[j] if j < i else math.sqrt(max(rest, _RIDGE * whole, 1e-100))


@njit(cache=True)
def _substitute(lower: Array, count: int, values: Array) -> None:
    for i in range(count):
        rest, row = values[i], lower[i]
        for k in range(i):
            rest -= row[k] * values[k]
        values[i] = rest / row[i]
    for i in range(count - 1, -1, -1):
        row = lower[i]
        value = values[i] = values[i] / row[i]
        for k in range(i):
            values[k] -= row[k] * value


@njit(cache=True)
def _optimum(
    lower: Array,
    moment: Array,
    free: Indices,
    count: int,
    lift: float,
    solution: Array,
    unit: Array,
) -> float:
    """Put the free weights' optimum, whatever its signs, in `solution`. Returns its multiplier."""
    for k in range(count):
        solution[k], unit[k] = moment[free[k]] + lift, 1.0
    _substitute(lower, count, solution)
    if lift == 0.0:
        return 0.0
    _substitute(lower, count, unit)
    excess, response = -1.0, 0.0
    for k in range(count):
        excess += solution[k]
        response += unit[k]
    for k in range(count):
        solution[k] -= excess / response * unit[k]
    return excess / response


@njit(cache=True)
def minimise(
    gram: Array, moment: Array, allowed: Indices, normalise: bool, guess: Array
) -> tuple[Array, float]:
    """The weights x >= 0 that minimise x'Gx - 2 m'x, and that minimum.

    Only the `allowed` weights may differ from 0, and with `normalise` they sum to 1. This is
    Lawson and Hanson's active-set method, started from the positive part of `guess`.
    """
    size = len(allowed)
    x, slope, free = np.zeros(len(moment)), np.zeros(len(moment)), np.zeros(size, np.int64)
    lower, solution, unit = np.empty((size, size)), np.zeros(size), np.zeros(size)
    count: Any = np.int64(0)  # with a plain 0, numba would compile the callees twice
    done, total, largest = count, 0.0, 0.0
    for i in allowed:
        largest = max(largest, gram[i, i])
        if guess[i] > 0.0:
            free[count] = i
            count += 1
            total += guess[i]
    for k in range(count):
        x[free[k]] = guess[free[k]] / total
    if count == 0:
        free[0], x[allowed[0]] = allowed[0], 1.0
        count += 1
    # Adding lift * (sum - 1)^2 changes no optimum, and keeps a column of zeros from being singular.
    lift = 1e-3 * largest + 1e-9 if normalise else 0.0
    for _ in range(10 * size):
        _factor(gram, free, done, count, lift, lower)
        done = count
        multiplier = _optimum(lower, moment, free, count, lift, solution, unit)
        reach, blocking = 1.0, -1
        for k in range(count):
            if solution[k] < 0.0 and x[free[k]] <= reach * (x[free[k]] - solution[k]):
                reach, blocking = x[free[k]] / (x[free[k]] - solution[k]), k
        for k in range(count):
            x[free[k]] = max(x[free[k]] + reach * (solution[k] - x[free[k]]), 0.0)
        if blocking >= 0:
            if reach == 0.0 and blocking == count - 1:
                break  # the weight that just entered did so on rounding error alone
            count -= 1
            x[free[blocking]] = 0.0
            free[blocking], done = free[count], blocking
            continue
        for i in range(len(slope)):
            slope[i] = moment[i] - multiplier
        for k in range(count):
            row, weight = gram[free[k]], x[free[k]]
            for i in range(len(slope)):
                slope[i] -= weight * row[i]
        steepest, entering = _TOLERANCE * largest, -1
        for i in allowed:
            if x[i] == 0.0 and slope[i] > steepest:
                steepest, entering = slope[i], i
        if entering < 0 or count == size:
            break
        free[count] = entering
        count += 1
    cost = 0.0
    for k in range(count):
        cost -= 2.0 * moment[free[k]] * x[free[k]]
        for j in range(count):
            cost += x[free[k]] * gram[free[k], free[j]] * x[free[j]]
    return x, cost
