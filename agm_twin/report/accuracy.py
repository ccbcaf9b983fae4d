"""How good the forecasts were, from the KPIs and the `scores` table."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.report import sensors, words
from agm_twin.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart, line
from agm_twin.report.page import Card, Page, Tone

PROMISED_COVERAGE = 0.9
_FAIR_COVERAGE = (0.85, 0.95)
# The columns of `scores` that hold an error.
METHODS = {
    "rmse_k": ("Forecast", BLUE, "solid"),
    "persistence_rmse_k": ("Persistence", GREY, "dot"),
    "plan_rmse_k": ("Plan less last drop", GREEN, "dot"),
    "paper_rmse_k": ("Constant-flow AGM", ORANGE, "dash"),
    "frozen_rmse_k": ("Never refitted", PURPLE, "dashdot"),
}
_RIVAL_SCORES = {
    "rmse_k": "Its RMSE (K)",
    "ours_rmse_k": "Forecast’s RMSE (K)",
    "interval_score_k": "Its interval score (K)",
    "ours_interval_score_k": "Forecast’s interval score (K)",
    "coverage": "Inside its interval (%)",
}
# The forecast is held against the better of these: where it had a plan, so has the second.
_SIMPLE = {"persistence_rmse_k": "persistence", "plan_rmse_k": "the plan less the last drop"}


def verdict(kpis: Mapping[str, Any]) -> str:
    """The forecast error against that of persistence, as a sentence."""
    error_k, baseline_k = kpis.get("forecast_rmse_k"), kpis.get("forecast_persistence_rmse_k")
    if not words.known(error_k):
        return "No forecast could be scored."
    sentence = f"Forecasts{_ahead(kpis)} were off by {words.number(error_k, 2)} K"
    if words.known(baseline_k):
        sentence += f"; repeating the last value would be off by {words.number(baseline_k, 2)} K"
    if words.known(plan_k := kpis.get("forecast_plan_rmse_k")):
        sentence += f", and the plan less the last drop by {words.number(plan_k, 2)} K"
    return sentence + "."


def spread_verdict(scores: pd.DataFrame, lead: int, step_s: float) -> str:
    """Where the forecasts did best and worst, and how often they beat the simple baselines."""
    chosen = scores[scores["lead"] == lead] if len(scores) else scores
    if chosen.empty:
        return "No forecast could be scored."
    best, worst = (chosen.loc[at] for at in (chosen["rmse_k"].idxmin(), chosen["rmse_k"].idxmax()))
    baselines_k = chosen.filter(items=_SIMPLE).dropna(axis=1, how="all")
    wins = int((chosen["rmse_k"] < baselines_k.min(axis=1)).sum())
    beaten = " and ".join(_SIMPLE[column] for column in baselines_k)
    sentence = (
        f"Looking {words.duration(lead * step_s)} ahead, the forecast beat {beaten} at "
        f"{wins:,} of {words.count(len(chosen), 'sensor')}."
    )
    if len(chosen) > 1:
        ends = (f"{row.rmse_k:.2f} K at {sensors.option(row.sensor)}" for row in (best, worst))
        sentence += f" Its error ran from {' to '.join(ends)}."
    return sentence


def refitting_verdict(scores: pd.DataFrame, lead: int) -> str:
    """What refitting gained, if a model that is never refitted was scored too."""
    if "frozen_rmse_k" not in scores:
        return ""
    pooled = by_lead(_of_substations(scores))
    if lead not in pooled.index:
        return ""
    error_k, frozen_k = (words.number(k, 2) for k in pooled.loc[lead, ["rmse_k", "frozen_rmse_k"]])
    return f"Over all substations it was {error_k} K with refits, and {frozen_k} K without."


def typical_verdict(scores: pd.DataFrame, kpis: Mapping[str, Any]) -> str:
    """The median substation's error, where a few others make the overall one misleading."""
    if scores.empty or not words.known(kpis.get("forecast_rmse_k")):
        return ""
    supply = _of_substations(scores)
    lead = round(kpis["forecast_lead_s"] / kpis["step_s"])
    median_k = supply.loc[supply["lead"] == lead, "rmse_k"].median()
    if not 1.5 * median_k < kpis["forecast_rmse_k"]:
        return ""
    return f"At the median substation, forecasts were off by only {words.number(median_k, 2)} K."


def _of_substations(scores: pd.DataFrame) -> pd.DataFrame:
    supply = scores[scores["sensor"].map(sensors.is_supply).astype(bool)]
    return supply if len(supply) else scores


def error_card(kpis: Mapping[str, Any]) -> Card:
    error_k = kpis.get("forecast_rmse_k", np.nan)
    simple = [(kpis.get(f"forecast_{column}", np.nan), name) for column, name in _SIMPLE.items()]
    baseline_k, name = min((each for each in simple if words.known(each[0])), default=(np.nan, ""))
    if not words.known(error_k):
        return Card("Forecast error", words.MISSING, note="No forecast could be scored")
    note = f"RMSE{_ahead(kpis)}"
    tone: Tone = "plain"
    if words.known(baseline_k) and baseline_k > 0:
        gain = 1 - error_k / baseline_k
        note += f", {words.percent(abs(gain))} {'below' if gain >= 0 else 'above'} {name}"
        tone = "good" if gain > 0 else "warning"
    return Card("Forecast error", words.number(error_k, 2), "K", note, tone)


