"""The network as conduits between joints, for one setting of its valves."""

from bisect import bisect_left

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import RunError
from agm_twin.network.graph import Network
from agm_twin.network.kernels.conduits import CONDUIT, balance_conduits
from agm_twin.network.kernels.loops import JOINT
from agm_twin.network.topology import eliminate

_MOST_ROUNDS = 300
_USUAL_KPA = 100.0


class Conduits:
    """`pipes`, `sources`, `loads` and `bypasses` are views of one table, to be filled in."""

    def __init__(self, network: Network, open_pipes: Indices) -> None:
        common, sources, loads = len(network.node_ids), network.source_nodes, network.load_nodes
        start, end = network.pipe_from[open_pipes].tolist(), network.pipe_to[open_pipes].tolist()
        rank, later = eliminate(zip(start, end, strict=True), range(common))
        later = [[*nodes, common] for nodes in later] + [[]]
        rank[common] = common
        start += [common] * len(sources) + 2 * loads.tolist()
        end += sources.tolist() + [common] * (2 * len(loads))
        self._starts = np.cumsum([0, *map(len, later)])
        self._later = np.array([node for nodes in later for node in nodes], np.int64)
        self._values, self._joints = np.zeros(len(self._later)), np.zeros(common + 1, JOINT)
        self._ranks = np.array([rank[node] for node in range(common + 1)])
        self._table = table = np.zeros(len(start), CONDUIT)
        table["start"], table["end"], table["pipe"] = self._ranks[start], self._ranks[end], -1
        ends = np.sort([table["start"], table["end"]], axis=0).T.tolist()
        table["slot"] = [self._starts[low] + bisect_left(later[low], high) for low, high in ends]
        parts = np.split(table, np.cumsum([len(open_pipes), len(sources), len(loads)]))
        self.pipes, self.sources, self.loads, self.bypasses = parts
        self.pipes["pipe"] = open_pipes
        self._names = [network.pipe_ids[pipe] for pipe in open_pipes]
        self._names += [*network.source_ids, *network.load_ids, *network.load_ids]

    def solve(self, friction: np.ndarray) -> Array:
        """The differential at each node in kPa. `flows_kg_s` then gives the flows."""
        joint_kpa = np.empty(len(self._joints))
        worst = balance_conduits(
            self._table, self._joints, self._starts, self._later, self._values, friction,
            _MOST_ROUNDS, joint_kpa,
        )  # fmt: skip
        if worst >= 0:
            name = self._names[worst]
            raise RunError(f"the flows did not converge: the pressures do not balance at {name!r}")
        return joint_kpa[self._ranks[:-1]]


def flows_kg_s(conduits: np.ndarray) -> Array:
    """The solver only nears a bound, so a flow that pressure holds there is put on it."""
    flow_kg_s, per_kpa = conduits["flow_kg_s"], conduits["usual_kg_s"] / _USUAL_KPA
    full = conduits["spare_kg_s"] < conduits["throttled_kpa"] * per_kpa
    shut = flow_kg_s < conduits["shut_kpa"] * per_kpa
    return np.where(shut, 0.0, np.where(full, conduits["most_kg_s"], flow_kg_s))
