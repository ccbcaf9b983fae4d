"""Sparse convex quadratic programs, written as arrays and solved by PIQP.

    program = Program()
    power = program.variables((units, steps), 0, most[:, None])
    balance = program.constrain(power.total(), demand, demand)
    program.add_cost(price[:, None] * power)
    solution = program.solve()
    if solution.status == "optimal":
        schedule, marginal_cost = solution.value(power), solution.price(balance)

Keep numbers within a few powers of ten of 1: megawatts and kelvins suit heating networks.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from agm_twin.core.arrays import Array, Indices
from agm_twin.optimise.affine import Affine, Entries

# "stopped": the solver ran out of iterations or of precision, and its point means nothing.
Status = Literal["optimal", "infeasible", "stopped"]
_STATUS: dict[object, Status] = {
    piqp.PIQP_SOLVED: "optimal",
    piqp.PIQP_PRIMAL_INFEASIBLE: "infeasible",
}


@dataclass(frozen=True)
class Solution:
    status: Status
    cost: float
    # No feasible point costs less. This holds whatever the solver's tolerances, and is finite
    # if every variable has finite bounds.
    bound: float
    iterations: int
    variables: Array
    row_prices: Array

    def value(self, expression: Affine) -> Array:
        return expression.at(self.variables)

    def price(self, rows: Indices) -> Array:
        """What the cost gains per unit by which the limits of these rows are raised."""
        return self.row_prices[rows]


class Program:
    """Variables, rows and costs may be added at any time, also between solves."""

    def __init__(self) -> None:
        self.variable_count = 0
        self.row_count = 0
        self._bounds: list[Array] = [np.empty((2, 0))]
        self._rows: list[Affine] = [Affine.of([])]
        self._limits: list[Array] = [np.empty((2, 0))]
        self._costs: list[Affine] = []
        self._squares: list[Affine] = [Affine.of([])]

    def variables(
        self, shape: int | tuple[int, ...], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Affine:
        zeros = np.zeros(shape)
        self._bounds.append(_pair(lower, upper, zeros.shape))
        first, self.variable_count = self.variable_count, self.variable_count + zeros.size
        rows = np.arange(zeros.size)
        return Affine(Entries(rows, first + rows, np.ones(zeros.size)), zeros)

    def constrain(
        self, expression: Affine, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Indices:
        """Hold each entry within its limits, which may be equal. Returns the rows' numbers."""
        self._rows.append(expression)
        self._limits.append(_pair(lower, upper, expression.shape) - expression.constant.ravel())
        first, self.row_count = self.row_count, self.row_count + expression.constant.size
        return np.arange(first, self.row_count).reshape(expression.shape)

    def constrain_softly(
        self,
        expression: Affine,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        price: ArrayLike,
    ) -> Affine:
        """Limits that give way at `price` a unit. Returns the excess: below 0 under `lower`."""
        under, over = (
            self.variables(expression.shape, 0, np.where(np.isfinite(limit), np.inf, 0))
            for limit in (lower, upper)
        )
        self.constrain(expression + under - over, lower, upper)
        self.add_cost((under + over) * price)
        return over - under

    def add_cost(self, expression: Affine) -> None:
        """Add the sum of all entries to the cost."""
        self._costs.append(expression)

    def add_squares(self, expression: Affine, weight: ArrayLike = 1.0) -> None:
        """Add the sum of `weight * expression**2` to the cost."""
        self._squares.append(expression * np.sqrt(weight))

    def solve(
        self, *, zero: Indices | None = None, tolerance: float = 1e-7, most_iterations: int = 150
    ) -> Solution:
        """Minimise the cost. The variables numbered in `zero` are held at 0 for this solve."""
        lower, upper = np.hstack(self._bounds)
        if zero is not None:
            lower[zero] = upper[zero] = 0
        rows, (row_lower, row_upper) = self._stack(self._rows), np.hstack(self._limits)
        problem = _Matrices(*self._objective(), rows, row_lower, row_upper, lower, upper)
        status, iterations, point, prices = problem.solve(tolerance, most_iterations)
        cost, bound = problem.cost(point), problem.bound(point, prices)
        return Solution(status, cost, bound, iterations, point, prices)

    def _stack(self, expressions: list[Affine]) -> sparse.csr_array:
        return Affine.flattened(expressions).matrix(self.variable_count)

    def _objective(self) -> tuple[sparse.csr_array, Array, float]:
        roots = self._stack(self._squares)
        offsets = np.concatenate([square.constant.ravel() for square in self._squares])
        linear = 2 * roots.T @ offsets
        for cost in self._costs:
            linear += np.bincount(cost.terms.columns, cost.terms.factors, self.variable_count)
        constant = offsets @ offsets + sum(cost.constant.sum() for cost in self._costs)
        return sparse.csr_array(2 * roots.T @ roots), linear, float(constant)


def numbers(variables: Affine) -> Indices:
    """The number of each of these plain variables, as `Program.solve` takes them."""
    rows, columns, _ = variables.terms
    return columns[rows.argsort()].reshape(variables.shape)


def _pair(lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]) -> Array:
    pair = np.empty((2, *shape))
    pair[0], pair[1] = lower, upper
    return pair.reshape(2, -1)


@dataclass(frozen=True)
class _Matrices:
    """Minimise `x @ hessian @ x / 2 + linear @ x + constant` within limits on `rows @ x` and x."""

    hessian: sparse.csr_array
    linear: Array
    constant: float
    rows: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def cost(self, point: Array) -> float:
        return float(point @ (self.hessian @ point / 2 + self.linear) + self.constant)

    def bound(self, point: Array, prices: Array) -> float:
        """Weak duality: the least that the Lagrangian's tangent at `point` takes on the box."""
        slope = self.hessian @ point + self.linear - self.rows.T @ prices
        limit = np.where(prices > 0, self.row_lower, np.where(prices < 0, self.row_upper, 0))
        corner = np.where(slope > 0, self.lower, np.where(slope < 0, self.upper, point))
        rows = prices @ (limit - self.rows @ point)
        return float(self.cost(point) + rows + slope @ (corner - point))

    def solve(self, tolerance: float, most_iterations: int) -> tuple[Status, int, Array, Array]:
        # An interior-point method needs room inside, so fixed variables are taken out.
        free = self.lower != self.upper
        point = np.where(free, 0.0, self.lower)
        prices = np.zeros(len(self.row_lower))
        rows, taken = self.rows[:, free], self.rows @ point
        lower, upper = self.row_lower - taken, self.row_upper - taken
        empty = np.diff(rows.indptr) == 0
        if (
            (self.lower > self.upper).any()
            or (lower > upper).any()
            or (np.maximum(lower, -upper)[empty] > tolerance).any()
        ):
            return "infeasible", 0, point, prices
        if not free.any():
            return "optimal", 0, point, prices
        equal = (lower == upper) & ~empty
        ranged = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper)) & ~empty
        solver = piqp.SparseSolver()
        solver.settings.max_iter = most_iterations
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 10
        solver.setup(
            sparse.csc_matrix(self.hessian[free][:, free]),
            (self.linear + self.hessian @ point)[free],
            sparse.csc_matrix(rows[equal]),
            lower[equal],
            sparse.csc_matrix(rows[ranged]),
            lower[ranged],
            upper[ranged],
            self.lower[free],
            self.upper[free],
        )
        status = _STATUS.get(solver.solve(), "stopped")
        result = solver.result
        point[free] = np.clip(result.x, self.lower[free], self.upper[free])
        prices[equal], prices[ranged] = -result.y, result.z_l - result.z_u
        return status, result.info.iter, point, prices
