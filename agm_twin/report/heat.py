"""The section of a replay's report on the forecasts of heat."""

import math
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.forecasting.clock import DAY_S, HOUR_S
from agm_twin.forecasting.heat.forecaster import HeatForecast
from agm_twin.forecasting.heat.history import HeatHistory
from agm_twin.forecasting.heat.scores import pooled
from agm_twin.forecasting.thinning import nearest_lead
from agm_twin.report import words
from agm_twin.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Chart, band, line
from agm_twin.report.page import Card, Page
from agm_twin.report.timeline import Timeline

_MOST_SENSORS, _MOST_ROWS = 20, 9000
_LEADS_S = (HOUR_S, DAY_S, 3 * DAY_S, 7 * DAY_S)
_MW_FROM_KW = 10_000
# By the name of its error: what a model is called, and its colour.
MODELS = {
    "error": ("Forecast", BLUE),
    "alone_error": ("Without Chronos-2", GREEN),
    "chronos_error": ("Chronos-2", PURPLE),
    "ridge_error": ("Ridge regression", ORANGE),
    "yesterday_error": ("Yesterday", GREY),
}


class HeatTracks:
    """The forecasts that a page can hold: of the first sensors, at a few leads and rows."""

    def __init__(self, history: HeatHistory, steps: int) -> None:
        self.history, self.stride = history, math.ceil(len(history) / _MOST_ROWS)
        self.leads = sorted({nearest_lead(lead_s, history.step_s, steps) for lead_s in _LEADS_S})
        self.rows = np.arange(0, len(history), self.stride)
        self.sensors = history.sensors[:_MOST_SENSORS]
        # [lead, (forecast, lower, upper), row, sensor]
        self.issued_kw = np.full((len(self.leads), 3, len(self.rows), len(self.sensors)), np.nan)

    def add(self, row: int, forecast: HeatForecast) -> None:
        for kept_kw, lead in zip(self.issued_kw, self.leads, strict=True):
            at, between = divmod(row + lead, self.stride)
            if not between and at < len(self.rows):
                kept_kw[:, at] = [each[lead - 1, :_MOST_SENSORS] for each in forecast]


def heat_verdict(kpis: dict[str, Any]) -> str:
    if not words.known(kpis.get("heat_error")):
        return "No forecast of heat could be scored."
    weather = (
        "the recorded weather as its forecast" if kpis["known_weather"] else "no weather forecast"
    )
    error, ridge, yesterday = (
        words.percent(kpis[f"heat_{name}error"], 1) for name in ("", "ridge_", "yesterday_")
    )
    return (
        f"Up to {words.duration(kpis['heat_lead_s'])} ahead, with {weather}, the "
        f"{kpis['heat_scored']}’ heat was off by {error}. Ridge regression on the same inputs was "
        f"off by {ridge}, and yesterday’s heat by {yesterday}."
    )


def heat_cards(kpis: dict[str, Any]) -> list[Card]:
    error: Any = kpis.get("heat_error")
    if not words.known(error):
        return []
    best = min(kpis["heat_ridge_error"], kpis["heat_yesterday_error"])
    note = (
        f"{'Below' if error < best else 'Not below'} the best baseline’s {words.percent(best, 1)}"
    )
    inside = words.number(100 * kpis["heat_coverage"], 0)
    return [
        Card(
            "Error in heat",
            words.number(100 * error, 1),
            "%",
            note,
            "good" if error < best else "warning",
        ),
        Card("Heat inside its interval", inside, "%", "The aim is 90 %"),
    ]


def add_heat(
    page: Page, tracks: HeatTracks, scores: pd.DataFrame, timeline: Timeline, summary: str
) -> None:
    page.section("Heat", summary)
    _add_picker(page, tracks, timeline)
    if len(scores):
        _add_by_lead(page, scores, tracks.sensors[0], timeline.step_s)
        page.table(_by_sensor(scores), title="Errors over all leads")
    page.note(
        "An error is the sum of absolute errors over the sum of the heat. Yesterday repeats the "
        "latest reading at the same time of day. Ridge regression learns online from the hour, the "
        "days off, the sun and degree hours, and gets the same weather forecast as we do."
    )


def _add_picker(page: Page, tracks: HeatTracks, timeline: Timeline) -> None:
    times, charts = timeline.shown[tracks.rows], {}
    names = [words.duration(lead * timeline.step_s) for lead in tracks.leads]
    for at, sensor in enumerate(tracks.sensors):
        read_kw = tracks.history.heat_kw[tracks.rows, at]
        unit, kw = ("MW", 1000) if np.fmax.reduce(read_kw) > _MW_FROM_KW else ("kW", 1)
        node = tracks.history.nodes[at]
        for name, (forecast, lower, upper) in zip(
            names, tracks.issued_kw[..., at] / kw, strict=True
        ):
            traces = [
                band("90 % interval", times, lower, upper),
                line("Measured", times, read_kw / kw, INK, width=1),
                line("Forecast", times, forecast, BLUE),
            ]
            charts[sensor, name] = Chart(f"Heat at {node}", unit, traces, from_zero=True)
    page.picker(["Heat meter", "Heat ahead"], charts, (tracks.sensors[0], names[:2][-1]))
    shown, in_all = len(tracks.sensors), len(tracks.history.nodes)
    omitted = f"The first {shown} of {in_all:,} heat meters are shown." if shown < in_all else ""
    if thinned := f"{timeline.sample_note(tracks.rows)} {omitted}".strip():
        page.note(f"{thinned} The scores count every row and meter.")


def _add_by_lead(page: Page, scores: pd.DataFrame, sensor: str, step_s: float) -> None:
    own = scores[scores["sensor"] == sensor]
    hours, heat_kw = (own["lead"] * step_s / HOUR_S).to_numpy(), own["mean_kw"].replace(0, np.nan)
    traces = [
        line(name, hours, 100 * own[column] / heat_kw, colour, width=2)
        for key, (name, colour) in MODELS.items()
        if (column := key.replace("error", "mae_kw")) in own
    ]
    inside = [line("Inside", hours, 100 * own["coverage"], BLUE, width=2, decimals=1)]
    style: dict[str, Any] = {"x_title": "Hours ahead", "from_zero": True}
    percent = {"yaxis": {"range": [0, 100]}}
    page.charts(
        Chart(f"Error of {sensor} by lead", "%", traces, **style),
        Chart(
            "Readings inside the interval", "%", inside, limits={"Aim": 90}, layout=percent, **style
        ),
    )


def _by_sensor(scores: pd.DataFrame) -> pd.DataFrame:
    figures = pooled(scores, scores["sensor"])
    names = {key: f"{name} (%)" for key, (name, _) in MODELS.items() if key in figures}
    names["coverage"] = "In interval (%)"
    return (100 * figures[list(names)]).rename(columns=names).reset_index(names="Heat meter")
