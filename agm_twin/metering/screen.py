"""Finding readings that no sound sensor would give, in a block of rows.

Huber's loss guards a fit against a bad output, but a bad input is taken at its word. So both are
screened first. Every rule compares a reading with medians, which follow a real step exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.huber import robust_scale
from agm_twin.core.quantities import QUANTITIES, STAND_INS
from agm_twin.metering.flows import ceiling, flows_of, standing
from agm_twin.metering.gaps import run_lengths, runs
from agm_twin.metering.readings import Readings
from agm_twin.metering.stuck import stuck_readings

_NARROW_ROWS = 5  # two bad rows on end do not move this median
_WIDE_ROWS = 11  # nor five this one
_WIDEST_ROWS = 31
_OFTEN = 0.05  # the share of gross readings from which a sensor counts as spiking all the time
_GROSS_FACTOR = 2  # no plan doubles or halves a temperature in °C for a few rows
_SUDDEN_DRAW_FACTOR = 2  # a flow that changes so much brings other water to the sensor
_WILD_FACTOR = 3  # times a meter's usual highest: more than a valve that is wide open adds
_RESTART_ROWS = 3  # the last standing row and two more, in which cooled water may still arrive
_LEAST_SPIKE_K = 10.0  # smaller departures are left to Huber's loss
_LEAST_AMBIENT_SPIKE_K = 3.0  # ground and air move far more slowly than the water
_AIR_K_PER_H, _AIR_RANGE_K = 3.0, 15.0  # as in a clear spring morning, and over such a day
_NOISE_MULTIPLE = 8.0  # standard deviations, which noise alone does not reach
_NO_NOISE_K = 1e-9  # rounding
_LOWER_QUARTILE_SD = 0.319  # of the absolute value of a standard normal variable
_WATER = ("supply_c", "return_c")


class Flag(NamedTuple):
    """Rows `start` up to `stop` of a sensor: a gap, placeholder, spike, stuck or standstill."""

    sensor: str
    kind: str
    start: int
    stop: int


def implausible(temperature_c: Array) -> Mask:
    """Readings that the water in a heating network cannot have, such as 0, -39.9 or 999."""
    low_c, high_c = QUANTITIES["supply_c"].plausible  # every code lies outside or on the lower end
    return (temperature_c <= low_c) | (temperature_c > high_c)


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
    faults: list[tuple[str, str, Mask]] = []
    clean = readings.arrays()

    def flag(name: str, kind: str, bad: Mask) -> None:
        if bad.ndim == 1:
            faults.append((name, kind, bad))
        else:
            found = np.flatnonzero(bad.any(axis=0))
            faults.extend((f"{nodes[node]}.{name}", kind, bad[:, node]) for node in found)

    def blank(name: str, kind: str, bad: Mask) -> None:
        if bad.any():
            flag(name, kind, bad)
            clean[name] = np.where(bad, np.nan, clean[name])

    def blank_placeholders(*, per_node: bool) -> None:
        for name in (name for name in clean if QUANTITIES[name].per_node == per_node):
            missing = np.isnan(clean[name])
            flag(name, "gap", missing & ~missing.all(axis=0) if per_node else missing)
            blank(name, "placeholder", QUANTITIES[name].implausible(clean[name]))

    blank_placeholders(per_node=True)
    for name in () if gross_only else ("flow_kg_s", "heat_kw"):
        blank(name, "spike", _wild(clean[name]))
    readings = readings.replacing(clean)
    still, flow_kg_s = standing(readings), flows_of(readings)
    flag("supply_c", "standstill", still)
    for name in _WATER:
        values = clean[name]
        bad = np.zeros(values.shape, bool)
        for node in np.flatnonzero(still.any(axis=0) | ~_calm(values)):
            bad[:, node] = _spikes(values[:, node], still[:, node], flow_kg_s[:, node], gross_only)
        blank(name, "spike", bad)
    if not gross_only:
        for name, bad in zip(_WATER, stuck_readings(readings.replacing(clean), still), strict=True):
            logged = np.array([f"{node}.{name}" in readings.held for node in nodes], dtype=bool)
            blank(name, "stuck", bad & ~logged)
    blank_placeholders(per_node=False)
    for name in (name for name in STAND_INS if name in clean):
        blank(name, "spike", _ambient_spikes(clean[name], readings.step_s))
    return readings.replacing(clean), faults


def _flags(sensor: str, kind: str, bad: Mask) -> list[Flag]:
    starts, stops = runs(bad)
    return [Flag(sensor, kind, *run) for run in zip(starts.tolist(), stops.tolist(), strict=True)]


def _wild(values: Array) -> Mask:
    """Flows or heat far beyond all that the meter otherwise reads, for a few rows."""
    size = np.abs(values)
    wild = size > _WILD_FACTOR * ceiling(size)
    for column in np.flatnonzero(wild.any(axis=0)):
        wild[:, column] &= run_lengths(wild[:, column]) <= _WIDE_ROWS // 2
    return wild


def _calm(values_c: Array) -> Mask:
    """The columns without a gap in which no rule could find a spike."""
    level = values_c.max(axis=0, initial=0) <= _GROSS_FACTOR * values_c.min(axis=0, initial=np.inf)
    return level & (np.abs(np.diff(values_c, axis=0)).max(axis=0, initial=0) <= _LEAST_SPIKE_K)


def _spikes(values_c: Array, still: Mask, flow_kg_s: Array, gross_only: bool) -> Mask:
    bad = np.zeros(len(values_c), bool)
    rows = np.flatnonzero(np.isfinite(values_c) & ~still)
    if len(rows) < _NARROW_ROWS:
        return bad
    # Water that has stood is cold for a good reason.
    restarting = (
        np.convolve(still, np.ones(_RESTART_ROWS))[: len(still)] > 0 if still.any() else still
    )
    gross = _gross(values_c[rows], restarting[rows])
    bad[rows] = gross
    if gross_only or len(rows := rows[~gross]) < _NARROW_ROWS:
        return bad
    brief = rows[_brief(values_c[rows])]
    if len(brief):  # a sudden draw explains a sudden change
        near = flow_kg_s[np.clip(brief[:, None] + np.arange(-2, 2), 0, len(bad) - 1)]
        bad[brief] = ~(
            np.fmax.reduce(near, axis=1) > _SUDDEN_DRAW_FACTOR * np.fmin.reduce(near, axis=1)
        )
    return bad


def _gross(read_c: Array, restarting: Mask) -> Mask:
    """Readings above twice or below half the level around them."""
    if read_c.max() <= _GROSS_FACTOR * read_c.min():
        return np.zeros(len(read_c), bool)
    for rows in (_WIDE_ROWS, _WIDEST_ROWS):
        level_c = _rolling_median(read_c, rows)
        gross = (read_c > _GROSS_FACTOR * level_c) | (
            (read_c < level_c / _GROSS_FACTOR) & ~restarting
        )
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
    _, noise_k = robust_scale(np.diff(change_k) / 2)
    limit_k = max(_LEAST_SPIKE_K, _NOISE_MULTIPLE * noise_k)
    # A pulse in a signal without any noise was meant.
    if noise_k < _NO_NOISE_K or largest_k <= limit_k:
        return none
    return _departs(read_c, _rolling_median(read_c, _NARROW_ROWS), _NARROW_ROWS, limit_k)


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


def _ambient_spikes(ambient_c: Array, step_s: float) -> Mask:
    """Departures that begin and end with a jump. A warm afternoon departs too, but by degrees."""
    spike = np.zeros(len(ambient_c), bool)
    rows = np.flatnonzero(np.isfinite(ambient_c))
    if len(rows) >= _WIDE_ROWS:
        read_c = ambient_c[rows]
        # The lower quartile, since each bad reading spoils three second differences.
        noise_k = np.quantile(np.abs(np.diff(read_c, 2)), 0.25) / 2 / _LOWER_QUARTILE_SD
        weather_k = min(_AIR_K_PER_H * step_s / 3600, _AIR_RANGE_K)
        limit_k = max(_LEAST_AMBIENT_SPIKE_K + weather_k, _NOISE_MULTIPLE * noise_k)
        far = _departs(read_c, _rolling_median(read_c, _WIDE_ROWS), _WIDE_ROWS, limit_k)
        jumps = np.pad(np.abs(np.diff(read_c)) > limit_k, 1, constant_values=True)
        starts, stops = runs(far)
        spike[rows[far]] = np.repeat(jumps[starts] & jumps[stops], stops - starts)
    return spike
