"""The learned delays over time, beside the true ones where a simulation knows them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.report import sensors, words
from agm_twin.report.charts import GREY, INK, Chart, colour, line, points
from agm_twin.report.forecasts import Events
from agm_twin.report.page import Page
from agm_twin.report.results import Results, numbers, positions, rows_of
from agm_twin.report.timeline import Blocks, Timeline, across

_MOST_VALUES = 300_000
_MOST_POINTS = 1500


@dataclass(frozen=True)
class Delays:
    loads: list[str]
    sources: list[str]
    times: pd.Index
    learned_min: Array  # times by loads by sources
    true_min: Array

    def verdict(self) -> str:
        error_min = np.abs(self.learned_min - self.true_min)
        compared = np.isfinite(error_min)
        if not compared.any():
            return ""
        typical = words.duration(60 * np.median(error_min[compared]))
        longest = words.duration(60 * np.nanmax(across(np.nanmedian, self.true_min, 0)))
        return (
            f"From the sensors alone, the model found the heat’s travel times to within {typical} "
            f"(the median error). The longest way typically takes {longest}."
        )


def read_delays(results: Results, timeline: Timeline) -> Delays | None:
    """Means over blocks of time, or None if no delay was learned."""
    loads: dict[str, None] = {}
    sources: dict[str, None] = {}
    for batch in results.batches("delays", ["load", "source"]):
        loads.update(dict.fromkeys(batch["load"].unique().to_pylist()))
        sources.update(dict.fromkeys(batch["source"].unique().to_pylist()))
    if not loads:
        return None
    shown = sensors.offered(list(loads))
    most = int(np.clip(_MOST_VALUES // (2 * len(shown) * len(sources)), 1, _MOST_POINTS))
    blocks = Blocks(timeline, most)
    sums_s, counts = np.zeros((2, 2, len(blocks.times), len(shown), len(sources)))
    time = results.time_column("delays")
    columns = [name for name in ("learned_s", "true_s") if name in results.columns("delays")]
    for batch in results.batches("delays", [time, "load", "source", *columns]):
        block = np.clip(rows_of(batch[time], timeline), 0, len(timeline) - 1) // blocks.size
        load, source = positions(batch["load"], shown), positions(batch["source"], list(sources))
        for index, column in enumerate(columns):
            delay_s = numbers(batch[column])
            at = np.isfinite(delay_s) & (load >= 0)
            np.add.at(sums_s[index], (block[at], load[at], source[at]), delay_s[at])
            np.add.at(counts[index], (block[at], load[at], source[at]), 1)
    if not counts[0].any():
        return None
    recorded = counts.any(axis=(0, 2, 3))
    learned_min, true_min = (sums_s / np.where(counts, counts, np.nan))[:, recorded] / 60
    return Delays(shown, list(sources), blocks.times[recorded], learned_min, true_min)


def add_delays(page: Page, delays: Delays, events: Events) -> None:
    charts: dict[tuple[str, ...], Chart] = {
        (load,): _over_time(delays, index, events) for index, load in enumerate(delays.loads)
    }
    learned_min = across(np.nanmedian, delays.learned_min, 0)
    true_min = across(np.nanmedian, delays.true_min, 0)
    reach_min = np.nan_to_num(np.fmax.reduce(np.where(true_min > 0, true_min, learned_min), axis=1))
    page.picker([sensors.MENU], charts, (delays.loads[reach_min.argmax()],))
    if np.isfinite(learned_min + true_min).any():
        page.charts(_against_truth(delays))


def _over_time(delays: Delays, load: int, events: Events) -> Chart:
    traces = []
    several = len(delays.sources) > 1
    # Without the truth, the table has a row for each new model, which holds until the next.
    held = bool(np.isnan(delays.true_min).all())
    learned: dict[str, Any] = {"width": 2, "decimals": 1, "steps": held, "markers": held}
    for index, source in enumerate(delays.sources):
        suffix = f", from {source}" if several else ""
        true_min, learned_min = delays.true_min[:, load, index], delays.learned_min[:, load, index]
        if np.isfinite(true_min).any():
            shade, dash = (colour(index), "dot") if several else (INK, "solid")
            traces.append(
                line(f"True{suffix}", delays.times, true_min, shade, dash=dash, width=1, decimals=1)
            )
        if np.isfinite(learned_min).any():
            name = f"Learned{suffix}"
            traces.append(line(name, delays.times, learned_min, colour(index), **learned))
    note = "As learned by each model that took over." if held else ""
    if not traces:
        note = "No delay was learned for this substation."
    title = f"Travel time to {delays.loads[load]}"
    layout = {}
    all_min = np.r_[delays.true_min[:, load], delays.learned_min[:, load]]
    # A trickle past a water divide can take days, and must not set the scale.
    if traces and np.nanmax(all_min) > (top_min := 2 * np.nanquantile(all_min, 0.95)) > 0:
        layout = {"yaxis": {"range": [0, float(top_min)]}}
        note = f"{note} Off the scale: up to {words.duration(60 * np.nanmax(all_min))}.".strip()
    return Chart(title, "min", traces, note, from_zero=True, events=events, layout=layout)


def _against_truth(delays: Delays) -> Chart:
    # Both medians must be over the same times.
    both = np.isfinite(delays.learned_min + delays.true_min)
    learned_min, true_min = (
        across(np.nanmedian, np.where(both, values, np.nan), 0)
        for values in (delays.learned_min, delays.true_min)
    )
    ends = [0, np.nanmax(true_min)]
    traces = [line("Learned = true", ends, ends, GREY, width=1) | {"hoverinfo": "skip"}]
    for index, source in enumerate(delays.sources):
        x, y = true_min[:, index], learned_min[:, index]
        traces.append(
            points(f"From {source}", x, y, colour(index), labels=delays.loads, decimals=1)
        )
    return Chart(
        "Learned against true travel time",
        "min",
        traces,
        "One point for each substation and plant: the median over the run.",
        x_title="True travel time (min)",
        from_zero=True,
        layout={"hovermode": "closest"},
    )
