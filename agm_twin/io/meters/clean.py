"""Readings that are no measurements, and the way from counters to rates.

Only what has to happen before converting and averaging is here, since either would disguise a
placeholder. Spikes and stuck sensors are left to `metering.screen`.
"""

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.quantities import SURE_CODES, quantity_of
from agm_twin.io.meters.pace import Pace
from agm_twin.io.meters.streams import Stream
from agm_twin.io.tables.zones import HOUR, SECOND
from agm_twin.metering.timeseries import Blanked

_OVERFLOW = 1e30  # loggers write their largest float for no reading
_MOST_BRIDGED = 3  # bad readings in a row whose energy is still spread over their time
_JUMP = 1000  # times a counter's high rate


def flags_of(stream: Stream, at: int, kind: str, flagged: Mask) -> list[Blanked]:
    places = np.flatnonzero(flagged)
    if not len(places):
        return []
    first, last = stream.axis.at(stream.times[places[0]]), stream.axis.at(stream.times[places[-1]])
    return [Blanked(stream.signals[at].target.column, kind, first, last, len(places))]


def blank_and_convert(stream: Stream, *, averaged: bool) -> list[Blanked]:
    """Turn placeholders into NaN and the rest into our units, in place.

    A column in our own format that goes on the grid as it is loses only the codes that cannot be
    meant: an input of `simulate` may well be 0 °C.
    """
    flags = []
    dead = _dead_rows(stream) if averaged or any(s.target.rule for s in stream.signals) else None
    for at, (signal, values) in enumerate(zip(stream.signals, stream.values, strict=True)):
        target, quantity = signal.target, quantity_of(signal.target.column)
        if quantity is None:
            continue
        bad = _coded(values, target.missing)
        suspect = dead is not None and (averaged or target.rule)
        if suspect:
            bad |= dead & (values == 0)
            bad |= np.isin(values, quantity.codes)
        if (target.scale, target.offset) != (1, 0):
            values[bad] = np.nan
            values[:] = np.round(values * target.scale + target.offset, 10)
        low, high = quantity.possible or quantity.plausible
        if suspect and np.isfinite([low, high]).any():
            impossible = ~bad & ((values <= low) | (values > high))
            outside = f"outside {low:g} to {high:g} {quantity.units[0].name}"
            flags += flags_of(stream, at, outside, impossible)
            values[impossible] = np.nan
        values[bad] = np.nan
        flags += flags_of(stream, at, "placeholder", bad)
    return flags


def _coded(values: Array, missing: tuple[float, ...]) -> Mask:
    bad = (values <= max(SURE_CODES)) | (values > _OVERFLOW)
    bad[bad] = np.isin(values[bad], SURE_CODES) | (np.abs(values[bad]) > _OVERFLOW)
    return bad | np.isin(values, missing) if missing else bad


def _dead_rows(stream: Stream) -> Mask:
    """Rows in which every water temperature is 0: the logger wrote zeros for everything."""
    dead = None
    for signal, values in zip(stream.signals, stream.values, strict=True):
        if signal.target.column.endswith((".supply_c", ".return_c")):
            dead = (values == 0) if dead is None else dead & (values == 0)
    return np.zeros(len(stream.times), dtype=bool) if dead is None else dead


def to_rates(stream: Stream, pace: Pace, holds: Indices) -> list[Blanked]:
    """Turn amounts and counters (kWh, kg) into kW and kg/s from each stamp on, in place."""
    flags = []
    for at, (signal, values) in enumerate(zip(stream.signals, stream.values, strict=True)):
        if not (signal.target.amount and (quantity := quantity_of(signal.target.column))):
            continue
        per = quantity.amount_s * SECOND
        if signal.target.counter:
            flags += _count(stream, at, pace, per)
        else:
            values[:] = np.round(values * (per / holds), 10)
    return flags


def _count(stream: Stream, at: int, pace: Pace, per: int) -> list[Blanked]:
    totals, times = stream.values[at], stream.times
    read = np.flatnonzero(np.isfinite(totals))
    falls = np.flatnonzero(np.diff(totals[read]) < 0)
    if len(falls) > max(4, 0.2 * len(read)) and np.all(totals[read[falls + 1]][:5] > 0):
        cause = (
            f"{stream.signals[at].name} falls {len(falls):,} times, so it is no counter. If each "
            "row holds its own amount, add `counter = false` to it in the mapping"
        )
        raise stream.error(read[falls[0] + 1], cause)
    bad = np.zeros(len(totals), dtype=bool)
    bad[read] = _false_totals(totals[read])
    good = read[~bad[read]]
    spans, amounts = np.diff(times[good]), np.diff(totals[good])
    rates = np.round(amounts, 8) * (per / spans)
    rising = rates[rates > 0]
    high = np.quantile(rising, 0.99, method="lower") if len(rising) else np.inf
    broken = (rates < 0) | (rates > _JUMP * high)
    # Over a gap the amount is known, but not when it was drawn.
    rows = np.diff(good)
    unbroken = (rows <= _MOST_BRIDGED + 1) & (spans <= (rows - 1) * pace.step + pace.longest)
    rates[broken | ~(unbroken | (spans <= HOUR))] = np.nan
    resets = np.isin(np.arange(len(totals)), good[1:][broken])
    totals[:] = np.nan
    if len(good):
        totals[good[0] : good[-1]] = np.repeat(np.round(rates, 10), rows)
    return [
        *flags_of(stream, at, "false counter reading", bad),
        *flags_of(stream, at, "counter reset or jump", resets),
    ]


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
