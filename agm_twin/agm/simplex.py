"""Least squares over non-negative weights that sum to 1, solved on a Gram matrix."""

import numpy as np
from numba import njit

from agm_twin.arrays import Array, Indices

# Relative to the Gram matrix's diagonal: just above what rounding leaves in it.
_RIDGE = 1e-15
_TOLERANCE = 4e-15


@njit(cache=True)
def _solve_on(gram: Array, moment: Array, free: Indices, normalise: bool) -> Array:
    """The optimum over the `free` weights, whatever their sign, then the sum's multiplier."""
    count = len(free)
    size = count + 1 if normalise else count
    system = np.zeros((size, size + 1))
    for i in range(count):
        for j in range(count):
            system[i, j] = gram[free[i], free[j]]
        system[i, i] *= 1.0 + _RIDGE
        system[i, size] = moment[free[i]]
        if normalise:
            system[i, count] = system[count, i] = system[count, size] = 1.0
    for i in range(size):
        pivot = i
        for j in range(i + 1, size):
            if abs(system[j, i]) > abs(system[pivot, i]):
                pivot = j
        for k in range(i, size + 1):
            system[i, k], system[pivot, k] = system[pivot, k], system[i, k]
        if system[i, i] == 0.0:
            system[i, i] = 1e-30
        for j in range(i + 1, size):
            factor = system[j, i] / system[i, i]
            for k in range(i, size + 1):
                system[j, k] -= factor * system[i, k]
    solution = np.zeros(count + 1)
    for i in range(size - 1, -1, -1):
        rest = system[i, size]
        for j in range(i + 1, size):
            rest -= system[i, j] * solution[j]
        solution[i] = rest / system[i, i]
    return solution


@njit(cache=True)
def minimise(
    gram: Array, moment: Array, allowed: Indices, normalise: bool, guess: Array
) -> tuple[Array, float]:
    """The weights x >= 0 that minimise x'Gx - 2 m'x, and that minimum.

    Only the `allowed` weights may differ from 0, and with `normalise` they sum to 1. This is
    Lawson and Hanson's active-set method, started from the positive part of `guess`.
    """
    x = np.zeros(len(moment))
    free = np.zeros(len(allowed), np.int64)
    count, total, largest = 0, 0.0, 0.0
    for i in allowed:
        largest = max(largest, gram[i, i])
        if guess[i] > 0.0:
            free[count] = i
            count += 1
            total += guess[i]
    for k in range(count):
        x[free[k]] = guess[free[k]] / total
    if count == 0:
        free[0], x[allowed[0]], count = allowed[0], 1.0, 1
    for _ in range(10 * len(allowed)):
        solution = _solve_on(gram, moment, free[:count], normalise)
        reach, blocking = 1.0, -1
        for k in range(count):
            if solution[k] < 0.0 and x[free[k]] <= reach * (x[free[k]] - solution[k]):
                reach, blocking = x[free[k]] / (x[free[k]] - solution[k]), k
        for k in range(count):
            x[free[k]] = max(x[free[k]] + reach * (solution[k] - x[free[k]]), 0.0)
        if blocking >= 0:
            if reach == 0.0 and blocking == count - 1:
                break  # the weight that just entered did so on rounding error alone
            x[free[blocking]] = 0.0
            count -= 1
            free[blocking] = free[count]
            continue
        steepest, entering = _TOLERANCE * largest, -1
        for i in allowed:
            if x[i] == 0.0:
                slope = moment[i] - solution[count]
                for k in range(count):
                    slope -= gram[i, free[k]] * x[free[k]]
                if slope > steepest:
                    steepest, entering = slope, i
        if entering < 0 or count == len(free):
            break
        free[count] = entering
        count += 1
    cost = 0.0
    for i in free[:count]:
        cost -= 2.0 * moment[i] * x[i]
        for j in free[:count]:
            cost += x[i] * gram[i, j] * x[j]
    return x, cost


@njit(cache=True)
def window_columns(starts: Indices, order: int, width: int) -> Indices:
    """The columns of each input's window in blocks of `width`, then the ambient column."""
    columns = np.zeros(len(starts) * order + 1, np.int64)
    for block in range(len(starts)):
        for tap in range(order):
            columns[block * order + tap] = block * width + starts[block] + tap
    columns[-1] = len(starts) * width
    return columns


@njit(cache=True)
def best_windows(
    gram: Array, moment: Array, starts: Indices, order: int, width: int, normalise: bool
) -> tuple[Indices, Array, float]:
    """Enumerate the delays: the windows of `order` taps that fit best, their weights and cost.

    Every candidate is a part of the one Gram matrix, so all are compared at one scale. Two inputs
    at a time try all their combinations. That is the whole enumeration for up to two inputs, and
    grows with the square of their number, not as its power, beyond.
    """
    inputs, places = len(starts), width - order + 1
    best, trial = starts.copy(), starts.copy()
    guess = np.zeros(len(moment))
    x, cost = minimise(gram, moment, window_columns(best, order, width), normalise, guess)
    improved = places > 1
    while improved:
        improved = False
        for one in range(inputs):
            # Among many inputs, pairs cost too much; each then moves alone.
            for other in range(
                one + 1 if 1 < inputs <= 4 else one, inputs if inputs <= 4 else one + 1
            ):
                for place in range(places if one == other else places * places):
                    for block in range(inputs):
                        trial[block] = best[block]
                    trial[other] = place // places
                    trial[one] = place % places
                    columns = window_columns(trial, order, width)
                    found, found_cost = minimise(gram, moment, columns, normalise, x)
                    if found_cost < cost - 1e-14 * abs(cost):
                        x, cost, best, improved = found, found_cost, trial.copy(), inputs > 2
    return best, x, cost
