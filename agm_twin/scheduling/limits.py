"""Limits with names, so that an infeasible dispatch can say which of them fail, and when."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.core.arrays import Array, Indices
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program, Solution

_NOTICED = 1e-4  # in MW or K


@dataclass(frozen=True)
class Limit:
    """A kind of limit. `price` ranks the kinds: the cheapest give way first."""

    under: str
    over: str
    unit: str
    price: float


# Prices are per MW, or per MW that the kelvins stand for.
INDOOR = Limit("rooms fall below min_indoor_c", "rooms rise above max_indoor_c", "K", 1)
INDOOR_END = Limit("rooms end colder than they began", "rooms end warmer than they began", "K", 1)
LINE = Limit("the line's limit is exceeded", "the line's limit is exceeded", "MW", 100)
RAMP = Limit(
    "power must fall faster than its ramp", "power must rise faster than its ramp", "MW", 300
)
POWER = Limit("power falls short of demand", "power that must run exceeds demand", "MW", 1000)
HEAT = Limit("the plant falls short of heat", "heat that must run cannot be used", "MW", 500)
RETURN = Limit("the return falls below min_return_c", "", "K", 2000)
PLANT_RETURN = Limit("", "the return rises above max_return_c", "K", 0.01)


@dataclass(frozen=True)
class Breach:
    name: str
    text: str
    unit: str
    by_step: Array  # how far the limit is missed; 0 where it holds


class Limits:
    """Adds limits and costs to a program. If `elastic`, limits give way and only that costs."""

    def __init__(self, program: Program, steps: int, *, elastic: bool) -> None:
        self.program = program
        self.steps = steps
        self.elastic = elastic
        self._excesses: list[tuple[Limit, Array, Array, Affine]] = []

    def pay(self, cost_eur: Affine) -> None:
        if not self.elastic:
            self.program.add_cost(cost_eur)

    def pay_squares(self, expression: Affine, weight: Array) -> None:
        if not self.elastic:
            self.program.add_squares(expression, weight)

    def hold(
        self,
        limit: Limit,
        names: Sequence[str],
        expression: Affine,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        at: ArrayLike | None = None,
        mw_per_unit: ArrayLike = 1.0,
    ) -> Indices:
        """Limit `expression[names, steps]`. `at` gives the entries' steps, if not all in order."""
        if not self.elastic:
            return self.program.constrain(expression, lower, upper)
        price = limit.price * np.asarray(mw_per_unit)
        excess = self.program.constrain_softly(expression, lower, upper, price=price)
        who = np.broadcast_to(np.array(names, dtype=object)[:, None], expression.shape)
        when = np.broadcast_to(np.arange(self.steps) if at is None else at, expression.shape)
        self._excesses.append((limit, who, when, excess))
        return np.zeros(expression.shape, dtype=np.int64)

    def breaches(self, solution: Solution) -> list[Breach]:
        found: dict[tuple[str, str, str], Array] = {}
        for limit, who, when, expression in self._excesses:
            excess = solution.value(expression)
            missed = np.abs(excess) > _NOTICED
            for name, step, amount in zip(who[missed], when[missed], excess[missed], strict=True):
                key = (name, limit.over if amount > 0 else limit.under, limit.unit)
                found.setdefault(key, np.zeros(self.steps))[step] = abs(amount)
        return [Breach(*key, by_step) for key, by_step in found.items()]
