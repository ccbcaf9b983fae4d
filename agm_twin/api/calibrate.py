"""The twin of a real network, from its meters."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.derive import derive_model
from agm_twin.agm.estimation.estimate import estimate
from agm_twin.agm.model import AggregateModel
from agm_twin.api.calibrated_scenario import (
    CalibratedScenario,
    calibrate_scenario,
    digests,
    set_aside_edits,
)
from agm_twin.calibration import findings, tables
from agm_twin.calibration.metered import at_nodes
from agm_twin.calibration.notes import pipe_notes, rival_notes
from agm_twin.calibration.trial import Trial
from agm_twin.calibration.with_pipes import CalibratedPipes, calibrate_pipes
from agm_twin.calibration.without_pipes import calibrate_model
from agm_twin.core.arrays import Mask
from agm_twin.core.errors import InputError, Problems, RunError
from agm_twin.io import calibrated_scenario
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import write_model
from agm_twin.io.network import NetworkLike, network_files, read_network
from agm_twin.io.network_meters import network_meters
from agm_twin.io.output import check_not_input, staged_folder, write_json
from agm_twin.io.readings import flag_table, node_names, to_readings
from agm_twin.io.tables.write import write_table
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import screen
from agm_twin.metering.timeseries import Series
from agm_twin.network.graph import Network

VERSION = 1  # of the folder's format
_NETWORK_FILES = ("nodes.csv", "pipes.csv")
_FILES = (*_NETWORK_FILES, "model.json", "sensors.csv", "findings.csv", "kpis.json", "report.html")
_USUAL_STEPS = 10  # of both fits together, for the progress bar


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes:
        kpis: The figures of `kpis.json`, whose names end in their units.
        network: The fitted network, or None if none was given. Its tables also hold the given
            values and the uncertainty.
        model: The aggregate model.
        sensors: A row for each sensor, with its `offset_k` in K and its errors before and after.
        findings: A row for each finding, with its `kind`, `id` and `evidence`.
        notes: What was assumed or left out, and what the data could not tell, in sentences.
    """

    kpis: dict[str, Any]
    network: Network | None
    model: AggregateModel
    sensors: pd.DataFrame
    findings: pd.DataFrame
    notes: list[str]


def calibrate(
    series: SeriesLike,
    source: str | Sequence[str],
    output: Path | str | None = None,
    *,
    network: NetworkLike | None = None,
    mapping: MappingLike = None,
    progress: Callable[[int, int], None] | None = None,
) -> Calibration:
    """Fit a twin to a network's meters, test it on rows that it has not seen, and list findings.

    Args:
        series: The meter readings, as a file, a folder or a DataFrame. With a network, a single
            row is taken as a steady state.
        source: The node or nodes that feed heat in.
        output: A folder for the fitted network, the model, a scenario, the tables and the report.
            With None, nothing is written.
        network: The pipes as drawn: whatever `read_network` takes. Without them, the aggregate
            model takes their place.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.
        progress: Called as `progress(done, total)` with a count of the fit's steps. The total
            grows if the fit takes longer than usual.

    Returns:
        The fitted network and model, their errors in K, and the findings.

    Raises:
        InputError: The input cannot be used: the names do not match, the recording is too short,
            or the network cannot explain it. The message says what would be enough.
        RunError: The hydraulics do not converge.
    """
    sources, problems, drawn = node_names(source), Problems(), None
    if output is not None:
        with problems.collecting():
            inputs = [series, *([] if network is None else network_files(network))]
            for file in (*_FILES, *calibrated_scenario.FILES):
                check_not_input(Path(output, file), *inputs)
    with problems.collecting():
        drawn = None if network is None else read_network(network)
    with problems.collecting():
        names = drawn.node_ids + drawn.pipe_ids if drawn else sources
        series = read_series(series, mapping, nodes=names)
    problems.raise_if_any()
    assert isinstance(series, Series)
    problems, steps = Problems(series.name), count(1)

    def on_step() -> None:
        if progress:
            progress(done := next(steps), max(_USUAL_STEPS, done + 2))

    with problems.collecting():
        study = _Study(series, sources, drawn, on_step)
    problems.raise_if_any()
    result = study.result()
    if output is not None:
        _write(result, study, Path(output))
    if progress:
        progress(done := max(next(steps), _USUAL_STEPS), done)
    return result


