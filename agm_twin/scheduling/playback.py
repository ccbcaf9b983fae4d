"""A schedule played through the network simulator, to see how far reality strays from it.

The plants hold the scheduled supply temperatures. Each substation asks for its scheduled heat,
gets what the water allows, and corrects nothing, so any shortfall stays in its building.
"""

import math
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.network.model import Boundary, NetworkModel
from agm_twin.scheduling.case import WATER, DispatchCase, District

STEP_S = 300.0
_WARM_UP_S = 24 * 3600.0


@dataclass(frozen=True)
class Playback:
    """Means over each of the dispatch's steps, [sources or loads, steps], but for the last two."""

    return_c: Array
    source_mw: Array
    supply_c: Array
    load_mw: Array
    indoor_c: Array  # at the end of each step
    beyond_k: Array  # how far each building is outside its limits, [loads, simulator's steps]


def play(case: DispatchCase, district: District, source_c: Array, load_mw: Array) -> Playback:
    assert district.pipes is not None
    settings, parts = district.settings, math.ceil(case.step_s / STEP_S)
    boundaries = [
        Boundary(
            source_c[:, step],
            district.set_flow_kg_s,
            district.flow_kg_s,
            float(case.profiles[settings.ambient_c][step]),
            load_heat_kw=1000 * np.maximum(load_mw[:, step], 0),
            min_return_c=settings.min_return_c,
        )
        for step in range(case.steps)
    ]
    # The schedule is that of a period that repeats, so its own end comes before it.
    earlier = [boundaries[n % case.steps] for n in range(-math.ceil(_WARM_UP_S / case.step_s), 0)]
    model = NetworkModel(district.pipes, water=WATER)
    model.start(earlier[0])
    step_s = case.step_s / parts
    steps = [model.step(step_s, given) for given in earlier + boundaries for _ in range(parts)]
    steps = steps[len(earlier) * parts :]

    fine_mw = np.transpose([step.load_heat_kw for step in steps]) / 1000
    indoor_c = _indoor_c(case, district, fine_mw, parts)
    beyond_k = np.maximum(settings.min_indoor_c - indoor_c, indoor_c - settings.max_indoor_c)

    def means(values: list[Array]) -> Array:
        return np.reshape(values, (case.steps, parts, -1)).mean(axis=1).T

    return Playback(
        return_c=means([step.source_return_c for step in steps]),
        source_mw=means([step.source_heat_kw for step in steps]) / 1000,
        supply_c=means([step.supply_c[district.pipes.load_nodes] for step in steps]),
        load_mw=means(list(fine_mw.T)),
        indoor_c=indoor_c[:, parts - 1 :: parts],
        beyond_k=np.maximum(beyond_k, 0),
    )


def _indoor_c(case: DispatchCase, district: District, heat_mw: Array, parts: int) -> Array:
    settled_c = np.repeat(district.unheated_c(case.outdoor_c), parts, axis=1)
    settled_c += heat_mw / district.loss_mw_per_k[:, None]
    kept = np.exp(-case.step_h / parts / district.time_constant_h)
    indoor_c = [np.full(len(kept), district.settings.start_indoor_c)]
    for towards_c in settled_c.T:
        indoor_c.append(towards_c + kept * (indoor_c[-1] - towards_c))
    return np.transpose(indoor_c[1:])
