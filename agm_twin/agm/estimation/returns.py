"""The return mapping of one source, from the supply mapping's delays.

It has taps for every load and a single output, so free taps are poorly determined. Equation (3g)
of Lu et al. gives each load's return taps the shape of its supply taps. That leaves one share a
load, and measured flows give even those. The simplest of these that the rows do not refute wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from agm_twin.agm.estimation.relaxed import RelaxedFit
from agm_twin.agm.estimation.tap_regression import FitMethod, TapRegression, regress, rows_needed
from agm_twin.agm.taps import delayed, heaviest_window
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.huber import huber_loss
from agm_twin.metering.gaps import FilledInputs

_MOST_LOADS_WITH_SHARES = 200
_MOST_FREE_TAPS = 80
_MOST_LOADS_SEARCHED = 8


@dataclass(frozen=True)
class ReturnMapping:
    taps: Array  # loads by lags
    ambient: float
    offset_k: float = 0.0
    scale_k: float = np.inf  # of the residuals, if it was fitted


def mirrored(supply: Array, supply_ambient: Array, flow_kg_s: Array) -> ReturnMapping:
    """Equation (3g): the way back is the way out, weighted by the water that each load takes.

    `supply` is loads by lags, for one source.
    """
    arriving = supply * (flow_kg_s / np.maximum(1 - supply_ambient, 1e-9))[:, None]
    if arriving.sum() <= 0:
        return ReturnMapping(np.zeros_like(supply), 1.0)
    taps = supply * flow_kg_s[:, None] / arriving.sum()
    return ReturnMapping(taps, max(1 - float(taps.sum()), 0.0))


def fit_return(
    returns: FilledInputs,
    ambient_c: Array,
    output_c: Array,
    supply: Array,
    by_flow: ReturnMapping | None,
    lags: int,
    method: FitMethod,
) -> ReturnMapping | None:
    """The best supported mapping from the loads' returns to `output_c`; None on too few rows."""
    candidates = list(_candidates(returns, ambient_c, output_c, supply, by_flow, lags, method))
    if not candidates:
        return None
    residuals = np.array([fit.residual_k for fit, _, _ in candidates])
    residuals = residuals[:, np.isfinite(residuals).all(axis=0)]
    scale_k = min(fit.scale_k for fit, _, _ in candidates)
    # Schwarz's criterion, on common rows and at a common scale.
    price = np.log(max(residuals.shape[1], 2)) / 2
    loss = huber_loss(residuals, scale_k) if method.robust else (residuals / scale_k) ** 2 / 2
    best = np.argmin(loss.sum(axis=1) + price * np.array([count for _, _, count in candidates]))
    fit, taps, _ = candidates[best]
    return ReturnMapping(taps, fit.ambient, fit.offset_k, fit.scale_k)


def _candidates(
    returns: FilledInputs,
    ambient_c: Array,
    output_c: Array,
    supply: Array,
    by_flow: ReturnMapping | None,
    lags: int,
    method: FitMethod,
) -> Iterator[tuple[TapRegression, Array, int]]:
    """Each structure's fit, taps and number of coefficients, the simplest first."""
    loads, rows = len(returns), int(np.isfinite(output_c).sum())
    total = supply.sum(axis=1, keepdims=True)
    shapes = supply / np.where(total > 0, total, 1.0)
    fed = np.flatnonzero(total > 0)
    one_tap = replace(method, order=1, reach=0)
    if len(fed):
        shaped = _shaped(returns, shapes, fed)
        history = int(np.flatnonzero(shapes.any(axis=0))[-1])
        settled_c = np.where(np.arange(len(output_c)) < history, np.nan, output_c)
        weights = (supply if by_flow is None else by_flow.taps).sum(axis=1)
        weights = weights / weights.sum() if weights.sum() > 0 else total[:, 0] / total.sum()
        mixed = _mixed(shaped, weights[fed])
        if fit := regress(mixed, ambient_c, settled_c, np.zeros(1, np.int64), one_tap):
            yield fit, shapes * (weights * fit.blocks[0, 0])[:, None], 1
        starts = np.zeros(len(fed), np.int64)
        if 1 < len(fed) <= _MOST_LOADS_WITH_SHARES and (
            fit := regress(shaped, ambient_c, settled_c, starts, one_tap)
        ):
            taps = shapes.copy()
            taps[fed] *= fit.blocks
            yield fit, taps, len(fed)
    if loads * method.order > _MOST_FREE_TAPS or rows < rows_needed(loads, method.order):
        return
    searched = loads <= _MOST_LOADS_SEARCHED
    beginnings = [heaviest_window(supply, method.order)]
    if searched and method.reach:
        relaxed = RelaxedFit(returns, ambient_c, lags)
        found = relaxed.starts(output_c[None], method.order, robust=method.robust)[0]
        if np.abs(found - beginnings[0]).max() > method.reach:
            beginnings.append(found)
    for starts in beginnings:
        free = method if searched else replace(method, reach=0)
        if fit := regress(returns, ambient_c, output_c, starts, free):
            yield fit, fit.taps(fit.lags), loads * method.order


def _shaped(returns: FilledInputs, shapes: Array, loads: Indices) -> FilledInputs:
    """These loads' returns as they arrive at the source."""
    values_c = np.array([delayed(returns.values_c[load], shapes[load]) for load in loads])
    variance_k2, unknown = np.zeros(values_c.shape), np.zeros(values_c.shape, bool)
    gappy = returns.variance_k2.any(axis=1) | returns.unknown.any(axis=1)
    for at in np.flatnonzero(np.isin(loads, np.flatnonzero(gappy))):
        load = loads[at]
        variance_k2[at] = delayed(returns.variance_k2[load], shapes[load] ** 2)
        unknown[at] = delayed(returns.unknown[load] * 1.0, shapes[load]) > 0
    return FilledInputs(values_c, variance_k2, unknown)


def _mixed(inputs: FilledInputs, weights: Array) -> FilledInputs:
    row = weights[None, :]
    some = inputs.unknown.any(axis=1)
    unknown = row[:, some] @ inputs.unknown[some] > 0.2
    return FilledInputs(row @ inputs.values_c, row**2 @ inputs.variance_k2, unknown)
