"""Each district's AGM as the dispatch takes it: derived from pipes, or adapted from a file."""

from dataclasses import replace

import numpy as np

from agm_twin.agm.derive import derive_model
from agm_twin.agm.taps import Taps
from agm_twin.scheduling.case import WATER, DispatchCase, District
from agm_twin.scheduling.transport import Aggregate


def aggregate(case: DispatchCase, district: District) -> Aggregate:
    """The district's AGM, from its file or else from its pipes, cut to the scenario's order."""
    if district.taps is None:
        assert district.pipes is not None
        flows = (district.flow_kg_s, district.set_flow_kg_s)
        taps = derive_model(district.pipes, *flows, case.step_s, water=WATER).linear()
    else:
        ambient_c = case.profiles[district.settings.ambient_c].mean()
        taps = _passive(district.taps, district, ambient_c)
    return Aggregate(taps.truncated(case.file.dispatch.order))


def at_longer_step(taps: Taps, ratio: int) -> Taps:
    """The taps between means over `ratio` steps, for inputs that hold for as long."""
    lags = np.arange(max(taps.supply.shape[2], taps.back.shape[2]))
    longer = np.arange(-(-lags[-1] // ratio) + 1)
    split = np.maximum(1 - np.abs(lags[:, None] / ratio - longer), 0)
    supply, back = (t @ split[: t.shape[2]] for t in (taps.supply, taps.back))
    return replace(taps, supply=supply, back=back)


def _passive(taps: Taps, district: District, ambient_c: float) -> Taps:
    """The supply mapping as pipes that only delay and cool, and the return that follows from it.

    Noise flattens a fit's slope and gives the difference to its offset, so only the two together
    tell the loss. They are joined at the middle of the supply temperature's range.
    """
    settings = district.settings
    above_k = max((settings.min_supply_c + settings.max_supply_c) / 2 - ambient_c, 1.0)
    fitted = taps.supply.sum(axis=(1, 2))
    lost_k = (1 - fitted - taps.supply_ambient) * ambient_c - taps.supply_offset_k
    kept = np.clip(fitted - lost_k / above_k, 0, 1)
    supply = taps.supply * (kept / fitted)[:, None, None]
    # Equation (3g): water goes back the way it came, in the shares of the flows.
    weight = district.flow_kg_s / district.source_flow_kg_s[:, None]
    back = supply.transpose(1, 0, 2) * weight[:, :, None]
    no_offsets = np.zeros(len(supply)), np.zeros(len(back))
    return Taps(supply, 1 - kept, no_offsets[0], back, 1 - back.sum(axis=(1, 2)), no_offsets[1])
