"""The simulators that anybody can start in their own mosaik world. See docs/mosaik.md."""

import inspect
import logging
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.cosim.adapter import PartSimulator
from agm_twin.forecasting.predictor import Predictor
from agm_twin.scenario.controllers import choose_controller
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.aggregate import AggregatePart
from agm_twin.twin.buildings import BuildingsPart
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.grid import GridPart
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part, Values
from agm_twin.twin.plants import PlantsPart
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.sensors import SensorsPart
from agm_twin.twin.weather import WeatherPart
from agm_twin.twin.wiring import build_part

# Whose arguments are the parameters of a simulator that is started without a scenario.
_WITHOUT_A_SCENARIO: dict[type[Part], tuple[type, ...]] = {
    NetworkPart: (NetworkPart,),
    AggregatePart: (AggregatePart,),
    PredictorPart: (PredictorPart, Predictor),
}


def _check_parameters(kind: type[Part], given: Mapping[str, Any]) -> None:
    known = {
        name: parameter
        for taker in _WITHOUT_A_SCENARIO[kind]
        for name, parameter in inspect.signature(taker).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }
    problems = Problems(f"the {kind.name} simulator")
    for name, value in given.items():
        if name not in known:
            hint = did_you_mean(name, [*known, "scenario"]) or f" Known here: {', '.join(known)}."
            problems.add(name, f"is not a parameter.{hint}")
        elif name.endswith("_s") and (value is not None or name == "step_s"):
            if not isinstance(value, Real):
                problems.add(name, f"is {value!r}, but must be a number of seconds, such as 900")
        elif isinstance(known[name].default, float) and isinstance(value, str):
            problems.add(name, f"is {value!r}, but must be a number")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in given:
            problems.add(name, "is missing. Give it, or give a scenario")
    problems.raise_if_any()


class _MeterReadings(np.ndarray):
    """The loads' meters, with the flows that other models give in place of our buildings'.

    mosaik tells no simulator of another's connections, so this is how our buildings learn of it.
    """

    foreign_kg_s: Array | None = None


class _FromScenario(PartSimulator):
    def build(
        self,
        *,
        scenario: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        **own: Any,
    ) -> Part:
        name = self.kind.name
        if scenario is None and self.kind in _WITHOUT_A_SCENARIO:
            kind = AggregatePart if self.kind is NetworkPart and "model" in own else self.kind
            _check_parameters(kind, own)
            return kind(**own)
        controller = own.pop("controller", None) if self.kind is ControllerPart else None
        if scenario is None or own:
            without = f" and without {', '.join(own)}" if own else ""
            hint = "".join(did_you_mean(key, ("scenario", "settings", "controller")) for key in own)
            raise InputError(f"start the {name} simulator with scenario=...{without}.{hint}")
        loaded = load_scenario(scenario, settings)
        if self.kind is ControllerPart:
            return ControllerPart(loaded, *choose_controller(loaded, controller))
        return build_part(self.kind, loaded)


class WeatherSimulator(_FromScenario):
    kind = WeatherPart


class BuildingsSimulator(_FromScenario):
    kind = BuildingsPart
    _part: BuildingsPart
    _asked: Any = None  # the outputs that mosaik reads

    def get_data(self, outputs: Any) -> Any:
        self._asked = outputs
        return super().get_data(outputs)

    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        foreign_kg_s = getattr(values.get("load_meter_kwh"), "foreign_kg_s", None)
        if foreign_kg_s is None:
            return super()._advance(time_s, values)
        aside = np.isfinite(foreign_kg_s)
        for eid, names in (self._asked or {}).items():
            if eid != self._root and "flow_kg_s" in names:  # that flow may be our building's own
                aside[self._members[eid][1]] = False
        self._part.step_aside(aside)
        outputs = super()._advance(time_s, values)
        outputs["request_flow_kg_s"] = np.where(aside, foreign_kg_s, outputs["request_flow_kg_s"])
        return outputs


class SensorsSimulator(_FromScenario):
    kind = SensorsPart


class PredictorSimulator(_FromScenario):
    kind = PredictorPart

    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        readings = (value for name, value in values.items() if name.startswith("measured_"))
        if time_s == 0 and any(np.isfinite(reading).any() for reading in readings):
            logging.getLogger(__name__).warning(
                "The predictor got readings at time 0, when no row has ended yet. It takes each "
                "reading for the row that has just ended, so those of a sender that speaks of the "
                "step ahead, as mosaik-csv does, are one row off. Connect such a sender with "
                "time_shifted=True and None as its initial data."
            )
        return super()._advance(time_s, values)


class PlantsSimulator(_FromScenario):
    kind = PlantsPart


class NetworkSimulator(_FromScenario):
    kind = NetworkPart

    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        outputs = super()._advance(time_s, values)
        if "request_flow_kg_s" in self._inbox.from_members:
            readings = outputs["load_meter_kwh"] = outputs["load_meter_kwh"].view(_MeterReadings)
            readings.foreign_kg_s = self._inbox.from_members["request_flow_kg_s"]
        return outputs


class GridSimulator(_FromScenario):
    kind = GridPart


class ControllerSimulator(_FromScenario):
    kind = ControllerPart


class RecorderSimulator(_FromScenario):
    kind = RecorderPart


SIMULATORS = {simulator.kind.name: simulator for simulator in _FromScenario.__subclasses__()}
# Not the controller, which runs users' code, nor the recorder, which writes their files.
CAN_BE_REMOTE = tuple(name for name in SIMULATORS if name not in ("controller", "recorder"))
