"""From a counter's totals to rates, through zeros, dips, peaks, resets and jumps."""

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.metering.pace import HOUR, Pace
from agm_twin.metering.values import DECIMALS

_MOST_BRIDGED = 3  # bad readings in a row whose energy is still spread over their time
_JUMP = 1000  # times the high rates around it
_RATES_BEFORE, _RATES_AFTER = 48, 2  # with which a rate is compared

# The rate from a reading on depends on no reading further from it than these, but for two cases.
# A 0 is false once any earlier total was higher, and zeros at the very start are judged by all the
# totals. One later reading gives the same rate unless the counter is at fault just then.
EARLIER_READINGS = _RATES_BEFORE + 2 * (_MOST_BRIDGED + 1)
LATER_READINGS = 2 * (_MOST_BRIDGED + 1) + _RATES_AFTER


def falls_often(totals: Array) -> Indices:
    """Where the readings fall, if they do that too often for a counter's."""
    read = np.flatnonzero(np.isfinite(totals))
    falls = read[1:][np.diff(totals[read]) < 0]
    often = len(falls) > max(4, 0.2 * len(read)) and np.all(totals[falls][:5] > 0)
    return falls if often else falls[:0]


def count(times: Indices, totals: Array, pace: Pace, per: int) -> dict[str, Indices]:
    """Turn totals into gains `per` so many microseconds from each stamp on, in place.

    Returns the places of the readings at fault, by kind.
    """
    read = np.flatnonzero(np.isfinite(totals))
    false = _false_totals(totals[read])
    good = read[~false]
    spans, amounts = np.diff(times[good]), np.diff(totals[good])
    rates = np.round(amounts, 8) * (per / spans)
    broken = (rates < 0) | _jumps(rates)
    # Over a gap the amount is known, but not when it was drawn.
    rows = np.diff(good)
    unbroken = (rows <= _MOST_BRIDGED + 1) & (spans <= (rows - 1) * pace.step + pace.longest)
    rates[broken | ~(unbroken | (spans <= HOUR))] = np.nan
    totals[:] = np.nan
    if len(good):
        totals[good[0] : good[-1]] = np.repeat(np.round(rates, DECIMALS), rows)
    return {"false counter reading": read[false], "counter reset or jump": good[1:][broken]}


def _jumps(rates: Array) -> Mask:
    """Rates far above those around them, the highest of which may be a jump itself."""
    jumps: Mask = rates > _JUMP * rates.min(where=rates > 0, initial=np.inf)
    if not jumps.any():
        return jumps
    padded = np.pad(np.maximum(rates, 0), (_RATES_BEFORE, _RATES_AFTER))
    places = np.flatnonzero(jumps)
    beside = np.minimum(padded[places + _RATES_BEFORE - 1], padded[places + _RATES_BEFORE + 1])
    places = places[rates[places] > _JUMP * beside]
    around = padded[places[:, None] + np.arange(_RATES_BEFORE + _RATES_AFTER + 1)]
    around[:, _RATES_BEFORE] = 0
    around.sort(axis=1)
    second, highest = around[:, -2], around[:, -1]
    high: Array = np.where(second > 0, second, highest)
    jumps[:] = False
    jumps[places] = (high > 0) & (rates[places] > _JUMP * high)
    return jumps


def _false_totals(totals: Array) -> Mask:
    """Readings that a rising counter cannot have shown: zeros, brief dips and brief peaks."""
    bad = (totals == 0) & (np.maximum.accumulate(totals) > 0)
    shown = totals[totals > 0]
    if len(shown) > 1 and shown[0] > 100 * np.abs(np.diff(shown[:1000])).max():
        bad |= totals == 0  # zeros before the first real reading
    places = np.flatnonzero(~bad)
    left = totals[places]
    for fall in np.flatnonzero(np.diff(left) < 0):
        if bad[places[fall : fall + 2]].any():
            continue
        back = np.flatnonzero(left[fall + 1 : fall + 2 + _MOST_BRIDGED] >= left[fall])
        lower = np.flatnonzero(
            left[max(fall - _MOST_BRIDGED, 0) : fall + 1][::-1] <= left[fall + 1]
        )
        if len(back) and not (len(lower) and lower[0] < back[0]):
            bad[places[fall + 1 : fall + 1 + back[0]]] = True
        elif len(lower):
            bad[places[fall + 1 - lower[0] : fall + 1]] = True
    return bad
