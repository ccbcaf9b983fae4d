"""Which line limits matter: found on a stand-in, so that the full program is solved once.

In the stand-in, each network's buildings are one building. Its plants run almost as they will in
the full program, at a small part of the work. A line that it misses costs a further solve and
cannot change the result.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agm_twin.agm.taps import Taps
from agm_twin.core.arrays import Mask
from agm_twin.scheduling.case import DispatchCase, District
from agm_twin.scheduling.formulation import Formulation
from agm_twin.scheduling.search import NOTHING
from agm_twin.scheduling.transport import Aggregate

_FEW_ROWS = 300  # up to here, having them all is quicker than choosing


def loaded_lines(case: DispatchCase, models: Sequence[Aggregate]) -> Mask:
    """The [lines, steps] that the cheapest schedule is likely to take near their limits."""
    shape = (len(case.grid.line_ids), case.steps)
    if shape[0] * shape[1] <= _FEW_ROWS:
        return np.ones(shape, dtype=bool)
    lumped = [_lumped_model(m.taps, d) for m, d in zip(models, case.districts, strict=True)]
    stand_in = Formulation(replace(case, districts=tuple(map(_lumped, case.districts))), lumped)
    solution = stand_in.solve(NOTHING)
    if solution.status != "optimal":
        return stand_in.flow.watched
    return stand_in.flow.near_limit(solution)


def _lumped(district: District) -> District:
    summed = ("flow_kg_s", "loss_mw_per_k", "gains_mw", "max_mw")
    mean_h = np.average(district.time_constant_h, weights=district.loss_mw_per_k)
    return replace(
        district,
        loads=("all",),
        time_constant_h=np.array([mean_h]),
        demand_mw=None if district.demand_mw is None else district.demand_mw.sum(axis=0)[None],
        **{key: getattr(district, key).sum(keepdims=True) for key in summed},
    )


def _lumped_model(taps: Taps, district: District) -> Aggregate:
    means = {
        key: np.average(getattr(taps, key), axis=0, weights=district.flow_kg_s, keepdims=True)
        for key in ("supply", "supply_ambient", "supply_offset_k")
    }
    return Aggregate(replace(taps, back=taps.back.sum(axis=1, keepdims=True), **means))
