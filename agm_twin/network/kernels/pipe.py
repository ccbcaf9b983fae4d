"""One pipe through one step, in closed form: plug flow, cooling, and the wall at its outlet.

Heat is counted in kg K. `cooling` is the step over the pipe's time constant.
"""

import math

from agm_twin.network.compiled import Records, at, helper
from agm_twin.network.kernels.parcels import LARGEST_SPAN, decay, mean_decay, split, store
from agm_twin.network.kernels.streams import put

# The paper cools water only as it leaves. So under its method `base_c` stays the inlet temperature,
# and `excess_k` is what cooling would have left of this excess.
PAPER_EXCESS_K = 100.0
MOST_CUTS = 32  # the pieces that `drain` or `pass_wall` may add to a stream
_STEEP_K = 0.015  # the heat that flattening one piece may shift, over the step
_WALL_CUT = 0.7  # in time constants of the wall
_WALL_CUT_FALL = -math.expm1(-_WALL_CUT)


@helper
def drain(
    old: Records,
    first: int,
    end: int,
    new: Records,
    used: int,
    pieces: Records,
    top: int,
    moved_kg: float,
    cooling: float,
    ambient_c: float,
    paper_share: float | None,
) -> tuple[int, int, float, float]:
    """Let `moved_kg` leave as pieces from `top`, and copy what stays to `new` from `used`.

    Returns the new `used` and `top`, the mass that left, and the heat lost.
    """
    left_kg, gone_kg, lost, fade = moved_kg, 0.0, 0.0, 1.0
    per_kg, cuts = 1 / moved_kg, 0
    for i in range(first, end):
        one = at(old, i)
        mass_kg, base_c, excess_k, span = one.mass_kg, one.base_c, one.excess_k, one.span
        while left_kg > 0 and mass_kg > 0:
            out_kg, out_k, out_span = mass_kg if mass_kg < left_kg else left_kg, excess_k, span
            # A piece has one temperature, so water with a steep profile leaves in several.
            wait = cooling * per_kg * mass_kg
            range_k = abs(excess_k * (wait - span)) + abs(base_c - ambient_c) * wait
            steepness = range_k * out_kg * out_kg * per_kg * (1 / (8 * _STEEP_K))
            if steepness > mass_kg and cuts < MOST_CUTS and paper_share is None:
                out_kg /= min(1 + math.sqrt(steepness / mass_kg), MOST_CUTS / 4)
                cuts += 1
            peak_k = excess_k / mean_decay(-span)
            if out_kg < mass_kg:
                out_span = span * (out_kg / mass_kg)
                out_k, excess_k = split(peak_k, span, out_kg / mass_kg)
            width = out_kg * per_kg
            wait = cooling * width
            mean_fade = mean_decay(wait)
            kept_k = fade * peak_k * mean_decay(wait - out_span)
            if paper_share is None:
                out_c = ambient_c + (base_c - ambient_c) * fade * mean_fade + kept_k
                lost += out_kg * (base_c + out_k - out_c)
            else:
                out_c = ambient_c + (base_c - ambient_c) * kept_k / PAPER_EXCESS_K * paper_share
                lost += out_kg * (base_c - out_c)
            top = put(pieces, top, width, out_c)
            fade *= 1 - wait * mean_fade
            left_kg -= out_kg
            gone_kg += out_kg
            mass_kg -= out_kg
            span -= out_span
        if mass_kg > 0:
            fall = decay(cooling)
            if paper_share is None:
                lost += mass_kg * (base_c - ambient_c + excess_k) * fall
                base_c -= (base_c - ambient_c) * fall
            used = store(new, used, mass_kg, base_c, excess_k * (1 - fall), span)
    return used, top, gone_kg, lost


