"""A model that takes some loads from a new fit and keeps the others as they were."""

from dataclasses import replace

import numpy as np

from agm_twin.agm.estimation.flow_fit import blend
from agm_twin.agm.model import AggregateModel, Evidence
from agm_twin.core.arrays import Array, Mask


def merged(old: AggregateModel, new: AggregateModel, take: Mask) -> AggregateModel | None:
    """The loads in `take` from `new`, and the others from `old`. None if they are too unlike."""
    if old.flow is not None and new.flow is not None:
        alike = (old.flow.trunk_follows_loads == new.flow.trunk_follows_loads).all()
        return AggregateModel.of_flow(blend(old.flow, new.flow, take)) if alike else None
    if old.taps is None or new.taps is None or old.evidence is None or new.evidence is None:
        return None

    def chosen(before: Array, after: Array) -> Array:
        return np.where(take, after.T, before.T).T

    lags = max(old.taps.supply.shape[2], new.taps.supply.shape[2])
    padded = (
        np.pad(taps, [(0, 0), (0, 0), (0, lags - taps.shape[2])])
        for taps in (old.taps.supply, new.taps.supply)
    )
    taps = replace(
        new.taps,
        supply=np.ascontiguousarray(chosen(*padded)),
        supply_ambient=chosen(old.taps.supply_ambient, new.taps.supply_ambient),
        supply_offset_k=chosen(old.taps.supply_offset_k, new.taps.supply_offset_k),
    )
    was, now = old.evidence, new.evidence
    evidence = Evidence(
        chosen(was.delay_margin_s, now.delay_margin_s),
        chosen(was.loss_margin, now.loss_margin),
        np.where(take[:, None], now.identified, was.identified),
        [(now if taken else was).notes[load] for load, taken in enumerate(take)],
    )
    return replace(new, taps=taps, evidence=evidence)
