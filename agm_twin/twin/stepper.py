"""The twin stepped by hand: the co-simulation's parts in the same order, without mosaik."""

import copy
import pickle
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from agm_twin.control.actuators import BadAction
from agm_twin.control.interface import Action, Controller, Observation
from agm_twin.core.arrays import State
from agm_twin.core.errors import InputError, RunError
from agm_twin.core.state import Stateful
from agm_twin.core.user_code import pickled
from agm_twin.scenario.controllers import choose_controller
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario
from agm_twin.scenario.model import Scenario
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.part import Part, blamed, inputs_of, take_outputs
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.wiring import ACTING, LOOKING_BACK, ORDER, build_part


class Twin:
    """A scenario that moves on by one controller step each time `step` is called.

    It gives the numbers of `run`, without mosaik and without writing files. A copy, by
    `copy.deepcopy` or through `pickle`, goes on by itself to the same numbers.

    Args:
        scenario: A scenario file, or a bundled name such as "town".
        controller: What acts when `step` is given no action: a `Controller`, a built-in name or
            "my_file.py:MyController". The default is the scenario's.
        settings: Values that replace keys of the scenario, as in `{"days": 2, "sensors.noise_k":
            0.5}`.

    Raises:
        InputError: The scenario, a setting or the controller cannot be used.
    """

    _recorder_kind: type[RecorderPart] = RecorderPart

    def __init__(
        self,
        scenario: str | Path,
        *,
        controller: str | Controller | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        loaded = load_scenario(scenario, settings)
        chosen, label = choose_controller(loaded, controller)
        self._asked, self._given_controller = Fingerprint(loaded, label), controller
        self._build(self._asked, chosen, label)

    def _build(self, edition: Fingerprint, controller: Controller, label: str) -> None:
        self._edition = edition
        self._scenario, seats = self._seated(edition.scenario)
        self._fingerprint, seat = edition.digest, seats.get(ControllerPart)
        self._controller = (
            seat
            if isinstance(seat, ControllerPart)
            else ControllerPart(self._scenario, controller, label)
        )
        self._recorder = self._recorder_kind(self._scenario)
        self._recorder.all_ours = not seats
        own: dict[Any, Any] = {
            **seats,
            ControllerPart: self._controller,
            RecorderPart: self._recorder,
        }
        self._parts = {k: own.get(k) or build_part(k, self._scenario, controller) for k in ORDER}
        self._time_s = 0
        self._values: dict[str, Any] = {}
        self._advance(LOOKING_BACK)
        self._first = self.snapshot()

    def _seated(self, scenario: Scenario) -> tuple[Scenario, Mapping[type[Part], Part]]:
        """The scenario as it runs, and the parts that hold somebody else's models."""
        return scenario, {}

    @property
    def now(self) -> Observation:
        """What a controller would be shown at this moment."""
        return self._controller.observe(self._time_s, self._values)

    @property
    def done(self) -> bool:
        """Whether the scenario has reached its end."""
        return self._time_s >= self._scenario.end_s

    @property
    def row(self) -> dict[str, float]:
        """The true values of the row that has just ended, under the column names of `series`."""
        recorder = self._recorder
        return dict(zip(recorder.columns.names, recorder.last_row.tolist(), strict=False))

    @property
    def controller_time_s(self) -> float:
        """How long the controller has spent computing, in s."""
        return self._controller.computing_s

    def reset(self) -> Observation:
        """Go back to the start.

        Returns:
            The first observation.
        """
        return self.restore(self._first)

    def step(self, action: Action | None = None) -> Observation:
        """Move on by one controller step.

        Args:
            action: The set-points for this step. Without them, the twin's controller acts.

        Returns:
            The observation at the end of the step.

        Raises:
            InputError: The action has NaN, a wrong shape or an unknown unit.
            RunError: The scenario has ended, or a model or the controller failed.
        """
        if self.done:
            raise RunError("the scenario has ended; call reset() to start again")
        if action is None:
            self._advance([ControllerPart])
        else:
            try:
                take_outputs(self._values, self._controller.apply(self._time_s, action))
            except BadAction as error:
                raise InputError(f"this action cannot be used: {error}") from None
        until_s = min(self._time_s + self._controller.step_s, self._scenario.end_s)
        while self._time_s < until_s:
            self._advance(ACTING[1:])
            self._time_s += self._scenario.network_step_s
            self._advance(LOOKING_BACK)
        return self.now

    def kpis(self) -> dict[str, Any]:
        """Sum up the steps so far.

        Returns:
            The figures of `kpis.json`, whose names end in their units.
        """
        return self._recorder.kpis()

    def snapshot(self) -> State:
        """Keep this moment, to come back to it with `restore`.

        Returns:
            A copy of the whole state, the controller's included.
        """
        values = {name: value for name, value in self._values.items() if name != "outlook"}
        parts = {part.name: part.snapshot() for part in self._parts.values()}
        state = {"of": self._fingerprint, "time_s": self._time_s, "values": values, "parts": parts}
        return copy.deepcopy(state)

    def restore(self, state: State) -> Observation:
        """Go back to a snapshot.

        Args:
            state: What `snapshot` returned, of this twin or of one with the same scenario and
                controller.

        Returns:
            The observation at that moment.

        Raises:
            InputError: The snapshot is of another scenario or controller.
        """
        digest = state.get("of") if isinstance(state, dict) else None
        if digest != self._fingerprint:
            if not (edition := self._asked.matching(digest)):
                raise InputError("this snapshot is of another scenario or controller")
            if edition.scenario is not self._scenario:
                self.reset()  # a controller given as an object is used again
                self._build(edition, *choose_controller(edition.scenario, self._given_controller))
        state = copy.deepcopy(state)
        self._time_s, self._values = state["time_s"], state["values"]
        controller = self._controller.controller
        horizon_s = controller.horizon_s
        self._controller.restore(state["parts"][ControllerPart.name])
        if isinstance(controller, Stateful) and controller.horizon_s != horizon_s:
            self._parts[PredictorPart] = build_part(PredictorPart, self._scenario, controller)
        for part in self._parts.values():
            if part is not self._controller:
                part.restore(state["parts"][part.name])
        predictor = self._parts[PredictorPart]
        assert isinstance(predictor, PredictorPart)
        self._values["outlook"] = predictor.outlook()
        return self.now

    def _essence(self) -> tuple[Any, ...]:
        """What a copy is built from. The parts hold views and compiled solvers, which no copy of
        their attributes would keep."""
        controllers = self._given_controller, self._controller.controller, self._controller.label
        return self._asked, self._edition, controllers, self._first, self.snapshot()

    def _rebuild(self, essence: tuple[Any, ...]) -> None:
        self._asked, edition, (self._given_controller, controller, label), first, now = essence
        self._build(edition, controller, label)
        self._first = first
        self.restore(now)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        memo |= {id(fixed): fixed for fixed in (self._asked, self._edition)}
        twin._rebuild(copy.deepcopy(self._essence(), memo))
        return twin

    def __getstate__(self) -> bytes:
        return pickled(self._essence())

    def __setstate__(self, state: bytes) -> None:
        self._rebuild(pickle.loads(state))

    def _advance(self, kinds: Iterable[type[Part]]) -> None:
        for part in (self._parts[kind] for kind in kinds):
            if self._time_s % part.step_s == 0:
                inputs = inputs_of(part, self._values)
                with blamed(part, self._time_s):
                    take_outputs(self._values, part.step(self._time_s, inputs))
