"""What each load took and each source gave, without gaps, also where no meter shows it."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from agm_twin.agm.flow_form import OF_LOAD, OF_PATH, FlowModel
from agm_twin.assets.weather import Signal
from agm_twin.calibration.flows import FlowBalance, Reconciled
from agm_twin.calibration.metered import at_nodes
from agm_twin.calibration.with_pipes import CalibratedPipes
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import InputError
from agm_twin.core.water import WATER
from agm_twin.metering.flows import flows_of
from agm_twin.metering.gaps import interpolated
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network
from agm_twin.network.terminals import terminals

KJ_KG_K = WATER.heat_capacity_kj_kg_k
UNMETERED = "unmetered"  # the load that stands for all that a model without pipes does not have
_LEAST_SURPLUS = 0.02  # of the sources' flow: less is within the meters' error
_LEAST_REST = 0.1  # of the flow: the plant's return tells too little of a smaller part
_SMOOTHING_S = 6 * 3600  # longer than the water's way back to the plant
_WAYS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.01)  # to the unmetered load, over the mean way to the others
_COLDEST_RETURN_C = 15.0
_TINY = 1e-12


@dataclass(frozen=True)
class Usage:
    """Arrays have a row for each step. Only the sources' return and heat may be NaN."""

    sources: tuple[str, ...]
    loads: tuple[str, ...]
    metered: Mask  # by load: whether its own meter shows its heat
    step_s: float
    ambient_c: Array
    outdoor_c: Array
    solar_w_m2: Array  # 0 if it was not recorded
    source_c: Array  # by source, as are the next three
    source_kg_s: Array
    source_return_c: Array
    source_kw: Array
    supply_c: Array  # by load, as are the next three
    flow_kg_s: Array  # with its bypass
    heat_kw: Array
    spare_kpa: Array  # the differential pressure that it has beyond the worst load's

    def resampled(self, step_s: float, rows: int) -> Self:
        """Means over other steps. A recording that is too short is repeated."""
        times_s = np.arange(len(self.ambient_c), dtype=float) * self.step_s

        def means(values: Array) -> Array:
            if values.ndim > 1:
                return np.column_stack([means(column) for column in values.T])
            return Signal(times_s, interpolated(values), self.step_s).mean(0, step_s, rows)

        by_row: dict[str, Any] = {f.name: means(getattr(self, f.name)) for f in fields(self)[4:]}
        return replace(self, step_s=step_s, **by_row)


def usage_with_pipes(pipes: CalibratedPipes, readings: Readings) -> Usage:
    """A bypass at a street's end goes to the nearest load."""
    twin, run = pipes.twin, pipes.run
    network, tapped = twin.network, twin.tapped
    readings = twin.at_terminals(readings)
    offset_k = [twin.offset_k.get(node, 0.0) for node in readings.sources + readings.loads]
    readings = readings.replacing({"supply_c": readings.supply_c - offset_k})
    bypass_kg_s = twin.balance.bypass_kg_s[len(readings.sources) :]
    usage = _usage(readings, run.flows, bypass_kg_s, run.supply_c[:, tapped.load_nodes])
    real = np.isin(tapped.load_nodes, network.load_nodes)
    flow_kg_s = usage.flow_kg_s[:, real]
    for end in np.flatnonzero(~real & (bypass_kg_s > 0)):
        flow_kg_s[:, _nearest_load(network, tapped.load_ids[end])] += bypass_kg_s[end]
    drop_kpa = np.nan_to_num(run.supply_drop_kpa[:, network.load_nodes].astype(float))
    return replace(
        usage,
        loads=network.load_ids,
        metered=usage.metered[real],
        supply_c=usage.supply_c[:, real],
        flow_kg_s=flow_kg_s,
        heat_kw=usage.heat_kw[:, real],
        spare_kpa=2 * (drop_kpa.max(axis=1, keepdims=True) - drop_kpa),  # there and back
    )


