"""Finding readings that no sound sensor would give, in a block of rows.

Huber's loss guards a fit against a bad output, but a bad input is taken at its word. So both are
screened first. Every rule compares a reading with medians, which follow a real step exactly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.huber import robust_scale
from agm_twin.metering.flows import flows_of, standing
from agm_twin.metering.gaps import runs
from agm_twin.metering.readings import Readings
from agm_twin.metering.stuck import stuck_readings

_PLACEHOLDERS = (-39.9, -99.0, -99.9, -999.0, -999.9, -9999.0, -32768.0)
_WIDE_ROWS = 11  # five bad rows on end do not move this median
_WIDEST_ROWS = 31
_OFTEN = 0.05
_LEAST_SPIKE_K = 10.0
_LEAST_AMBIENT_SPIKE_K = 3.0
_NOISE_MULTIPLE = 8.0


class Flag(NamedTuple):
    """Rows `start` up to `stop` of a sensor: a gap, placeholder, spike, stuck or standstill."""

    sensor: str
    kind: str
    start: int
    stop: int


def implausible(temperature_c: Array) -> Mask:
    """Readings that the water in a heating network cannot have, such as 0, -39.9 or 999."""
    return (temperature_c <= 0) | (temperature_c > 200)


def screen(readings: Readings, *, gross_only: bool = False) -> tuple[Readings, list[Flag]]:
    """The readings with NaN for every placeholder, spike and stuck value, and what was found.

    Gaps and standstill are flagged and left as they are. With `gross_only`, anything that a
    plan could contain stays too: a short pulse, or a value held for a long time.
    """
    clean, faults = _screen(readings, gross_only)
    return clean, [flag for fault in faults for flag in _flags(*fault)]


def cleaned(readings: Readings) -> Readings:
    """What `screen` leaves, without the cost of listing its findings."""
    return _screen(readings, False)[0]


def _screen(readings: Readings, gross_only: bool) -> tuple[Readings, list[tuple[str, str, Mask]]]:
    nodes = readings.sources + readings.loads
    faults = []

    def blank(values: Array, bad: Mask, quantity: str, kind: str) -> Array:
        for node in np.flatnonzero(bad.any(axis=0)):
            faults.append((f"{nodes[node]}.{quantity}", kind, bad[:, node]))
        return np.where(bad, np.nan, values) if bad.any() else values

    clean: dict[str, Any] = {}
    for quantity in ("supply_c", "return_c", "flow_kg_s", "heat_kw"):
        values = getattr(readings, quantity)
        missing = np.isnan(values)
        blank(values, missing & ~missing.all(axis=0), quantity, "gap")
        bad = implausible(values) if quantity.endswith("_c") else _placeholder(values)
        clean[quantity] = blank(values, bad, quantity, "placeholder")
    readings = replace(readings, **clean)
    still, flow_kg_s = standing(readings), flows_of(readings)
    blank(readings.supply_c, still, "supply_c", "standstill")
    for quantity in ("supply_c", "return_c"):
        values = clean[quantity]
        bad = np.zeros(values.shape, bool)
        for node in np.flatnonzero(still.any(axis=0) | ~_calm(values)):
            bad[:, node] = _spikes(values[:, node], still[:, node], flow_kg_s[:, node], gross_only)
        clean[quantity] = blank(values, bad, quantity, "spike")
    if not gross_only:
        stuck = stuck_readings(replace(readings, **clean), still)
        for quantity, bad in zip(("supply_c", "return_c"), stuck, strict=True):
            clean[quantity] = blank(clean[quantity], bad, quantity, "stuck")
    ambient_c = readings.ambient_c
    for kind, bad in _ambient_faults(ambient_c).items():
        faults.append(("ambient_c", kind, bad))
        ambient_c = np.where(bad, np.nan, ambient_c)
    return replace(readings, ambient_c=ambient_c, **clean), faults


def _flags(sensor: str, kind: str, bad: Mask) -> list[Flag]:
    starts, stops = runs(bad)
    return [Flag(sensor, kind, *run) for run in zip(starts.tolist(), stops.tolist(), strict=True)]


def _placeholder(values: Array) -> Mask:
    bad = np.isinf(values)
    negative = values < 0
    bad[negative] |= np.isin(values[negative], _PLACEHOLDERS)
    return bad


def _calm(values_c: Array) -> Mask:
    """The columns without a gap in which no rule could find a spike."""
    level = values_c.max(axis=0, initial=0) <= 2 * values_c.min(axis=0, initial=np.inf)
    return level & (np.abs(np.diff(values_c, axis=0)).max(axis=0, initial=0) <= _LEAST_SPIKE_K)


def _spikes(values_c: Array, still: Mask, flow_kg_s: Array, gross_only: bool) -> Mask:
    bad = np.zeros(len(values_c), bool)
    rows = np.flatnonzero(np.isfinite(values_c) & ~still)
    if len(rows) < 5:
        return bad
    # Water that has stood is cold for a good reason.
    restarting = np.convolve(still, np.ones(3))[: len(still)] > 0 if still.any() else still
    gross = _gross(values_c[rows], restarting[rows])
    bad[rows] = gross
    if gross_only or len(rows := rows[~gross]) < 5:
        return bad
    brief = rows[_brief(values_c[rows])]
    if len(brief):  # a sudden draw explains a sudden change
        near = flow_kg_s[np.clip(brief[:, None] + np.arange(-2, 2), 0, len(bad) - 1)]
        bad[brief] = ~(np.fmax.reduce(near, axis=1) > 2 * np.fmin.reduce(near, axis=1))
    return bad


def _gross(read_c: Array, restarting: Mask) -> Mask:
    """Readings above twice or below half the level around them."""
    if read_c.max() <= 2 * read_c.min():
        return np.zeros(len(read_c), bool)
    for rows in (_WIDE_ROWS, _WIDEST_ROWS):
        level_c = _rolling_median(read_c, rows)
        gross = (read_c > 2 * level_c) | ((read_c < level_c / 2) & ~restarting)
        gross &= _departs(read_c, level_c, rows, _LEAST_SPIKE_K)
        # Only in a sensor that spikes all the time is a longer burst more likely than a real step.
        if gross.mean() < _OFTEN or np.count_nonzero(np.diff(gross)) < gross.sum():
            break
    return gross


def _brief(read_c: Array) -> Mask:
    """Departures of a row or two that are far beyond the sensor's noise."""
    change_k, none = read_c[1:] - read_c[:-1], np.zeros(len(read_c), bool)
    if (largest_k := np.abs(change_k).max()) <= _LEAST_SPIKE_K:
        return none
    noise_k = robust_scale(np.diff(change_k) / 2)[1]
    limit_k = max(_LEAST_SPIKE_K, _NOISE_MULTIPLE * noise_k)
    # A pulse in a signal without any noise was meant.
    if noise_k < 1e-9 or largest_k <= limit_k:
        return none
    return _departs(read_c, _rolling_median(read_c, 5), 5, limit_k)


