"""The section of a calibration's report on its scenario: heat, return, curve and substations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.calibration.town import FittedTown
from agm_twin.calibration.usage import KJ_KG_K
from agm_twin.core.arrays import Array
from agm_twin.report import words
from agm_twin.report.charts import BLUE, GREY, Chart, line, points
from agm_twin.report.page import Page
from agm_twin.report.timeline import Blocks, Timeline

_MOST_POINTS = 1500


def scenario_verdict(kpis: Mapping[str, Any]) -> str:
    parts = []
    for what, name, unit, decimals in (
        ("heat", "heat_kw", "kW", None),
        ("return", "return_c", "°C", 1),
    ):
        ours, theirs = kpis[f"scenario_{name}"], kpis[f"recorded_{name}"]
        read = f"recorded: {words.number(theirs, decimals)}" if words.known(theirs) else "no meter"
        parts.append(f"a mean {what} of {words.number(ours, decimals)} {unit} ({read})")
    return f"The scenario gives the plants {' and '.join(parts)}."


def add_town(
    page: Page, town: FittedTown, run: tuple[Array, Array, Array], kpis: Mapping[str, Any]
) -> None:
    """`run` is the scenario's heat, flow and return, rows by sources."""
    usage, (heat_kw, flow_kg_s, return_c) = town.usage, run
    page.section("Scenario", scenario_verdict(kpis))
    page.text(
        "The scenario knows only the weather and the clock, and follows the fitted heating curve. "
        "These are the rows that it was fitted to. Its plants’ units, its prices and its power "
        "grid are made up: edit the lines marked EDIT in scenario.toml before you trust a cost."
    )
    blocks = Blocks(Timeline(town.clock.rename("time"), usage.step_s))

    def beside(title: str, unit: str, recorded: Array, ours: Array) -> Chart:
        traces = [
            line(name, blocks.times, blocks.mean(values), colour, decimals=1)
            for name, values, colour in (("Recorded", recorded, GREY), ("Scenario", ours, BLUE))
            if np.isfinite(values).any()
        ]
        return Chart(title, unit, traces, blocks.note, height=260, from_zero=unit == "kW")

    recorded_c = _mixed_c(usage.source_return_c, usage.source_kg_s)
    page.charts(beside("Heat from the plants", "kW", usage.source_kw.sum(1), heat_kw.sum(1)))
    page.charts(
        beside("Return at the plants", "°C", recorded_c, _mixed_c(return_c, flow_kg_s)),
        _curve(town),
    )
    page.table(_substations(town), title="Substations, as in buildings.csv")


def _mixed_c(values_c: Array, flow_kg_s: Array, axis: int = 1) -> Array:
    total_kg_s = flow_kg_s.sum(axis)
    return np.asarray((values_c * flow_kg_s).sum(axis) / np.where(total_kg_s, total_kg_s, np.nan))


def _curve(town: FittedTown) -> Chart:
    usage, curve = town.usage, town.curve
    rows = slice(None, None, -(-len(town.clock) // _MOST_POINTS))
    supply_c = _mixed_c(usage.source_c, usage.source_kg_s)[rows]
    seen = points("Recorded", usage.outdoor_c[rows], supply_c, GREY, decimals=1)
    seen["marker"] |= {"size": 3, "line": {"width": 0}}
    outdoor_c = np.union1d(curve.outdoor_c, [usage.outdoor_c.min(), usage.outdoor_c.max()])
    fitted = line("Curve", outdoor_c, np.interp(outdoor_c, *curve[:2]), BLUE, width=2, decimals=1)
    note = f"The supply scatters by {words.number(curve.scatter_k, 1)} K about the curve."
    title = "Outdoor temperature (°C)"
    return Chart("Heating curve", "°C", [seen, fitted], note, x_title=title, height=260)


def _substations(town: FittedTown) -> pd.DataFrame:
    usage, table = town.usage, town.buildings
    flow_kg_s = usage.flow_kg_s.mean(axis=0)
    drop_k = usage.heat_kw.mean(axis=0) / (KJ_KG_K * np.where(flow_kg_s, flow_kg_s, np.nan))
    columns = {
        "Substation": table["id"],
        "Heat from": np.where(usage.metered, "its meter", "the balance"),
        "Size (kW)": table["design_kw"],
        "Mean heat (kW)": usage.heat_kw.mean(axis=0),
        "Mean return (°C)": _mixed_c(usage.supply_c, usage.flow_kg_s, 0) - drop_k,
        "Lowest supply it managed with (°C)": table["lowest_supply_c"],
    }
    return pd.DataFrame(columns).sort_values("Size (kW)", ascending=False, kind="stable")
