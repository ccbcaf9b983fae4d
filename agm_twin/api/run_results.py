"""What a run leaves behind: tables, KPIs, the learned model and the report."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.api.earlier_results import PARTIAL, earlier_tables_and_model, is_partial, spare_inputs
from agm_twin.control.kpis import VERSION
from agm_twin.core.arrays import Array
from agm_twin.io.model import write_model
from agm_twin.io.output import recover, staged_folder, write_json
from agm_twin.io.tables.formulas import unguarded
from agm_twin.io.tables.write import TableWriter, write_table
from agm_twin.report.run import write_run_report
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.references import sensor_names
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.spool import Spool

_STREAMED = ("series", "measured", "forecasts", "delays")
_TABLES = (*_STREAMED, "scores", "refits")


@dataclass
class RunResult:
    """The results of a run. Its tables are read from `folder` when they are first asked for.

    Attributes:
        kpis: The figures of `kpis.json`, whose names end in their units.
        folder: Where the files are. Without an `output` it is temporary, and goes with this object.
    """

    kpis: dict[str, Any]
    folder: Path
    _format: str = field(repr=False)
    _timezone: str = field(repr=False)
    _scratch: object = field(repr=False)  # keeps a temporary folder alive

    @cached_property
    def series(self) -> pd.DataFrame:
        """The true values, with a row for each step. A column's name ends in its unit."""
        return self._read("series")

    @cached_property
    def measured(self) -> pd.DataFrame:
        """What the sensors read, as a series for `fit` or `replay`."""
        return self._read("measured")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The forecasts and their intervals in °C, by `time`, `lead` in rows and `sensor`."""
        return self._read("forecasts")

    def _read(self, table: str) -> pd.DataFrame:
        path = self.folder / f"{table}.{self._format}"
        if self._format == "parquet":
            return pd.read_parquet(path)
        frame = pd.read_csv(path, engine="pyarrow")  # which reads floats exactly
        frame = frame.rename(columns=unguarded)
        if "sensor" in frame:
            frame["sensor"] = frame["sensor"].map(unguarded)
        frame["time"] = pd.to_datetime(frame["time"], utc=True).dt.tz_convert(self._timezone)
        return frame


@dataclass(frozen=True)
class RunOutcome:
    scenario: Scenario
    recorder: RecorderPart
    spool: Spool
    controller: str
    failure: BaseException | None
    timing: dict[str, float]  # kept apart from the KPIs, which repeat exactly
    stand_ins: list[str]  # what each is, and what the results cannot know of it


def check_folder(scenario: Scenario, folder: Path, format: str) -> None:
    file = scenario.file
    spare_inputs(
        folder,
        [*(f"{table}.{format}" for table in _TABLES), "model.json", *_superseded(folder)],
        scenario.path,
        [
            *(file.buildings.table, file.buildings.demand, file.weather.file, file.prices.file),
            *(file.network.path, file.network.model, file.grid.file),
        ],
    )


def _superseded(folder: Path) -> list[str]:
    """What an earlier `run` or `replay` left."""
    recover(folder)
    was_run = (folder / "timing.json").exists()  # a replay has no `series`
    tables = [table for table in (*_TABLES, "flags") if was_run or table != "series"]
    found = earlier_tables_and_model(folder, tables)
    if is_partial(folder / PARTIAL):
        beside = [*_superseded(folder / PARTIAL), "kpis.json", "timing.json", "report.html"]
        found += [f"{PARTIAL}/{name}" for name in beside]
    return found


def write_results(
    outcome: RunOutcome, folder: Path, format: str, *, report: bool
) -> dict[str, Any]:
    """Returns the KPIs."""
    scenario, log = outcome.scenario, outcome.recorder.forecasts
    kpis = {
        "version": VERSION,
        "status": PARTIAL if outcome.failure else "complete",
        "failure": str(outcome.failure) if outcome.failure else None,
        "scenario": scenario.name,
        "controller": outcome.controller,
        "seed": scenario.file.seed,
        "step_s": scenario.row_s,
        **outcome.recorder.kpis(),
        **({"stand_ins": outcome.stand_ins} if outcome.stand_ins else {}),
    }
    for said in (*scenario.notes, *kpis.get("warnings_h", ())):
        logging.getLogger("agm_twin").warning(said)
    refits = pd.DataFrame(
        log.refits, columns=["row", "reason", "result", "error_before_k", "error_after_k"]
    )
    refits.insert(0, "time", _times(scenario, refits.pop("row").to_numpy(float)))
    with staged_folder(folder, supersedes=_superseded(folder)) as staged:
        _stream_tables(outcome, staged, format)
        write_table(log.scores(), staged / f"scores.{format}")
        write_table(refits, staged / f"refits.{format}")
        write_json(kpis, staged / "kpis.json")
        write_json({"version": VERSION, **outcome.timing}, staged / "timing.json")
        if log.model is not None:
            write_model(log.model, staged / "model.json")
        if report:
            _report(outcome, staged, kpis)
    return kpis


def _stream_tables(outcome: RunOutcome, folder: Path, format: str) -> None:
    scenario, recorder = outcome.scenario, outcome.recorder
    network, log = scenario.network, recorder.forecasts
    columns = {
        "series": recorder.columns.names,
        "measured": sensor_names(network.source_ids, network.load_ids),
    }
    with ExitStack() as stack:
        writers: dict[str, TableWriter] = {}

        def append(table: str, frame: pd.DataFrame) -> None:
            if table not in writers:
                writers[table] = stack.enter_context(TableWriter(folder / f"{table}.{format}"))
            writers[table].append(frame)

        first = 0
        for chunk in outcome.spool.chunks():
            if "series" not in chunk:
                continue
            rows = first + np.arange(len(chunk["series"]))
            first += len(rows)
            for table, names in columns.items():
                frame = pd.DataFrame(chunk[table], columns=names)
                frame.insert(0, "time", _times(scenario, rows))
                if table == "measured":  # as a weather station would give them
                    for name in ("outdoor_c", "solar_w_m2"):
                        frame[name] = chunk["series"][:, columns["series"].index(name)]
                    frame = frame.assign(**_valves(scenario, rows))
                append(table, frame)
            append("forecasts", _forecasts(scenario, rows, log.leads, log.sensors, chunk))
            if "delays" in chunk:
                append("delays", _delays(scenario, chunk["delays"]))


def _valves(scenario: Scenario, rows: Any) -> dict[str, list[float]]:
    """Whether each valve that an event works was open as these rows began."""
    events = [event for event in scenario.file.events if event.kind == "valve"]
    shut = [{each.pipe for each in in_force(events, "valve", row * scenario.row_s)} for row in rows]
    return {f"{e.pipe}.open": [float(e.pipe not in now) for now in shut] for e in events}


def _times(scenario: Scenario, rows: Any) -> pd.DatetimeIndex:
    return scenario.start + pd.to_timedelta(rows * scenario.row_s, unit="s")


def _forecasts(
    scenario: Scenario, rows: Any, leads: Any, sensors: list[str], chunk: dict[str, Array]
) -> pd.DataFrame:
    """From rows by (forecast, lower, upper, maybe frozen) by leads by sensors."""
    bands = chunk["forecasts"]
    draws = chunk.get("draws", np.full_like(bands[:, 0], np.nan))  # 0.1.0 spooled none
    row, lead, sensor = np.nonzero(np.isfinite(bands[:, 0]))
    values = bands[row, :, lead, sensor]
    return pd.DataFrame(
        {
            "time": _times(scenario, rows[row] + leads[lead]),
            "lead": leads[lead],
            "sensor": pd.Categorical.from_codes(sensor, pd.Index(sensors)),
            **dict(zip(("forecast_c", "lower_c", "upper_c", "frozen_c"), values.T, strict=False)),
            "draw_probability": draws[row, lead, sensor],
        }
    )


def _delays(scenario: Scenario, samples: Array) -> pd.DataFrame:
    """From samples by (row, learned, true) by loads by sources."""
    sample, load, source = np.indices(samples[:, 0].shape).reshape(3, -1)
    rows, learned_s, true_s = samples[sample, :, load, source].T
    return pd.DataFrame(
        {
            "time": _times(scenario, rows),
            "load": np.array(scenario.network.load_ids)[load],
            "source": np.array(scenario.network.source_ids)[source],
            "learned_s": learned_s,
            "true_s": true_s,
        }
    )


def _report(outcome: RunOutcome, folder: Path, kpis: dict[str, Any]) -> None:
    scenario = outcome.scenario
    notes = list(scenario.notes)
    if scenario.prices is None:
        notes.append(
            "Electricity prices are made up from the seed, as the scenario names no price file."
        )
    notes += [
        f"The controller's {name} was held to its limits for {hours:g} h."
        for name, hours in kpis["clipped_h"].items()
    ]
    notes += [
        f"The controller noted, for {hours:g} h: {note}"
        for note, hours in kpis["controller_notes_h"].items()
    ]
    events = sorted(
        (e for e in scenario.file.events if e.at < outcome.recorder.recorded_s), key=lambda e: e.at
    )
    write_run_report(
        folder,
        folder / "report.html",
        title=scenario.name,
        network=scenario.network,
        units={unit.name: unit.kind for unit in scenario.units},
        bus_ids=scenario.grid.bus_ids,
        voltage_limits_pu=scenario.site.voltage_range_pu,
        events=[(scenario.time_at(event.at), event.text) for event in events],
        model=outcome.recorder.forecasts.model,
        notes=notes,
        has_pipes=scenario.model is None,
    )
