"""The page of a comparison: who is cheapest, at what comfort, and how sure that is."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.control.savings import BEST_PLAN
from agm_twin.report.charts import Chart, bars, colour, line, points
from agm_twin.report.page import Page
from agm_twin.report.words import count, number

MOST_TRACES = 6
_FAIR = "saving_equal_rooms_percent"
# Column, heading, decimals.
_SAVINGS = (
    (_FAIR, "Saving at equal rooms (%)", 1),
    ("saving_percent", "In all (%)", 1),
    ("saving_rooms_percent", "Rooms (%)", 1),
    ("saving_losses_percent", "Losses (%)", 1),
    ("saving_pumping_percent", "Pumping (%)", 1),
    ("saving_prices_percent", "Prices (%)", 1),
    ("saving_stored_heat_percent", "Stored heat (%)", 1),
)
_SERVED = (
    ("cost_eur", "Cost (€)", 0),
    ("discomfort_kh", "Discomfort (K h)", 2),
    ("unmet_heat_mwh", "Unmet (MWh)", 2),
    ("grid_violation_h", "Grid limits (h)", 2),
    ("mean_indoor_c", "Indoor (°C)", 2),
)
_OTHERS = (
    ("stored_heat_change_mwh", "Stored (MWh)", 1),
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
_CAUSES = (
    "The five causes add up to the saving in all, and the saving at equal room temperature leaves "
    "out the first. Rooms is the heat that customers did without, and losses that of pipes and "
    "tanks, both at what the reference paid for its last MWh. Prices is heat made more cheaply: at "
    "better hours, by better units or at a better COP. Stored heat is the credit for heat left in "
    "store, less the cost of making it."
)
# What a saving must not be bought with, and the least difference that counts.
_SERVICE = {
    "discomfort_kh": ("more discomfort", 0.005),
    "unmet_heat_mwh": ("more unmet heat", 0.005),
    "grid_violation_h": ("more hours beyond the grid's limits", 0.005),
}


def savings_table(table: pd.DataFrame) -> pd.DataFrame:
    """Each case's saving against the reference, and its causes."""
    return _means(table, _SAVINGS).iloc[1:]


def service_table(table: pd.DataFrame) -> pd.DataFrame:
    return _means(table, _SERVED)


def _means(table: pd.DataFrame, figures: Sequence[tuple[str, str, int]]) -> pd.DataFrame:
    """Over each case's seeds, as text."""
    means = _complete(table).groupby("case", sort=False)[[key for key, _, _ in figures]].mean()
    columns = {
        title: [number(value, decimals) for value in means[key]] for key, title, decimals in figures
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
        page.lead(verdict(table))
        for note in notes:
            page.note(note)
        if done[_FAIR][done["case"] != done["case"].iloc[0]].notna().any():
            page.section("Savings", f"Against {done['case'].iloc[0]}, in % of its cost.")
            page.table(savings_table(table))
            page.charts(_causes(done))
            page.note(_CAUSES)
        page.section(
            "Figures", "Means over the seeds. Cost counts the heat left in store at the end."
        )
        page.table(service_table(table))
        page.table(_means(table, _OTHERS))
        page.section(
            "Spread", "One point a seed. Each saving is against the reference on the same seed."
        )
        page.charts(*(_spread(done, *kpi) for kpi in (_SAVINGS[0], *_SERVED[1:4])))
    if traces:
        page.section("Over time", f"Seed {table.seed.iloc[0]}, for up to {MOST_TRACES} cases.")
        page.charts(*_over_time(start, dict(list(traces.items())[:MOST_TRACES])))
    if len(failed):
        page.section("Failures")
        page.table(failed[["case", "seed", "failure"]].rename(columns=str.capitalize))
    page.write(path)


def _complete(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.status == "complete"]


def _runs(done: pd.DataFrame, case: str) -> pd.DataFrame:
    return done[done["case"] == case].set_index("seed")


def verdict(table: pd.DataFrame) -> str:
    """The saving at equal room temperature of the best case that a controller made."""
    done = _complete(table)
    if done.cost_eur.isna().all():
        return "The cost is not known."
    name = done["case"].iloc[0]
    reference = _runs(done, name)
    savings = done.groupby("case", sort=False)[_FAIR].mean().drop(name).dropna()
    planned = savings.index.isin(done["case"][done.controller == BEST_PLAN])
    plans, savings = savings[planned], savings[~planned]
    if savings.empty:
        text = f"{name} costs {number(reference.cost_eur.mean(), 0)} €."
    else:
        text = _against(_runs(done, savings.idxmax()), reference)
    if len(plans) == 1:
        text += f" The best plan found with hindsight saves {number(plans.iloc[0], 1)} %."
    return text


def _against(best: pd.DataFrame, reference: pd.DataFrame) -> str:
    own, other = best["case"].iloc[0], reference["case"].iloc[0]
    fair, whole = best[_FAIR].mean(), best.saving_percent.mean()
    low, high = (number(end, 1) for end in (best[_FAIR].min(), best[_FAIR].max()))
    spread = f" (it saves {low} to {high} % over the seeds)" if len(best) > 1 else ""
    text = f"At equal room temperature, {own} costs {_less(fair)} than {other}{spread}"
    if worse := _worse(best, reference):
        text += f", {'but' if fair > 0 else 'and'} with {worse}."
    elif fair < 0 and (worse := _worse(reference, best)):
        text += f". But {other} has {worse}."
    else:
        text += ", with no more discomfort, unmet heat or grid violation."
    if _less(whole) != _less(fair):
        warmer_k = (best.mean_indoor_c - reference.mean_indoor_c).mean()
        rooms = f"rooms {number(abs(warmer_k), 2)} K {'warmer' if warmer_k > 0 else 'cooler'}"
        how = rooms if abs(warmer_k) >= 0.005 else "the heat that its customers took"
        text += f" With {how}, it costs {_less(whole)} than {other}."
    return text


def _less(saving_percent: float) -> str:
    return f"{abs(saving_percent):.1f} % {'less' if saving_percent > -0.05 else 'more'}"


def _worse(runs: pd.DataFrame, other: pd.DataFrame) -> str:
    """The ways in which a case serves worse on any seed."""
    return " and ".join(
        text for key, (text, least) in _SERVICE.items() if (runs[key] - other[key] > least).any()
    )


def _causes(done: pd.DataFrame) -> Chart:
    keys, titles = ([figure[i] for figure in _SAVINGS[2:]] for i in (0, 1))
    means = done.groupby("case", sort=False)[keys].mean()
    causes = [str(title).removesuffix(" (%)") for title in titles]
    traces = [
        bars(str(case), causes, means.loc[case], colour(i))
        for i, case in enumerate(means.index[1 : MOST_TRACES + 1], start=1)
    ]
    return Chart("Saving by cause", "%", traces, from_zero=True, layout={"showlegend": True})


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
