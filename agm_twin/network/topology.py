"""The shape of the network for one setting of its valves, as the hydraulic kernels need it."""

import heapq
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from agm_twin.core.arrays import Mask
from agm_twin.core.errors import InputError
from agm_twin.network.graph import Network
from agm_twin.network.kernels.loops import JOINT, LINK
from agm_twin.network.kernels.tree import BRANCH, ISLAND, TERMINAL

_Branch = tuple[int, int, int, int]  # pipe, parent, child, sign
_MOST_WORK = 100_000_000  # multiplications in a Newton step; a 100 x 100 grid needs a seventh


class Topology:
    """A spanning forest of the open pipes, rooted at the balancing sources, and the loops."""

    def __init__(
        self, network: Network, closed: Mask, balancing: Mask, stores: Mask, key: bytes
    ) -> None:
        self.key = key
        forest, chords = _span(network, closed)
        sources = network.source_nodes
        roots = [*sources[balancing].tolist(), *sources.tolist(), *range(len(network.node_ids))]
        branches, island_of = _hang(network, forest, roots)
        self.branches = np.array(branches, BRANCH)
        self.island_of = np.array(island_of, np.int32)
        self.islands = np.zeros(self.island_of.max() + 1, ISLAND)
        np.add.at(self.islands["sources"], self.island_of[sources[~stores]], 1)
        np.add.at(self.islands["balancing"], self.island_of[sources[balancing]], 1)
        self.sources, self.loads = (
            np.array([(node, island_of[node], 0) for node in nodes.tolist()], TERMINAL)
            for nodes in (sources, network.load_nodes)
        )
        self.sources["store"] = stores
        self.loops = Loops(network, branches, chords) if chords else None


class Loops:
    """The pipes whose flow depends on the chords, and the order in which nodes are eliminated."""

    def __init__(self, network: Network, branches: list[_Branch], chords: list[int]) -> None:
        closing = [(p, int(network.pipe_from[p]), int(network.pipe_to[p]), 1) for p in chords]
        involved = {node for _, start, end, _ in closing for node in (start, end)}
        links = []
        for branch in reversed(branches):
            if branch[2] in involved:
                involved.add(branch[1])
                links.append(branch)
        links = links[::-1] + closing
        rank, later = eliminate(link[1:3] for link in links)
        self.first_chord = len(links) - len(closing)
        self.starts = np.cumsum([0, *map(len, later)])
        self.later = np.array([node for nodes in later for node in nodes], np.int64)
        self.values = np.zeros(len(self.later))
        self.joints = np.zeros(len(rank), JOINT)
        rows = []
        for pipe, parent, child, sign in links:
            low, high = sorted((rank[parent], rank[child]))
            slot = self.starts[low] + bisect_left(later[low], high)
            rows.append((pipe, rank[parent], rank[child], sign, slot, 0, 0, 0, 0, 0))
        self.links = np.array(rows, LINK)


def _span(network: Network, closed: Mask) -> tuple[list[int], list[int]]:
    """Split the open pipes into a forest and chords.

    The chords are the narrowest pipes of their loops, which keeps Newton's steps well scaled.
    """
    leader = list(range(len(network.node_ids)))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    starts, ends = network.pipe_from.tolist(), network.pipe_to.tolist()
    by_resistance = np.argsort(network.length_m / network.diameter_m**5, kind="stable")
    forest: list[int] = []
    chords: list[int] = []
    for pipe in by_resistance[~closed[by_resistance]].tolist():
        one, other = find(starts[pipe]), find(ends[pipe])
        leader[one] = other
        (chords if one == other else forest).append(pipe)
    return forest, chords


def _hang(network: Network, forest: list[int], roots: list[int]) -> tuple[list[_Branch], list[int]]:
    """The forest's pipes with parents before children, and each node's island."""
    starts, ends = network.pipe_from.tolist(), network.pipe_to.tolist()
    touching: list[list[int]] = [[] for _ in network.node_ids]
    for pipe in sorted(forest):
        touching[starts[pipe]].append(pipe)
        touching[ends[pipe]].append(pipe)
    island_of, islands, branches = [-1] * len(touching), 0, []
    for root in roots:
        if island_of[root] >= 0:
            continue
        island_of[root], queue = islands, [root]
        for parent in queue:
            for pipe in touching[parent]:
                child = starts[pipe] + ends[pipe] - parent
                if island_of[child] < 0:
                    island_of[child] = islands
                    branches.append((pipe, parent, child, 1 if parent == starts[pipe] else -1))
                    queue.append(child)
        islands += 1
    return branches, island_of


def eliminate(
    links: Iterable[tuple[int, int]], nodes: Iterable[int] = ()
) -> tuple[dict[int, int], list[list[int]]]:
    """Order the nodes by least degree. Returns their ranks, and by rank the later neighbours."""
    neighbours: dict[int, set[int]] = {node: set() for node in nodes}
    for one, other in links:
        neighbours.setdefault(one, set()).add(other)
        neighbours.setdefault(other, set()).add(one)
    heap = sorted((len(near), node) for node, near in neighbours.items())
    rank: dict[int, int] = {}
    work = 0
    while heap:
        degree, node = heapq.heappop(heap)
        near = neighbours[node]
        if node in rank or degree != len(near):
            continue
        rank[node] = len(rank)
        work += degree**2
        if work + degree**3 // 3 > _MOST_WORK:  # its neighbours now all touch each other
            raise InputError("The network's loops cross each other too often to be solved.")
        for other in near:
            neighbours[other] |= near
            neighbours[other] -= {node, other}
            heapq.heappush(heap, (len(neighbours[other]), other))
    return rank, [sorted(rank[other] for other in neighbours[node]) for node in rank]
