"""A dispatch problem with every file read: what the formulation starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agm_twin.agm.taps import Taps
from agm_twin.core.arrays import Array
from agm_twin.core.water import WATER
from agm_twin.network.graph import Network
from agm_twin.scheduling.dc_grid import DcGrid
from agm_twin.scheduling.settings import DispatchFile, HeatingNetwork, ProfileValue, UnitEntry

MW_PER_KG_S_K = WATER.heat_capacity_j_kg_k / 1e6


@dataclass(frozen=True, eq=False)
class District:
    """A heating network at constant flow, and the building behind each of its loads."""

    settings: HeatingNetwork
    sources: tuple[str, ...]
    loads: tuple[str, ...]
    source_flow_kg_s: Array
    flow_kg_s: Array  # by load, as are the next four
    loss_mw_per_k: Array
    time_constant_h: Array
    gains_mw: Array
    max_mw: Array
    pipes: Network | None
    taps: Taps | None  # from a model file, at the dispatch's step
    demand_mw: Array | None = None  # [loads, steps]: a forecast of the heat that keeps the rooms

    @property
    def set_flow_kg_s(self) -> Array:
        """The sources' flows as the hydraulics take them: NaN for the one that balances."""
        return np.array([self.settings.source_flow_kg_s.get(s, np.nan) for s in self.sources])

    def source_of(self, unit: UnitEntry) -> int:
        return self.sources.index(unit.source) if unit.source else 0

    def unheated_c(self, outdoor_c: Array) -> Array:
        """Where each building would settle without heating, [loads, steps]."""
        if self.demand_mw is not None:
            return self.settings.start_indoor_c - self.demand_mw / self.loss_mw_per_k[:, None]
        return outdoor_c + (self.gains_mw / self.loss_mw_per_k)[:, None]


@dataclass(frozen=True, eq=False)
class DispatchCase:
    name: str
    file: DispatchFile
    times: pd.Index  # of each step's start: timestamps named "time", or seconds named "time_s"
    grid: DcGrid
    districts: tuple[District, ...]
    profiles: dict[ProfileValue, Array]  # each profile of the file, with a value for every step
    notes: tuple[str, ...]

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def step_s(self) -> float:
        return self.file.dispatch.step

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

    @property
    def outdoor_c(self) -> Array:
        assert self.file.dispatch.outdoor_c is not None
        return self.profiles[self.file.dispatch.outdoor_c]

    @property
    def demand_mw(self) -> Array:
        """What each node of the grid draws whatever the dispatch does, [nodes, steps]."""
        grid, period = self.grid, self.file.dispatch
        load_mw = np.outer(grid.load_mw, self.profiles[period.load_scale])
        pv_mw = np.outer(grid.pv_mw, self.profiles[period.pv_scale])
        return load_mw - pv_mw + grid.constant_mw[:, None]