def _rolling_median(values: Array, rows: int) -> Array:
    """Near either end the window stays whole, so a few bad rows there cannot outvote the rest."""
    level, half = median_filter(values, rows, mode="mirror"), rows // 2
    if len(values) >= rows:
        level[:half], level[-half:] = level[half], level[-half - 1]
    return level


def _departs(values: Array, level: Array, rows: int, limit: float) -> Mask:
    """Readings further than `limit` from their level, a rolling median of `rows`.

    Near either end that level lags behind a slope, so there a departure needs a jump as well.
    """
    far, half = np.abs(values - level) > limit, rows // 2
    for end, window in ((far[:half], values[:rows]), (far[-half:], values[-rows:])):
        if end.any() and np.abs(np.diff(window)).max() <= limit:
            end[:] = False
    return far


def _ambient_faults(ambient_c: Array) -> dict[str, Mask]:
    placeholder = _placeholder(ambient_c) | (np.abs(ambient_c) > 70)
    spike = np.zeros(len(ambient_c), bool)
    rows = np.flatnonzero(np.isfinite(ambient_c) & ~placeholder)
    if len(rows) >= _WIDE_ROWS:
        read_c = ambient_c[rows]
        # The lower quartile, since each bad reading spoils three second differences.
        noise_k = np.quantile(np.abs(np.diff(read_c, 2)), 0.25) / 2 / 0.319
        limit_k = max(_LEAST_AMBIENT_SPIKE_K, _NOISE_MULTIPLE * noise_k)
        spike[rows] = _departs(read_c, _rolling_median(read_c, _WIDE_ROWS), _WIDE_ROWS, limit_k)
    return {"gap": np.isnan(ambient_c), "placeholder": placeholder, "spike": spike}
