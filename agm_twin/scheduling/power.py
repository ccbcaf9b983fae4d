"""The grid's side of the program: generators, wind, markets, the balance and the lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agm_twin.assets.units import CostCurve
from agm_twin.core.arrays import Array, Mask
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Solution
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.limits import LINE, POWER, RAMP, Limits
from agm_twin.scheduling.settings import Generator

_OVERLOAD_MW = 1e-5
_NEAR_LIMIT = 0.08  # of the flow
_LINES_PER_ROUND = 8  # in each step
_NO_SENSITIVITY = 1e-10


@dataclass(frozen=True)
class Units:
    """Units of one kind. Each expression is [units, steps]."""

    kind: str
    ids: list[str]
    outputs: dict[str, Affine]  # by column of the schedule; `power_mw` is fed into the grid
    buses: list[str]  # empty for units without power


def column(units: Sequence[object], key: str) -> Array:
    """One setting of each unit, [units, 1]."""
    return np.array([getattr(unit, key) for unit in units], dtype=np.float64).reshape(-1, 1)


def add_fuel(limits: Limits, step_h: float, units: Sequence[CostCurve], output_mw: Affine) -> None:
    linear_eur_h = output_mw * column(units, "cost_eur_mwh") + column(units, "cost_eur_h")
    limits.pay(linear_eur_h * step_h)
    limits.pay_squares(output_mw, column(units, "cost_eur_mw2_h") * step_h)


def add_ramps(limits: Limits, ids: Sequence[str], power_mw: Affine, ramp_mw: Array) -> None:
    """`ramp_mw[units]` is the most change from step to step, or infinite."""
    bound = np.flatnonzero(np.isfinite(ramp_mw))
    change_mw, most_mw = power_mw[bound, 1:] - power_mw[bound, :-1], ramp_mw[bound, None]
    names = [f"unit {ids[unit]}" for unit in bound.tolist()]
    limits.hold(RAMP, names, change_mw, -most_mw, most_mw, at=np.arange(1, limits.steps))


def add_generators(limits: Limits, case: DispatchCase) -> Units:
    units = [*case.grid.generators, *case.file.generators]
    ids, program = [unit.id for unit in units], limits.program
    lowest_mw, highest_mw = column(units, "min_mw"), column(units, "max_mw")
    power_mw = program.variables((len(units), case.steps), lowest_mw, highest_mw)
    add_fuel(limits, case.step_h, units, power_mw)
    for index, unit in enumerate(units):
        if unit.id in case.grid.cost_curves:
            _add_cost_curve(limits, case, unit, power_mw[index])
    share = case.file.dispatch.ramp_share_h
    ramp_mw = case.step_h * np.array(
        [u.ramp_mw_h or (share * max(u.max_mw, -u.min_mw) if share else np.inf) for u in units]
    )
    ramp_mw[ramp_mw >= (highest_mw - lowest_mw)[:, 0]] = np.inf
    add_ramps(limits, ids, power_mw, ramp_mw)
    return Units("generator", ids, {"power_mw": power_mw}, [unit.bus for unit in units])


def _add_cost_curve(limits: Limits, case: DispatchCase, unit: Generator, power_mw: Affine) -> None:
    at_mw, eur_h = case.grid.cost_curves[unit.id].T[:, :, None]
    slope = np.diff(eur_h, axis=0) / np.diff(at_mw, axis=0)
    offset = eur_h[:-1] - slope * at_mw[:-1]
    reach = slope * [unit.min_mw, unit.max_mw] + offset
    cost_eur_h = limits.program.variables(case.steps, reach.min() - 1, reach.max() + 1)
    limits.program.constrain(cost_eur_h - power_mw * slope, lower=offset)
    limits.pay(cost_eur_h * case.step_h)


def add_wind(limits: Limits, case: DispatchCase) -> Units:
    farms = case.file.wind
    share = np.reshape([case.profiles[farm.available] for farm in farms], (-1, case.steps))
    available_mw = share * column(farms, "capacity_mw")
    power_mw = limits.program.variables(available_mw.shape, 0, available_mw)
    curtailed_mw = available_mw - power_mw
    limits.pay(curtailed_mw * (column(farms, "curtailment_eur_mwh") * case.step_h))
    outputs = {"power_mw": power_mw, "curtailed_mw": curtailed_mw}
    return Units("wind", [farm.id for farm in farms], outputs, [farm.bus for farm in farms])


def add_markets(limits: Limits, case: DispatchCase) -> Units:
    markets = case.file.markets
    price = np.reshape([case.profiles[m.price_eur_mwh] for m in markets], (-1, case.steps))
    power_mw = limits.program.variables(
        price.shape, -column(markets, "export_mw"), column(markets, "import_mw")
    )
    limits.pay(power_mw * (price * case.step_h))
    buses = [market.bus or case.grid.slack_bus for market in markets]
    return Units("market", [market.id for market in markets], {"power_mw": power_mw}, buses)


class PowerFlow:
    """The balance of each island, and the limits of those lines that have come near them.

    Few of a large grid's lines ever bind. Each is one row on the units' power, so the program
    holds no voltage angle. A solution within every line's limit is that of the whole grid.
    """

    def __init__(self, limits: Limits, case: DispatchCase, units: Sequence[Units]) -> None:
        self._limits, self._case, grid = limits, case, case.grid
        wired = [group for group in units if "power_mw" in group.outputs]
        self._power_mw = Affine.join([group.outputs["power_mw"] for group in wired])
        self._nodes = np.array(
            [grid.node_of_bus[bus] for group in wired for bus in group.buses], dtype=np.int64
        )
        self._demand_mw = case.demand_mw
        self._idle_flow_mw = grid.flows_mw(-self._demand_mw)
        self.watched: Mask = np.zeros(self._idle_flow_mw.shape, dtype=bool)
        self._line_rows = np.zeros(self.watched.shape, dtype=np.int64)

        islands = sparse.csc_array((np.ones(grid.nodes), (grid.island, np.arange(grid.nodes))))
        surplus_mw = self._power_mw.mixed(islands[:, self._nodes]) - islands @ self._demand_mw
        names = [f"the island of bus {grid.node_names[node]}" for node in grid.references]
        self._balance = limits.hold(POWER, names if names[1:] else ["the grid"], surplus_mw, 0, 0)

    def flows_mw(self, solution: Solution) -> Array:
        injection_mw = -self._demand_mw
        np.add.at(injection_mw, self._nodes, solution.value(self._power_mw))
        return self._case.grid.flows_mw(injection_mw)

    def watch_overloads(self, solution: Solution) -> bool:
        """If the solution overloads a line that has no row yet, add rows and say so."""
        grid, flow_mw = self._case.grid, self.flows_mw(solution)
        over_mw = np.maximum(flow_mw - grid.highest_mw[:, None], grid.lowest_mw[:, None] - flow_mw)
        over = (over_mw > _OVERLOAD_MW) & ~self.watched
        if not over.any():
            return False
        # Rows are dense, and relieving the worst lines relieves most of the others.
        most = max(_LINES_PER_ROUND, self.watched.sum(axis=0).max() // 2)
        if over.sum(axis=0).max() <= most:
            self.watch(over | self.near_limit(solution))
        else:
            share = np.where(over, over_mw / np.maximum(np.abs(flow_mw), _OVERLOAD_MW), 0)
            self.watch(over & (share >= np.sort(share, axis=0)[-most]))
        return True

    def near_limit(self, solution: Solution) -> Mask:
        grid, flow_mw = self._case.grid, self.flows_mw(solution)
        room_mw = np.minimum(grid.highest_mw[:, None] - flow_mw, flow_mw - grid.lowest_mw[:, None])
        return room_mw <= _NEAR_LIMIT * np.abs(flow_mw) + _OVERLOAD_MW

    def watch(self, wanted: Mask) -> None:
        """Add the limits of these [lines, steps]."""
        grid, steps = self._case.grid, self._case.steps
        line, step = np.nonzero(wanted & ~self.watched)
        distinct, which = np.unique(line, return_inverse=True)
        shares = grid.sensitivities(distinct)[:, self._nodes][which]
        row, unit = np.nonzero(np.abs(shares) > _NO_SENSITIVITY)
        entries = (shares[row, unit], (row, unit * steps + step[row]))
        matrix = sparse.coo_array(entries, (len(line), self._power_mw.constant.size))
        flow_mw = self._power_mw.mapped(matrix, (len(line), 1))
        flow_mw += self._idle_flow_mw[line, step, None]
        names = [f"line {grid.line_ids[index]}" for index in line]
        lowest_mw, highest_mw = grid.lowest_mw[line, None], grid.highest_mw[line, None]
        rows = self._limits.hold(LINE, names, flow_mw, lowest_mw, highest_mw, at=step[:, None])
        self._line_rows[line, step] = rows[:, 0]
        self.watched[line, step] = True

    def prices_eur_mwh(self, solution: Solution) -> tuple[Array, Array]:
        """The price[nodes, steps] of power, and what one more MW of each line would save."""
        grid, step_h = self._case.grid, self._case.step_h
        # Rows that were added after this solution have no price in it.
        known = self.watched & (self._line_rows < len(solution.row_prices))
        line_prices = np.zeros(self.watched.shape)
        line_prices[known] = solution.price(self._line_rows[known])
        nodal = solution.price(self._balance)[grid.island] + grid.congestion_prices(line_prices)
        return nodal / step_h, np.abs(line_prices) / step_h
