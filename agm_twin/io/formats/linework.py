"""Drawn lines as a graph: they join where an end or a marked point touches them."""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from agm_twin.core.arrays import Array


@dataclass(frozen=True)
class Piece:
    """The part of a line between two neighbouring nodes."""

    line: int
    one: int
    other: int
    length_m: float


def join_lines(
    lines: list[Array], marks: Array, snap_m: float
) -> tuple[Array, list[int], list[Piece]]:
    """The nodes' positions, the node of each mark, and the pieces. Crossing lines do not join."""
    points = np.vstack([marks, *(line[[0, -1]] for line in lines)])
    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    groups = nx.utils.UnionFind()
    for pair in KDTree(distinct).query_pairs(snap_m):
        groups.union(*pair)
    numbers: dict[int, int] = {}
    node_of = [numbers.setdefault(groups[i], len(numbers)) for i in inverse.ravel().tolist()]
    positions = points[np.unique(node_of, return_index=True)[1]]

    tree = KDTree(positions)
    pieces = []
    for index, line in enumerate(lines):
        first, last = node_of[len(marks) + 2 * index : len(marks) + 2 * index + 2]
        touching, length_m = _touching(line, positions, tree, snap_m)
        inner = sorted((at_m, node) for node, at_m in touching.items() if node not in (first, last))
        stops = [(0.0, first), *inner, (length_m, last)]
        pieces += [Piece(index, a, b, to_m - from_m) for (from_m, a), (to_m, b) in pairwise(stops)]
    return positions, node_of[: len(marks)], pieces


def _touching(
    line: Array, positions: Array, tree: KDTree, snap_m: float
) -> tuple[dict[int, float], float]:
    """How far along the line each node that touches it lies, and the line's length."""
    spans = np.diff(line, axis=0)
    lengths_m = np.hypot(*spans.T)
    near = tree.query_ball_point(line[:-1] + spans / 2, lengths_m / 2 + snap_m)
    segment = np.repeat(np.arange(len(spans)), [len(nodes) for nodes in near])
    node = np.concatenate(near).astype(int)
    offsets = positions[node] - line[segment]
    share = (offsets * spans[segment]).sum(axis=1) / np.maximum(lengths_m[segment] ** 2, 1e-18)
    share = np.clip(share, 0, 1)
    off_m = np.hypot(*(offsets - share[:, None] * spans[segment]).T)
    along_m = np.cumsum(lengths_m)[segment] - (1 - share) * lengths_m[segment]
    nearest_last = [i for i in np.argsort(-off_m) if off_m[i] <= snap_m]
    return {int(node[i]): float(along_m[i]) for i in nearest_last}, float(lengths_m.sum())
