"""A series, matched to the nodes and pipes of a network by name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Mask
from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.io.readings import to_readings
from agm_twin.metering.flows import held
from agm_twin.metering.readings import Readings
from agm_twin.metering.timeseries import Series
from agm_twin.network.graph import Network

_MOST_STRAY_SHARE = 0.5  # of the meters: with more, the two files name their nodes differently
_MOST_HINTS = 5


class NetworkMeters(NamedTuple):
    readings: Readings  # the network's sources, then its loads, then its junctions with a sensor
    closed: Mask | None  # rows by pipes, if any valve is reported
    notes: list[str]


def network_meters(network: Network, series: Series, sources: Sequence[str]) -> NetworkMeters:
    """Raises an InputError if the names do not match. `sources` are those that the user named."""
    problems, notes = Problems(series.name), []
    for source in sources:
        if source not in network.source_ids:
            known = listed(network.source_ids, prose=True)
            problems.add("", f"{source!r} is no source of the network, which is fed from {known}")
    if unnamed := [source for source in network.source_ids if source not in sources]:
        notes.append(f"The network also has {listed(unnamed, prose=True)} as a source.")
    known_ids, meters = {*network.node_ids, *network.pipe_ids}, series.nodes()
    strays = [node for node in meters if node not in known_ids]
    unread = sorted(set(network.load_ids) - set(meters))
    spelled = {_bare(load): load for load in unread}
    others = set(meters) - {*network.source_ids, *network.pipe_ids}
    if len(strays) > _MOST_STRAY_SHARE * len(others) or any(_bare(s) in spelled for s in strays):
        problems.add(
            "",
            f"the names do not match: the network has no node for the meters {listed(strays, 5)}, "
            f"and the series no meter for the loads {listed(unread, 5) or '(none)'}. Give each "
            "meter its node's id, in the columns or with a mapping",
        )
        for stray in strays[:_MOST_HINTS]:
            alike = spelled.get(_bare(stray))
            if hint := f" Did you mean {alike!r}?" if alike else did_you_mean(stray, unread):
                problems.add("", f"{stray!r} is not in the network.{hint}")
    elif strays:
        notes.append(f"Left out, since the network has no such node: {listed(strays)}.")
    problems.raise_if_any()
    terminals = {*network.source_ids, *network.load_ids}
    junctions = [node for node in network.node_ids if node in others and node not in terminals]
    readings = to_readings(series, network.source_ids, [*network.load_ids, *junctions])
    return NetworkMeters(readings, _closed(network, series, notes), notes)


def _bare(name: str) -> str:
    """Without case, punctuation or leading zeros: "Haus_07" is "haus7"."""
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", name.casefold())


def _closed(network: Network, series: Series, notes: list[str]) -> Mask | None:
    """Unlike an input of `simulate`, a valve's record may have gaps, over which it is held."""
    valves = [name.removesuffix(".open") for name in series.values if name.endswith(".open")]
    if strays := sorted(set(valves) - set(network.pipe_ids)):
        notes.append(f"Valves left out, since the network has no such pipe: {listed(strays)}.")
    if len(strays) == len(valves):
        return None
    return np.asarray(held(series.array(network.pipe_ids, "open")) < 0.5)