def coverage_card(scores: pd.DataFrame) -> Card:
    coverage = _mean_coverage(scores)
    if not words.known(coverage):
        return Card("Inside the interval", words.MISSING)
    low, high = _FAIR_COVERAGE
    judged = "too narrow" if coverage < low else "wider than needed" if coverage > high else ""
    note = f"Over all leads, the 90 % intervals are {judged or 'about right'}"
    value = words.number(100 * coverage, 0)
    return Card("Inside the interval", value, "%", note, "warning" if judged else "good")


def _ahead(kpis: Mapping[str, Any]) -> str:
    lead_s = kpis.get("forecast_lead_s")
    return f" {words.duration(lead_s)} ahead" if words.known(lead_s) else ""


def read_scores(table: pd.DataFrame) -> pd.DataFrame:
    """The sensors and leads that were scored at least once."""
    return table[(table["rows"] > 0) & table["rmse_k"].notna()] if len(table) else table


def _mean_coverage(scores: pd.DataFrame) -> float:
    return _weighted_mean(scores["coverage"], scores["rows"]) if len(scores) else np.nan


def _weighted_mean(values: pd.Series, rows: pd.Series) -> float:
    present = values.notna()
    return np.average(values[present], weights=rows[present]) if present.any() else np.nan


def by_lead(scores: pd.DataFrame) -> pd.DataFrame:
    """The errors and the coverage over all the scored rows of each lead."""
    errors = [column for column in METHODS if column in scores]
    pooled = {
        lead: {column: _weighted_mean(part[column] ** 2, part["rows"]) ** 0.5 for column in errors}
        | {"coverage": _mean_coverage(part)}
        for lead, part in scores.groupby("lead")
    }
    return pd.DataFrame.from_dict(pooled, orient="index")


def add_lead_charts(page: Page, scores: pd.DataFrame, step_s: float) -> None:
    pooled = by_lead(_of_substations(scores))
    unit, size_s = ("h", 3600) if pooled.index[-1] * step_s >= 7200 else ("min", 60)
    leads = pooled.index.to_numpy() * step_s / size_s
    style: dict[str, Any] = {"markers": len(leads) <= 30, "width": 2}
    errors = [
        line(name, leads, pooled[column], colour, dash=dash, **style if column == "rmse_k" else {})
        for column, (name, colour, dash) in METHODS.items()
        if column in pooled and pooled[column].notna().any()
    ]
    coverage = 100 * pooled["coverage"]
    axis: dict[str, Any] = {"x_title": "Hours ahead" if unit == "h" else "Minutes ahead"}
    page.charts(
        Chart(
            "Error by lead",
            "K",
            errors,
            "RMSE of the substations’ supply temperatures. Lower is better.",
            from_zero=True,
            **axis,
        ),
        Chart(
            "Readings inside the interval",
            "%",
            [line("Coverage", leads, coverage, GREEN, decimals=1, **style)],
            "An honest 90 % interval holds nine readings in ten.",
            limits={"90 %": 100 * PROMISED_COVERAGE},
            layout={"yaxis": {"range": [np.fmin(70, coverage.min() - 5), 101]}},
            **axis,
        ),
    )


def rival_names(scores: pd.DataFrame) -> list[str]:
    """The models that were scored on rows of their own."""
    ending = "_ours_rmse_k"
    return [name.removesuffix(ending) for name in scores.columns if name.endswith(ending)]


def add_rival_table(page: Page, scores: pd.DataFrame, lead: int, step_s: float) -> None:
    rows, supply = [], _of_substations(scores)
    for name, shown in product(rival_names(scores), sorted({1, lead, scores["lead"].max()})):
        part = supply[supply["lead"] == shown]
        count = part[f"{name}_rows"]
        row = {"Model": name, "Ahead": words.duration(shown * step_s)}
        for score, title in _RIVAL_SCORES.items():
            if (column := f"{name}_{score}") in part:
                power = 2 if score.endswith("rmse_k") else 1
                mean = _weighted_mean(part[column] ** power, count) ** (1 / power)
                row[title] = mean * (100 if score == "coverage" else 1)
        rows.append(row | {"Rows scored": int(count.sum())})
    if rows:
        table = pd.DataFrame(rows)
        decimals = {title: 2 for title in table.columns if title.endswith("(K)")}
        page.table(
            table, title="Other models, each on the rows that it forecast", decimals=decimals
        )
        page.note(
            "The interval score is the interval’s width plus 20 times any miss, so lower is better."
            + " The model “alone” is the predictor without the blend." * ("alone_rows" in scores)
        )


def add_sensor_table(page: Page, scores: pd.DataFrame, lead: int, step_s: float) -> None:
    leads = scores["lead"].unique()
    lead = leads[np.abs(leads - lead).argmin()]
    chosen = scores[scores["lead"] == lead].sort_values("rmse_k", ascending=False, kind="stable")
    errors = {
        f"{name} (K)": chosen[column]
        for column, (name, *_) in METHODS.items()
        if column in chosen and chosen[column].notna().any()
    }
    table = pd.DataFrame(
        {
            "Sensor": chosen["sensor"],
            **errors,
            "Inside the interval (%)": 100 * chosen["coverage"],
            "Rows scored": chosen["rows"].astype(int),
        }
    )
    title = f"RMSE of each sensor {words.duration(lead * step_s)} ahead, largest first"
    page.table(table, title=title, decimals=dict.fromkeys(errors, 2))
