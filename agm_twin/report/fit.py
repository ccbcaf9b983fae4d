"""The report of a model that was fitted to measurements."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.report import learned, sensors, words
from agm_twin.report.charts import BLUE, Chart, line
from agm_twin.report.page import Card, Page
from agm_twin.report.timeline import Timeline

_MOST_VALUES = 2_000_000
_MOST_ROWS = 6000
_HEADINGS = {
    "sensor": "Sensor",
    "rmse_k": "RMSE (K)",
    "mape_percent": "MAPE (%)",
    "r2": "R²",
    "rows": "Rows scored",
}


def write_fit_report(
    path: Path | str,
    *,
    title: str,
    model: AggregateModel,
    times: pd.Index,
    measured: pd.DataFrame,
    predicted: pd.DataFrame,
    scores: pd.DataFrame,
    flags: pd.DataFrame,
) -> None:
    """`measured` and `predicted` have a column per sensor, and `scores` a row per sensor."""
    timeline = Timeline(times, model.step_s)
    page = Page(title, kind="Model fit", facts=[*timeline.facts(), *learned.facts(model)])
    supply = scores[scores["sensor"].map(sensors.is_supply)].dropna(subset="rmse_k")
    ranked = supply.sort_values("rmse_k", kind="stable")
    lead, cards = learned.model_verdict(model), []
    if len(ranked):
        error_k = words.number(
            np.sqrt(np.average(ranked["rmse_k"] ** 2, weights=ranked["rows"])), 2
        )
        worst = ranked.iloc[-1]
        lead = f"The model follows the substations’ supply temperatures to {error_k} K. {lead}"
        cards = [
            Card("Error", error_k, "K", "RMSE over all substations"),
            Card(
                "Largest error",
                words.number(worst["rmse_k"], 2),
                "K",
                f"At {sensors.option(worst['sensor'])}",
            ),
        ]
    page.lead(lead)
    page.cards([*cards, learned.identified_card(model), learned.flags_card(flags)])
    page.section("Delays and losses")
    learned.add_model(page, model)
    page.section(
        "Model against meters",
        "These are the rows that the model was fitted to, with the plant’s temperatures given. "
        "To see how well it forecasts, run agm-twin replay.",
    )
    typical = ranked["sensor"].iloc[len(ranked) // 2] if len(ranked) else None
    _add_picker(page, timeline, measured, predicted, flags, typical)
    table = scores.sort_values("rmse_k", ascending=False, kind="stable")
    table = table[[column for column in _HEADINGS if column in table]].rename(columns=_HEADINGS)
    page.table(
        table, title="Error of each sensor, largest first", decimals={"RMSE (K)": 2, "R²": 3}
    )
    learned.add_flags(page, flags)
    page.write(path)


def _add_picker(
    page: Page,
    timeline: Timeline,
    measured: pd.DataFrame,
    predicted: pd.DataFrame,
    flags: pd.DataFrame,
    first: str | None,
) -> None:
    known = [
        sensor
        for sensor in predicted
        if sensor.endswith((".supply_c", ".return_c")) and predicted[sensor].notna().any()
    ]
    names = sensors.offered(known)
    rows = timeline.sample(min(_MOST_ROWS, _MOST_VALUES // max(1, 2 * len(names))))
    times = timeline.shown[rows]
    charts: dict[tuple[str, ...], Chart] = {}
    flagged = sensors.flagged(flags, timeline, names, rows)
    for column, sensor in enumerate(names):
        model_c = predicted[sensor].to_numpy()[rows]
        measured_c = measured.reindex(columns=[sensor]).to_numpy(np.float64)[rows, 0]
        traces = [line("Model", times, model_c, BLUE)]
        charts[(sensors.option(sensor),)] = sensors.chart(
            sensor, times, measured_c, flagged[:, column], model_c, traces
        )
    page.picker([sensors.MENU], charts, (sensors.option(first),) if first in names else None)
    omitted = sensors.offered_note(len(names), len(known))
    if thinned := f"{timeline.sample_note(rows)} {omitted}".strip():
        page.note(thinned)
