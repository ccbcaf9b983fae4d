"""A scenario's heat side alone, under its heating curve: far quicker than a run."""

from typing import Any, NamedTuple

import numpy as np

from agm_twin.control.rules import within_range
from agm_twin.core.arrays import Array
from agm_twin.scenario.model import Scenario
from agm_twin.twin.buildings import BuildingsPart
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import blamed
from agm_twin.twin.plants import PlantsPart
from agm_twin.twin.weather import WeatherPart
from agm_twin.twin.wiring import build_part


class Rehearsed(NamedTuple):
    """Rows by sources."""

    heat_kw: Array
    flow_kg_s: Array
    return_c: Array


def rehearse(scenario: Scenario) -> Rehearsed:
    """For a scenario whose parts all have one step, and that has no `pump` event."""
    weather, *parts = (
        build_part(kind, scenario) for kind in (WeatherPart, BuildingsPart, PlantsPart, NetworkPart)
    )
    values: dict[str, Any] = {"setpoint_kpa": scenario.file.network.differential_kpa}
    rows = []
    for time_s in range(0, scenario.end_s, scenario.row_s):
        values |= weather.step(time_s, {})
        curve_c = scenario.file.heating_curve(values["outdoor_c"])
        values["setpoint_c"] = within_range(scenario.site, curve_c)
        for part in parts:
            with blamed(part, time_s):
                values |= part.step(time_s, {k: values[k] for k in part.inputs if k in values})
        rows.append([values[f"source_{name}"] for name in Rehearsed._fields])
    return Rehearsed(*np.swapaxes(rows, 0, 1))
