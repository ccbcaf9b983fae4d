"""What a model learned, the record of its refits, and the sensors that were flagged."""

from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.core.wording import listed
from agm_twin.forecasting.refitting import ACCEPTED
from agm_twin.report import sensors, words
from agm_twin.report.charts import Chart, colour, points
from agm_twin.report.page import Card, Page
from agm_twin.report.timeline import Timeline

_LEAST_SHARE = 0.05
_MOST_NAMES = 16
_NO_FAULT = {"standstill": "Set aside while no water flowed", "gap": "Missing"}
_FORMS = {
    "paper": "The model has the constant-flow form: each delay is fixed.",
    "flow": "The model is flow-aware: delays and losses follow the flow, and are given here at "
    "typical flows.",
}


def _paths(model: AggregateModel) -> pd.DataFrame:
    """The summary's rows for the plants that feed each substation."""
    summary = model.summary()
    fed = summary["share"].fillna(1) >= _LEAST_SHARE
    # A substation that no plant seems to feed must still be listed.
    paths = summary[fed | ~fed.groupby(summary["load"]).transform("any")]
    return paths.assign(identified=paths["identified"].astype(bool))


def _unsure(paths: pd.DataFrame) -> list[str]:
    return list(paths.loc[~paths["identified"], "load"].unique())


def facts(model: AggregateModel) -> list[str]:
    return [
        words.count(len(model.loads), "substation"),
        f"fed from {listed(model.sources, 4, prose=True)}",
    ]


def identified_card(model: AggregateModel) -> Card:
    unsure, loads = _unsure(_paths(model)), len(model.loads)
    note = (
        f"Uncertain: {listed(unsure, 3, prose=True)}"
        if unsure
        else "The data pins down every delay"
    )
    value = f"{loads - len(unsure):,}"
    return Card("Delays identified", value, f"of {loads:,}", note, "warning" if unsure else "good")


def model_verdict(model: AggregateModel) -> str:
    paths = _paths(model)
    sure, unsure = paths[paths["identified"]], _unsure(paths)
    if sure.empty:
        return "The data could not identify any substation’s delay, so take these with care."
    ends_s = sure["delay_s"].min(), sure["delay_s"].max()
    ends = dict.fromkeys(words.duration(round(s / 60) * 60 if s > 300 else s) for s in ends_s)
    sentence = f"Heat takes {' to '.join(ends)} from plant to substation."
    if ends_s[1] < model.step_s / 2:
        step = words.duration(model.step_s)
        sentence = f"Heat takes less than one step of {step} from plant to substation."
    if unsure:
        sentence += f" The data could not identify the delay to {listed(unsure, 4, prose=True)}."
    return sentence


def add_model(page: Page, model: AggregateModel) -> None:
    paths = _paths(model)
    main = paths.sort_values("share", kind="stable").drop_duplicates("load", keep="last")
    loads = sensors.offered(list(main.sort_values("delay_s", kind="stable")["load"]))
    page.charts(
        _estimates(
            model,
            loads,
            ("Delay from the plant", "min", 1 / 60),
            ("delay_s", "delay_low_s", "delay_high_s"),
            "Whiskers span the 90 % range. A hollow point was not identified.",
        ),
        _estimates(
            model,
            loads,
            ("Loss on the way", "%", 100),
            ("loss_share", "loss_low", "loss_high"),
            "The share of the water’s excess over ambient that the pipes lose.",
        ),
    )
    table = pd.DataFrame(
        {
            "Substation": paths["load"],
            "Plant": paths["source"],
            "Share (%)": 100 * paths["share"],
            "Delay (min)": paths["delay_s"] / 60,
            "90 % range (min)": _ranges(paths["delay_low_s"] / 60, paths["delay_high_s"] / 60, 1),
            "Loss (%)": 100 * paths["loss_share"],
            "90 % range (%)": _ranges(100 * paths["loss_low"], 100 * paths["loss_high"], 2),
            "Offset (K)": paths["offset_k"],
            "Identified": paths["identified"],
            "Note": paths["note"].fillna(""),
        }
    )
    idle = ["Plant", "Share (%)"] if len(model.sources) == 1 else []
    idle += [] if table["Note"].str.len().any() else ["Note"]
    decimals = {"Delay (min)": 1, "Loss (%)": 2}
    page.table(
        table.drop(columns=idle), title="The model, substation by substation", decimals=decimals
    )
    page.note(_FORMS[model.form])


def _ranges(lows: pd.Series, highs: pd.Series, decimals: int) -> list[str | None]:
    return [
        f"{words.number(low, decimals)} to {words.number(high, decimals)}"
        if words.known(low) and words.known(high)
        else None
        for low, high in zip(lows, highs, strict=True)
    ]


