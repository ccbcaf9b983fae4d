"""The report of a dispatch: what it costs, what storage saves, and whether the plan holds."""

from pathlib import Path
from typing import Any

from agm_twin.report import dispatch_charts as charts
from agm_twin.report.charts import Chart
from agm_twin.report.page import Card, Page
from agm_twin.report.words import count, duration, moment, number, percent
from agm_twin.scheduling.case import DispatchCase
from agm_twin.scheduling.results import DispatchResult

_COMFORT_TOLERANCE_K = 0.2
_MODEL_NAMES = {"agm": "aggregate model", "node": "node method"}


def _gap_text(gap: float) -> str:
    return "under 0.0001 %" if gap < 1e-6 else percent(gap, 4 if gap < 1e-4 else 3)


def unproven(kpis: dict[str, Any]) -> str:
    """The warning for a search that stopped early, or nothing."""
    if kpis["status"] == "optimal":
        return ""
    return (
        "The search stopped before it proved the gap that was asked for. The schedule keeps every "
        f"limit, but may cost up to {_gap_text(kpis['gap'])} more than the best."
    )


def headline_figures(kpis: dict[str, Any]) -> list[Card]:
    solved = f"{kpis['status']}, solved in {duration(kpis['solve_s'])}"
    proven = kpis["status"] == "optimal"
    cards = [
        Card("Cost", number(kpis["cost_eur"], 0), "€"),
        Card("Proven gap", _gap_text(kpis["gap"]), "", solved, "good" if proven else "warning"),
    ]
    if kpis["storage_saving_eur"] is not None:
        share = percent(
            kpis["storage_saving_eur"] / max(abs(kpis["cost_without_storage_eur"]), 1), 2
        )
        note = f"{share} of the cost without it"
        if kpis["pipe_saving_eur"] is not None:
            note += f"; the pipes' part is {number(kpis['pipe_saving_eur'], 0)} €"
        cards.append(
            Card("Network storage saves", number(kpis["storage_saving_eur"], 0), "€", note)
        )
    if kpis["mean_indoor_c"] is not None:
        note = f"{number(kpis['heat_loss_mwh'])} MWh more are lost in the pipes"
        cards.append(Card("Heat delivered", number(kpis["heat_delivered_mwh"]), "MWh", note))
    if (beyond_k := kpis["comfort_violation_k"]) is not None:
        held = beyond_k <= _COMFORT_TOLERANCE_K
        note = f"in the simulator; {'within' if held else 'more than'} {_COMFORT_TOLERANCE_K} K"
        value = number(beyond_k, 2)
        cards.append(Card("Rooms past their limits", value, "K", note, "good" if held else "bad"))
    return cards


def write_dispatch_report(case: DispatchCase, result: DispatchResult, path: Path) -> None:
    kpis = result.kpis
    facts = [
        f"{duration(case.steps * case.step_s)} in steps of {duration(case.step_s)}",
        count(len(case.grid.node_of_bus), "bus", "buses"),
    ]
    if case.times.name == "time":
        facts.insert(0, f"from {moment(case.times[0])}")
    if case.districts:
        facts += [count(len(case.districts), "heating network"), _MODEL_NAMES[kpis["heat_model"]]]
    page = Page(case.name, kind="Dispatch", facts=facts)
    page.lead(_lead(kpis))
    if warning := unproven(kpis):
        page.alert("Not proven optimal", warning)
    page.cards(headline_figures(kpis))
    page.bullets(result.notes)
    if kpis["storage_saving_eur"] is not None:
        _savings(page, kpis)
    _power(page, case, result)
    if case.districts:
        _heat(page, case, result)
    if kpis["comfort_violation_k"] is not None:
        _playback(page, case, result)
    _solver(page, kpis)
    page.write(path)


def _lead(kpis: dict[str, Any]) -> str:
    cost, saving_eur = (
        f"The schedule costs {number(kpis['cost_eur'], 0)} €",
        kpis["storage_saving_eur"],
    )
    if saving_eur is None:
        return f"{cost}."
    change = f"{number(abs(saving_eur), 0)} € {'less' if saving_eur >= 0 else 'more'}"
    return f"{cost}, which is {change} than one that ignores the networks' storage."


