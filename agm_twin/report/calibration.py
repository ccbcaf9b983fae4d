"""The report of a calibration: how close the twin is, what stands out, and what was changed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.calibration.findings import PIPE_LOSS, POOR_COOLING, SENSOR_OFFSET, counted
from agm_twin.calibration.notes import POORLY_EXPLAINED
from agm_twin.calibration.town import FittedTown
from agm_twin.calibration.trial import Trial
from agm_twin.core.arrays import Array
from agm_twin.network.graph import Network
from agm_twin.report import learned, sensors, words
from agm_twin.report.calibrated_town import add_town
from agm_twin.report.charts import BLUE, GREY, Chart, line, points
from agm_twin.report.findings_map import findings_map
from agm_twin.report.page import Card, Page
from agm_twin.report.timeline import Timeline

_MOST_VALUES = 2_000_000
_MOST_ROWS = 6000
# Each kind's heading, and what one and several of it are called.
_KINDS = {
    PIPE_LOSS: ("Pipe", "stretch that loses too much heat", "stretches that lose too much heat"),
    SENSOR_OFFSET: ("Sensor", "sensor that is off", "sensors that are off"),
    POOR_COOLING: ("Substation", "substation that cools poorly", "substations that cool poorly"),
}
_SENSOR_HEADINGS = {
    "sensor": "Sensor",
    "rmse_before_k": "RMSE before (K)",
    "rmse_after_k": "RMSE after (K)",
    "rows_scored": "Rows scored",
    "offset_k": "Offset (K)",
    "offset_sd_k": "± (K)",
}


def verdict(kpis: Mapping[str, Any]) -> str:
    """The errors after and before, and with pipes their loss."""
    after_k, before_k = (words.number(kpis[f"rmse_{when}_k"], 2) for when in ("after", "before"))
    unseen = "rows" if kpis["rows"] > 1 else "meters"
    text = f"On {unseen} that the fit had not seen, its supply temperatures are off by {after_k} K"
    if "loss_after_kw" not in kpis:
        return f"{text}. The plant’s supply less a fixed drop is off by {before_k} K."
    loss_kw, drawn_kw = (words.number(kpis[f"loss_{when}_kw"]) for when in ("after", "before"))
    text += f", and those of the network as drawn by {before_k} K."
    if not words.known(kpis["loss_sd_kw"]):
        return f"{text} The pipes stay as drawn, and lose {drawn_kw} kW."
    return f"{text} The pipes lose {loss_kw} kW, where the drawing gives {drawn_kw} kW."


def findings_verdict(findings: pd.DataFrame) -> str:
    parts = [words.count(n, *_KINDS[kind][1:]) for kind, n in counted(findings).items() if n]
    return f"Found: {'; '.join(parts)}." if parts else "Nothing stands out."


def write_calibration_report(
    path: Path | str,
    *,
    title: str,
    times: pd.Index,
    trial: Trial,
    flags: pd.DataFrame,
    town: tuple[FittedTown, tuple[Array, Array, Array]] | None,
    kpis: Mapping[str, Any],
    network: Network | None,
    model: AggregateModel,
    sensors: pd.DataFrame,
    findings: pd.DataFrame,
    notes: Sequence[str],
) -> None:
    """The last six are those of a `Calibration`."""
    timeline = Timeline(times, kpis["step_s"])
    facts = timeline.facts() if len(times) > 1 else ["One snapshot"]
    facts.append(words.count(len(trial.nodes), "sensor"))
    if network:
        facts.append(f"{words.number(network.length_m.sum() / 1000, 1)} km of route")
    page = Page(title, kind="Calibration", facts=facts)
    page.lead(verdict(kpis))
    for note in (note for note in notes if note.startswith(POORLY_EXPLAINED)):
        page.alert(note)
    page.cards(_cards(kpis, findings))
    page.section("Findings", findings_verdict(findings))
    _add_findings(page, findings)
    if network:
        page.charts(findings_map(network, findings))
    _add_trial(page, timeline, trial, sensors, with_pipes=network is not None)
    if network:
        _add_pipes(page, network)
    else:
        page.section("Delays and losses", learned.model_verdict(model))
        learned.add_model(page, model)
    if town:
        add_town(page, *town, kpis)
    if notes:
        page.section("Assumptions and limits")
        page.bullets(notes)
    learned.add_flags(page, flags)
    page.write(path)


def _cards(kpis: Mapping[str, Any], findings: pd.DataFrame) -> list[Card]:
    after_k, before_k = kpis["rmse_after_k"], kpis["rmse_before_k"]
    note = f"RMSE on unseen readings; {words.number(before_k, 2)} K before"
    tone: Any = "good" if after_k < before_k else "warning"
    cards = [Card("Error", words.number(after_k, 2), "K", note, tone)]
    if words.known(kpis.get("loss_sd_kw")):
        for label, name, unit in (
            ("Pipe losses", "loss_{}_kw", "kW"),
            ("Water", "volume_{}_m3", "m³"),
        ):
            after, before = (kpis[name.format(when)] for when in ("after", "before"))
            sd = f"± {words.number(kpis['loss_sd_kw'])} kW; " if unit == "kW" else "On each side; "
            note = f"{sd}{words.number(before)} {unit} as drawn"
            cards.append(Card(label, words.number(after), unit, note))
    places = sum(counted(findings).values())
    note, tone = ("Worth a visit", "warning") if places else ("Nothing stands out", "good")
    return [*cards, Card("Findings", f"{places:,}", note=note, tone=tone)]


def _add_findings(page: Page, findings: pd.DataFrame) -> None:
    for kind, rows in findings.groupby("kind", sort=False):
        heading, _, several = _KINDS[str(kind)]
        table = pd.DataFrame({heading: rows["id"], "Evidence": rows["evidence"]})
        if rows["probability"].notna().any():
            table["Probability (%)"] = 100 * rows["probability"]
        page.table(table, title=several.capitalize(), decimals={"Probability (%)": 0})


def _add_trial(
    page: Page, timeline: Timeline, trial: Trial, table: pd.DataFrame, *, with_pipes: bool
) -> None:
    before = "As drawn" if with_pipes else "Fixed drop"
    if len(timeline) > 1:
        first = timeline.shown[min(int((~trial.unseen).sum()), len(timeline) - 1)]
        page.section(
            "Twin against meters",
            f"For this test, the fit saw no reading from {words.moment(first)} on. The twin that "
            "was saved is fitted to all rows.",
        )
        _add_picker(page, timeline, trial, before, first)
    else:
        page.section(
            "Twin against meters", "For this test, a third of the meters was hidden in turn."
        )
        measured_c, names = trial.measured_c[0], list(trial.nodes)
        traces = [
            points(before, measured_c, trial.before_c[0], GREY, labels=names),
            points("Fitted", measured_c, trial.after_c[0], BLUE, labels=names),
        ]
        page.charts(Chart("Modelled supply", "°C", traces, x_title="Measured supply (°C)"))
    table = table.sort_values("rmse_after_k", ascending=False, kind="stable")
    table = table[[name for name in _SENSOR_HEADINGS if name in table]]
    decimals = {heading: 2 for heading in _SENSOR_HEADINGS.values() if "(K)" in heading}
    title = "Each sensor, largest error first"
    page.table(table.rename(columns=_SENSOR_HEADINGS), title=title, decimals=decimals)
    page.note("An offset is what a sensor reads too high. A ± gives one standard deviation.")


def _add_picker(page: Page, timeline: Timeline, trial: Trial, before: str, first: Any) -> None:
    errors = trial.errors().dropna().sort_values("rmse_after_k", kind="stable")
    columns = sensors.offered(list(map(str, sorted(errors.index))))
    rows = timeline.sample(min(_MOST_ROWS, _MOST_VALUES // max(1, 3 * len(columns))))
    times, charts = timeline.shown[rows], {}
    for column in map(int, columns):
        own, after_c = errors.loc[column], trial.after_c[rows, column]
        traces = [
            line(before, times, trial.before_c[rows, column], GREY, width=1.2),
            line("Fitted", times, after_c, BLUE),
        ]
        note = (
            f"Off by {own.rmse_after_k:.2f} K on the unseen rows; {own.rmse_before_k:.2f} K before."
        )
        charts[(trial.nodes[column],)] = sensors.chart(
            own.sensor,
            times,
            trial.measured_c[rows, column],
            np.zeros(len(rows), bool),
            after_c,
            traces,
            note,
            [(first, "The unseen rows begin")],
        )
    typical = (trial.nodes[errors.index[len(errors) // 2]],) if len(errors) else None
    page.picker([sensors.MENU], charts, typical if typical in charts else None)
    omitted = sensors.offered_note(len(columns), len(errors))
    if thinned := f"{timeline.sample_note(rows)} {omitted}".strip():
        page.note(thinned)


def _add_pipes(page: Page, network: Network) -> None:
    pipes = network.to_tables()[1]
    page.section(
        "Pipes",
        "Pipes of one stretch lead to the same sensors, so the meters show mainly their sum. A "
        "pipe without a stretch leads to none.",
    )
    table = pd.DataFrame(
        {
            "Pipe": pipes["id"],
            "Stretch": pipes["stretch"],
            "Loss as drawn (W/(m K))": pipes["given_loss_w_per_m_k"],
            "Fitted (W/(m K))": pipes["loss_w_per_m_k"],
            "± (W/(m K))": pipes["loss_sd_w_per_m_k"],
            "Loss from": pipes["loss_from"],
            "Bore as drawn (mm)": 1000 * pipes["given_diameter_m"],
            "Fitted (mm)": 1000 * pipes["diameter_m"],
            "± (mm)": 1000 * pipes["diameter_sd_m"],
            "Bore from": pipes["volume_from"],
        }
    )
    if pipes["roughness_sd_mm"].notna().any():
        table["Roughness (mm)"] = pipes["roughness_mm"]
    factor = pipes["loss_w_per_m_k"] / pipes["given_loss_w_per_m_k"]
    table = table.loc[factor.sort_values(ascending=False, kind="stable").index]
    page.table(table.dropna(axis=1, how="all"), title="Each pipe, largest rise in loss first")