def usage_without_pipes(model: FlowModel, readings: Readings) -> tuple[Usage, FlowModel]:
    """Also the model with all loads of the usage, since one may be added for those unmetered."""
    sources, loads, count = readings.sources, readings.loads, len(readings.sources)
    supply_c = model.supply(model.drive_of(readings))[0]
    balance = FlowBalance.learned(terminals(sources, loads), readings)
    fed_kg_s = balance.typical_kg_s[:count].sum()
    if not balance.hidden.any() and balance.surplus_kg_s[0] > _LEAST_SURPLUS * fed_kg_s:
        name = UNMETERED
        while name in sources + loads:
            name += "-"
        readings = at_nodes(readings, sources, [*loads, name])
        balance = FlowBalance.learned(terminals(sources, readings.loads), readings)
    flows = balance.reconcile(readings)
    no_bypass_kg_s = np.zeros(len(readings.loads))
    fed_c = np.column_stack([interpolated(c) for c in readings.supply_c[:, :count].T])
    # Water that comes back warmer than the usual way allows has taken a shorter one.
    for way in _WAYS if len(readings.loads) > len(loads) else _WAYS[:1]:
        whole = _for_all_loads(model, readings.loads, flows, way)
        drive = whole.drive(fed_c, interpolated(readings.ambient_c), np.hstack(flows[:2]))
        further_c = whole.supply(drive)[0][:, len(loads) :]
        usage = _usage(readings, flows, no_bypass_kg_s, np.hstack([supply_c, further_c]))
        if not _taken_kw(usage).sum() < usage.heat_kw[:, : len(loads)].sum():
            break
    return usage, whole


def _for_all_loads(
    model: FlowModel, loads: tuple[str, ...], flows: Reconciled, way: float
) -> FlowModel:
    """Every node gets a typical flow, at which it has the delays and losses that it had.

    A further load gets the mean of the others' paths, shortened by the factor `way`.
    """
    count = len(model.sources)
    paths: dict[str, Any] = {}
    trunk_kg_s, service_kg_s = model.units_kg_s
    for key in (*OF_LOAD, *OF_PATH):
        values = getattr(model, key)
        values = values / service_kg_s if key.startswith("service") else values
        further = np.repeat(values.mean(axis=0, keepdims=True), len(loads) - len(values), axis=0)
        paths[key] = np.concatenate([values, further * {"rows": 0, "share": 1}.get(key, way)])
    flow_kg_s = np.maximum(np.hstack(flows[:2]).mean(axis=0), _TINY)
    known = np.flatnonzero(model.flow_kg_s > 0)
    flow_kg_s[known] = model.flow_kg_s[known]
    whole = replace(model, loads=loads, flow_kg_s=flow_kg_s, **paths)
    trunk, service = whole.units_kg_s[0] / trunk_kg_s, whole.units_kg_s[1]
    # The offset of the return had to stand for the loads that the fit knew too little of.
    complete = len(known) == count + len(loads)
    return replace(
        whole,
        trunk_kg=whole.trunk_kg * trunk,
        trunk_loss_w_per_k=whole.trunk_loss_w_per_k * trunk,
        service_kg=whole.service_kg * service,
        service_loss_w_per_k=whole.service_loss_w_per_k * service,
        return_offset_k=model.return_offset_k * complete,
    )


