"""Branch and bound over the only binary choice: whether a tank charges or discharges."""

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.optimise.qp import Solution

NOTHING = np.empty(0, dtype=np.int64)
_NEGLIGIBLE = 1e-6  # of a tank's charging power
_NODES_PER_ROUNDING = 8


@dataclass(frozen=True)
class Modes:
    """Pairs of variables, one for each tank and step, of which one must be zero."""

    charge: Indices
    discharge: Indices
    efficiency: Array
    size_mw: Array

    def overlap_mw(self, solution: Solution) -> Array:
        """How much each pair charges and discharges at once."""
        both_mw = np.minimum(solution.variables[self.charge], solution.variables[self.discharge])
        return np.where(both_mw > _NEGLIGIBLE * self.size_mw, both_mw, 0)

    def rounded(self, solution: Solution, zero: Indices = NOTHING) -> Indices:
        """The variables to hold at zero so that each tank's level can move as it does here."""
        gain_mw = solution.variables[self.charge] * self.efficiency
        filling = gain_mw >= solution.variables[self.discharge] / self.efficiency
        filling &= ~np.isin(self.charge, zero)
        return np.where(filling | np.isin(self.discharge, zero), self.discharge, self.charge)


@dataclass(frozen=True)
class SearchOutcome:
    relaxed: Solution  # with the tanks' rule left out
    best: Solution | None  # the cheapest schedule found that keeps the rule
    bound: float  # no schedule that keeps the rule costs less; infinite if there is none
    relaxed_s: float
    total_s: float

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else _gap(self.best.cost, self.bound)


def _gap(cost: float, bound: float) -> float:
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)


def search(
    solve: Callable[[Indices], Solution], modes: Modes, *, gap: float, time_limit_s: float
) -> SearchOutcome:
    """Search until `gap` is proven. Time is checked between solves, and not before the first
    rounding, which on most days settles the matter."""
    started = time.perf_counter()
    tree = _Tree(solve, modes)
    relaxed = tree.visit(NOTHING, -np.inf)
    relaxed_s = time.perf_counter() - started
    for node in itertools.count():
        if not tree.open or tree.proves(gap):
            break
        _, _, zero, rounded, pair = tree.open[0]
        if node % _NODES_PER_ROUNDING == 0:
            tree.offer(solve(rounded))
        if tree.proves(gap) or time.perf_counter() - started > time_limit_s:
            break
        bound = heapq.heappop(tree.open)[0]
        for side in (modes.charge, modes.discharge):
            tree.visit(np.append(zero, side[pair]), bound)
    return SearchOutcome(relaxed, tree.best, tree.bound, relaxed_s, time.perf_counter() - started)


class _Tree:
    def __init__(self, solve: Callable[[Indices], Solution], modes: Modes) -> None:
        self._solve, self._modes = solve, modes
        self._order = itertools.count()
        self._closed_bound = np.inf
        # A heap of: bound, order, variables held at zero, those of its rounding, pair to split on.
        self.open: list[tuple[float, int, Indices, Indices, int]] = []
        self.best: Solution | None = None

    @property
    def bound(self) -> float:
        return min(self._closed_bound, self.open[0][0] if self.open else np.inf)

    def proves(self, gap: float) -> bool:
        """Whether the open nodes hold nothing that is better by more than `gap`."""
        return self.best is not None and _gap(self.best.cost, self.open[0][0]) <= gap

    def offer(self, solution: Solution) -> None:
        if solution.status == "optimal" and (self.best is None or solution.cost < self.best.cost):
            self.best = solution

    def visit(self, zero: Indices, parent_bound: float) -> Solution:
        solution = self._solve(zero)
        if solution.status == "infeasible":
            return solution
        # The bound holds even where the solver stopped early, so that node still counts.
        bound = float(np.fmax(parent_bound, solution.bound))
        overlap_mw = self._modes.overlap_mw(solution)
        if solution.status == "optimal" and overlap_mw.any():
            rounded = self._modes.rounded(solution, zero)
            node = (bound, next(self._order), zero, rounded, int(overlap_mw.argmax()))
            heapq.heappush(self.open, node)
        else:
            self._closed_bound = min(self._closed_bound, bound)
            self.offer(solution)
        return solution
