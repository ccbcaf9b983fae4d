"""What the advice would have saved over a recording."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.report import charts, words
from agm_twin.report.page import Card, Page

_MOST_POINTS = 5000


def saving_verdict(kpis: Mapping[str, Any]) -> str:
    cooler = "cooler" if kpis["saving_supply_k"] >= 0 else "warmer"
    sign = 1 if cooler == "cooler" else -1
    text = "With the advice, the supply would have been {} K ({}) ".format(
        *_figures(kpis, "supply{}_k", sign)
    )
    if "saving_loss_mwh" not in kpis:
        return f"{text}{cooler}."
    less, more = ("less", "more")[::sign]
    loss = "{} MWh ({})".format(*_figures(kpis, "loss{}_mwh", sign))
    flow = "{} % ({})".format(*_figures(kpis, "extra_flow{}", 100 * sign))
    return f"{text}{cooler}, with {loss} {less} loss and {flow} {more} flow."


def add_saving(page: Page, kpis: Mapping[str, Any], table: pd.DataFrame) -> None:
    page.section("What advice would have saved", saving_verdict(kpis))
    figures = {
        "supply{}_k": ("Cooler supply", "K", 1),
        "loss{}_mwh": ("Loss saved", "MWh", 1),
        "extra_flow{}": ("Extra flow", "%", 100),
    }
    cards = []
    for key, (label, unit, scale) in figures.items():
        if f"saving_{key.format('')}" in kpis:
            value, span = _figures(kpis, key, scale)
            cards.append(Card(label, value, unit, span))
    share = kpis["saving_extrapolated"]
    note = "of the rows lie beyond the recorded supply"
    beyond = Card("Extrapolated", f"{100 * share:.0f}", "%", note, "warning" if share else "plain")
    page.cards([*cards, beyond])
    by_source = {(str(name),): _chart(str(name), own) for name, own in table.groupby("source")}
    if len(by_source) == 1:
        page.charts(*by_source.values())
    else:
        page.picker(["Source"], by_source)


def _figures(kpis: Mapping[str, Any], key: str, scale: float) -> tuple[str, str]:
    likely, *ends = (scale * kpis[f"saving_{key.format(end)}"] for end in ("", "_low", "_high"))
    return words.number(likely, 1), " to ".join(words.number(end, 1) for end in sorted(ends))


def _chart(source: str, own: pd.DataFrame) -> charts.Chart:
    own = own[:: len(own) // _MOST_POINTS + 1]
    time, beyond = own.iloc[:, 0], own["extrapolated"].to_numpy()
    traces = [
        charts.band("Range", time, own["lower_c"], own["upper_c"]),
        charts.line("Recorded", time, own["recorded_c"], charts.INK),
        charts.line("Advised", time, own["advised_c"]),
    ]
    if beyond.any():
        marked_c = np.where(beyond, own["advised_c"], np.nan)
        traces.append(charts.line("Extrapolated", time, marked_c, charts.ORANGE, width=2.2))
    return charts.Chart(f"The supply of {source}", "°C", traces)
