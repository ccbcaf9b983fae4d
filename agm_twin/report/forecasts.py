"""The forecast section, which the reports of a run and of a replay share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.report import accuracy, sensors, words
from agm_twin.report.charts import BLUE, Chart, band, line
from agm_twin.report.page import Page
from agm_twin.report.results import Results
from agm_twin.report.timeline import Blocks, Timeline, across
from agm_twin.report.tracks import Tracks, read_tracks

Events = Sequence[tuple[Any, str]]


def add_forecasts(
    page: Page, results: Results, timeline: Timeline | None, scores: pd.DataFrame, events: Events
) -> None:
    tracks = read_tracks(results, timeline) if timeline else None
    if timeline is None or tracks is None:
        page.section("Forecasts", "There are no forecasts: the predictor had too little to go on.")
        return
    wanted = (results.kpis.get("forecast_lead_s") or 3600) / timeline.step_s
    lead = min(tracks.leads, key=lambda lead: abs(lead - wanted))
    verdict = accuracy.spread_verdict(scores, lead, timeline.step_s)
    page.section("Forecasts", f"{verdict} {accuracy.refitting_verdict(scores, lead)}".strip())
    _add_picker(page, tracks, timeline, scores, lead, events)
    if len(scores):
        accuracy.add_lead_charts(page, scores, timeline.step_s)
    _add_error_over_time(page, tracks, timeline, lead, events)
    if len(scores):
        accuracy.add_sensor_table(page, scores, lead, timeline.step_s)
        accuracy.add_rival_table(page, scores, lead, timeline.step_s)
    terms = "RMSE is the root of the mean squared error. Persistence repeats the last value."
    if "plan_rmse_k" in scores:
        terms += (
            " The plan less the last drop gets the same supply plan as the forecast, and subtracts"
            " what each substation last lost of it."
        )
    if "paper_rmse_k" in scores:
        terms += " The constant-flow AGM is the aggregate model as published, with fixed delays."
    if (tracks.flagged & np.isfinite(tracks.measured_c)).any():
        terms += " Readings set aside looked wrong, or no water flowed, and are not scored."
    page.note(terms)


def _add_picker(
    page: Page, tracks: Tracks, timeline: Timeline, scores: pd.DataFrame, lead: int, events: Events
) -> None:
    times = timeline.shown[tracks.rows]
    scored = {(row.sensor, row.lead): row for row in scores.itertuples()}
    ahead = {lead: _lead_name(lead, tracks, timeline) for lead in tracks.leads}
    charts: dict[tuple[str, ...], Chart] = {}
    for column, sensor in enumerate(tracks.sensors):
        readings = tracks.measured_c[:, column], tracks.flagged[:, column]
        for index, steps in enumerate(tracks.leads):
            forecast_c, lower_c, upper_c = (
                tracks.forecasts[name][index, :, column]
                for name in ("forecast_c", "lower_c", "upper_c")
            )
            traces = [
                band("90 % interval", times, lower_c, upper_c),
                line("Forecast", times, forecast_c, BLUE),
            ]
            note = _score_note(scored.get((sensor, steps)))
            charts[sensors.option(sensor), ahead[steps]] = sensors.chart(
                sensor, times, *readings, forecast_c, traces, note, events
            )
    first = (sensors.option(_typical(tracks.sensors, scores, lead)), ahead[lead])
    page.picker([sensors.MENU, "Ahead"], charts, first)
    omitted = sensors.offered_note(len(tracks.sensors), tracks.sensors_in_all)
    if thinned := f"{timeline.sample_note(tracks.rows)} {omitted}".strip():
        page.note(f"{thinned} The scores count every row and sensor.")


def _lead_name(lead: int, tracks: Tracks, timeline: Timeline) -> str:
    """Its duration, unless that rounds to the same words as another lead's."""
    names = [words.duration(other * timeline.step_s) for other in tracks.leads]
    return names[tracks.leads.index(lead)] if len(set(names)) == len(names) else f"{lead} steps"


def _typical(names: list[str], scores: pd.DataFrame, lead: int) -> str:
    """The substation with the median error: a page should not open on its best."""
    if scores.empty:
        return names[0]
    supply = scores["sensor"].isin(list(filter(sensors.is_supply, names)))
    ranked = scores[supply & (scores["lead"] == lead)].sort_values("rmse_k", kind="stable")
    return ranked["sensor"].iloc[len(ranked) // 2] if len(ranked) else names[0]


def _score_note(score: Any) -> str:
    if score is None:
        return "No forecast of this sensor could be scored."
    plan_k = getattr(score, "plan_rmse_k", np.nan)
    fair = f" and {words.number(plan_k, 2)} K for the plan less the last drop"
    return (
        f"Off by {words.number(score.rmse_k, 2)} K (RMSE), against "
        f"{words.number(score.persistence_rmse_k, 2)} K for persistence"
        f"{fair if words.known(plan_k) else ''}. "
        f"{words.percent(score.coverage)} of the scored readings lay inside the interval."
    )


def _add_error_over_time(
    page: Page, tracks: Tracks, timeline: Timeline, lead: int, events: Events
) -> None:
    index = tracks.leads.index(lead)
    guesses = {
        "rmse_k": tracks.forecasts["forecast_c"],
        "persistence_rmse_k": tracks.last_seen_c,
        "frozen_rmse_k": tracks.forecasts.get("frozen_c"),
    }
    supply = [sensors.is_supply(sensor) for sensor in tracks.sensors]
    errors_k = {
        column: np.abs(guess_c[index] - tracks.true_c)[:, supply]
        for column, guess_c in guesses.items()
        if guess_c is not None and np.isfinite(guess_c).any()
    }
    comparable = np.isfinite(sum(errors_k.values()))
    if not np.any(comparable):
        return
    # Enough readings in each point for a steady median.
    blocks = Blocks(timeline, int(np.clip(np.sum(comparable) // 40, 4, 120)))
    starts = np.searchsorted(tracks.rows, np.arange(1, len(blocks.times)) * blocks.size)
    traces = {}
    for column, error_k in errors_k.items():
        parts = np.split(np.where(comparable, error_k, np.nan), starts)
        medians_k = [across(np.nanmedian, part, None) for part in parts]
        name, colour, dash = accuracy.METHODS[column]
        traces[column] = line(name, blocks.times, medians_k, colour, dash=dash, width=2, decimals=3)
    note = (
        f"Forecasts {words.duration(lead * timeline.step_s)} ahead. Each point is the median "
        f"error of all substations over {blocks.span}, which stray readings do not move."
    )
    style: dict[str, Any] = {"height": 240, "from_zero": True, "events": events}
    frozen = traces.pop("frozen_rmse_k", None)
    page.charts(Chart("Typical error over time", "K", list(traces.values()), note, **style))
    # A chart of its own, since the scale of persistence would hide the difference.
    if frozen:
        pair = [traces["rmse_k"] | {"name": "Refitted"}, frozen]
        note = "The same error, beside that of a predictor which keeps the model of its first day."
        page.charts(Chart("With and without refits", "K", pair, note, **style))
