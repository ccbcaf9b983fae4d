"""The charts and tables of the dispatch report."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from agm_twin.core.arrays import Array
from agm_twin.report import charts, words
from agm_twin.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Chart, Trace
from agm_twin.scheduling.case import DispatchCase, District
from agm_twin.scheduling.results import DispatchResult

_KINDS = {
    "generator": ("Generators", GREY),
    "chp": ("CHP", ORANGE),
    "market": ("Markets", PURPLE),
    "wind": ("Wind", SKY),
    "boiler": ("Boilers", RED),
    "heat_pump": ("Heat pumps", GREEN),
    "tank": ("Tanks", BLUE),
}
_MOST_PRICE_LINES = 7
_BINDING_EUR_MWH = 0.01


def _edges(case: DispatchCase) -> pd.Index:
    """The start of every step, and the end of the last."""
    step = pd.Timedelta(seconds=case.step_s) if case.times.name == "time" else case.step_s
    return case.times.append(case.times[-1:] + step)


def _held(values: ArrayLike) -> Array:
    return np.pad(np.asarray(values, dtype=float), (0, 1), mode="edge")


def _steps(
    case: DispatchCase, name: str, values: ArrayLike, colour: str, dash: str = "solid"
) -> Trace:
    return charts.line(name, _edges(case), _held(values), colour, steps=True, dash=dash)


def _stack(
    case: DispatchCase, result: DispatchResult, units: pd.DataFrame, quantity: str
) -> list[Trace]:
    """A layer for each kind of unit: above the axis what it gives, below what it takes."""
    layers = []
    for index, kind in enumerate(dict.fromkeys([*_KINDS, *units["kind"]])):
        name, colour = _KINDS.get(kind, (words.kind(kind), charts.colour(index)))
        columns = [f"{unit}.{quantity}" for unit in units["unit"][units["kind"] == kind]]
        each_mw = result.schedule.filter(items=columns).round(6)
        for label, part_mw in (
            (name, each_mw.clip(lower=0)),
            (f"{name}, taking", each_mw.clip(upper=0)),
        ):
            if part_mw.to_numpy().any():
                layer = charts.area(
                    label, _edges(case), _held(part_mw.sum(axis=1)), colour, decimals=2
                )
                layers.append(layer | {"line": layer["line"] | {"shape": "hv"}})
    return layers


def power(case: DispatchCase, result: DispatchResult) -> Chart:
    demand = _steps(case, "Demand", result.schedule["demand_mw"], INK)
    return Chart("Power", "MW", [*_stack(case, result, result.units, "power_mw"), demand])


def prices(case: DispatchCase, result: DispatchResult) -> Chart:
    price = result.prices["price_eur_mwh"].to_numpy().reshape(-1, case.steps)
    if len(price) <= _MOST_PRICE_LINES:
        rows = enumerate(zip(case.grid.node_of_bus, price, strict=True))
        traces = [_steps(case, f"Bus {bus}", row, charts.colour(n)) for n, (bus, row) in rows]
        return Chart("Nodal prices", "€/MWh", traces)
    low, middle, high = np.percentile(price, [5, 50, 95], axis=0)
    traces = [
        _steps(case, "95th percentile", high, ORANGE),
        _steps(case, "Median bus", middle, INK),
        _steps(case, "5th percentile", low, BLUE),
    ]
    return Chart("Nodal prices", "€/MWh", traces)


def congested_lines(case: DispatchCase, result: DispatchResult) -> pd.DataFrame:
    bound = result.lines[result.lines["price_eur_mwh"] > _BINDING_EUR_MWH]
    groups = bound.groupby(["line", "from", "to"], sort=False)
    table = pd.DataFrame(
        {
            "Limit (MW)": groups["limit_mw"].max(),
            "Hours at the limit": groups.size() * case.step_h,
            "One more MW saves (€)": groups["price_eur_mwh"].sum() * case.step_h,
        }
    ).rename_axis(["Line", "From", "To"])
    return table.sort_values("One more MW saves (€)", ascending=False).reset_index()


def savings_table(kpis: dict[str, Any]) -> pd.DataFrame:
    costs_eur = {"Pipes and buildings": kpis["cost_eur"]}
    if kpis["pipe_saving_eur"] is not None:
        costs_eur["Buildings alone"] = kpis["cost_eur"] + kpis["pipe_saving_eur"]
    costs_eur["Neither"] = kpis["cost_without_storage_eur"]
    table = pd.DataFrame(costs_eur.items(), columns=["Heat is stored in", "Cost (€)"])
    return table.assign(**{"Saving (€)": costs_eur["Neither"] - table["Cost (€)"]})


class NetworkView:
    """One network's part of the results."""

    def __init__(self, case: DispatchCase, district: District, result: DispatchResult) -> None:
        self.case, self.district, self.result = case, district, result
        self.name = district.settings.id
        self.units = result.units[result.units["network"] == self.name]
        self._buildings = result.buildings[result.buildings["network"] == self.name]

    def loads(self, quantity: str) -> Array:
        return self._buildings[quantity].to_numpy().reshape(-1, self.case.steps)

    def sources(self, quantity: str) -> Array:
        columns = [f"{self.name}.{source}.{quantity}" for source in self.district.sources]
        return self.result.schedule[columns].to_numpy().T


