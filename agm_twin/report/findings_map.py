"""A fitted network on a map: each pipe's loss against its drawing, and the findings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agm_twin.calibration.findings import PIPE_LOSS, POOR_COOLING, SENSOR_OFFSET
from agm_twin.calibration.metered import places
from agm_twin.core.arrays import Array, Indices
from agm_twin.network.graph import Network
from agm_twin.report.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Chart,
    Trace,
    line,
    points,
)
from agm_twin.report.netmap import coordinates

# By the factor up to which each holds.
_CLASSES = {
    0.85: ("Loses less than drawn", SKY),
    1.15: ("About as drawn", GREY),
    1.75: ("Up to 75 % more", ORANGE),
    np.inf: ("Over 75 % more", RED),
}
_MARKS = {
    PIPE_LOSS: ("Loses too much", RED, "x"),
    SENSOR_OFFSET: ("Sensor is off", PURPLE, "diamond"),
    POOR_COOLING: ("Cools poorly", BLUE, "triangle-up"),
}


def findings_map(network: Network, findings: pd.DataFrame) -> Chart:
    """`network` has the given losses beside the fitted ones."""
    xy, corner = coordinates(network)
    xy = 1000 * xy / max(np.ptp(xy, axis=0).max(), 1e-9)
    given = network.to_tables()[1]["given_loss_w_per_m_k"].to_numpy(np.float64)
    factor = np.divide(network.loss_w_per_m_k, given, out=np.ones(len(given)), where=given > 0)
    start, end, traces = xy[network.pipe_from], xy[network.pipe_to], []
    for index, (name, colour) in enumerate(_CLASSES.values()):
        if (own := np.searchsorted(list(_CLASSES), factor) == index).any():
            x, y = np.stack([start[own], end[own], np.nan * end[own]], axis=1).reshape(-1, 2).T
            traces.append(line(name, x, y, colour=colour, width=2.5) | {"hoverinfo": "skip"})

    traces.append(_marks("Substation", INK, "circle", 4, xy[network.load_nodes], network.load_ids))
    traces.append(_marks("Plant", INK, "square", 12, xy[network.source_nodes], network.source_ids))
    for kind, rows in findings.groupby("kind", sort=False):
        ids = rows["id"].tolist()
        at = ((start + end) / 2 if kind == PIPE_LOSS else xy)[_places(network, str(kind), ids)]
        traces.append(_marks(*_MARKS[str(kind)], 14, at, ids))
    hidden = {"visible": False, "fixedrange": False}
    layout = {"xaxis": hidden, "yaxis": hidden | {"scaleanchor": "x"}, "hovermode": "closest"}
    note = "Point at a mark for its name."
    note += "" if corner is not None else " Not every node has coordinates, so this is a schematic."
    return Chart("Losses and findings on the map", "", traces, note, height=480, layout=layout)


def _marks(name: str, colour: str, symbol: str, size: int, at: Array, ids: Sequence[str]) -> Trace:
    trace = points(name, at[:, 0], at[:, 1], colour, labels=ids)
    trace["marker"] |= {"size": size, "symbol": symbol}
    return trace | {"hovertemplate": "%{text}"}


def _places(network: Network, kind: str, ids: list[str]) -> Indices:
    if kind == PIPE_LOSS:
        return places(network.pipe_ids, ids)
    nodes = [name.rpartition(".")[0] for name in ids] if kind == SENSOR_OFFSET else ids
    return places(network.node_ids, nodes)
