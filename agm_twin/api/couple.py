"""`Coupling`: the whole twin in the user's own mosaik world."""

import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from agm_twin.api.run_results import RunResult
from agm_twin.api.run_session import RunSession
from agm_twin.control.interface import Controller
from agm_twin.core.errors import RunError
from agm_twin.cosim.own_world import OwnWorld
from agm_twin.guests.guest import TIMEOUT_S
from agm_twin.io.tables.write import check_format
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.seats.cast import choose_stand_ins
from agm_twin.twin.wiring import ORDER, build_part


class Coupling:
    """Starts and connects all our simulators in your mosaik world. Add to them, then call `run`.

    Args:
        world: A `mosaik.World` that was made with `cache=False`.
        scenario: A scenario file, or a bundled name such as "town".
        output: A folder for the tables, `kpis.json`, the learned model and the report.
        format: The format of the tables, "parquet" or "csv".
        controller: A `Controller`, a built-in name or "my_file.py:MyController". The default is the
            scenario's.
        settings: Values that replace keys of the scenario, as in `{"days": 2}`.
        simulators: What stands in for a load, a source, "grid" or "controller": an entity of your
            world, or a name as `run` takes it. "buildings" and "plants" take a list of entities.
        fmus: The file of the FMU that stands in for a part.
        mappings: The file of the table that ties a stand-in's variables and units to ours, by part.

    Attributes:
        inputs: Our entities by name, such as "grid", for connections that lead into them.
        outputs: The same, for connections that lead out of them.
        until: The mosaik time up to which `run` runs the world, one tick past the scenario's end.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """

    def __init__(
        self,
        world: Any,
        scenario: str | Path,
        output: str | Path | None = None,
        *,
        format: str = "parquet",
        controller: str | Controller | None = None,
        settings: Mapping[str, Any] | None = None,
        simulators: Mapping[str, Any] | None = None,
        fmus: Mapping[str, str | Path] | None = None,
        mappings: Mapping[str, str | Path] | None = None,
    ) -> None:
        check_format(format)
        loaded = load_scenario(scenario, settings)
        specs = choose_stand_ins(loaded, simulators, fmus, mappings, TIMEOUT_S, entities=True)
        self._world = own = OwnWorld(world, loaded)
        with ExitStack() as closing:
            session = RunSession(
                loaded, output, format, controller, specs, closing, adopt=own.adopt
            )
            session.recorder.all_ours = False
            steering = session.controller.controller
            own.add(
                {
                    kind: session.parts.get(kind) or build_part(kind, session.scenario, steering)
                    for kind in ORDER
                }
            )
            self._close = weakref.finalize(self, closing.pop_all().close)
        self._session = session
        self.inputs: dict[str, Any] = own.inputs
        self.outputs: dict[str, Any] = own.outputs
        self.until: int = own.until

    def run(self) -> RunResult:
        """Run the world to the scenario's end, and write the results as `agm_twin.run` does.

        Returns:
            The KPIs and tables of the whole run.

        Raises:
            RunError: A simulator failed. The results so far are in `output`.
        """
        if not self._close.alive:
            raise RunError("a world runs only once")
        try:
            return self._session.finish(self._world.run)
        finally:
            self._close()