def _savings(page: Page, kpis: dict[str, Any]) -> None:
    page.section(
        "Savings", "The same period, dispatched with less and less storage. Tanks are always used."
    )
    page.table(charts.savings_table(kpis), decimals={"Cost (€)": 0, "Saving (€)": 0})
    page.note(
        "Without the buildings' storage, rooms stay at their starting temperature. With it they "
        f"average {number(kpis['mean_indoor_c'], 1)} °C, so their saving includes any heat saved "
        "by cooler rooms. Without the pipes' storage, heat is assumed to arrive at once. No real "
        "network does that, so the pipes' saving can be negative."
    )


def _power(page: Page, case: DispatchCase, result: DispatchResult) -> None:
    price = result.prices["price_eur_mwh"]
    congested = charts.congested_lines(case, result)
    summary = f"Prices run from {number(price.min(), 1)} to {number(price.max(), 1)} €/MWh"
    summary += f", with {count(len(congested), 'line')} at the limit."
    if kpis_mwh := round(result.kpis["wind_curtailed_mwh"], 1):
        summary += f" {number(kpis_mwh)} MWh of wind are curtailed."
    page.section("Power", summary)
    page.charts(charts.power(case, result), charts.prices(case, result))
    if len(congested):
        page.table(congested, title="Lines at their limit")


def _heat(page: Page, case: DispatchCase, result: DispatchResult) -> None:
    kpis = result.kpis
    page.section(
        "Heat",
        f"The plants feed in {number(kpis['heat_fed_mwh'])} MWh, and CHP units make "
        f"{number(kpis['chp_heat_mwh'])} MWh.",
    )
    _per_network(page, case, result, (charts.heat, charts.water, charts.rooms, charts.tanks))


def _playback(page: Page, case: DispatchCase, result: DispatchResult) -> None:
    kpis = result.kpis
    rooms, supply, back = (number(kpis[f"{k}_error_k"], 2) for k in ("indoor", "supply", "return"))
    page.section(
        "Play-back",
        f"In the network simulator, rooms stray from the plan by up to {rooms} K, supply "
        f"temperatures by {supply} K, a plant's return by {back} K and its heat by "
        f"{number(kpis['plant_heat_error_mw'])} MW. Substations fall "
        f"{number(kpis['unmet_heat_mwh'])} MWh short of their scheduled heat.",
    )
    _per_network(page, case, result, (charts.played_heat, charts.played_errors))
    page.note(
        "The plants hold the scheduled supply temperatures. Each substation asks for its scheduled "
        "heat and corrects nothing."
    )


def _per_network(
    page: Page, case: DispatchCase, result: DispatchResult, kinds: tuple[Any, ...]
) -> None:
    views = [charts.NetworkView(case, district, result) for district in case.districts]
    drawn: list[dict[tuple[str, ...], Chart]] = [
        {(view.name,): chart for view in views if (chart := kind(view))} for kind in kinds
    ]
    if len(views) > 1:
        for by_network in drawn:
            page.picker(["Network"], by_network)
        return
    only = [chart for by_network in drawn for chart in by_network.values()]
    for first in range(0, len(only), 2):
        page.charts(*only[first : first + 2])


def _solver(page: Page, kpis: dict[str, Any]) -> None:
    page.section("Solver", f"No schedule can cost less than {number(kpis['bound_eur'], 0)} €.")
    conflicts = kpis["relaxed_tank_conflicts"]
    page.bullets(
        [
            f"{count(kpis['variables'], 'variable')} and {count(kpis['rows'], 'row')}, solved "
            f"{count(kpis['solves'], 'time')} in {duration(kpis['solve_s'])}.",
            f"Without the rule that no tank charges and discharges at once, the cost is "
            f"{number(kpis['relaxed_cost_eur'], 0)} €, found in "
            f"{duration(kpis['relaxed_solve_s'])}. "
            + (
                f"That breaks the rule {count(conflicts, 'time')}."
                if conflicts
                else "The rule holds by itself."
            ),
        ]
    )
