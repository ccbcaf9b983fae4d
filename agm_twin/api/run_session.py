"""One run from its folder and its parts to its results, whichever world steps the parts."""

import logging
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from agm_twin.api.earlier_results import place_for_partial
from agm_twin.api.run_results import RunOutcome, RunResult, check_folder, write_results
from agm_twin.control.interface import Controller
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, RunError
from agm_twin.guests.guest import GuestSpec
from agm_twin.scenario.controllers import choose_controller, short_name
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.model import Scenario
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.part import Part
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.seats.cast import Adopt, Cast
from agm_twin.twin.spool import FOLDER, Spool


class RunSession:
    """Holds the folder and the stand-ins until `closing` is closed.

    Attributes:
        scenario: The one that runs, which for a resumed run may be an earlier edition.
        parts: Those that are not simply built from the scenario.
        checkpoint: What the run resumes from, if anything.
    """

    def __init__(
        self,
        scenario: Scenario,
        output: str | Path | None,
        format: str,
        controller: str | Controller | None,
        stand_ins: Mapping[str, GuestSpec],
        closing: ExitStack,
        *,
        resume: bool = False,
        on_row: Callable[[int, Array], None] | None = None,
        adopt: Adopt | None = None,
    ) -> None:
        if controller is not None and ControllerPart.name in stand_ins:
            raise InputError("give either a controller or a simulator in its place, not both")
        if resume and stand_ins:
            raise InputError("a run with a stand-in cannot resume: no checkpoint holds its state")
        chosen = choose_controller(scenario, controller)
        self._scratch = tempfile.TemporaryDirectory(prefix="agm-twin-") if output is None else None
        self._folder = Path(self._scratch.name if self._scratch else output or ".")
        self._format = format
        check_folder(scenario, self._folder, format)
        self._spool = Spool(self._folder / FOLDER)
        closing.enter_context(self._spool.held())
        edition, self.checkpoint = self._spool.begin(Fingerprint(scenario, chosen[1]), resume)
        if edition is not scenario:
            chosen = choose_controller(edition, controller)
        self._cast = cast = Cast(edition, stand_ins, closing, adopt)
        for note in cast.notes:
            logging.getLogger(__name__).warning(note)
        self.scenario = cast.scenario
        seat = cast.seats.get(ControllerPart)
        self.controller = (
            seat if isinstance(seat, ControllerPart) else ControllerPart(self.scenario, *chosen)
        )
        if self.checkpoint:
            self.controller.prepare_resume(self.checkpoint["parts"][ControllerPart.name]["state"])
        self.recorder = RecorderPart(self.scenario, self._spool, on_row)
        self.recorder.all_ours = not stand_ins
        self.parts: dict[type[Part], Part] = {
            **cast.seats,
            ControllerPart: self.controller,
            RecorderPart: self.recorder,
        }

    def finish(self, simulate: Callable[[], None]) -> RunResult:
        """Write the results of `simulate`, also those that it leaves when it fails."""
        scenario, recorder, spool, folder = self.scenario, self.recorder, self._spool, self._folder
        began = time.perf_counter()
        failure: BaseException | None = None
        try:
            simulate()
            if recorder.recorded_s < scenario.end_s:
                stopped = scenario.time_at(recorder.recorded_s)
                raise RunError(f"mosaik stopped at {stopped}, before the end")
        except RunError as error:
            failure = error
        except KeyboardInterrupt:
            failure = KeyboardInterrupt("The run was interrupted.")
        if failure and (self._scratch or not recorder.recorded_s):
            raise failure
        timing = {
            "run_time_s": time.perf_counter() - began,
            "controller_time_s": self.controller.computing_s,
        }
        label = short_name(self.controller.label)
        outcome = RunOutcome(scenario, recorder, spool, label, failure, timing, self._cast.notes)
        folder = place_for_partial(folder) if failure else folder
        kpis = write_results(outcome, folder, self._format, report=not self._scratch)
        if failure:
            again = " To go on, repeat the command with --resume." if spool.has_checkpoint else ""
            until = scenario.time_at(recorder.recorded_s)
            kind = RunError if isinstance(failure, RunError) else KeyboardInterrupt
            raise kind(
                f"{failure}\nPartial results up to {until} are in {folder}.{again}"
            ) from failure
        spool.clear()
        return RunResult(kpis, folder, self._format, scenario.file.timezone, self._scratch)
