"""A saving against a reference run, split by its causes. docs/control.md gives the method.

Heat that a run did not need is priced at what the reference paid for its last MWh. So nothing that
a controller does can lower the price at which its cooler rooms are charged.
"""

import math
from collections.abc import Mapping
from typing import Any

BEST_PLAN = "best-plan"  # the name of the yardstick that may stand beside the controllers
CAUSES = ("rooms", "losses", "pumping", "prices", "stored_heat")
COLUMNS = (
    "saving_equal_rooms_percent",
    "saving_percent",
    *(f"saving_{cause}_percent" for cause in CAUSES),
)


def saving(kpis: Mapping[str, Any], reference: Mapping[str, Any]) -> dict[str, float]:
    """In % of the reference's cost. The causes add up to `saving_percent`."""

    def less(figure: Any) -> float:
        return float(figure(reference) - figure(kpis))

    heat_eur_mwh = reference["marginal_heat_eur_mwh"]
    total_eur = less(lambda run: run["cost_eur"])
    credit_eur = -less(lambda run: run["operating_cost_eur"] - run["cost_eur"])
    eur = {
        "rooms": heat_eur_mwh * less(_used_mwh),
        "losses": heat_eur_mwh * less(_lost_mwh),
        "pumping": less(lambda run: run["pump_cost_eur"]),
        # The credit, less what it cost to make that heat.
        "stored_heat": credit_eur + heat_eur_mwh * less(lambda run: run["stored_heat_change_mwh"]),
    }
    eur["prices"] = total_eur - sum(eur.values())
    percent_per_eur = 100 / abs(reference["cost_eur"]) if reference["cost_eur"] else math.nan
    amounts_eur = total_eur - eur["rooms"], total_eur, *(eur[cause] for cause in CAUSES)
    return {
        column: percent_per_eur * amount_eur + 0.0  # which turns -0.0 into 0.0
        for column, amount_eur in zip(COLUMNS, amounts_eur, strict=True)
    }


def _lost_mwh(run: Mapping[str, Any]) -> float:
    return run["heat_loss_mwh"] + run["tank_loss_mwh"]


def _used_mwh(run: Mapping[str, Any]) -> float:
    """Hot water, and what the buildings lost outdoors beyond their free gains."""
    return run["heat_produced_mwh"] - _lost_mwh(run) - run["stored_heat_change_mwh"]
