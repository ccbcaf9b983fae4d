"""The meters at the network's ends. They report each row as it ends."""

from typing import Any

import numpy as np

from agm_twin.assets.sensors import Fault, Sensors
from agm_twin.core.quantities import METERED
from agm_twin.scenario.events import in_force
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.references import names_sensor, sensor_names
from agm_twin.twin.part import Members, Part, Values

_METERED = tuple(f"{end}_{quantity}" for quantity in METERED for end in ("source", "load"))
MEASURED = (*(f"measured_{quantity}" for quantity in METERED), "measured_indoor_c")


class SensorsPart(Part):
    name = "sensors"
    inputs = (*_METERED, "indoor_c", "ambient_c")
    outputs = (*MEASURED, "measured_ambient_c")
    members = {
        "Meter": Members(
            outputs={name: f"measured_{name}" for name in METERED} | {"indoor_c": "meter_indoor_c"}
        )
    }
    stored = {
        "sensors": "_sensors",
        "sum": "_sum",
        "readings": "_readings",
        "ambient_c": "_ambient_c",
    }

    def __init__(self, scenario: Scenario) -> None:
        file, network = scenario.file, scenario.network
        self.step_s, self._row_s = scenario.network_step_s, scenario.row_s
        self._buildings_step_s = scenario.buildings_step_s
        nodes = (*network.source_ids, *network.load_ids)
        self.member_ids = {"Meter": nodes}
        names = sensor_names(network.source_ids, network.load_ids)
        self._edges = np.cumsum([0, *[len(nodes)] * len(METERED), len(network.load_ids)]).tolist()
        is_temperature = np.array([name.endswith("_c") for name in names])
        self._sensors = Sensors(file.sensors, is_temperature, self._row_s, file.seed)
        self._faults = {
            event: Fault(
                np.array([names_sensor(str(event.sensor), n) for n in names]),
                event.fault,
                event.offset or 0,
            )
            for event in file.events
            if event.fault
        }
        self._sum = np.zeros(len(names))
        self._readings = np.full(len(names), np.nan)
        self._ambient_c = np.nan

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        if time_s > 0:
            indoor_c = inputs.get("indoor_c", np.full(self._edges[-1] - self._edges[-2], np.nan))
            # The buildings tell of their own step only when it has ended.
            ended = time_s % self._buildings_step_s == 0
            indoor_c = indoor_c * (ended * self._buildings_step_s / self.step_s)
            self._sum += np.concatenate(
                [*(inputs[key] for key in _METERED), indoor_c, [self._ambient_c]]
            )
        self._ambient_c = inputs.get("ambient_c", np.nan)  # the weather speaks of the step ahead
        if time_s > 0 and time_s % self._row_s == 0:
            began_s = time_s - self._row_s
            faults = [self._faults[event] for event in in_force(self._faults, "sensor", began_s)]
            truth = self._sum * (self.step_s / self._row_s)
            self._readings = self._sensors.read(began_s // self._row_s, truth, faults)
            self._sum[:] = 0
        spans = zip(MEASURED, self._edges, self._edges[1:], strict=False)
        return {
            **{name: self._readings[begin:end] for name, begin, end in spans},
            "measured_ambient_c": float(self._readings[-1]),
        }

    def member_arrays(self, outputs: Values) -> Values:
        indoor_c = outputs["measured_indoor_c"]
        sources = len(self.member_ids["Meter"]) - len(indoor_c)
        return {"meter_indoor_c": np.concatenate([np.full(sources, np.nan), indoor_c])}
