"""The best taps at given row weights: the search over delays, and the test for an offset.

`sums` holds the weighted products of these columns: a block of `width` lags for each input, the
ambient, a constant and the output.
"""

import math

import numpy as np
from numba import njit

from agm_twin.agm.estimation.simplex import minimise
from agm_twin.core.arrays import Array, Indices

LARGEST_OFFSET_K = 5.0  # more than this is no sensor's error, but a model that does not fit
_MOST_INPUTS_IN_PAIRS = 4


@njit(cache=True)
def normal_equations(sums: Array, offset: bool | np.bool_) -> tuple[Array, Array, float]:
    """The Gram matrix, the moments and the output's square, with a free offset eliminated."""
    size = len(sums) - 2
    gram, moment, constant = np.empty((size, size)), np.empty(size), sums[size]
    inverse = 1 / constant[size] if offset else 0.0
    for i in range(size):
        mean = constant[i] * inverse
        moment[i] = sums[i, size + 1] - mean * constant[size + 1]
        for j in range(size):
            gram[i, j] = sums[i, j] - mean * constant[j]
    return gram, moment, sums[size + 1, size + 1] - constant[size + 1] ** 2 * inverse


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
def heaviest_starts(sums: Array, order: int, width: int, normalise: bool) -> tuple[Indices, Array]:
    """Where to begin: the windows that hold most of a fit on every lag of the blocks, and it."""
    size = len(sums) - 2
    starts = np.zeros((size - 1) // width, np.int64)
    if width == order:
        return starts, np.ones(size)
    gram, moment, _ = normal_equations(sums, np.bool_(False))
    x = minimise(gram, moment, np.arange(size), normalise, np.zeros(size))[0]
    for block in range(len(starts)):
        heaviest = 0.0
        for place in range(width - order + 1):
            weight = 0.0
            for tap in range(order):
                weight += x[block * width + place + tap]
            if weight > heaviest:
                heaviest, starts[block] = weight, place
    return starts, x


@njit(cache=True)
def _holds_weight(x: Array, first: int, width: int, place: int, order: int) -> bool:
    """Whether a window holds a fair part of its block's weight, or the block has next to none."""
    inside = total = 0.0
    for tap in range(width):
        total += x[first + tap]
        if place <= tap < place + order:
            inside += x[first + tap]
    return total < 0.02 or inside >= min(0.25 * (order - 1), 0.6) * total


@njit(cache=True)
def best_windows(
    gram: Array, moment: Array, starts: Indices, order: int, width: int, normalise: bool, x: Array
) -> tuple[Indices, Array]:
    """Enumerate the delays: the windows of `order` taps that fit best, and their weights.

    Every candidate is a part of the one Gram matrix, so all are compared at one scale. Two inputs
    at a time try their combinations, which grows with the square of the number of inputs, not as
    its power. A window that would drop most of its input's weight is not tried.
    """
    inputs, places = len(starts), width - order + 1
    best, trial = starts.copy(), starts.copy()
    x, cost = minimise(gram, moment, window_columns(best, order, width), normalise, x)
    in_pairs = 1 < inputs <= _MOST_INPUTS_IN_PAIRS
    improved = places > 1
    while improved:
        improved = False
        for one in range(inputs):
            for other in range(one + 1, inputs) if in_pairs else range(one, one + 1):
                for place in range(places * places if in_pairs else places):
                    for block in range(inputs):
                        trial[block] = best[block]
                    trial[other] = place // places
                    trial[one] = place % places
                    if not (
                        _holds_weight(x, one * width, width, trial[one], order)
                        and _holds_weight(x, other * width, width, trial[other], order)
                    ):
                        continue
                    columns = window_columns(trial, order, width)
                    found, found_cost = minimise(gram, moment, columns, normalise, x)
                    if found_cost < cost - 1e-14 * abs(cost):
                        x, cost, best, improved = found, found_cost, trial.copy(), inputs > 2
    return best, x


@njit(cache=True)
def weights_and_offset(
    sums: Array, allowed: Indices, normalise: bool, guess: Array, gain: float, floor: float
) -> tuple[Array, float]:
    """The best weights, with an offset if it saves `gain` times the squared error that it leaves.

    That error counts as `floor` at least.
    """
    gram, moment, square = normal_equations(sums, np.bool_(False))
    x, cost = minimise(gram, moment, allowed, normalise, guess)
    if gain == math.inf:
        return x, 0.0
    free_gram, free_moment, free_square = normal_equations(sums, np.bool_(True))
    free_x, free_cost = minimise(free_gram, free_moment, allowed, normalise, x)
    left = free_square + free_cost
    if square + cost - left <= gain * max(left, floor):
        return x, 0.0
    constant = sums[-2]
    offset_k = constant[-1] / constant[-2]
    for i in allowed:
        offset_k -= constant[i] * free_x[i] / constant[-2]
    if abs(offset_k) <= LARGEST_OFFSET_K:
        return free_x, offset_k
    offset_k = math.copysign(LARGEST_OFFSET_K, offset_k)
    for i in allowed:
        moment[i] -= offset_k * constant[i]
    return minimise(gram, moment, allowed, normalise, x)[0], offset_k
