"""How a network carries temperatures at constant flow: by its AGM, or pipe by pipe.

The period repeats: water that left the plant before the first step is that of the last steps.
So the pipes end as they began, and no schedule can empty them for free.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from agm_twin.agm.taps import Taps
from agm_twin.core.arrays import Array, Indices
from agm_twin.network.hydraulics import steady_flows
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program
from agm_twin.scheduling.case import WATER, District

WATER_C = (-100.0, 250.0)  # never binds, but the proof of the gap needs every variable bounded
_STILL_KG_S = 1e-9


class HeatTransport(Protocol):
    def add(
        self, program: Program, source_c: Affine, drop_k: Affine, ambient_c: Array
    ) -> tuple[Affine, Affine]:
        """The supply[loads, steps] and the return[sources, steps], given the supply at the
        sources and by how much each load cools its water."""
        ...


def _delayed(
    signal: Affine, outputs: int, to: Indices, start: Indices, lag: Indices, weight: Array
) -> Affine:
    """Sums of `weight * signal[start]`, each `lag` steps late, in row `to`."""
    steps = signal.shape[1]
    step = np.arange(steps)
    rows = to[:, None] * steps + step
    columns = start[:, None] * steps + (step - lag[:, None]) % steps
    entries = (np.repeat(weight, steps), (rows.ravel(), columns.ravel()))
    matrix = sparse.coo_array(entries, shape=(outputs * steps, signal.constant.size))
    return signal.mapped(matrix, (outputs, steps))


def _filtered(signal: Affine, taps: Array) -> Affine:
    to, start, lag = np.nonzero(taps)
    return _delayed(signal, len(taps), to, start, lag, taps[to, start, lag])


@dataclass(frozen=True)
class Aggregate:
    """An AGM without offsets. It adds no variable to the program."""

    taps: Taps

    def add(
        self, program: Program, source_c: Affine, drop_k: Affine, ambient_c: Array
    ) -> tuple[Affine, Affine]:
        taps = self.taps
        supply_c = _filtered(source_c, taps.supply) + np.outer(taps.supply_ambient, ambient_c)
        back_c = _filtered(supply_c - drop_k, taps.back) + np.outer(taps.back_ambient, ambient_c)
        return supply_c, back_c

    def without_delay(self) -> "Aggregate":
        """The same losses in pipes that store nothing."""
        supply, back = (t.sum(axis=2, keepdims=True) for t in (self.taps.supply, self.taps.back))
        return Aggregate(replace(self.taps, supply=supply, back=back))


class NodeMethod:
    """A supply and a return temperature for every node, and two taps for every pipe.

    The loss follows the water's true time in the pipe. The wall's capacity lengthens the delay.
    """

    def __init__(self, district: District, step_s: float) -> None:
        assert district.pipes is not None
        self._district, pipes = district, district.pipes
        self._sources, self._loads = pipes.source_nodes, pipes.load_nodes
        signed_kg_s = steady_flows(pipes, district.flow_kg_s, district.set_flow_kg_s, WATER)
        moving = np.abs(signed_kg_s) > _STILL_KG_S
        ends = np.array([pipes.pipe_from, pipes.pipe_to])
        self._up, self._down = np.where(signed_kg_s > 0, ends, ends[::-1])[:, moving]
        self._flow_kg_s = np.abs(signed_kg_s[moving])
        water_kg_per_m = WATER.density_kg_m3 * np.pi / 4 * pipes.diameter_m**2
        held_j_per_m_k = WATER.heat_capacity_j_kg_k * water_kg_per_m + pipes.wall_j_per_m_k
        m_k_per_w = pipes.length_m[moving] / (WATER.heat_capacity_j_kg_k * self._flow_kg_s)
        self._kept = np.exp(-pipes.loss_w_per_m_k[moving] * m_k_per_w)
        self._delay_steps = held_j_per_m_k[moving] * m_k_per_w / step_s
        self._through_kg_s = np.zeros(len(pipes.node_ids))
        np.add.at(self._through_kg_s, self._down, self._flow_kg_s)
        self._through_kg_s[self._sources] += district.source_flow_kg_s

    def add(
        self, program: Program, source_c: Affine, drop_k: Affine, ambient_c: Array
    ) -> tuple[Affine, Affine]:
        district = self._district
        fed = self._entering(source_c, self._sources, district.source_flow_kg_s)
        supply_c = self._side(program, fed, self._up, self._down, ambient_c)[self._loads]
        given_back = self._entering(supply_c - drop_k, self._loads, district.flow_kg_s)
        return_c = self._side(program, given_back, self._down, self._up, ambient_c)
        return supply_c, return_c[self._sources]

    def _entering(self, water_c: Affine, nodes: Indices, flow_kg_s: Array) -> Affine:
        entries = (flow_kg_s / self._through_kg_s[nodes], (nodes, np.arange(len(nodes))))
        return water_c.mixed(sparse.coo_array(entries, (len(self._through_kg_s), len(nodes))))

    def _side(
        self, program: Program, entering_c: Affine, start: Indices, end: Indices, ambient_c: Array
    ) -> Affine:
        """The temperature of each node on one side, as the mix of all that flows into it."""
        nodes = len(self._through_kg_s)
        node_c = program.variables(entering_c.shape, *WATER_C)
        share = self._flow_kg_s / self._through_kg_s[end]
        whole, late = np.divmod(self._delay_steps, 1)
        mixed_c = entering_c + np.outer(
            np.bincount(end, share * (1 - self._kept), nodes), ambient_c
        )
        for lag, part in ((whole, 1 - late), (whole + 1, late)):
            weight = share * self._kept * part
            mixed_c += _delayed(node_c, nodes, end, start, lag.astype(np.int64), weight)
        program.constrain(mixed_c - node_c, 0, 0)
        return node_c
