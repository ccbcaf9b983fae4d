"""The online AGM. It sees what the sensors report and what the controller plans, and no more."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agm_twin.control.interface import Controller
from agm_twin.core.arrays import Array, State
from agm_twin.core.quantities import METERED
from agm_twin.forecasting.pipes.predictor import check_sources, predictor_for
from agm_twin.forecasting.predictor import WINDOW_S, Outlook, Predictor
from agm_twin.forecasting.thinning import window_note
from agm_twin.io.network import read_network
from agm_twin.network.graph import Network
from agm_twin.scenario.events import Event, in_force
from agm_twin.scenario.model import Scenario
from agm_twin.twin.network import events_as_data, network_as_data, network_from
from agm_twin.twin.part import Members, Part, Values, given

_READINGS = {quantity: f"measured_{quantity}" for quantity in METERED}
_NEXT = ("next_c", "next_lower_c", "next_upper_c")
_REFIT = ("row", "reason", "result", "error_before_k", "error_after_k")  # as checkpoints hold them


class PredictorPart(Part):
    name = "predictor"
    inputs = (*_READINGS.values(), "measured_ambient_c", "plan_c", "plan_start_s")
    outputs = ("forecast_c", "lower_c", "upper_c", "frozen_c", "next_c", "new_refits", "outlook")
    members = {"Node": Members(inputs=_READINGS, outputs={name: name for name in _NEXT})}

    def __init__(
        self,
        sources: Sequence[str],
        loads: Sequence[str],
        step_s: int,
        frozen: bool = False,
        network: str | Path | Network | Mapping[str, Any] | None = None,
        events: Iterable[Mapping[str, Any]] = (),
        **options: Any,
    ) -> None:
        """`options` are those of `agm_twin.Predictor`. `frozen` adds one that is never refitted.

        With a `network` the simulator is blended in, and is told of the valves among the `events`.
        """
        self.step_s = step_s
        self.member_ids = {"Node": (*sources, *loads)}
        self._network = None if network is None else network_from(network)
        self._events = [Event.model_validate(event) for event in events]
        self._predictor = predictor_for(self._network, sources, loads, step_s, **options)
        if note := window_note(options.get("window_s", WINDOW_S), step_s):
            logging.getLogger("agm_twin").warning(note)
        never: dict[str, Any] = options | {"refit_s": None}
        self._frozen = Predictor(sources, loads, step_s, **never) if frozen else None

    @staticmethod
    def arguments(scenario: Scenario, controller: Controller | None) -> dict[str, Any]:
        """What this part needs of a scenario, in types that can travel to another machine."""
        settings = scenario.file.predictor
        durations = {"window_s": settings.window, "refit_s": settings.refit}
        pipes: dict[str, Any] = {}
        if named := settings.network:
            drawn = (
                scenario.network if named is True else read_network(scenario.path.parent / named)
            )
            check_sources(drawn, scenario.network.source_ids)
            pipes = {"network": network_as_data(drawn), "events": events_as_data(scenario, "valve")}
        return {
            **pipes,
            "sources": list(scenario.network.source_ids),
            "loads": list(scenario.network.load_ids),
            "step_s": scenario.row_s,
            "horizon_s": max(settings.horizon, controller.horizon_s if controller else 0),
            "form": settings.form,
            "order": settings.order,
            "frozen": settings.frozen,
            **{key: None if span == "never" else span for key, span in durations.items() if span},
        }

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        predictor, nodes = self._predictor, len(self.member_ids["Node"])
        readings = {key: given(inputs, name, np.nan, nodes) for key, name in _READINGS.items()}
        if time_s == 0:  # no row has ended yet
            nothing = np.full((predictor.steps, nodes), np.nan)
            bands = dict.fromkeys(("forecast_c", "lower_c", "upper_c", "frozen_c"), nothing)
            return {**bands, "next_c": nothing[0], "new_refits": [], "outlook": None}
        before = predictor.refit_count
        ambient_c, plan_c = inputs.get("measured_ambient_c", np.nan), self._plan_c(time_s, inputs)
        predictor.update(ambient_c=ambient_c, **readings, **self._valves(time_s))
        forecast, frozen_c = predictor.forecast(plan_c), None
        if self._frozen:
            self._frozen.update(ambient_c=ambient_c, **readings)
            frozen_c = self._frozen.forecast(plan_c).forecast_c
        count = predictor.refit_count - before
        new = predictor.refits[-count:] if count else []
        return {
            "forecast_c": forecast.forecast_c,
            "lower_c": forecast.lower_c,
            "upper_c": forecast.upper_c,
            "frozen_c": frozen_c,
            "next_c": np.roll(forecast.forecast_c[0], len(predictor.sources)),
            "new_refits": [dict(zip(_REFIT, refit, strict=True)) for refit in new],
            "outlook": self.outlook(),
        }

    def member_arrays(self, outputs: Values) -> Values:
        sources = len(self._predictor.sources)
        return {f"next_{end}": np.roll(outputs[end][0], sources) for end in ("lower_c", "upper_c")}

    def outlook(self) -> Outlook | None:
        return self._predictor.outlook() if self._predictor.rows else None

    def _valves(self, time_s: int) -> dict[str, Any]:
        """Their states in the row that has ended. It is not told what they will do."""
        if self._network is None:
            return {}
        shut = {event.pipe for event in in_force(self._events, "valve", time_s - self.step_s)}
        return {"open": [pipe not in shut for pipe in self._network.pipe_ids]}

    def _plan_c(self, time_s: int, inputs: Values) -> Array | None:
        """What is left of the controller's plan. Its last value holds on."""
        if "plan_c" not in inputs:
            return None
        gone = int(time_s - inputs.get("plan_start_s", time_s)) // self.step_s
        plan_c = inputs["plan_c"]
        return plan_c[np.minimum(gone + np.arange(self._predictor.steps + 1), len(plan_c) - 1)]

    def snapshot(self) -> State:
        return self._predictor.snapshot() | {"frozen": self._frozen and self._frozen.snapshot()}

    def restore(self, state: State) -> None:
        self._predictor.restore(state)
        if self._frozen:
            self._frozen.restore(state["frozen"])
