"""How pages name and draw sensors, and which of them they offer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.metering.screen import implausible
from agm_twin.report import words
from agm_twin.report.charts import INK, ORANGE, Chart, Trace, points
from agm_twin.report.timeline import Timeline

MENU = "Substation"
MOST_OFFERED = 200


def is_supply(sensor: str) -> bool:
    return sensor.endswith(".supply_c")


def option(sensor: str) -> str:
    """A sensor in a menu: a substation's supply goes by the substation's name alone."""
    node = sensor.rpartition(".")[0]
    return node if is_supply(sensor) else f"{node} (return)"


def chart(
    sensor: str,
    times: pd.Index,
    measured_c: Array,
    flagged: Mask,
    modelled_c: Array,
    traces: list[Trace],
    note: str = "",
    events: Sequence[tuple[Any, str]] = (),
) -> Chart:
    """A sensor's readings as dots beside `traces`, on a scale that stray readings do not set."""
    readings = [points("Measured", times, np.where(flagged, np.nan, measured_c), INK)]
    if (aside := flagged & np.isfinite(measured_c)).any():
        readings.append(points("Set aside", times[aside], measured_c[aside], ORANGE))
    for trace in readings:
        trace["marker"] |= {"size": 4 if len(times) < 500 else 2.5, "opacity": 0.75}
    layout: dict[str, Any] = {"legend": {"itemsizing": "constant"}}
    usual_c = [values[np.isfinite(values)] for values in (measured_c, modelled_c)]
    usual_c[0] = median_filter(usual_c[0], 5, mode="mirror") if len(usual_c[0]) else usual_c[0]
    if len(shown_c := np.concatenate(usual_c)):
        shown_c = shown_c[~implausible(shown_c)] if not implausible(shown_c).all() else shown_c
        margin_k = 1 + 0.1 * np.ptp(shown_c)
        low_c, high_c = np.round([shown_c.min() - margin_k, shown_c.max() + margin_k], 1)
        layout["yaxis"] = {"range": [low_c, high_c]}
        if strays := int(np.sum((measured_c < low_c) | (measured_c > high_c))):
            note = f"{note} Off the scale: {words.count(strays, 'stray reading')}.".strip()
    side = "Supply" if is_supply(sensor) else "Return"
    title = f"{side} temperature at {sensor.rpartition('.')[0]}"
    traces = [*traces[:-1], *readings, traces[-1]]
    return Chart(title, "°C", traces, note, height=340, events=events, layout=layout)


def flagged(flags: pd.DataFrame, timeline: Timeline, names: Sequence[str], rows: Indices) -> Mask:
    """These rows by these sensors: whether the `flags` table covers the reading."""
    edges = np.zeros((len(rows) + 1, len(names)), dtype=np.int64)
    if len(flags) and len(own := flags[flags["sensor"].isin(names)]):
        start, column = timeline.rows(own["start"]), pd.Index(names).get_indexer(own["sensor"])
        np.add.at(edges, (np.searchsorted(rows, start), column), 1)
        np.add.at(edges, (np.searchsorted(rows, start + own["rows"].to_numpy()), column), -1)
    return edges.cumsum(axis=0)[:-1] > 0


def offered(names: Sequence[str]) -> list[str]:
    """All of them, or an even selection that includes the first and the last."""
    chosen = np.linspace(0, len(names) - 1, min(len(names), MOST_OFFERED)).round()
    return [names[int(index)] for index in chosen]


def offered_note(shown: int, total: int) -> str:
    return f"The menu offers {shown:,} of the {total:,} sensors." if shown < total else ""
