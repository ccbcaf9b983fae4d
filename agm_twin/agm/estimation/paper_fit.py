"""Estimating the paper's form: fixed taps, found load by load and then source by source."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from agm_twin.agm.estimation.evidence import judge
from agm_twin.agm.estimation.relaxed import RelaxedFit
from agm_twin.agm.estimation.returns import ReturnMapping, fit_return, mirrored
from agm_twin.agm.estimation.sufficiency import least_rows, no_overlap, varies
from agm_twin.agm.estimation.tap_regression import FitMethod, TapRegression, regress
from agm_twin.agm.model import AggregateModel
from agm_twin.agm.taps import Evidence, Taps
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import InputError
from agm_twin.metering.flows import flows_of
from agm_twin.metering.gaps import FilledInputs, interpolated
from agm_twin.metering.readings import Readings

_CONVINCING = 0.6  # of the variance explained


def estimate_taps(
    readings: Readings,
    still: Mask,
    method: FitMethod,
    lags: int,
    progress: Callable[[int, int], None] | None = None,
) -> AggregateModel:
    """The model of screened readings, with delays below `lags` rows."""
    count, loads = len(readings.sources), len(readings.loads)
    supply_c = np.where(still, np.nan, readings.supply_c)
    needed = least_rows(count, method.order)
    active = np.flatnonzero(np.isfinite(supply_c[:, :count]).sum(axis=0) >= needed)
    inputs, ambient_c = FilledInputs.filled(supply_c[:, active]), interpolated(readings.ambient_c)
    outputs_c = np.ascontiguousarray(supply_c[:, count:].T)
    fits: list[TapRegression | None] = []
    for fit in _fit_loads(inputs, ambient_c, outputs_c, method, lags):
        fits.append(fit)
        if progress is not None:
            progress(len(fits), loads)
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
    swing_k = np.nanstd(supply_c[:, active], axis=0) * varies(supply_c[:, active])
    evidence = _evidence(fits, inputs, active, swing_k, readings)
    return AggregateModel(readings.sources, readings.loads, readings.step_s, taps, None, evidence)


def _fit_loads(
    inputs: FilledInputs, ambient_c: Array, outputs_c: Array, method: FitMethod, lags: int
) -> Iterator[TapRegression | None]:
    relaxed = cache(partial(RelaxedFit, inputs, ambient_c))

    def located(within: int, loads_c: Array) -> Indices:
        if not method.reach:
            return np.zeros((len(loads_c), len(inputs)), np.int64)
        return relaxed(within).starts(loads_c, method.order, robust=method.robust)

    near = max(lags // 4, method.order)
    for output_c, starts in zip(outputs_c, located(lags, outputs_c), strict=True):
        fit = regress(inputs, ambient_c, output_c, starts, method)
        # Among many lags, one may match a poor fit by chance. A long delay has to earn its place.
        if fit is None or (fit.explained < _CONVINCING and fit.starts.max() >= near):
            short = regress(inputs, ambient_c, output_c, located(near, output_c[None])[0], method)
            if short and (fit is None or 1 - fit.explained > 0.7 * (1 - short.explained)):
                fit = short
        yield fit


def _padded(taps: Array, lags: int) -> Array:
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, lags - taps.shape[-1])])


def _supply_mapping(
    fits: list[TapRegression | None], active: Indices, count: int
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
    method: FitMethod,
    lags: int,
) -> list[ReturnMapping]:
    """For each source a fit if its return is measured, or else what the loads' flows imply."""
    count = len(readings.sources)
    flow_kg_s = flows_of(readings)[:, count:]
    output_c = np.where(still, np.nan, readings.return_c)[:, :count]
    mappings = [ReturnMapping(np.zeros((len(supply), 1)), np.nan)] * count
    for loads in _returning_loads(readings):
        return_c, mean_kg_s = readings.return_c[:, count + loads], _mean_flows(flow_kg_s[:, loads])
        measured = np.isfinite(output_c).any() and np.isfinite(return_c).any(axis=0).all()
        returns = FilledInputs.filled(return_c) if measured else None
        for source, best in enumerate(mappings):
            outward, mapping = supply[loads, source], None
            if mean_kg_s is not None:
                mapping = mirrored(outward, supply_ambient[loads], mean_kg_s)
            if returns is not None and np.isfinite(output_c[:, source]).any():
                known = (returns, ambient_c, output_c[:, source], outward, mapping)
                mapping = fit_return(*known, lags, method) or mapping
            if mapping and (np.isnan(best.ambient) or mapping.scale_k < 0.8 * best.scale_k):
                taps = np.zeros((len(supply), mapping.taps.shape[1]))
                taps[loads] = mapping.taps
                mappings[source] = replace(mapping, taps=taps)
    return mappings


def _returning_loads(readings: Readings) -> list[Indices]:
    """The sets of loads to try as inputs of the return mapping, the preferred one first.

    Where some loads meter flow or heat and others do not, the others may be mere junctions, as in
    the output of `simulate`. Their returns would be of no use as inputs to a prediction.
    """
    count = len(readings.sources)
    rows = np.isfinite(readings.return_c[:, count:]).sum(axis=0)
    read = rows >= rows.max() / 2
    drawing = (np.isfinite(readings.flow_kg_s) | np.isfinite(readings.heat_kw))[:, count:].any(0)
    narrower = 0 < np.count_nonzero(read & drawing) < np.count_nonzero(read)
    return [np.flatnonzero(loads) for loads in ([read & drawing, read] if narrower else [read])]


def _mean_flows(flow_kg_s: Array) -> Array | None:
    """Each column's mean, or None unless every column has readings."""
    rows = np.isfinite(flow_kg_s).sum(axis=0)
    return np.nansum(flow_kg_s, axis=0) / rows if rows.all() else None


def _evidence(
    fits: list[TapRegression | None],
    inputs: FilledInputs,
    active: Indices,
    swing_k: Array,
    readings: Readings,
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
            found = judge(fit, inputs, swing_k)
            delay_margin[load, active], loss_margin[load], notes[load, active] = found
    return Evidence(delay_margin * readings.step_s, loss_margin, notes == "", notes.tolist())
