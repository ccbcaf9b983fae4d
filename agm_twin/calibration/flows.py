"""Flows that balance, from meters that do not.

A load's meter is believed unless its heat and temperatures give a likelier flow. What the sources
feed in beyond the metered loads goes to bypasses, to gaps and to the loads without a meter.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.metering.flows import flow_from, flows_of
from agm_twin.metering.readings import Readings
from agm_twin.network.checks import components
from agm_twin.network.graph import Network

_METER_ERROR = 0.02  # of a source's flow, as for a heat meter of class 2 (EN 1434)
_GUESS_ERROR = 0.3  # of a flow that is only guessed from how the others move
_UNKNOWN_ERROR = 100.0  # so large that a source without any meter takes up all the imbalance
_GUESS_RANGE = (0.1, 4.0)  # times its guess: beyond, a source's meter is more likely wrong
_WITNESSES_DISAGREE = 1.3  # a ratio that noise and a sensor's offset do not reach
_LEAST_HIDDEN_SHARE = 0.02  # of their guess, which unmetered loads keep without any surplus
_SIZE_EXPONENT = 2.0  # pipes are sized for about one speed, so flow goes with the diameter squared
_TINY_KG_S = 1e-12


class Reconciled(NamedTuple):
    """Rows by sources and rows by loads, in kg/s. A load's flow includes its bypass."""

    source_kg_s: Array
    load_kg_s: Array
    read: Mask  # rows by sources and loads: where a meter gave the flow