class _Study:
    """One recording, screened and fitted. `pipes` is None without a network."""

    def __init__(
        self, series: Series, sources: list[str], drawn: Network | None, on_step: Callable[[], None]
    ) -> None:
        self.series, self.notes = series, list(series.notes)
        self.pipes: CalibratedPipes | None = None
        self.trial: Trial
        if drawn is None:
            self.raw, closed = to_readings(series, sources), None
        else:
            self.raw, closed, notes = network_meters(drawn, series, sources)
            self.notes += notes
            if len(series) > 1 and (series.values.nunique(dropna=False) == 1).all():
                self.raw, closed = self.raw[:1], None if closed is None else closed[:1]
        self.readings, flags = screen(self.raw)
        self.flags = flag_table(series, flags)
        if drawn is None:
            on_step()
            self.model, self.trial = calibrate_model(self.readings)
        else:
            self._fit_pipes(drawn, closed, on_step)
        self.scenario: CalibratedScenario | None = None
        try:
            fitted = self.pipes or self.model
            self.scenario = calibrate_scenario(series, self.readings, fitted, closed)
            self.notes += self.scenario.notes
        except (InputError, RunError) as error:
            self.notes.append(f"There is no scenario: {str(error).rstrip('.')}.")

    def _fit_pipes(self, drawn: Network, closed: Mask | None, on_step: Callable[[], None]) -> None:
        """The aggregate model of the metered loads is fitted meanwhile, on the other core."""
        readings, metered = self.readings, set(self.series.nodes("supply_c"))
        loads = [load for load in drawn.load_ids if load in metered]
        with ThreadPoolExecutor(1) as beside:
            model = beside.submit(_estimated, at_nodes(readings, readings.sources, loads))
            self.pipes = pipes = calibrate_pipes(drawn, readings, closed, on_step)
        self.trial = pipes.trial
        self.notes += pipe_notes(pipes, readings)
        try:
            self.model = model.result()
            self.notes[:0] = rival_notes(pipes, self.model, readings)
        except InputError:
            self.model = _derived(pipes, readings.step_s)
            self.notes.append(
                "The readings are not enough to fit an aggregate model, so it is derived from the "
                "pipes at the mean flows."
            )

    def result(self) -> Calibration:
        readings, pipes, network = self.readings, self.pipes, None
        kpis = {"version": VERSION, "rows": len(readings), "step_s": readings.step_s}
        kpis |= self.trial.kpis() | (self.scenario.kpis() if self.scenario else {})
        if pipes:
            network = Network.from_tables(*tables.network_tables(pipes))
            kpis |= tables.network_kpis(pipes, readings.ambient_c)
            sensors = tables.sensor_offsets(pipes)
            found = findings.of_pipes(pipes, readings.ambient_c)
            readings = at_nodes(readings, network.source_ids, network.load_ids)
        else:
            offset_k = self.model.summary().groupby("load", sort=False)["offset_k"].first()
            sensors = pd.DataFrame({"sensor": offset_k.index + ".supply_c", "offset_k": offset_k})
            found = findings.of_model(offset_k, self.trial)
        sensors, found = findings.with_meters(readings, sensors, found)
        table = findings.ranked(found)
        kpis |= {f"{kind}_findings": places for kind, places in findings.counted(table).items()}
        sensors = sensors.merge(self.trial.errors(), how="left", on="sensor")
        sensors["rows_scored"] = sensors["rows_scored"].fillna(0).astype(int)
        return Calibration(kpis, network, self.model, sensors, table, self.notes)


def _estimated(readings: Readings) -> AggregateModel:
    if not readings.loads:
        raise InputError("no load has a supply_c")
    return estimate(readings, form="flow", screened=True)


def _derived(pipes: CalibratedPipes, step_s: float) -> AggregateModel:
    network, flows = pipes.twin.network, pipes.run.flows
    is_load = np.isin(pipes.twin.tapped.load_nodes, network.load_nodes)
    load_kg_s, source_kg_s = flows.load_kg_s.mean(axis=0), flows.source_kg_s.mean(axis=0)
    return derive_model(network, load_kg_s[is_load], source_kg_s, step_s)


def _write(result: Calibration, study: _Study, output: Path) -> None:
    from agm_twin.report.calibration import write_calibration_report

    scenario = study.scenario
    # Beside an earlier calibration's findings, a network is that calibration's and not the user's.
    earlier = _NETWORK_FILES if _has_fitted_network(output) else ()
    with staged_folder(output, supersedes=(*earlier, *calibrated_scenario.FILES)) as folder:
        result.notes.extend(set_aside_edits(output, folder))
        if study.scenario:
            study.scenario.write(folder)
        if result.network is not None:
            for table, file in zip(result.network.to_tables(), _NETWORK_FILES, strict=True):
                write_table(table, folder / file)
        write_model(result.model, folder / "model.json")
        write_table(result.sensors, folder / "sensors.csv")
        write_table(result.findings, folder / "findings.csv")
        further = {"notes": result.notes, "scenario_files": digests(folder)}
        write_json(result.kpis | further, folder / "kpis.json")
        write_calibration_report(
            folder / "report.html",
            title="/".join(Path(study.series.name).parts[-2:]),
            times=study.series.times[: len(study.readings)],
            trial=study.trial,
            flags=study.flags,
            town=(scenario.town, scenario.rehearsed) if scenario and scenario.rehearsed else None,
            **vars(result),
        )


def _has_fitted_network(folder: Path) -> bool:
    try:
        return b'"loss_after_kw"' in (folder / "kpis.json").read_bytes()
    except OSError:
        return False
