"""Shows each row of a run to the watch for implausible values and missed set-points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agm_twin.network.equipment import Equipment
from agm_twin.network.plausibility import Watch
from agm_twin.scenario.model import Scenario

_COOL_SUPPLY_K = 2.0  # below its set-point; less is the scatter of a plant's own control
_BEYOND_SEEN = 0.1  # of the lowest or highest flow of a fit: so far it is trusted beyond them


class RunWatch(Watch):
    def __init__(self, scenario: Scenario) -> None:
        file, plants, sources = scenario.file, scenario.plants, scenario.network.source_ids
        self._scenario, self._first = scenario, sources.index(file.plants[0].source)
        super().__init__(scenario.network, scenario.water, file.network.static_kpa, [self._first])
        self._limits_c = np.array([(plant.min_supply_c, plant.max_supply_c) for plant in plants]).T
        # A plant ramps towards a new set-point for as long as the controller's step lasts.
        ramping_h = (scenario.controller_step_s - scenario.network_step_s) / 3600
        self._slack_k = _COOL_SUPPLY_K + ramping_h * np.array([p.ramp_k_per_h for p in plants])
        self._meant_to_run = np.array([bool(plant.flow_share or plant.feed_kw) for plant in plants])
        self._set_kpa = np.array([[plant.differential_kpa or np.nan for plant in plants]])
        self._heats = np.array([bool(plant.producers) for plant in plants])
        boosters = Equipment(scenario.network, scenario.water).boosters
        self._boosters = [scenario.network.pipe_ids[pipe] for pipe in boosters]

    def see(self, index: int, row: Mapping[str, Any]) -> None:
        if not self._scenario.model:
            self._see_pipes(index, row)
        self._see_plants(index, row)
        if seen_kg_s := self._scenario.file.network.seen_flow_kg_s:
            flow_kg_s = np.array([[row["source_flow_kg_s"].sum()]])
            low_kg_s, high_kg_s = np.multiply(seen_kg_s, [1 - _BEYOND_SEEN, 1 + _BEYOND_SEEN])
            self.note("unseen_low", index, ["network"], flow_kg_s, low_kg_s - flow_kg_s)
            self.note("unseen_high", index, ["network"], flow_kg_s, flow_kg_s - high_kg_s)

    def _see_pipes(self, index: int, row: Mapping[str, Any]) -> None:
        scenario, network = self._scenario, self._scenario.network
        settings, sources = scenario.file.network, network.source_ids

        def of(name: str) -> Any:
            return np.atleast_2d(row[name])

        differential_kpa = of("node_differential_kpa")
        gauges_kpa = self.gauges_kpa(of("node_supply_drop_kpa"), differential_kpa)
        self.see_water(index, (of("node_supply_c"), of("node_return_c")), gauges_kpa)
        regulated = np.isnan(self._set_kpa[0, self._first])
        needed_kpa = row["setpoint_kpa"] if regulated else settings.min_differential_kpa
        self.see_flows(index, of("pipe_flow_kg_s"), differential_kpa, needed_kpa)
        if settings.method == "paper":
            self.see_paper_step(index, of("pipe_flow_kg_s"), scenario.network_step_s)
        held_kpa = np.minimum(differential_kpa[:, network.source_nodes], self._set_kpa)
        self.see_setpoints("differential_kpa", index, sources, self._set_kpa, held_kpa)

        if (booster_kpa := row.get("booster_kpa")) is not None:
            self.see_setpoints("booster", index, self._boosters, *np.asarray(booster_kpa)[:, None])

    def _see_plants(self, index: int, row: Mapping[str, Any]) -> None:
        sources, setpoint_c = self._scenario.network.source_ids, np.atleast_2d(row["setpoint_c"])
        running = np.atleast_2d(row["source_flow_kg_s"]) > 0
        cool_k = (setpoint_c - row["source_supply_c"]) * running * self._heats
        self.note("supply_c", index, sources, cool_k, cool_k - self._slack_k)
        stopped = 1.0 * (~running & self._meant_to_run & running.any())
        self.note("stopped", index, sources, stopped, stopped)
        if "supply_c" in row["clipped"]:
            at_limit = (setpoint_c == self._limits_c).any(axis=0, keepdims=True)
            self.note("clipped", index, sources, setpoint_c, 1.0 * at_limit * self._heats)

    def hours(self) -> dict[str, float]:
        """Each warning, and for how long its cause lasted."""
        row_s, time_at = self._scenario.row_s, self._scenario.time_at
        said = self.warnings(lambda row: f"{time_at(row * row_s):%Y-%m-%d %H:%M}")
        return {warning: rows * row_s / 3600 for warning, rows in said.items()}
