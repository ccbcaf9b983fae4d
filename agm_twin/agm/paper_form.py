"""Estimating the paper's form: fixed taps, found load by load and then source by source."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agm_twin.agm.evidence import judge
from agm_twin.agm.flows import flows_of
from agm_twin.agm.gaps import Inputs, interpolated
from agm_twin.agm.model import AggregateModel, Evidence
from agm_twin.agm.readings import Readings
from agm_twin.agm.regression import Method, Regression, regress
from agm_twin.agm.relaxed import RelaxedFit
from agm_twin.agm.returns import ReturnMapping, fit_return, mirrored
from agm_twin.agm.sufficiency import least_rows, no_overlap, varies
from agm_twin.agm.taps import Taps
from agm_twin.arrays import Array, Indices, Mask
from agm_twin.errors import InputError


def estimate_taps(
    readings: Readings,
    still: Mask,
    method: Method,
    lags: int,
    progress: Callable[[int, int], None] | None = None,
) -> AggregateModel:
    """The model of screened readings, with delays below `lags` rows."""
    count, loads = len(readings.sources), len(readings.loads)
    supply_c = np.where(still, np.nan, readings.supply_c)
    needed = least_rows(count, method.order)
    active = np.flatnonzero(np.isfinite(supply_c[:, :count]).sum(axis=0) >= needed)
    inputs, ambient_c = Inputs.filled(supply_c[:, active]), interpolated(readings.ambient_c)
    relaxed = RelaxedFit(inputs, ambient_c, lags) if method.reach else None
    fits = []
    for load, output_c in enumerate(np.ascontiguousarray(supply_c[:, count:].T)):
        starts = np.zeros(len(active), np.int64)
        if relaxed is not None:
            starts = relaxed.starts(output_c, method.order, robust=method.robust)
        fit = regress(inputs, ambient_c, output_c, starts, method)
        if fit is None and starts.any():  # too few rows are left after so long a delay
            fit = regress(inputs, ambient_c, output_c, np.zeros_like(starts), method)
        fits.append(fit)
        if progress is not None:
            progress(load + 1, loads)
    if not any(fits):
        raise InputError(no_overlap(readings, needed - 1, needed))
    supply, ambient, offset_k = _supply_mapping(fits, active, count)
    back = _return_mappings(readings, still, ambient_c, supply, ambient, method, lags)
    longest = max(supply.shape[2], *(mapping.taps.shape[1] for mapping in back))
    taps = Taps(
        _padded(supply, longest),
        ambient,
        offset_k,
        np.array([_padded(mapping.taps, longest) for mapping in back]),
        np.array([mapping.ambient for mapping in back]),
        np.array([mapping.offset_k for mapping in back]),
    )
    evidence = _evidence(fits, active, varies(supply_c[:, active]), readings)
    return AggregateModel(readings.sources, readings.loads, readings.step_s, taps, None, evidence)


def _padded(taps: Array, lags: int) -> Array:
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, lags - taps.shape[-1])])


def _supply_mapping(
    fits: list[Regression | None], active: Indices, count: int
) -> tuple[Array, Array, Array]:
    """Taps, ambient shares and offsets. A load without a fit gets the mean of the others."""
    lags = max(fit.lags for fit in fits if fit)
    supply = np.zeros((len(fits), count, lags))
    ambient, offset_k = np.zeros((2, len(fits)))
    for load, fit in enumerate(fits):
        if fit:
            supply[load, active] = fit.taps(lags)
            ambient[load], offset_k[load] = fit.ambient, fit.offset_k
    fitted = np.array([fit is not None for fit in fits])
    supply[~fitted], ambient[~fitted] = supply[fitted].mean(axis=0), ambient[fitted].mean()
    return supply, ambient, offset_k


def _return_mappings(
    readings: Readings,
    still: Mask,
    ambient_c: Array,
    supply: Array,
    supply_ambient: Array,
    method: Method,
    lags: int,
) -> list[ReturnMapping]:
    """For each source a fit if its return is measured, or else what the loads' flows imply."""
    count = len(readings.sources)
    read = np.isfinite(readings.return_c[:, count:]).sum(axis=0)
    metered = np.flatnonzero(read >= max(read.max() / 2, 3))
    returns = Inputs.filled(readings.return_c[:, count + metered]) if len(metered) else None
    loads = metered if len(metered) else np.arange(len(supply))
    flow_kg_s = _mean_flows(flows_of(readings)[:, count + loads])
    mappings = []
    for source in range(count):
        outward, mapping = supply[loads, source], None
        if flow_kg_s is not None:
            mapping = mirrored(outward, supply_ambient[loads], flow_kg_s)
        output_c = np.where(still[:, source], np.nan, readings.return_c[:, source])
        if returns is not None and np.isfinite(output_c).any():
            fitted = fit_return(returns, ambient_c, output_c, outward, mapping, lags, method)
            mapping = fitted or mapping
        mapping = mapping or ReturnMapping(np.zeros_like(outward), np.nan)
        taps = np.zeros((len(supply), mapping.taps.shape[1]))
        taps[loads] = mapping.taps
        mappings.append(replace(mapping, taps=taps))
    return mappings


def _mean_flows(flow_kg_s: Array) -> Array | None:
    """Each column's mean, or None unless every column has readings."""
    rows = np.isfinite(flow_kg_s).sum(axis=0)
    return np.nansum(flow_kg_s, axis=0) / rows if rows.all() else None


def _evidence(
    fits: list[Regression | None], active: Indices, moving: Mask, readings: Readings
) -> Evidence:
    shape = (len(fits), len(readings.sources))
    delay_margin, loss_margin = np.full(shape, np.nan), np.full(len(fits), np.nan)
    notes = np.full(shape, "the source stands still", dtype=object)
    for load, fit in enumerate(fits):
        if fit is None:
            notes[load] = (
                "too few usable rows overlap with the sources': this is the other loads' mean"
            )
        else:
            delay_margin[load, active], loss_margin[load], notes[load, active] = judge(fit, moving)
    return Evidence(delay_margin * readings.step_s, loss_margin, notes == "", notes.tolist())
