"""One output's taps: the rows that can be used, and blocks of lags that follow the best fit."""

from dataclasses import dataclass

import numpy as np

from agm_twin.agm.estimation.irls import gather, iterate
from agm_twin.agm.estimation.windows import normal_equations
from agm_twin.agm.taps import lagged
from agm_twin.core.arrays import Array, Indices
from agm_twin.metering.gaps import FilledInputs

_MOST_MOVES = 40


@dataclass(frozen=True)
class FitMethod:
    """The switches of the estimator."""

    order: int = 4
    robust: bool = True
    normalise: bool = True
    offset: bool = True
    reach: int = 2  # how far either way from its start a window is tried in one iteration


@dataclass(frozen=True)
class TapRegression:
    """A fitted output. Each input has a block of adjacent lags, in which its window lies."""

    first: Indices  # each block's first lag
    blocks: Array  # inputs by lags of the block
    starts: Indices  # each window's first lag
    ambient: float
    offset_k: float
    residual_k: Array  # for every row; NaN where the row was not used
    weights: Array  # for every row; 0 where the row was not used
    scale_k: float
    variance_k2: float  # of a row's error, raised as far as neighbouring errors go together
    explained: float  # the part of the output's variance
    precision: Array  # the inverse covariance of the blocks' taps and the ambient share

    def taps(self, lags: int) -> Array:
        """Inputs by lags."""
        taps = np.zeros((len(self.first), lags))
        np.put_along_axis(taps, self.first[:, None] + np.arange(self.width), self.blocks, axis=1)
        return taps

    @property
    def width(self) -> int:
        return int(self.blocks.shape[1])

    @property
    def lags(self) -> int:
        return int(self.first.max()) + self.width


def rows_needed(inputs: int, order: int) -> int:
    """Three rows for each coefficient."""
    return 3 * (inputs * order + 1)


def regress(
    inputs: FilledInputs, ambient_c: Array, output_c: Array, starts: Indices, method: FitMethod
) -> TapRegression | None:
    """Fit `output_c`, with windows that begin near `starts`. None if too few rows are usable."""
    fit = None
    tried = set()
    for _ in range(_MOST_MOVES):
        first = np.maximum(starts - method.reach, 0)
        if tuple(first) in tried:
            break
        tried.add(tuple(first))
        lags = first[:, None] + np.arange(method.order + 2 * method.reach)
        rows = _usable_rows(inputs, output_c, lags)
        if len(rows) < rows_needed(len(inputs), method.order):
            break
        fit = _fit_blocks(inputs, ambient_c, output_c, lags, rows, method)
        starts = fit.starts
        at_edge = (fit.blocks[:, -1] > 0) | ((fit.blocks[:, 0] > 0) & (first > 0))
        # A window that hardly matters could wander for ever on noise.
        if not (at_edge & (fit.blocks.sum(axis=1) > 0.02)).any():
            break
    return fit


def _usable_rows(inputs: FilledInputs, output_c: Array, lags: Indices) -> Indices:
    usable = np.isfinite(output_c)
    usable[: lags.max()] = False
    if inputs.unknown.any():
        blind = [lagged(*pair).any(axis=0) for pair in zip(inputs.unknown, lags, strict=True)]
        usable &= np.mean(blind, axis=0) <= 0.2
    return np.flatnonzero(usable)


def _fit_blocks(
    inputs: FilledInputs,
    ambient_c: Array,
    output_c: Array,
    lags: Indices,
    rows: Indices,
    method: FitMethod,
) -> TapRegression:
    columns, width = np.empty((lags.size + 3, len(rows))), lags.shape[1]
    columns[-3], columns[-2], columns[-1] = ambient_c[rows], 1.0, output_c[rows]
    # Weights that sum to 1 are blind to a common level, and without it fewer digits cancel.
    level_c = columns[-1].sum() / len(rows) if method.normalise else 0.0
    columns[-3::2] -= level_c
    gather(inputs.values_c, level_c, lags, rows, columns)
    filled_k2 = np.empty((lags.size if inputs.variance_k2.any() else 0, len(rows)))
    if len(filled_k2):
        gather(inputs.variance_k2, 0.0, lags, rows, filled_k2)
    switches = (int(method.order), width, method.robust, method.normalise, method.offset)
    found = iterate(columns, columns @ columns.T, filled_k2, *switches)
    starts, x, offset_k, residual, weights, scale_k, memory, sums = found

    x[x < 1e-12] = 0.0  # rounding error, which would read as a path
    residual_k, row_weights = np.full(len(output_c), np.nan), np.zeros(len(output_c))
    residual_k[rows], row_weights[rows] = residual, weights
    error, variation = float(weights @ residual**2), normal_equations(sums, True)[2]
    # No sensor resolves better than this; exact data would otherwise seem to settle anything.
    variance_k2 = max(error / max(len(rows) - int(np.count_nonzero(x)), 1), 1e-3**2) * memory
    return TapRegression(
        first=lags[:, 0],
        blocks=x[:-1].reshape(-1, width),
        starts=lags[:, 0] + starts,
        ambient=float(x[-1]),
        offset_k=offset_k,
        residual_k=residual_k,
        weights=row_weights,
        scale_k=scale_k,
        variance_k2=variance_k2,
        explained=float(1 - error / variation) if variation > 1e-9 * len(rows) else 0.0,
        precision=normal_equations(sums, offset_k != 0.0)[0] / variance_k2,
    )
