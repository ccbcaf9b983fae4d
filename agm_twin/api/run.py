"""`run`: co-simulate a scenario under mosaik."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.api.run_results import RunResult
from agm_twin.api.run_session import RunSession
from agm_twin.control.interface import Controller
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError
from agm_twin.cosim.remote import check_name
from agm_twin.cosim.world import cosimulate
from agm_twin.guests.channels import parse_address
from agm_twin.guests.guest import TIMEOUT_S
from agm_twin.io.tables.write import check_format
from agm_twin.scenario.load import load_scenario
from agm_twin.scenario.references import sensor_names
from agm_twin.twin.part import PartFailed
from agm_twin.twin.seats.cast import choose_stand_ins, kind_of


def run(
    scenario: str | Path,
    output: str | Path | None = None,
    *,
    format: str = "parquet",
    days: float | None = None,
    controller: str | Controller | None = None,
    settings: Mapping[str, Any] | None = None,
    connect: Mapping[str, str] | None = None,
    simulators: Mapping[str, str] | None = None,
    fmus: Mapping[str, str | Path] | None = None,
    mappings: Mapping[str, str | Path] | None = None,
    timeout_s: float = TIMEOUT_S,
    resume: bool = False,
    on_row: Callable[[pd.Timestamp, dict[str, float]], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
) -> RunResult:
    """Co-simulate a scenario: network, buildings, plants, power grid and online AGM.

    A run that does not reach its end first writes the results so far to `output`, marked as
    partial, or to its subfolder `partial` if it holds a whole result. Ctrl-C stays a
    `KeyboardInterrupt`.

    Args:
        scenario: A scenario file, or a bundled name such as "town".
        output: A folder for the tables, `kpis.json`, the learned model and the report.
        format: The format of the tables, "parquet" or "csv".
        days: How long to run, in days, in place of the scenario's own span.
        controller: A `Controller`, a built-in name or "my_file.py:MyController". The default is the
            scenario's.
        settings: Values that replace keys of the scenario, as in `{"sensors.noise_k": 0.5}`.
        connect: The "HOST:PORT" of each simulator that runs as its own process, by name.
        simulators: The mosaik simulator that stands in for a load, a source, "buildings", "plants",
            "grid" or "controller", as "my_file.py:Class", "package.module:Class" or "HOST:PORT".
        fmus: The file of the FMU that stands in for a part. This needs the extra `fmi`.
        mappings: The file of the table that ties a stand-in's variables and units to ours, by part.
            An FMU's is by default the TOML file of its name beside it.
        timeout_s: How long somebody else's model may take over one step, in s.
        resume: Go on from the last checkpoint in `output`, if there is one.
        on_row: Called as `on_row(time, readings)` with each row of the sensors. A reading's name
            ends in its unit, as in "N3.supply_c".
        progress: Called as `progress(done, total)` with a count of rows.
        stop: Set this event, from any thread, to end the run after the row that it is in.

    Returns:
        The KPIs and tables of the whole run.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
        RunError: A simulator or the controller failed, or `stop` ended the run early.
    """
    check_format(format)
    for name, address in (connect or {}).items():
        check_name(name)
        parse_address(address)
    loaded = load_scenario(
        scenario, {**(settings or {}), **({} if days is None else {"days": days})}
    )
    for note in loaded.grid.notes:  # such as wind turbines that run at full power throughout
        logging.getLogger("agm_twin").warning(f"The grid: {note}")
    stand_ins = choose_stand_ins(loaded, simulators, fmus, mappings, timeout_s)
    for part in stand_ins:
        kind = kind_of(part, loaded).name
        # A remote grid would read the plant's own units from the scenario.
        for name in {kind, *["grid"] * (kind == "plants")}.intersection(connect or ()):
            raise InputError(f"with a stand-in for {part}, {name} cannot be given to --connect")

    def row_done(rows: int, measured: Array) -> None:
        if on_row:
            began = loaded.time_at((rows - 1) * loaded.row_s)
            on_row(began, dict(zip(sensors, measured.tolist(), strict=True)))
        if progress:
            progress(rows, loaded.end_s // loaded.row_s)
        if stop and stop.is_set() and rows * loaded.row_s < loaded.end_s:
            raise PartFailed("The run was stopped.")  # of this class, so that no part is blamed

    with ExitStack() as closing:
        session = RunSession(
            loaded, output, format, controller, stand_ins, closing, resume=resume, on_row=row_done
        )
        loaded = session.scenario
        sensors = sensor_names(loaded.network.source_ids, loaded.network.load_ids)
        return session.finish(
            lambda: cosimulate(loaded, session.parts, connect or {}, timeout_s, session.checkpoint)
        )