@dataclass(frozen=True)
class FlowBalance:
    """What a recording says of the usual flows. Each array has the sources, then the loads."""

    sources: int
    part: Indices  # the connected part of the network that each lies in
    metered: Mask
    typical_kg_s: Array
    bypass_kg_s: Array  # constant, and outside the meters
    surplus_kg_s: Array  # by part: fed in beyond the metered loads. NaN if a source has no meter

    @classmethod
    def learned(cls, network: Network, readings: Readings) -> Self:
        """`readings` has the network's sources and loads, in its order."""
        count, flow_kg_s = len(network.source_ids), flows_of(readings)
        rows = np.isfinite(flow_kg_s).sum(axis=0)
        typical_kg_s = np.nansum(flow_kg_s, axis=0) / np.maximum(rows, 1)
        nodes = np.concatenate([network.source_nodes, network.load_nodes])
        part = components(len(network.node_ids), network.pipe_from, network.pipe_to)[nodes]
        surplus_kg_s = np.full(part.max() + 1, np.nan)
        found = cls(count, part, rows > 0, typical_kg_s, np.zeros(len(part)), surplus_kg_s)
        flow_kg_s, _ = found._filled(readings)
        typical_kg_s = np.where(found.metered, flow_kg_s.mean(axis=0), 0.0)
        sign = np.where(found.is_source, 1.0, -1.0)
        for label in np.unique(part):
            if found.metered[found.is_source & (part == label)].all():
                surplus_kg_s[label] = _inner_mean(flow_kg_s @ (sign * (part == label)))
        typical_kg_s[found.hidden] = _guesses(network, typical_kg_s[count:])[found.hidden[count:]]
        for source in np.flatnonzero(found.is_source & ~found.metered):
            here = part == part[source]
            taken_kg_s = typical_kg_s[here & ~found.is_source].sum()
            typical_kg_s[source] = max(-typical_kg_s @ (sign * here), _METER_ERROR * taken_kg_s)
        return replace(found, typical_kg_s=typical_kg_s).resized(1.0, found.bypass_kg_s)

    @property
    def is_source(self) -> Mask:
        return np.arange(len(self.part)) < self.sources

    @property
    def hidden(self) -> Mask:
        """The loads without a meter."""
        return ~self.metered & ~self.is_source

    def resized(self, factor: Array | float, bypass_kg_s: Array) -> Self:
        """With these bypasses, and the unmetered loads resized to share what they leave."""
        typical_kg_s, hidden = self.typical_kg_s.copy(), self.hidden
        typical_kg_s[hidden] *= factor
        parts = len(self.surplus_kg_s)
        guessed_kg_s = np.bincount(self.part, typical_kg_s * hidden, parts)
        left_kg_s = self.surplus_kg_s - np.bincount(self.part, bypass_kg_s, parts)
        scale = np.maximum(left_kg_s / np.maximum(guessed_kg_s, _TINY_KG_S), _LEAST_HIDDEN_SHARE)
        typical_kg_s[hidden] *= np.nan_to_num(scale, nan=1.0)[self.part[hidden]]
        return replace(self, typical_kg_s=typical_kg_s, bypass_kg_s=bypass_kg_s)

    def reconcile(self, readings: Readings) -> Reconciled:
        """Flows that balance in every row. Each row stands alone, so one at a time will do."""
        flow_kg_s, read = self._filled(readings)
        guess_kg_s = flow_kg_s.copy()
        for label in np.unique(self.part):
            feeds = np.flatnonzero(self.is_source & (self.part == label))
            takes = np.flatnonzero(~self.is_source & (self.part == label))
            fed, taken = flow_kg_s[:, feeds], flow_kg_s[:, takes]
            # Weighted least squares: each takes a part of the imbalance by its variance. That of
            # a load goes with its size, as if it were so many houses.
            error = np.where(self.metered[feeds], _GUESS_ERROR, _UNKNOWN_ERROR)
            fed_variance = (np.where(read[:, feeds], _METER_ERROR, error) * fed) ** 2
            unread = np.where(read[:, takes], 0.0, taken)
            taken_variance = _GUESS_ERROR**2 * unread * unread.max(axis=1, keepdims=True, initial=0)
            variance = fed_variance.sum(axis=1) + taken_variance.sum(axis=1)
            surplus = fed.sum(axis=1) - taken.sum(axis=1) - self.bypass_kg_s[takes].sum()
            each = (surplus / np.maximum(variance, _TINY_KG_S**2))[:, None]
            limits = (factor * guess_kg_s[:, takes] for factor in _GUESS_RANGE)
            taken = np.clip(taken + each * taken_variance, *limits) + self.bypass_kg_s[takes]
            flow_kg_s[:, takes] = taken
            fed = np.maximum(fed - each * fed_variance, 0.0)
            fed[fed.sum(axis=1) == 0] = self.typical_kg_s[feeds] + _TINY_KG_S
            flow_kg_s[:, feeds] = fed * (taken.sum(axis=1) / fed.sum(axis=1))[:, None]
        return Reconciled(flow_kg_s[:, : self.sources], flow_kg_s[:, self.sources :], read)

    def _filled(self, readings: Readings) -> tuple[Array, Mask]:
        """The likelier witness of each flow, or else its usual size, moving as the others do."""
        flow_kg_s = flows_of(readings)
        read = np.isfinite(flow_kg_s) & self.metered
        usual_kg_s = read @ self.typical_kg_s
        level = np.where(read, flow_kg_s, 0.0).sum(axis=1) / np.maximum(usual_kg_s, _TINY_KG_S)
        expected_kg_s = np.outer(np.where(usual_kg_s > 0, level, 1.0), self.typical_kg_s)
        unread = np.full(flow_kg_s.shape, np.nan)
        implied_kg_s = flow_from(unread, readings.heat_kw, readings.supply_c, readings.return_c)
        low, high = np.minimum(implied_kg_s, flow_kg_s), np.maximum(implied_kg_s, flow_kg_s)
        # A heat of 0 beside a flow is a bypass or a counter between two ticks.
        disagree = (high > _WITNESSES_DISAGREE * low) & (implied_kg_s > 0)
        high_is_nearer = low * high < expected_kg_s**2  # by ratio
        flow_kg_s = np.where(disagree, np.where(high_is_nearer, high, low), flow_kg_s)
        return np.where(read, flow_kg_s, expected_kg_s), read


def _inner_mean(values: Array) -> float:
    """The mean, with the twentieth at either end drawn in."""
    return float(np.clip(values, *np.quantile(values, [0.05, 0.95])).mean())


def _guesses(network: Network, typical_kg_s: Array) -> Array:
    """A flow for every load, from its pipe's size and from the loads that are seen to draw."""
    diameter_m = np.zeros(len(network.node_ids))
    for ends in (network.pipe_from, network.pipe_to):
        np.maximum.at(diameter_m, ends, network.diameter_m)
    size = np.log(np.maximum(diameter_m[network.load_nodes], network.diameter_m.min()))
    if not (seen := typical_kg_s > 0).any():
        return np.exp(_SIZE_EXPONENT * size)
    size, flow = size - size[seen].mean(), np.log(typical_kg_s[seen])
    # A ridge of 0.1 keeps the usual exponent where the metered loads' pipes are all alike.
    slope = (size[seen] @ flow + 0.1 * _SIZE_EXPONENT) / (size[seen] @ size[seen] + 0.1)
    return np.exp(flow.mean() + np.clip(slope, 0, 3) * size)
