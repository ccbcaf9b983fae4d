"""The simulators that anybody can start in their own mosaik world. See docs/mosaik.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError
from agm_twin.cosim.adapter import PartSimulator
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
        name = self.kind.name
        if scenario is None and self.kind in (NetworkPart, PredictorPart):
            try:
                return self.kind(**own)
            except TypeError as error:
                raise InputError(f"the {name} simulator cannot start: {error}") from error
        controller = own.pop("controller", None) if self.kind is ControllerPart else None
        if scenario is None or own:
            without = f" and without {', '.join(own)}" if own else ""
            raise InputError(f"start the {name} simulator with scenario=...{without}")
        loaded = load_scenario(scenario, settings)
        if self.kind is ControllerPart:
            return ControllerPart(loaded, *choose_controller(loaded, controller))
        return build_part(self.kind, loaded)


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


class ControllerSimulator(_FromScenario):
    kind = ControllerPart


class RecorderSimulator(_FromScenario):
    kind = RecorderPart


SIMULATORS = {simulator.kind.name: simulator for simulator in _FromScenario.__subclasses__()}
# Not the controller, which runs users' code, nor the recorder, which writes their files.
CAN_BE_REMOTE = tuple(name for name in SIMULATORS if name not in ("controller", "recorder"))
