"""Drawn lines as a graph: they join where an end or a marked point touches them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import networkx as nx
import numpy as np

from agm_twin.core.arrays import Array

_SAMPLE_M = 5.0  # the longest stretch of a line that one point of the search tree stands for
_MOST_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Piece:
    """The part of a line between two neighbouring nodes."""

    line: int
    one: int
    other: int
    from_m: float  # along the line
    to_m: float

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m


@dataclass(frozen=True)
class Foot:
    """The point of a piece that is nearest to some other point."""

    piece: int
    at_m: float  # along the piece's line
    off_m: float


def length_of(line: Array) -> float:
    return float(np.hypot(*np.diff(line[:, :2], axis=0).T).sum())


def _along_m(line: Array) -> Array:
    return np.r_[0, np.hypot(*np.diff(line[:, :2], axis=0).T).cumsum()]


def point_at(line: Array, at_m: float) -> Array:
    along_m = _along_m(line)
    return np.array([np.interp(at_m, along_m, axis) for axis in line.T])


class Linework:
    """Lines that only cross do not join. Points have x, y and a height, which may be NaN.

    Attributes:
        positions: Of each node.
        marked: The node of each mark, which no piece need touch.
        pieces: Those whose ends fall on one node are among them.
    """

    def __init__(self, lines: list[Array], marks: Array, touch_m: float) -> None:
        from scipy.spatial import KDTree  # slow to import

        self.lines, self._touch_m = lines, touch_m
        points = np.vstack([marks, *(line[[0, -1]] for line in lines)])
        distinct, inverse = np.unique(points[:, :2], axis=0, return_inverse=True)
        groups = nx.utils.UnionFind()
        for pair in KDTree(distinct).query_pairs(touch_m):
            groups.union(*pair)
        numbers: dict[int, int] = {}
        node_of = [numbers.setdefault(groups[i], len(numbers)) for i in inverse.ravel().tolist()]
        positions = points[np.unique(node_of, return_index=True)[1]]
        self.positions: list[Array] = list(positions)
        self.marked = node_of[: len(marks)]
        self.ends = np.reshape(node_of[len(marks) :], (-1, 2)).tolist()
        self.pieces: list[Piece] = []
        segments = _Segments(lines)
        touching = segments.touching(positions[:, :2], touch_m)
        for index, (first, last) in enumerate(self.ends):
            inner = sorted((m, n) for n, m in touching[index].items() if n not in (first, last))
            stops = [(0.0, first), *inner, (length_of(lines[index]), last)]
            self.pieces += [Piece(index, a, b, m, to_m) for (m, a), (to_m, b) in pairwise(stops)]
        self._segments = segments
        self._of_line: dict[int, list[int]] = {}

    def keep(self, pieces: Iterable[Piece]) -> None:
        self.pieces, self._of_line = list(pieces), {}

    def nearest(self, point: Array, most_m: float, allowed: Callable[[Piece], bool]) -> Foot | None:
        """The nearest point on an allowed piece, if there is one within this distance."""
        if not self._of_line:
            for index, piece in enumerate(self.pieces):
                self._of_line.setdefault(piece.line, []).append(index)
        reach_m = min(most_m, 2 * _SAMPLE_M)
        while True:
            for line, at_m, off_m in self._segments.near(point[:2], reach_m):
                for index in self._of_line.get(line, ()):
                    piece = self.pieces[index]
                    if piece.from_m - 1e-6 <= at_m <= piece.to_m + 1e-6 and allowed(piece):
                        return Foot(index, at_m, off_m)
            if reach_m >= most_m:
                return None
            reach_m = min(most_m, 3 * reach_m)

    def node_at(self, foot: Foot) -> int:
        """The node at a foot. Unless one is there already, the piece is split."""
        piece = self.pieces[foot.piece]
        off_m, end = min(
            (foot.at_m - piece.from_m, piece.one), (piece.to_m - foot.at_m, piece.other)
        )
        if off_m <= self._touch_m:
            return end
        node = len(self.positions)
        self.positions.append(point_at(self.lines[piece.line], foot.at_m))
        self.pieces[foot.piece] = replace(piece, other=node, to_m=foot.at_m)
        self._of_line[piece.line].append(len(self.pieces))
        self.pieces.append(replace(piece, one=node, from_m=foot.at_m))
        return node

    def merge(self, pairs: list[tuple[int, int]]) -> None:
        """Let the second node of each pair stand for the first."""
        into: dict[int, int] = {}

        def final(node: int) -> int:
            while node in into:
                node = into[node]
            return node

        for one, other in pairs:
            if final(one) != final(other):
                into[final(one)] = final(other)
        if into:
            self.keep(replace(p, one=final(p.one), other=final(p.other)) for p in self.pieces)
            self.marked = list(map(final, self.marked))

    def middle(self, piece: Piece) -> Array:
        return point_at(self.lines[piece.line], (piece.from_m + piece.to_m) / 2)[:2]


class _Segments:
    """The straight stretches of all lines, with a tree of points along them to search by."""

    def __init__(self, lines: list[Array]) -> None:
        from scipy.spatial import KDTree

        self._line = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
        self._start = np.vstack([line[:-1, :2] for line in lines])
        self._span = np.vstack([line[1:, :2] for line in lines]) - self._start
        self._length_m = np.hypot(*self._span.T)
        self._end_m = np.concatenate([_along_m(line)[1:] for line in lines])
        self._step_m = max(_SAMPLE_M, self._length_m.sum() / _MOST_SAMPLES)
        counts = (self._length_m // self._step_m).astype(int) + 1
        self._segment = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        share = (rank + 0.5) / counts[self._segment]
        self._tree = KDTree(self._start[self._segment] + share[:, None] * self._span[self._segment])

    def _feet(self, points: Array, segment: np.ndarray) -> tuple[Array, Array]:
        """How far along its line each point's foot on its segment lies, and how far off it is."""
        offsets, span, length_m = (
            points - self._start[segment],
            self._span[segment],
            self._length_m[segment],
        )
        share = np.clip((offsets * span).sum(axis=1) / np.maximum(length_m**2, 1e-18), 0, 1)
        off_m = np.hypot(*(offsets - share[:, None] * span).T)
        return self._end_m[segment] - (1 - share) * length_m, off_m

    def touching(self, points: Array, reach_m: float) -> dict[int, dict[int, float]]:
        """For each line, how far along it each point that touches it lies."""
        found = self._tree.query_ball_point(points, reach_m + self._step_m / 2)
        point = np.repeat(np.arange(len(points)), [len(samples) for samples in found])
        segment = self._segment[np.concatenate(found).astype(int)]
        at_m, off_m = self._feet(points[point], segment)
        nearest_last = np.argsort(-off_m)[(off_m > reach_m).sum() :]
        touching: dict[int, dict[int, float]] = defaultdict(dict)
        columns = (self._line[segment], point, at_m)
        for line, index, along_m in zip(*(c[nearest_last].tolist() for c in columns), strict=True):
            touching[line][index] = along_m
        return touching

    def near(self, point: Array, reach_m: float) -> list[tuple[int, float, float]]:
        """Line, place along it and distance of the segments within reach, the nearest first."""
        samples = self._tree.query_ball_point(point, reach_m + self._step_m / 2)
        segment = np.unique(self._segment[samples])
        at_m, off_m = self._feet(point, segment)
        order = np.argsort(off_m, kind="stable")[: (off_m <= reach_m).sum()]
        return list(
            zip(*(c[order].tolist() for c in (self._line[segment], at_m, off_m)), strict=True)
        )
