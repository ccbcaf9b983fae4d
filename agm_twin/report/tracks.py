"""Forecasts and measurements, sampled from their tables to a size that a page can hold."""

from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.report import sensors
from agm_twin.report.digest import Digest
from agm_twin.report.results import Results, numbers, positions, rows_of
from agm_twin.report.timeline import Timeline

# At two bytes each, about 7 MB of the page.
_MOST_VALUES = 2_600_000
_MOST_ROWS = 6000
_LEADS_S = (3600, 6 * 3600)
_FORECASTS = ("forecast_c", "lower_c", "upper_c", "frozen_c")


@dataclass(frozen=True)
class Tracks:
    sensors: list[str]
    sensors_in_all: int
    leads: list[int]  # in steps
    rows: Indices
    measured_c: Array  # rows by sensors
    flagged: Mask  # rows by sensors
    true_c: Array  # rows by sensors: the simulation's own values, or else the sound readings
    last_seen_c: Array  # leads by rows by sensors: what persistence would forecast
    forecasts: dict[str, Array]  # by column: leads by rows by sensors


def read_tracks(results: Results, timeline: Timeline) -> Tracks | None:
    """None if nothing was forecast."""
    all_sensors, all_leads = _contents(results)
    if not all_sensors:
        return None
    names = sensors.offered(all_sensors)
    leads = _chosen_leads(all_leads, timeline.step_s, results.kpis.get("forecast_lead_s"))
    rows = timeline.sample(min(_MOST_ROWS, _MOST_VALUES // (len(names) * (1 + 3 * len(leads)))))
    meters = Digest(results, "measured", timeline)
    truth = Digest(results, "series", timeline) if results.columns("series") else meters
    measured_c, true_c = meters.sample(names, rows), truth.sample(names, rows)
    last_seen_c = [truth.sample(names, rows - lead) for lead in leads]
    meters.read()
    if truth is not meters:
        truth.read()
    forecasts = _sample_forecasts(results, timeline, names, leads, rows)
    flagged = sensors.flagged(results.whole("flags"), timeline, names, rows)
    true_c[flagged] = np.nan
    return Tracks(
        names,
        len(all_sensors),
        leads,
        rows,
        measured_c,
        flagged,
        true_c,
        np.array(last_seen_c),
        forecasts,
    )


def _contents(results: Results) -> tuple[list[str], Indices]:
    """The sensors and the leads that have forecasts."""
    names: dict[str, None] = {}
    leads: set[int] = set()
    for batch in results.batches("forecasts", ["sensor", "lead"]):
        names.update(dict.fromkeys(batch["sensor"].unique().to_pylist()))
        leads.update(map(int, batch["lead"].unique().to_pylist()))
    return list(names), np.array(sorted(leads))


def _chosen_leads(leads: Indices, step_s: float, headline_s: float | None) -> list[int]:
    """The shortest, the longest, and those nearest to the usual ones."""
    wanted_s = np.array([0, *_LEADS_S, headline_s or 0, leads[-1] * step_s])
    return sorted(set(leads[np.abs(leads * step_s - wanted_s[:, None]).argmin(axis=1)].tolist()))


def _sample_forecasts(
    results: Results, timeline: Timeline, names: list[str], leads: list[int], rows: Indices
) -> dict[str, Array]:
    present = [column for column in _FORECASTS if column in results.columns("forecasts")]
    kept = {column: np.full((len(leads), len(rows), len(names)), np.nan) for column in present}
    time = results.time_column("forecasts")
    for batch in results.batches("forecasts", [time, "lead", "sensor", *present]):
        lead = _find(np.array(leads), numbers(batch["lead"]))
        row = _find(rows, rows_of(batch[time], timeline))
        sensor = positions(batch["sensor"], names)
        at = np.flatnonzero((lead >= 0) & (row >= 0) & (sensor >= 0))
        for column in present:
            kept[column][lead[at], row[at], sensor[at]] = numbers(batch[column])[at]
    return kept


def _find(ascending: Indices, values: Array | Indices) -> Indices:
    """Where each value is, or -1."""
    at = np.minimum(np.searchsorted(ascending, values), len(ascending) - 1)
    return np.where(ascending[at] == values, at, -1)