def heat(view: NetworkView) -> Chart:
    drawn = _steps(view.case, "Drawn by buildings", view.loads("heat_kw").sum(axis=0) / 1000, INK)
    return Chart("Heat", "MW", [*_stack(view.case, view.result, view.units, "heat_mw"), drawn])


def water(view: NetworkView) -> Chart:
    traces = [
        _steps(view.case, f"{source} {side}", values_c, charts.colour(n), dash)
        for side, dash in (("supply", "solid"), ("return", "dash"))
        for n, (source, values_c) in enumerate(
            zip(view.district.sources, view.sources(f"{side}_c"), strict=True)
        )
    ]
    return Chart("Water at the plant", "°C", traces)


def rooms(view: NetworkView) -> Chart:
    settings, edges = view.district.settings, _edges(view.case)
    indoor_c = np.pad(
        view.loads("indoor_c"), ((0, 0), (1, 0)), constant_values=settings.start_indoor_c
    )
    traces = [
        charts.band("Coolest to warmest", edges, indoor_c.min(axis=0), indoor_c.max(axis=0)),
        charts.line("Mean", edges, indoor_c.mean(axis=0)),
    ]
    limits = {"Lowest allowed": settings.min_indoor_c, "Highest allowed": settings.max_indoor_c}
    return Chart("Rooms", "°C", traces, limits=limits)


def tanks(view: NetworkView) -> Chart | None:
    traces = []
    for number, tank in enumerate(view.district.settings.tanks):
        stored_mwh = [
            tank.start_share * tank.capacity_mwh,
            *view.result.schedule[f"{tank.id}.stored_mwh"],
        ]
        traces.append(charts.line(tank.id, _edges(view.case), stored_mwh, charts.colour(number)))
    return Chart("Heat in tanks", "MWh", traces, from_zero=True) if traces else None


def played_heat(view: NetworkView) -> Chart | None:
    if view.district.pipes is None:
        return None
    traces = [
        _steps(view.case, "Planned", view.sources("heat_mw").sum(axis=0), BLUE),
        _steps(
            view.case, "Simulated", view.sources("simulated_heat_mw").sum(axis=0), ORANGE, "dash"
        ),
    ]
    return Chart("Heat fed in", "MW", traces)


def played_errors(view: NetworkView) -> Chart | None:
    if view.district.pipes is None:
        return None
    traces = []
    for name, quantity, colour in (("Supply", "supply_c", ORANGE), ("Rooms", "indoor_c", BLUE)):
        error_k = np.abs(view.loads(f"simulated_{quantity}") - view.loads(quantity)).max(axis=0)
        traces.append(_steps(view.case, name, error_k, colour))
    return Chart("Largest departure from the plan at any substation", "K", traces, from_zero=True)
