"""The readings that a fit is to explain, and how much each one counts."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from agm_twin.calibration.metered import MeteredNetwork, MeteredRun, places
from agm_twin.calibration.tracing import BY_LOSS, Tracer
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.huber import KAPPA, robust_scale
from agm_twin.metering.flows import standing
from agm_twin.metering.gaps import LONGEST_FILLED_ROWS, interpolated, run_lengths
from agm_twin.metering.readings import Readings

# A reading's usual error: a sensor's noise, and a share of the cooling on the way, which an error
# in the flow changes. Only their ratio matters, since each sensor's level is taken from its misses.
_NOISE_K, _COOLING_ERROR = 0.2, 0.04
_NOISE_KPA = 1.0
_LEAST_SCALE = 0.15  # of the usual error: a sensor that agrees better is not trusted more
_SNAPSHOT_SCALE = 4.0  # one row is never the steady state that it is taken for
_POOLED_ROWS = 20  # so many rows' worth of the other sensors' scatter is lent to each
_SHARED_ERROR = 2.0  # on every variance: the sensors share the errors of the plant's readings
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

    def weights(self, misses: Array) -> Array:
        """One over each reading's variance, or 0 where it is NaN.

        A sensor's scatter is taken from its misses. Misses that last count as fewer readings, and
        far ones are weighed down as under Huber's loss.
        """
        scatter, rows = np.zeros(misses.shape[1]), np.isfinite(misses).sum(axis=0)
        centred = np.zeros(misses.shape)
        for column in np.flatnonzero(rows):
            read = np.isfinite(misses[:, column])
            own = misses[read, column]
            centred[read, column] = own = (own - np.median(own)) / self.usual_error[read, column]
            scatter[column] = robust_scale(own)[1]
        pooled = np.median(scatter[rows > 0]) if rows.any() else 0.0
        variance = (rows * scatter**2 + _POOLED_ROWS * pooled**2) / (rows + _POOLED_ROWS)
        scale = np.hypot(np.sqrt(variance), _SNAPSHOT_SCALE / np.maximum(rows, 1))
        scale = np.maximum(scale, _LEAST_SCALE)
        huber = KAPPA * scale / np.maximum(np.abs(centred), KAPPA * scale)
        lasting = np.clip(_correlated_rows(centred * huber), 1, np.maximum(rows / 4, 1))
        variance = _SHARED_ERROR * lasting * (scale * self.usual_error) ** 2
        return np.where(np.isfinite(misses), huber / variance, 0.0)


def smoothed(values: Array, adjacent: Mask | bool = True) -> Array:
    """Along the last axis, with a quarter of each `adjacent` neighbour that is not NaN mixed in.

    What happens within a row is not recorded. Without this, a fit would bend the travel times to
    whatever best hides the noise of the source's sensor.
    """
    shift = np.diff(values)
    shift *= 0.25 * adjacent
    shift[np.isnan(shift)] = 0.0
    found = values.copy()
    found[..., :-1] += shift
    found[..., 1:] -= shift
    return found


def _correlated_rows(values: Array) -> Array:
    """For each column, how many rows are worth one independent one: 1 + 2 sum(correlations)."""
    rows = len(values)
    spectrum = np.fft.rfft(values, 2 * rows, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:rows]
    # Past its first zero, an estimated correlation is mostly noise.
    early = np.logical_and.accumulate(covariance > 0, axis=0)
    return 2 * (covariance * early).sum(axis=0) / np.maximum(covariance[0], 1e-300) - 1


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
