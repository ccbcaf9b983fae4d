"""The simulator, driven by a network's own meters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from agm_twin.calibration.flows import FlowBalance, Reconciled
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.metering.flows import held
from agm_twin.metering.gaps import interpolated
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary, NetworkModel

ASSUMED_RETURN_C = 45.0  # where no return is measured at all. It bears on the heat loss alone


@dataclass(frozen=True)
class MeteredRun:
    """What the simulator made of a recording, a row for each of its rows."""

    flows: Reconciled
    supply_c: Array  # by node, as is the next
    supply_drop_kpa: Array
    pipe_kg_s: Array
    source_return_c: Array
    loss_kw: Array


@dataclass(frozen=True)
class MeteredNetwork:
    """A network, and what it takes to run it on its meters.

    Readings may have any nodes in any order. They should have been screened.
    """

    network: Network
    balance: FlowBalance  # of `tapped`
    offset_k: dict[str, float] = field(default_factory=dict)  # by node: its supply reads so high

    @classmethod
    def as_drawn(cls, network: Network, readings: Readings) -> Self:
        """With the usual flows of these readings, and nothing fitted."""
        tapped = _tapped(network)
        return cls(network, FlowBalance.learned(tapped, _at_terminals(readings, network, tapped)))

    @cached_property
    def tapped(self) -> Network:
        """The network to simulate. Each street's end is a load in it, to take a bypass.

        Its nodes have no pumps, valves or stores, since the meters say what these did.
        """
        return _tapped(self.network)

    def at_terminals(self, readings: Readings) -> Readings:
        """The readings of the sources and loads of `tapped`, in its order."""
        return _at_terminals(readings, self.network, self.tapped)

    def boundaries(self, readings: Readings, closed: Mask | None = None) -> list[Boundary]:
        """The inputs of a `NetworkModel(self.tapped)`. `closed` is rows by pipes.

        Gaps are filled from the rows given. So a caller with one row at a time must itself hold
        the sources' supply temperatures and the ambient over a gap.
        """
        readings = self.at_terminals(readings)
        return self._boundaries(readings, self.balance.reconcile(readings), closed)

    def run(self, readings: Readings, closed: Mask | None = None) -> MeteredRun:
        """Simulate every row, from the steady state of the first."""
        readings, model = self.at_terminals(readings), NetworkModel(self.tapped)
        flows = self.balance.reconcile(readings)
        rows, nodes = len(readings), len(self.network.node_ids)
        run = MeteredRun(
            flows,
            supply_c=np.empty((rows, nodes)),
            supply_drop_kpa=np.empty((rows, nodes), np.float32),
            pipe_kg_s=np.empty((rows, len(self.network.pipe_ids)), np.float32),
            source_return_c=np.empty((rows, len(readings.sources))),
            loss_kw=np.empty(rows),
        )
        for row, boundary in enumerate(self._boundaries(readings, flows, closed)):
            if row == 0:
                model.start(boundary)
            step = model.step(readings.step_s, boundary)
            run.supply_c[row], run.supply_drop_kpa[row] = step.supply_c, step.supply_drop_kpa
            run.pipe_kg_s[row], run.source_return_c[row] = step.pipe_flow_kg_s, step.source_return_c
            run.loss_kw[row] = step.loss_kw
        return run

    def read_c(self, run: MeteredRun, nodes: Sequence[str]) -> Array:
        """Rows by these nodes: what their supply sensors should read."""
        return run.supply_c[:, places(self.network.node_ids, nodes)] + self._offsets_k(nodes)

    def _offsets_k(self, nodes: Sequence[str]) -> Array:
        return np.array([self.offset_k.get(node, 0.0) for node in nodes])

    def _boundaries(
        self, readings: Readings, flows: Reconciled, closed: Mask | None
    ) -> list[Boundary]:
        count = len(readings.sources)
        feed_c = np.column_stack([interpolated(c) for c in readings.supply_c[:, :count].T])
        feed_c -= self._offsets_k(readings.sources)
        hottest_c = np.fmax.reduce(feed_c, axis=1, keepdims=True)
        feed_c = np.where(np.isnan(feed_c), hottest_c, feed_c)
        return_c = _returns_c(readings, flows.load_kg_s)
        bypassed = self.balance.bypass_kg_s[count:] / np.maximum(flows.load_kg_s, 1e-12)
        return_c += bypassed * (hottest_c - return_c)
        return_c[:, self.balance.typical_kg_s[count:] == 0] = np.nan  # a bypass alone takes no heat
        ambient_c = interpolated(readings.ambient_c)
        outdoor_c = interpolated(readings.get("outdoor_c"))
        outdoor_c = np.where(np.isnan(outdoor_c), ambient_c, outdoor_c)
        return [
            Boundary(
                feed_c[row],
                flows.source_kg_s[row],
                flows.load_kg_s[row],
                ambient_c[row],
                load_return_c=return_c[row],
                closed=None if closed is None else closed[row],
                outdoor_c=outdoor_c[row],
            )
            for row in range(len(readings))
        ]


def places(ids: Sequence[str], wanted: Sequence[str]) -> Indices:
    """Where each of `wanted` stands in `ids`, or -1."""
    return pd.Index(list(ids)).get_indexer(pd.Index(list(wanted), dtype=object))


def at_nodes(readings: Readings, sources: Sequence[str], loads: Sequence[str]) -> Readings:
    """A copy with these nodes in this order, and NaN for those that `readings` lacks."""
    at = places(readings.sources + readings.loads, [*sources, *loads])
    arrays = {
        name: np.where(at >= 0, values[:, at], np.nan)
        for name, values in readings.arrays().items()
        if values.ndim == 2
    }
    return replace(readings.replacing(arrays), sources=tuple(sources), loads=tuple(loads))


def _at_terminals(readings: Readings, network: Network, tapped: Network) -> Readings:
    found = at_nodes(readings, tapped.source_ids, tapped.load_ids)
    ends = len(tapped.source_ids) + np.flatnonzero(~np.isin(tapped.load_nodes, network.load_nodes))
    found.flow_kg_s[:, ends], found.heat_kw[:, ends] = 0.0, np.nan
    return found


def _tapped(network: Network) -> Network:
    """A street ends at a junction from which no more than one pipe leads to anything but loads."""
    nodes, pipes = network.to_tables()
    is_load = (nodes["kind"] == "load").to_numpy()
    onward = np.bincount(network.pipe_from, ~is_load[network.pipe_to], len(nodes))
    onward += np.bincount(network.pipe_to, ~is_load[network.pipe_from], len(nodes))
    nodes.loc[(nodes["kind"] == "junction") & (onward <= 1), "kind"] = "load"
    return Network.from_tables(nodes[["id", "kind"]], pipes)


def _returns_c(readings: Readings, load_kg_s: Array) -> Array:
    """Each load's own return, or else the mean of the other loads', or else the sources'."""
    count = len(readings.sources)
    return_c = readings.return_c[:, count:]
    weight = np.where(np.isfinite(return_c), load_kg_s, 0.0)
    total = weight.sum(axis=1)
    usual_c = np.nansum(return_c * weight, axis=1) / np.where(total > 0, total, np.nan)
    if np.isnan(usual_c).all():
        usual_c = np.fmin.reduce(readings.return_c[:, :count], axis=1)
    usual_c = np.nan_to_num(held(usual_c), nan=ASSUMED_RETURN_C)
    return np.where(np.isfinite(return_c), return_c, usual_c[:, None])
