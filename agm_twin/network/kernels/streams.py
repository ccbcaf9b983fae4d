"""The water that passes a point during one step: a run of pieces, each of one temperature.

A stream is a range of one shared array. Its widths are shares of the step and sum to 1, so a front
keeps its place inside the step from pipe to pipe.
"""

import numpy as np

from agm_twin.network.compiled import Records, helper

PIECE = np.dtype([("width", "f8"), ("temperature_c", "f8")])


@helper
def put(pieces: Records, at: int, width: float, temperature_c: float) -> int:
    pieces[at].width = width
    pieces[at].temperature_c = temperature_c
    return at + 1


@helper
def mix(pieces: Records, a: int, a_end: int, b: int, b_end: int, share: float) -> int:
    """Blend stream a with `share` of stream b, into one that starts at `b_end`."""
    top = b_end
    left_a, left_b = pieces[a].width, pieces[b].width
    while True:
        width = min(left_a, left_b)
        one_c, other_c = pieces[a].temperature_c, pieces[b].temperature_c
        top = put(pieces, top, width, one_c + share * (other_c - one_c))
        left_a -= width
        left_b -= width
        if not left_a > 0:
            a += 1
            if a == a_end:
                return top
            left_a = pieces[a].width
        if not left_b > 0:
            b += 1
            if b == b_end:
                return top
            left_b = pieces[b].width


@helper
def thin(
    pieces: Records, first: int, end: int, to: int, tolerance_k: float, most: int
) -> tuple[int, float]:
    """Move a stream down to `to` and merge neighbours. Returns its new end and its mean.

    Merging conserves heat but shifts it in time. No merged piece shifts more than `tolerance_k`
    times the step, unless more than `most` pieces would remain.
    """
    while True:
        top = to
        width = pieces[first].width
        heat = width * pieces[first].temperature_c
        shifted_k = total = 0.0
        for i in range(first + 1, end):
            next_width, next_c = pieces[i].width, pieces[i].temperature_c
            shifted_k += abs(next_c * width - heat) * next_width / (width + next_width)
            if shifted_k > tolerance_k:
                top = put(pieces, top, width, heat / width)
                total += heat
                width = heat = shifted_k = 0.0
            width += next_width
            heat += next_width * next_c
        top = put(pieces, top, width, heat / width)
        if top - to <= most:
            return top, total + heat
        first, end, tolerance_k = to, top, max(3 * tolerance_k, 1e-6)
