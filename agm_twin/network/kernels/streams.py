"""The water that passes a point during one step: a run of pieces, each of one temperature.

A stream is a range of one shared array. Its widths are shares of the step and sum to 1, so a front
keeps its place inside the step from pipe to pipe.
"""

import numpy as np

from agm_twin.network.compiled import Records, at, helper

PIECE = np.dtype([("width", "f8"), ("temperature_c", "f8")])


@helper
def put(pieces: Records, index: int, width: float, temperature_c: float) -> int:
    piece = at(pieces, index)
    piece.width, piece.temperature_c = width, temperature_c
    return index + 1


@helper
def mean(pieces: Records, first: int, end: int) -> float:
    mean_c = 0.0
    for i in range(first, end):
        mean_c += at(pieces, i).width * at(pieces, i).temperature_c
    return mean_c


@helper
def mix(pieces: Records, a: int, a_end: int, b: int, b_end: int, share: float) -> int:
    """Blend stream a with `share` of stream b, into one that starts at `b_end`."""
    top = b_end
    left_a, left_b = at(pieces, a).width, at(pieces, b).width
    while True:
        width = left_a if left_a < left_b else left_b
        one_c, other_c = at(pieces, a).temperature_c, at(pieces, b).temperature_c
        top = put(pieces, top, width, one_c + share * (other_c - one_c))
        left_a -= width
        left_b -= width
        # Which piece ends first is a coin toss, so no branch depends on it.
        a += not left_a > 0
        b += not left_b > 0
        if a == a_end or b == b_end:
            return top
        next_a, next_b = at(pieces, a).width, at(pieces, b).width
        left_a = left_a if left_a > 0 else next_a
        left_b = left_b if left_b > 0 else next_b


@helper
def thin(
    pieces: Records, first: int, end: int, to: int, tolerance_k: float, most: int
) -> tuple[int, float]:
    """Move a stream down to `to` and merge neighbours. Returns its new end and its mean.

    Merging conserves heat but shifts it in time. No merged piece shifts more than `tolerance_k`
    times the step, unless more than `most` pieces would remain.
    """
    while True:
        top, spare_k = to, tolerance_k
        width, temperature_c = at(pieces, first).width, at(pieces, first).temperature_c
        mean_c = width * temperature_c
        for i in range(first + 1, end):
            next_width, next_c = at(pieces, i).width, at(pieces, i).temperature_c
            mean_c += next_width * next_c
            if abs(next_c - temperature_c) * width * next_width > spare_k * (width + next_width):
                top = put(pieces, top, width, temperature_c)
                width, temperature_c, spare_k = next_width, next_c, tolerance_k
            else:
                change_k = (next_c - temperature_c) * next_width / (width + next_width)
                spare_k -= abs(change_k) * width
                temperature_c += change_k
                width += next_width
        top = put(pieces, top, width, temperature_c)
        if top - to <= most:
            return top, mean_c
        first, end, tolerance_k = to, top, max(3 * tolerance_k, 1e-6)
