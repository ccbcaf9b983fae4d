"""The page of a comparison: who is cheapest, at what comfort, and how sure that is."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.report.charts import Chart, colour, line, points
from agm_twin.report.page import Page
from agm_twin.report.words import count, number

MOST_TRACES = 6
# Column, heading, decimals.
_KPIS = (
    ("cost_eur", "Cost (€)", 0),
    ("saving_percent", "Saving (%)", 1),
    ("discomfort_kh", "Discomfort (K h)", 2),
    ("unmet_heat_mwh", "Unmet (MWh)", 2),
    ("grid_violation_h", "Grid limits (h)", 2),
    ("mean_indoor_c", "Indoor (°C)", 2),
    ("co2_t", "CO₂ (t)", 1),
    ("heat_loss_mwh", "Heat loss (MWh)", 1),
    ("pump_mwh", "Pumping (MWh)", 2),
    ("peak_heat_kw", "Peak (kW)", 0),
    ("mean_supply_c", "Supply (°C)", 1),
    ("mean_return_c", "Return (°C)", 1),
    ("supply_travel_k", "Set-point travel (K)", 0),
    ("clipped_h", "Clipped (h)", 1),
    ("controller_time_s", "Computing (s)", 1),
)
# What a saving must not be bought with, and the least difference that counts.
_SERVICE = {
    "discomfort_kh": ("more discomfort", 0.005),
    "unmet_heat_mwh": ("more unmet heat", 0.005),
    "grid_violation_h": ("more hours beyond the grid's limits", 0.005),
}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each case's means over its seeds, as text."""
    means = _complete(table).groupby("case", sort=False)[[key for key, _, _ in _KPIS]].mean()
    columns = {
        title: [number(value, decimals) for value in means[key]] for key, title, decimals in _KPIS
    }
    return pd.DataFrame({"Case": means.index, **columns})


def write_compare_report(
    path: Path,
    *,
    title: str,
    start: pd.Timestamp,
    table: pd.DataFrame,
    traces: Mapping[str, Mapping[str, Any]],
    notes: Sequence[str] = (),
) -> None:
    facts = [count(table["case"].nunique(), "case"), count(table.seed.nunique(), "seed")]
    page = Page(title, kind="Comparison", facts=facts)
    failed = table[table.status == "failed"]
    if len(failed):
        page.alert(
            f"{len(failed)} of {len(table)} runs failed",
            "They are left out, and listed at the end.",
        )
    if len(failed) < len(table):
        done = _complete(table)
        page.lead(_verdict(done) if done.cost_eur.notna().any() else "The cost is not known.")
        for note in notes:
            page.note(note)
        page.section(
            "Figures", "Means over the seeds. Cost counts the heat left in store at the end."
        )
        figures = summary(table).set_index("Case")
        page.table(figures.iloc[:, :6].reset_index())
        page.table(figures.iloc[:, 6:].reset_index())
        page.section(
            "Spread", "One point a seed. Each saving is against the reference on the same seed."
        )
        page.charts(*(_spread(done, *kpi) for kpi in _KPIS[1:5]))
    if traces:
        page.section("Over time", f"Seed {table.seed.iloc[0]}, for up to {MOST_TRACES} cases.")
        page.charts(*_over_time(start, dict(list(traces.items())[:MOST_TRACES])))
    if len(failed):
        page.section("Failures")
        page.table(failed[["case", "seed", "failure"]].rename(columns=str.capitalize))
    page.write(path)


def _complete(table: pd.DataFrame) -> pd.DataFrame:
    """The finished runs, with their saving against the first case that has any."""
    done = table[table.status == "complete"]
    reference_eur = done.seed.map(_reference(done).cost_eur)
    return done.assign(saving_percent=100 * (reference_eur - done.cost_eur) / reference_eur.abs())


def _reference(done: pd.DataFrame) -> pd.DataFrame:
    return done[done["case"] == done["case"].iloc[0]].set_index("seed")


def _verdict(done: pd.DataFrame) -> str:
    reference = _reference(done)
    name = reference["case"].iloc[0]
    savings = done.groupby("case", sort=False).saving_percent.mean().drop(name).dropna()
    if savings.empty or savings.max() <= 0:
        cost = f"{name} costs {number(reference.cost_eur.mean(), 0)} €"
        if savings.empty:
            return f"{cost}."
        worse = _worse(reference, done[done["case"] == savings.idxmax()].set_index("seed"))
        price = f" But it has {worse} than {savings.idxmax()}." if worse else ""
        return f"{cost}, and no other case costs less.{price}"
    best = done[done["case"] == savings.idxmax()].set_index("seed")
    low, high = best.saving_percent.min(), best.saving_percent.max()
    spread = f" ({low:.1f} to {high:.1f} % over the seeds)" if len(best) > 1 else ""
    worse = _worse(best, reference)
    service = (
        f"but with {worse}" if worse else "with no more discomfort, unmet heat or grid violation"
    )
    return f"{savings.idxmax()} costs {savings.max():.1f} % less than {name}{spread}, {service}."


def _worse(cheaper: pd.DataFrame, other: pd.DataFrame) -> str:
    """The ways in which the cheaper case serves worse on any seed."""
    worse = [
        text for key, (text, least) in _SERVICE.items() if (cheaper[key] - other[key] > least).any()
    ]
    if (other.mean_indoor_c - cheaper.mean_indoor_c > 0.1).any():
        worse.append("cooler rooms")
    return " and ".join(worse)


def _spread(done: pd.DataFrame, key: str, heading: str, decimals: int) -> Chart:
    title, _, unit = heading.removesuffix(")").partition(" (")
    traces = [
        points(
            str(case),
            runs["case"],
            runs[key],
            colour(i),
            labels=[f"seed {s}" for s in runs.seed],
            decimals=decimals + 1,
        )
        for i, (case, runs) in enumerate(done.groupby("case", sort=False))
    ]
    return Chart(title, unit, traces, height=240, from_zero=True, layout={"showlegend": False})


def _over_time(start: pd.Timestamp, traces: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    traces = {  # a value that is not known is stored as null
        case: {key: np.array(values, float) for key, values in own.items()}
        for case, own in traces.items()
    }
    first_name, first = next(iter(traces.items()))

    def lines(values: Any, cases: Mapping[str, Mapping[str, Any]] = traces) -> list[Any]:
        return [
            line(
                case,
                start + pd.to_timedelta(own["time_s"], unit="s"),
                np.array(values(own), dtype=float),
                colour(i),
            )
            for i, (case, own) in enumerate(cases.items())
        ]

    def saved_eur(own: Mapping[str, Any]) -> Any:
        return np.interp(own["time_s"], first["time_s"], first["cost_eur"]) - own["cost_eur"]

    rooms = Chart("Mean indoor temperature", "°C", lines(lambda own: own["indoor_c"]), height=240)
    has_rooms = any(pd.notna(own["indoor_c"][0]) for own in traces.values())
    return [
        Chart(f"Saved so far against {first_name}", "€", lines(saved_eur)),
        Chart("Supply temperature", "°C", lines(lambda own: own["supply_c"])),
        Chart("Heat in the tanks", "MWh", lines(lambda own: own["tank_mwh"]), height=240),
        *([rooms] if has_rooms else []),  # measured demand has none
        Chart(
            "Price of electricity",
            "€/MWh",
            lines(lambda own: own["price_eur_mwh"], {"Price": first}),
            height=200,
        ),
    ]
