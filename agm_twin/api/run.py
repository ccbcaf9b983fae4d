"""`run`: co-simulate a scenario under mosaik."""

import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.api.earlier_results import place_for_partial
from agm_twin.api.run_results import RunOutcome, RunResult, check_folder, write_results
from agm_twin.control.interface import Controller
from agm_twin.core.arrays import Array
from agm_twin.core.errors import RunError
from agm_twin.cosim.remote import check_name, parse_address
from agm_twin.cosim.world import cosimulate
from agm_twin.io.tables.write import check_format
from agm_twin.scenario.controllers import choose_controller, short_name
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario
from agm_twin.scenario.references import sensor_names
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.part import PartFailed
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.spool import FOLDER, Spool


def run(
    scenario: str | Path,
    output: str | Path | None = None,
    *,
    format: str = "parquet",
    days: float | None = None,
    controller: str | Controller | None = None,
    settings: Mapping[str, Any] | None = None,
    connect: Mapping[str, str] | None = None,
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
    steering = ControllerPart(loaded, *choose_controller(loaded, controller))
    scratch = tempfile.TemporaryDirectory(prefix="agm-twin-") if output is None else None
    folder = Path(scratch.name if scratch else output or ".")
    check_folder(loaded, folder, format)

    def row_done(rows: int, measured: Array) -> None:
        if on_row:
            began = loaded.time_at((rows - 1) * loaded.row_s)
            on_row(began, dict(zip(sensors, measured.tolist(), strict=True)))
        if progress:
            progress(rows, loaded.end_s // loaded.row_s)
        if stop and stop.is_set() and rows * loaded.row_s < loaded.end_s:
            raise PartFailed("The run was stopped.")  # of this class, so that no part is blamed

    spool = Spool(folder / FOLDER)
    with spool.held():
        edition, checkpoint = spool.begin(Fingerprint(loaded, steering.label), resume)
        if edition is not loaded:
            loaded = edition
            steering = ControllerPart(loaded, *choose_controller(loaded, controller))
        if checkpoint:
            steering.prepare_resume(checkpoint["parts"][steering.name]["state"])
        sensors = sensor_names(loaded.network.source_ids, loaded.network.load_ids)
        recorder = RecorderPart(loaded, spool, row_done)
        began = time.perf_counter()
        failure: BaseException | None = None
        try:
            cosimulate(loaded, steering, recorder, connect=connect or {}, checkpoint=checkpoint)
        except RunError as error:
            failure = error
        except KeyboardInterrupt:
            failure = KeyboardInterrupt("The run was interrupted.")
        if failure and (scratch or not recorder.recorded_s):
            raise failure
        timing = {
            "run_time_s": time.perf_counter() - began,
            "controller_time_s": steering.computing_s,
        }
        outcome = RunOutcome(loaded, recorder, spool, short_name(steering.label), failure, timing)
        folder = place_for_partial(folder) if failure else folder
        kpis = write_results(outcome, folder, format, report=not scratch)
        if failure:
            again = " To go on, repeat the command with --resume." if spool.has_checkpoint else ""
            until = loaded.time_at(recorder.recorded_s)
            kind = RunError if isinstance(failure, RunError) else KeyboardInterrupt
            raise kind(
                f"{failure}\nPartial results up to {until} are in {folder}.{again}"
            ) from failure
        spool.clear()
    return RunResult(kpis, folder, format, loaded.file.timezone, scratch)