@helper
def fill(
    new: Records,
    used: int,
    pieces: Records,
    first: int,
    end: int,
    top: int,
    moved_kg: float,
    room_kg: float,
    cooling: float,
    ambient_c: float,
    paper_share: float | None,
) -> tuple[int, int, float]:
    """Let a stream enter. Its last `room_kg` stay, and the rest passes right through.

    Returns the new `used` and `top`, and the heat lost.
    """
    transit = room_kg / moved_kg
    cut, staying = end - 1, transit
    while cut > first and at(pieces, cut).width < staying:
        staying -= at(pieces, cut).width
        cut -= 1
    lost = 0.0
    if transit < 1:
        kept = 1 - decay(cooling * transit)
        if paper_share is not None:
            kept *= paper_share
        passed_k = 0.0
        for i in range(first, cut + 1):
            width = at(pieces, i).width - (staying if i == cut else 0.0)
            if width > 0:
                excess_k = at(pieces, i).temperature_c - ambient_c
                top = put(pieces, top, width, ambient_c + excess_k * kept)
                passed_k += width * excess_k
        lost = passed_k * (1 - kept)
    fade = 1.0
    for i in range(end - 1, cut - 1, -1):  # youngest first
        width = staying if i == cut else at(pieces, i).width
        span = cooling * width
        mean_fade = mean_decay(span)
        if paper_share is None:
            base_c, excess_k = ambient_c, at(pieces, i).temperature_c - ambient_c
            lost += width * excess_k * (1 - fade * mean_fade)
        else:
            base_c, excess_k = at(pieces, i).temperature_c, PAPER_EXCESS_K
        excess_k *= fade * mean_fade
        fade *= 1 - span * mean_fade
        span = LARGEST_SPAN if span > LARGEST_SPAN else span
        store(new, used + i - cut, width * moved_kg, base_c, excess_k, span)
    return used + end - cut, top, lost * moved_kg


@helper
def _wall_piece(
    left: float, gap_k: float, rate: float, per_rate: float, tolerance_k: float
) -> tuple[float, float]:
    """How much of `left` can leave the wall as one piece, and by what share its gap falls."""
    width, x = left, left * rate
    # About the heat that one piece would shift in time, for a short or a long one.
    if abs(gap_k) * left * x > tolerance_k * (8 + x * x):
        widest = left if x < _WALL_CUT else _WALL_CUT * per_rate
        steepness = abs(gap_k) * rate * (1 / (8 * _STEEP_K))
        if steepness * widest * widest > 1.5:  # a wall about as slow as the step
            width = max(1 / math.sqrt(steepness), widest / 8)
        elif x > 1.5 * _WALL_CUT:
            return widest, _WALL_CUT_FALL
    return width, decay(width * rate)


@helper
def pass_wall(
    pieces: Records,
    first: int,
    end: int,
    wall_kg: float,
    wall_c: float,
    moved_kg: float,
    cooling: float,
    ambient_c: float,
    tolerance_k: float,
    read_on: bool,
) -> tuple[int, float, float]:
    """Send a stream through the wall, a mixed mass worth `wall_kg` of water, to start at `end`.

    Unless another pipe is to `read_on`, only its mean matters, and it leaves in one piece.
    Returns the end of that stream, the wall's temperature, and the heat lost.
    """
    flushing = moved_kg / wall_kg
    rate = flushing + cooling
    # A mixed mass keeps 1 / (1 + y) of a steady excess where a real wall keeps exp(-y). The water
    # gives up the difference as it enters, so the wall does not change a steady state.
    y = cooling / flushing
    kept, per_rate = 1 - decay(y), 1 / rate
    top, cuts, wall_k, entered_k, fallen_k = end, 0, wall_c - ambient_c, 0.0, 0.0
    for i in range(first, end):
        left, inlet_k = at(pieces, i).width, at(pieces, i).temperature_c - ambient_c
        entered_k += left * inlet_k
        aim_k = kept * inlet_k
        if not read_on:
            fall_k = (wall_k - aim_k) * decay(left * rate)
            wall_k, fallen_k = wall_k - fall_k, fallen_k + fall_k
            continue
        while left > 0:
            gap_k = wall_k - aim_k
            width, fall = _wall_piece(left, gap_k, rate, per_rate, tolerance_k)
            cuts += width < left
            tolerance_k = tolerance_k if cuts < MOST_CUTS else math.inf
            top = put(pieces, top, width, ambient_c + aim_k + gap_k * fall * (per_rate / width))
            wall_k, fallen_k = wall_k - gap_k * fall, fallen_k + gap_k * fall
            left -= width
    left_k = kept * entered_k + fallen_k * per_rate
    if not read_on:
        top = put(pieces, top, 1.0, ambient_c + left_k)
    lost = moved_kg * entered_k * (1 - kept * (1 + y)) + wall_kg * cooling * left_k
    return top, ambient_c + wall_k, lost


@helper
def end_temperature(
    parcel: Records, side: float, ambient_c: float, paper_share: float | None
) -> float:
    """The temperature at a parcel's outlet end (`side` 1) or inlet end (-1)."""
    excess_k = parcel.excess_k / mean_decay(-side * parcel.span)
    if paper_share is None:
        return parcel.base_c + excess_k
    return ambient_c + (parcel.base_c - ambient_c) * excess_k / PAPER_EXCESS_K
