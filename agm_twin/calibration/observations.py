"""The readings that a fit is to explain, and their usual errors."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from agm_twin.calibration.metered import MeteredNetwork, MeteredRun, places
from agm_twin.calibration.tracing import BY_LOSS, Tracer
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.metering.flows import standing
from agm_twin.metering.gaps import LONGEST_FILLED_ROWS, interpolated, run_lengths
from agm_twin.metering.readings import Readings

# A reading's usual error: a sensor's noise, and a share of the cooling on the way, which an error
# in the flow changes. Only their ratio matters, since each sensor's level is taken from its misses.
_NOISE_K, _COOLING_ERROR = 0.2, 0.04
_NOISE_KPA = 1.0
_AGE_MARGIN = 1.5  # on travel times, which come from the pipes as drawn
_LEAST_FLOW_READ = 0.5  # of what is usually metered, or a row's flows count as unknown
# How a pressure changes with the supply side's friction.
_PER_DROP = {"supply_kpa": -1, "return_kpa": 1, "differential_kpa": -2, "supply_drop_kpa": 1}
_GAUGE_ERROR_KPA = 3.0
_UNKNOWN_HEIGHT_KPA = 1000.0  # a gauge's own height moves its level, so only its changes count


class Gauge(NamedTuple):
    """A pressure less the same pressure at a reference: `per_drop` times the friction between."""

    sensor: str
    node: int
    reference: int
    per_drop: int
    offset_sd_kpa: float


@dataclass(frozen=True)
class Observations:
    """Rows by columns: the supply temperatures at `nodes`, then the pressures of `gauges`."""

    nodes: tuple[str, ...]
    node_at: Indices
    gauges: tuple[Gauge, ...]
    measured: Array  # NaN where it is missing, or where the simulator cannot know it
    usual_error: Array
    age_s: Array  # of the water at each of the nodes, as a median
    audience: Indices  # by pipe: equal for pipes that lead to the same sensors, 0 if to none

    @classmethod
    def of(cls, drawn: MeteredNetwork, readings: Readings, run: MeteredRun) -> Self:
        """`run` is that of the network as drawn on these readings."""
        network, names = drawn.network, readings.sources + readings.loads
        at = places(network.node_ids, names)
        supply_c = np.where(standing(readings), np.nan, readings.supply_c)
        used = (at >= 0) & ~np.isin(at, network.source_nodes) & np.isfinite(supply_c).any(axis=0)
        measured_c, node_at = supply_c[:, used], at[used]
        terminals, rows = drawn.at_terminals(readings), np.arange(len(readings))
        count, balance, read = len(terminals.sources), drawn.balance, run.flows.read
        metered_kg_s = balance.typical_kg_s * balance.metered
        flows_unknown = read @ metered_kg_s < _LEAST_FLOW_READ * metered_kg_s.sum()
        unknown = flows_unknown.copy()
        for feed_c, kg_s in zip(terminals.supply_c.T, run.flows.source_kg_s.T, strict=False):
            unknown |= (run_lengths(np.isnan(feed_c)) > LONGEST_FILLED_ROWS) & (kg_s > 0)
        unknown_before = np.concatenate([[0], np.cumsum(unknown)])
        own = count + places(terminals.loads, [network.node_ids[node] for node in node_at])
        tracer = Tracer(network, run, interpolated(readings.ambient_c), readings.step_s)
        error_k, age_rows = np.empty(measured_c.shape), np.empty(len(node_at))
        audience = np.zeros(len(network.pipe_ids), np.int64)
        for column, node in enumerate(node_at):
            elements, derivatives, age = tracer.trace(node, rows)
            is_pipe = elements < len(audience)
            cooled_k, path = derivatives[is_pipe, BY_LOSS].sum(axis=0), elements[is_pipe]
            audience[path] = audience.max() + 1 + np.unique(audience[path], return_inverse=True)[1]
            error_k[:, column] = np.hypot(_NOISE_K, _COOLING_ERROR * cooled_k)
            age_rows[column] = np.median(age)
            left = rows - _AGE_MARGIN * age if len(rows) > 1 else np.where(age < np.inf, 0, -1)
            first = np.maximum(left, 0).astype(np.int64)
            blind = (left < 0) | (unknown_before[rows + 1] > unknown_before[first])
            if own[column] >= count and balance.metered[own[column]]:
                blind |= ~read[:, own[column]]
            measured_c[blind, column] = np.nan
        gauges, measured_kpa = _gauges(readings, at, network.source_nodes)
        measured_kpa[flows_unknown] = np.nan
        return cls(
            tuple(network.node_ids[node] for node in node_at),
            node_at,
            gauges,
            np.hstack([measured_c, measured_kpa]),
            np.hstack([error_k, np.full(measured_kpa.shape, _NOISE_KPA)]),
            age_rows * readings.step_s,
            audience,
        )

    def modelled(self, run: MeteredRun) -> Array:
        """What the run gives for `measured`, without the sensors' offsets."""
        drop_kpa = run.supply_drop_kpa
        kpa = [g.per_drop * (drop_kpa[:, g.node] - drop_kpa[:, g.reference]) for g in self.gauges]
        return np.column_stack([run.supply_c[:, self.node_at], *kpa])


def _gauges(readings: Readings, at: Indices, sources: Indices) -> tuple[tuple[Gauge, ...], Array]:
    """Each kind of pressure is taken against one of its gauges: a source's, or the fullest."""
    names, gauges, columns = readings.sources + readings.loads, [], [np.empty((len(readings), 0))]
    for quantity, per_drop in _PER_DROP.items():
        kpa = readings.get(quantity)
        if quantity == "supply_drop_kpa":  # it counts from the source, which needs no gauge
            kpa = np.where((at == sources[0]) & np.isnan(kpa).all(axis=0), 0.0, kpa)
        rows = np.isfinite(kpa).sum(axis=0) * (at >= 0)
        reference = int(np.argmax(rows * (1 + np.isin(at, sources))))
        level = quantity in ("supply_kpa", "return_kpa")
        sd_kpa = _UNKNOWN_HEIGHT_KPA if level else _GAUGE_ERROR_KPA
        others: Mask = (rows > 0) & (np.arange(len(at)) != reference)
        for other in np.flatnonzero(others):
            sensor = f"{names[other]}.{quantity}"
            gauges.append(Gauge(sensor, at[other], at[reference], per_drop, sd_kpa))
        columns.append(kpa[:, others] - kpa[:, [reference]])
    return tuple(gauges), np.hstack(columns)
