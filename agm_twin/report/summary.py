"""The answer with which a run's report opens."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agm_twin.report import accuracy
from agm_twin.report.page import Card, Page
from agm_twin.report.words import duration, known, number, percent

# Below these, a shortfall is within what any real network sees.
_NOTABLE_UNMET_SHARE = 0.001
_NOTABLE_DISCOMFORT_K = 0.05


def add_failure(page: Page, kpis: Mapping[str, Any]) -> None:
    if kpis.get("status") == "partial":
        title = "This run did not finish. Every figure covers only the time before it stopped."
        page.alert(title, str(kpis.get("failure") or ""), "bad")


def add_summary(page: Page, kpis: Mapping[str, Any], hours: float) -> None:
    def figure(key: str) -> float:
        return kpis[key] if known(kpis.get(key)) else np.nan

    cost_eur, delivered_mwh = figure("cost_eur"), figure("heat_delivered_mwh")
    loss_mwh, unmet_mwh = figure("heat_loss_mwh"), figure("unmet_heat_mwh")
    loss_share = _ratio(loss_mwh, delivered_mwh + loss_mwh)
    unmet_share = _ratio(unmet_mwh, delivered_mwh + unmet_mwh)
    lead = f"The network delivered {number(delivered_mwh)} MWh of heat"
    lead += f" for {number(cost_eur, 0)} €" if known(cost_eur) else ""
    lead += f" and lost {percent(loss_share, 1)} on the way." if known(loss_share) else "."
    if unmet_share > _NOTABLE_UNMET_SHARE:
        lead += f" {percent(unmet_share, 1)} of the demand went unmet."
    violation_h = figure("grid_violation_h")
    if violation_h > 0:
        lead += f" The power grid was outside its limits for {duration(3600 * violation_h)}."
    page.lead(f"{lead} {accuracy.verdict(kpis)}")

    price = _ratio(cost_eur, delivered_mwh)
    priced = f"{number(price, 1)} € per MWh delivered" if known(price) else ""
    short = f"{percent(unmet_share, 1)} of the demand unmet"
    page.cards(
        [
            Card("Cost", number(cost_eur, 0), "€", priced),
            Card("Heat delivered", number(delivered_mwh), "MWh", short, "warning")
            if unmet_share > _NOTABLE_UNMET_SHARE
            else Card(
                "Heat delivered", number(delivered_mwh), "MWh", _peak(figure("peak_heat_kw"))
            ),
            Card(
                "Pipe losses",
                number(loss_mwh),
                "MWh",
                f"{percent(loss_share, 1)} of the heat fed in",
            ),
            _comfort_card(figure("discomfort_kh"), kpis.get("hours") or hours),
            _grid_card(violation_h, figure("min_voltage_pu")),
            accuracy.error_card(kpis),
        ]
    )
    page.note(_small_print(kpis))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan


def _peak(heat_kw: float) -> str:
    return f"{number(heat_kw / 1000)} MW fed in at the peak" if known(heat_kw) else ""


def _comfort_card(discomfort_kh: float, hours: float) -> Card:
    if discomfort_kh == 0:
        return Card("Discomfort", "0", "K h", "No building left its comfort band", "good")
    mean_k = discomfort_kh / hours
    note = f"{number(mean_k, 2)} K out of comfort on average" if known(mean_k) else ""
    notable = mean_k > _NOTABLE_DISCOMFORT_K
    return Card(
        "Discomfort", number(discomfort_kh, 1), "K h", note, "warning" if notable else "plain"
    )


def _grid_card(violation_h: float, lowest_pu: float) -> Card:
    note = f"Lowest voltage {number(lowest_pu, 3)} pu" if known(lowest_pu) else ""
    value = number(violation_h, 2).rstrip("0").rstrip(".")
    return Card("Grid over its limits", value, "h", note, "warning" if violation_h > 0 else "good")


def _small_print(kpis: Mapping[str, Any]) -> str:
    phrases = {
        "co2_t": lambda value: f"CO₂: {number(value)} t.",
        "pump_mwh": lambda value: f"Pumping: {number(value)} MWh.",
        "mean_supply_c": lambda value: f"Mean supply: {number(value, 1)} °C.",
        "mean_return_c": lambda value: f"Mean return: {number(value, 1)} °C.",
        "energy_balance_error": lambda value: f"Relative error of the energy balance: {value:.1g}.",
    }
    return " ".join(say(kpis[key]) for key, say in phrases.items() if known(kpis.get(key)))
