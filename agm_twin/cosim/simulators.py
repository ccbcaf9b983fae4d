"""The simulators that anybody can start in their own mosaik world. See docs/mosaik.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agm_twin.control.interface import Controller
from agm_twin.cosim.simulator import PartSimulator
from agm_twin.errors import InputError
from agm_twin.scenario.controllers import choose_controller
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.buildings import BuildingsPart
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.grid import GridPart
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part
from agm_twin.twin.plants import PlantsPart
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.sensors import SensorsPart
from agm_twin.twin.weather import WeatherPart
from agm_twin.twin.wiring import build_part


class _FromScenario(PartSimulator):
    def build(
        self,
        *,
        scenario: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        **own: Any,
    ) -> Part:
        if scenario is None and self.kind in (NetworkPart, PredictorPart):
            return self.kind(**own)
        if scenario is None or own:
            raise InputError(
                f"start the {self.kind.name} simulator with scenario=..., and settings=... at most"
            )
        return build_part(self.kind, load_scenario(scenario, settings))


class WeatherSimulator(_FromScenario):
    kind = WeatherPart


class BuildingsSimulator(_FromScenario):
    kind = BuildingsPart


class SensorsSimulator(_FromScenario):
    kind = SensorsPart


class PredictorSimulator(_FromScenario):
    kind = PredictorPart


class PlantsSimulator(_FromScenario):
    kind = PlantsPart


class NetworkSimulator(_FromScenario):
    kind = NetworkPart


class GridSimulator(_FromScenario):
    kind = GridPart


class ControllerSimulator(PartSimulator):
    kind = ControllerPart

    def build(  # type: ignore[override]
        self,
        *,
        scenario: str | Path,
        settings: Mapping[str, Any] | None = None,
        controller: str | Controller | None = None,
    ) -> Part:
        loaded = load_scenario(scenario, settings)
        return ControllerPart(loaded, *choose_controller(loaded, controller))


class RecorderSimulator(PartSimulator):
    kind = RecorderPart


SIMULATORS = {
    simulator.kind.name: simulator
    for simulator in (*_FromScenario.__subclasses__(), ControllerSimulator, RecorderSimulator)
}
# Not the controller, which runs users' code, nor the recorder, which writes their files.
CAN_BE_REMOTE = tuple(simulator.kind.name for simulator in _FromScenario.__subclasses__())
