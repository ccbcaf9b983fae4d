"""The scenario of a calibration: fitted, run against the plant's own meters, and written."""

import hashlib
import json
import shutil
import tempfile
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.estimation.estimate import estimate
from agm_twin.agm.model import AggregateModel
from agm_twin.calibration.town import FittedTown, fit_town
from agm_twin.calibration.usage import Usage, usage_with_pipes, usage_without_pipes
from agm_twin.calibration.with_pipes import CalibratedPipes
from agm_twin.core.arrays import Mask
from agm_twin.core.errors import InputError
from agm_twin.core.wording import listed
from agm_twin.io.calibrated_scenario import FILES, WEATHER_FILE, Closure, write_town
from agm_twin.io.network import write_network
from agm_twin.io.profiles import hot_water_profile
from agm_twin.io.weather import read_weather
from agm_twin.metering.gaps import runs
from agm_twin.metering.readings import Readings
from agm_twin.metering.timeseries import Series
from agm_twin.network.checks import components
from agm_twin.network.graph import Network
from agm_twin.scenario.aggregate import ABSENT
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.rehearsal import Rehearsed, rehearse

_STEP_S = 900
_LEAST_ROWS = 48  # a recording with fewer such steps keeps its own
_UNDATED = pd.Timestamp("2026-01-12")  # a Monday in winter, for a recording in plain seconds
_MOST_ROUNDS = 4
# Misses of the plant's heat, as a share, and of its return in K.
_CLOSE = np.array([0.005, 0.2])  # left as they are
_WORTH_SAYING = np.array([0.03, 1.5])
_MOST_MENDED = np.array([0.2, 8.0])  # with more, the meters disagree
_RETURN_PER_APPROACH = 1.2  # K per K, since a higher floor also leaves the radiators less
_LEAST_WEATHER_K = 5.0  # between the coldest and the warmest day, to tell the response to it


@dataclass(frozen=True)
class CalibratedScenario:
    town: FittedTown
    network: Network | AggregateModel
    closures: list[Closure]
    ground_offset_k: float = 0.0
    rehearsed: Rehearsed | None = None
    notes: tuple[str, ...] = ()

    def write(self, folder: Path) -> None:
        write_town(self.town, self.network, folder, self.ground_offset_k, self.closures)

    def kpis(self) -> dict[str, float]:
        """The plants' mean heat and their return, weighted by flow. NaN where no meter shows it."""
        usage, run = self.town.usage, self.rehearsed
        assert run is not None
        return_c = np.where(usage.source_kg_s > 0, usage.source_return_c, 0)
        return {
            "recorded_heat_kw": float(usage.source_kw.sum(axis=1).mean()),
            "scenario_heat_kw": float(run.heat_kw.sum(axis=1).mean()),
            "recorded_return_c": float(np.average(return_c, None, usage.source_kg_s)),
            "scenario_return_c": float(np.average(run.return_c, None, run.flow_kg_s + 1e-12)),
        }

    def misses(self) -> np.ndarray:
        recorded_kw, heat_kw, recorded_c, return_c = self.kpis().values()
        return np.nan_to_num([heat_kw / max(recorded_kw, 1e-9) - 1, return_c - recorded_c])


