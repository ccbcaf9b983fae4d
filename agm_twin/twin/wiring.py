"""Which parts there are, the order in which they step, and who feeds whom."""

from collections.abc import Iterator
from typing import NamedTuple

from agm_twin.control.interface import Controller
from agm_twin.scenario.model import Scenario
from agm_twin.twin.aggregate import AggregatePart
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

# At any time, these close the step that has ended. They alone step at the very end of a run.
LOOKING_BACK = (WeatherPart, BuildingsPart, SensorsPart, PredictorPart, RecorderPart)
# Then these decide and carry out the step that begins.
ACTING = (ControllerPart, PlantsPart, NetworkPart, GridPart)
ORDER: tuple[type[Part], ...] = (*LOOKING_BACK, *ACTING)


class Wire(NamedTuple):
    sender: str
    receiver: str
    attributes: list[str]
    shifted: bool  # the sender steps later, so the receiver gets its values of the step before


def wires() -> Iterator[Wire]:
    for i, sender in enumerate(ORDER):
        for j, receiver in enumerate(ORDER):
            attributes = [name for name in sender.outputs if name in receiver.inputs]
            if attributes and i != j:
                yield Wire(sender.name, receiver.name, attributes, shifted=i > j)


def build_part(kind: type[Part], scenario: Scenario, controller: Controller | None = None) -> Part:
    """Any part but the controller and the recorder, as the scenario describes it."""
    if kind is NetworkPart and scenario.model:
        return AggregatePart(**AggregatePart.arguments(scenario))
    if kind is NetworkPart:
        arguments = NetworkPart.arguments(scenario)
        arguments["network"] = scenario.equipped_network  # already read and checked
        return NetworkPart(**arguments)
    if kind is PredictorPart:
        return PredictorPart(**PredictorPart.arguments(scenario, controller))
    return kind(scenario)  # type: ignore[call-arg]
