"""Sharing a heat demand among a plant's units."""

import math
from typing import NamedTuple


class Offer(NamedTuple):
    """What one unit can do in this step. A tank's `low_kw` is negative."""

    low_kw: float
    high_kw: float
    cost_eur_mwh: float
    setpoint_kw: float = math.nan  # NaN leaves the unit to the merit order
    min_running_kw: float = 0.0  # it cannot run between nothing and this


def share_out(demand_kw: float, offers: list[Offer]) -> list[float]:
    """Each unit's heat: meet the demand first, then the set-points, then spend least."""
    heat_kw = _fill(demand_kw, offers)
    for index, (offer, kw) in enumerate(zip(offers, heat_kw, strict=True)):
        if 1e-9 < kw < offer.min_running_kw - 1e-9:
            off = offer._replace(high_kw=0.0)
            on = offer._replace(low_kw=offer.min_running_kw)
            choices = (
                share_out(demand_kw, [*offers[:index], fixed, *offers[index + 1 :]])
                for fixed in (off, on)
            )
            return min(choices, key=lambda choice: _regret(demand_kw, offers, choice))
    return heat_kw


def _fill(demand_kw: float, offers: list[Offer]) -> list[float]:
    free = [math.isnan(offer.setpoint_kw) for offer in offers]
    heat_kw = [
        offer.low_kw if is_free else min(max(offer.setpoint_kw, offer.low_kw), offer.high_kw)
        for offer, is_free in zip(offers, free, strict=True)
    ]
    missing_kw = demand_kw - sum(heat_kw)
    order = sorted(range(len(offers)), key=lambda i: (not free[i], offers[i].cost_eur_mwh))
    for i in order if missing_kw > 0 else reversed(order):
        moved_kw = min(max(heat_kw[i] + missing_kw, offers[i].low_kw), offers[i].high_kw)
        missing_kw -= moved_kw - heat_kw[i]
        heat_kw[i] = moved_kw
    return heat_kw


def _regret(demand_kw: float, offers: list[Offer], heat_kw: list[float]) -> tuple[float, ...]:
    pairs = list(zip(offers, heat_kw, strict=True))
    return (
        round(abs(demand_kw - sum(heat_kw)), 6),
        round(sum(abs(kw - o.setpoint_kw) for o, kw in pairs if not math.isnan(o.setpoint_kw)), 6),
        sum(kw * offer.cost_eur_mwh for offer, kw in pairs),
    )