def calibrate_scenario(
    series: Series,
    readings: Readings,
    fitted: CalibratedPipes | AggregateModel,
    closed: Mask | None,
) -> CalibratedScenario:
    """Raises an InputError or a RunError that says why there can be none."""
    network: Network | AggregateModel
    if isinstance(fitted, AggregateModel):
        flow = fitted.flow or estimate(readings, form="flow", screened=True).flow
        assert flow is not None
        usage, flow = usage_without_pipes(flow, readings)
        network = AggregateModel.of_flow(flow)
    else:
        usage, network = usage_with_pipes(fitted, readings), fitted.twin.network
        parts = components(len(network.node_ids), network.pipe_from, network.pipe_to)
        if len(set(parts[network.source_nodes])) > 1:
            raise InputError("the network is in several parts")
    span_s = len(readings) * readings.step_s if len(readings) > 1 else 86400
    step_s = _STEP_S if span_s >= _LEAST_ROWS * _STEP_S else min(max(round(usage.step_s), 1), 900)
    rows, start = max(int(span_s // step_s), 2), _start(series.times[0])
    clock = start + pd.to_timedelta(step_s * np.arange(rows), unit="s")
    hot_water = hot_water_profile(start, span_s / 86400).mean(0, step_s, rows)
    town = fit_town(usage.resampled(step_s, rows), clock, hot_water)
    closures = _closures(network, closed, span_s / len(readings), step_s)
    with tempfile.TemporaryDirectory() as scratch:
        found = _matched(CalibratedScenario(town, network, closures), Path(scratch))
    return replace(found, notes=(*found.notes, *_notes(series, town.usage, network)))


def _start(first: Any) -> pd.Timestamp:
    """A clock without a zone is kept as it is, under the name UTC."""
    start = first.floor("s") if isinstance(first, pd.Timestamp) else _UNDATED
    if start.tz is None:
        return start.tz_localize("UTC")
    named = hasattr(start.tz, "key") or getattr(start.tz, "zone", None)
    return start if named else start.tz_convert("UTC")


def _closures(
    network: Network | AggregateModel, closed: Mask | None, row_s: float, step_s: float
) -> list[Closure]:
    if closed is None or not isinstance(network, Network):
        return []
    return [
        (pipe, first * row_s, max((end - first) * row_s, step_s))
        for pipe, shut in zip(network.pipe_ids, closed.T, strict=True)
        for first, end in zip(*runs(shut), strict=True)
    ]


def _matched(found: CalibratedScenario, scratch: Path) -> CalibratedScenario:
    """Run it, and move all buildings alike until it gives the plants' heat and return."""

    def rehearsed(scenario: CalibratedScenario) -> CalibratedScenario:
        scenario.write(scratch)
        return replace(scenario, rehearsed=rehearse(load_scenario(scratch)))

    if isinstance(found.network, Network):
        write_network(found.network, scratch)
    found.write(scratch)
    usage, clock = found.town.usage, found.town.clock
    days = (len(clock) - 1) * usage.step_s / 86400
    ground_c = read_weather(scratch / WEATHER_FILE, clock[0], days=days).ground_c
    offset_k = usage.ambient_c.mean() - ground_c.mean(0, usage.step_s, len(clock)).mean()
    first = best = rehearsed(replace(found, ground_offset_k=float(offset_k)))
    for _ in range(_MOST_ROUNDS - 1):
        miss = best.misses()
        if (np.abs(miss) < _CLOSE).all() or (np.abs(miss) > _MOST_MENDED).any():
            break
        town = best.town.adjusted(1 / (1 + miss[0]), -miss[1] / _RETURN_PER_APPROACH)
        tried = rehearsed(replace(best, town=town))
        if np.linalg.norm(tried.misses() / _CLOSE) >= np.linalg.norm(miss / _CLOSE):
            break
        best = tried
    notes, (heat, return_k) = [], first.misses()
    missed = f"the plants' heat by {heat:+.1%} and their return by {return_k:+.1f} K"
    if (np.abs(best.misses()) > _WORTH_SAYING).any():
        heat, return_k = best.misses()
        notes.append(
            f"The scenario misses the plants' heat by {heat:+.1%} and their return by "
            f"{return_k:+.1f} K. Check that the sources' meters count all that the loads' do, and "
            "that the supply follows a heating curve."
        )
    elif (np.abs(first.misses()) > _WORTH_SAYING).any():
        notes.append(f"As fitted singly, the loads missed {missed}. All were moved alike to match.")
    return replace(best, notes=tuple(notes))


def _notes(series: Series, usage: Usage, network: Network | AggregateModel) -> list[str]:
    notes = [] if isinstance(network, Network) else [ABSENT]
    if unmetered := [load for load, own in zip(usage.loads, usage.metered, strict=True) if not own]:
        notes.append(
            f"In the scenario, what the sources give beyond the metered loads goes to "
            f"{listed(unmetered, 5, prose=True)}."
        )
    daily_c = pd.Series(usage.outdoor_c).rolling(round(86400 / usage.step_s)).mean()
    if series.stand_in("outdoor_c"):
        notes.append(
            "There is no outdoor_c, so the scenario takes ambient_c for the air. If that is the "
            "ground's, the heating curve and the response to the weather are wrong: add outdoor_c."
        )
    if not daily_c.max() - daily_c.min() >= _LEAST_WEATHER_K:
        notes.append(
            f"The recorded days differ by less than {_LEAST_WEATHER_K:g} K, so the loads' response "
            "to other weather is mostly that of a usual building."
        )
    if not isinstance(series.times, pd.DatetimeIndex):
        notes.append(f"The series has no dates, so the scenario starts on {_UNDATED:%Y-%m-%d}.")
    elif str(series.times.tz) == "UTC":
        notes.append("The scenario's nights and habits are in UTC. For your own, give --timezone.")
    return notes


def digests(folder: Path) -> dict[str, str]:
    """Of a folder's scenario files, by which a later calibration tells that one is edited."""
    files = (folder / name for name in FILES)
    return {f.name: hashlib.sha256(f.read_bytes()).hexdigest()[:16] for f in files if f.is_file()}


def set_aside_edits(output: Path, staged: Path) -> list[str]:
    """Keep a copy of each such file that is not as a calibration left it. Returns notes of that."""
    try:
        written = dict(json.loads((output / "kpis.json").read_bytes())["scenario_files"])
    except (OSError, ValueError, KeyError, TypeError):
        written = {}
    notes = []
    for name, digest in digests(output).items():
        if written.get(name) != digest:
            names = (Path(name).with_stem(f"{Path(name).stem}-edited-{n}") for n in count(1))
            free = next(one for one in names if not (output / one).exists())
            shutil.copyfile(output / name, staged / free)
            notes.append(f"Your own {name} is kept as {free}.")
    return notes