def _usage(readings: Readings, flows: Reconciled, bypass_kg_s: Array, supply_c: Array) -> Usage:
    """`supply_c` is what the twin gives at the loads."""
    count, own_kg_s = len(readings.sources), np.maximum(flows.load_kg_s - bypass_kg_s, 0)
    read_kw = KJ_KG_K * flows_of(readings) * (readings.supply_c - readings.return_c)
    read_kw = np.where(np.isnan(readings.heat_kw), read_kw, readings.heat_kw)
    source_c = np.column_stack([interpolated(c) for c in readings.supply_c[:, :count].T])
    source_kg_s, source_kw = flows.source_kg_s, read_kw[:, :count]
    back_c = source_c - source_kw / (KJ_KG_K * np.where(source_kg_s > 0, source_kg_s, np.nan))
    back_c = np.where(np.isnan(readings.return_c[:, :count]), back_c, readings.return_c[:, :count])
    source_kw = np.where(
        np.isnan(source_kw), KJ_KG_K * source_kg_s * (source_c - back_c), source_kw
    )
    heat_kw = KJ_KG_K * own_kg_s * (supply_c - readings.return_c[:, count:])
    heat_kw = np.where(np.isnan(read_kw[:, count:]), heat_kw, read_kw[:, count:])
    usage = Usage(
        sources=readings.sources,
        loads=readings.loads,
        metered=np.asarray(np.isfinite(read_kw[:, count:]).any(axis=0)),
        step_s=readings.step_s,
        ambient_c=interpolated(readings.ambient_c),
        outdoor_c=interpolated(readings.outdoor_c),
        solar_w_m2=np.maximum(np.nan_to_num(interpolated(readings.get("solar_w_m2"))), 0),
        source_c=source_c,
        source_kg_s=source_kg_s,
        source_return_c=back_c,
        source_kw=source_kw,
        supply_c=supply_c,
        flow_kg_s=flows.load_kg_s,
        heat_kw=heat_kw,
        spare_kpa=np.zeros_like(supply_c),
    )
    return replace(usage, heat_kw=np.maximum(_filled_kw(usage, own_kg_s), 0))


def _filled_kw(usage: Usage, own_kg_s: Array) -> Array:
    """A gap takes the load's cooling around it. Loads that never show theirs cool as the plant's
    return demands, or if they are too small a part of it, as the others do."""
    kw_per_k = KJ_KG_K * own_kg_s
    drop_k = usage.heat_kw / np.where(kw_per_k > 0, kw_per_k, np.nan)
    drop_k = np.column_stack([interpolated(column) for column in drop_k.T])
    heat_kw = np.where(np.isnan(usage.heat_kw), kw_per_k * drop_k, usage.heat_kw)
    rest = np.isnan(heat_kw).all(axis=0) & own_kg_s.any(axis=0)
    heat_kw = np.nan_to_num(heat_kw)
    plant_kw = _taken_kw(usage)
    from_plant = bool(np.isfinite(plant_kw).all())
    if not (from_plant or heat_kw.any()):
        raise InputError("no meter shows heat, which takes a heat_kw, or a return_c beside a flow")
    if not rest.any():
        return heat_kw

    def smooth(values: Array) -> Array:
        rows = max(round(_SMOOTHING_S / usage.step_s), 1)
        return pd.Series(values).rolling(rows, center=True, min_periods=1).mean().to_numpy()

    cooling_kw, cooled_kw_per_k = heat_kw.sum(axis=1), kw_per_k[:, ~rest].sum(axis=1)
    if from_plant and kw_per_k[:, rest].sum() > _LEAST_REST * kw_per_k.sum() * heat_kw.any():
        cooling_kw, cooled_kw_per_k = plant_kw - cooling_kw, kw_per_k[:, rest].sum(axis=1)
    rest_k = smooth(cooling_kw) / np.maximum(smooth(cooled_kw_per_k), _TINY)
    most_k = usage.supply_c[:, rest] - _COLDEST_RETURN_C
    heat_kw[:, rest] = kw_per_k[:, rest] * np.minimum(rest_k[:, None], most_k)
    return heat_kw


def _taken_kw(usage: Usage) -> Array:
    """By all loads, as the sources' returns show. Water keeps as much heat back as it does out."""
    ambient_c, source_kg_s = usage.ambient_c[:, None], usage.source_kg_s
    arriving = (usage.flow_kg_s * (usage.supply_c - ambient_c)).sum(axis=1)
    kept = arriving.sum() / max((source_kg_s * (usage.source_c - ambient_c)).sum(), _TINY)
    back_c = np.column_stack([interpolated(column) for column in usage.source_return_c.T])
    leaving = np.where(source_kg_s > 0, source_kg_s * (back_c - ambient_c), 0).sum(axis=1)
    return np.asarray(KJ_KG_K * (arriving - leaving / max(kept, _TINY)))


def _nearest_load(network: Network, node: str) -> int:
    import networkx as nx

    away_m = nx.single_source_dijkstra_path_length(network.graph, node, weight="length_m")
    return int(np.argmin([away_m.get(load, np.inf) for load in network.load_ids]))