def _estimates(
    model: AggregateModel,
    loads: list[str],
    quantity: tuple[str, str, float],
    columns: tuple[str, str, str],
    note: str,
) -> Chart:
    title, unit, scale = quantity
    paths, traces = _paths(model), []
    for index, source in enumerate(model.sources):
        own = paths[(paths["source"] == source) & paths["load"].isin(loads)]
        for order, (unsure, part) in enumerate(own.groupby(~own["identified"])):
            value, low, high = (scale * part[column].to_numpy(np.float64) for column in columns)
            style: dict[str, Any] = {"symbol": "circle-open" if unsure else "circle"}
            name = f"From {source}"
            trace = points(name, part["load"], value, colour(index), low=low, high=high, **style)
            traces.append(trace | {"legendgroup": name, "showlegend": order == 0})
    layout: dict[str, Any] = {
        "xaxis": {"categoryarray": loads, "range": [-0.7, len(loads) - 0.3]},
        "showlegend": len(model.sources) > 1,
    }
    x_title = ""
    # Plotly would drop some of the names, and the rest would seem to belong to the wrong points.
    if len(loads) > _MOST_NAMES:
        layout["xaxis"]["showticklabels"] = False
        x_title = "Substations, nearest first. Point at one for its name"
    return Chart(title, unit, traces, note, x_title, from_zero=True, layout=layout)


def refits_verdict(refits: pd.DataFrame) -> str:
    taken = int((refits["result"] == ACCEPTED).sum())
    return (
        f"A new model took over in {taken:,} of {words.count(len(refits), 'attempt')}. "
        "It does so only if it is better than the old one on recent rows."
    )


def add_refits(page: Page, refits: pd.DataFrame) -> None:
    if refits.empty:
        return
    page.section("Refits", refits_verdict(refits))
    table = pd.DataFrame(
        {
            **_times("Time", refits["time_s" if "time_s" in refits else "time"]),
            "Reason": refits["reason"],
            "Result": refits["result"],
            "Error of the old model (K)": refits["error_before_k"],
            "Error of the new model (K)": refits["error_after_k"],
        }
    )
    page.table(table[::-1], decimals=dict.fromkeys(table.columns[-2:], 3))


def _faults(flags: pd.DataFrame) -> pd.DataFrame:
    """The flags that are a sensor's own doing."""
    return flags[~flags["kind"].isin(_NO_FAULT)] if len(flags) else flags


def flags_card(flags: pd.DataFrame) -> Card:
    faults = _faults(flags)
    if faults.empty:
        return Card("Flagged sensors", "0", note="No reading looks wrong", tone="good")
    note = f"{words.count(int(faults['rows'].sum()), 'faulty reading')} set aside"
    return Card("Flagged sensors", f"{faults['sensor'].nunique():,}", note=note)


def _flags_verdict(flags: pd.DataFrame) -> str:
    faults, sentences = _faults(flags), ["No reading looks wrong."]
    if len(faults):
        rows = faults.groupby(["sensor", "kind"], sort=False, observed=True)["rows"].sum()
        sensor, kind = rows.idxmax()
        sentences = [
            f"{words.count(rows.sum(), 'reading')} of "
            f"{words.count(faults['sensor'].nunique(), 'sensor')} looked wrong, "
            f"most of all at {sensor} ({kind}, {words.count(rows.max(), 'reading')})."
        ]
    for kind, label in _NO_FAULT.items():
        if total := flags.loc[flags["kind"] == kind, "rows"].sum():
            sentences.append(f"{label}: {words.count(total, 'reading')}.")
    return " ".join(sentences)


def add_flags(page: Page, flags: pd.DataFrame) -> None:
    if flags.empty:
        page.section("Sensors", "No reading was flagged.")
        return
    flags = flags.reset_index(drop=True).astype({"rows": int})
    groups = flags.groupby(["sensor", "kind"], sort=False, observed=True)["rows"]
    longest = flags.loc[groups.idxmax()].reset_index(drop=True)
    table = pd.DataFrame(
        {
            "Sensor": longest["sensor"],
            "Finding": longest["kind"],
            "Readings": groups.sum().to_numpy(),
            "Occasions": groups.size().to_numpy(),
            **_times("Longest from", longest["start"]),
            **_times("Longest to", longest["end"]),
        }
    ).sort_values("Readings", ascending=False, kind="stable")
    page.section("Sensors", _flags_verdict(flags))
    page.table(table.sort_values("Finding", key=lambda kinds: kinds.isin(_NO_FAULT), kind="stable"))


def _times(name: str, times: pd.Series) -> dict[str, pd.Index]:
    shown = Timeline.on_clock(times)
    return {f"{name} (s)" if shown.name == "time_s" else name: shown}
