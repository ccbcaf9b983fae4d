"""The whole dispatch as one quadratic program, with the tanks' modes left open."""

from collections.abc import Sequence

import numpy as np

from agm_twin.core.arrays import Indices, Mask
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program, Solution, numbers
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.heat import add_district
from agm_twin.scheduling.limits import Limits
from agm_twin.scheduling.power import (
    PowerFlow,
    add_generators,
    add_markets,
    add_wind,
    column,
)
from agm_twin.scheduling.search import Modes
from agm_twin.scheduling.transport import HeatTransport


class Formulation:
    def __init__(
        self,
        case: DispatchCase,
        transports: Sequence[HeatTransport],
        *,
        flexible: bool = True,
        elastic: bool = False,
        watched: Mask | None = None,
    ) -> None:
        self.case = case
        self.program = Program()
        self.limits = limits = Limits(self.program, case.steps, elastic=elastic)
        self.units = [add(limits, case) for add in (add_generators, add_wind, add_markets)]
        self.districts = [
            add_district(limits, case, district, transport, flexible=flexible)
            for district, transport in zip(case.districts, transports, strict=True)
        ]
        self.units += [units for rows in self.districts for units in rows.units]
        self.flow = PowerFlow(limits, case, self.units)
        if watched is not None:
            self.flow.watch(watched)
        self.solves = 0

    def solve(self, zero: Indices) -> Solution:
        """The optimum within every line's limit, with the variables `zero` held at 0."""
        while True:
            solution = self.program.solve(zero=zero)
            self.solves += 1
            if solution.status != "optimal" or not self.flow.watch_overloads(solution):
                return solution

    def modes(self) -> Modes:
        groups = [units.outputs for units in self.units if units.kind == "tank"]
        nothing = np.empty((0, self.case.steps))
        charge, discharge = (
            numbers(Affine.join([nothing, *(group[key] for group in groups)])).ravel()
            for key in ("charge_mw", "discharge_mw")
        )
        tanks = [tank for network in self.case.file.networks for tank in network.tanks]
        efficiency, size_mw = (
            np.repeat(column(tanks, key), self.case.steps) for key in ("efficiency", "charge_mw")
        )
        return Modes(charge, discharge, efficiency, size_mw)
