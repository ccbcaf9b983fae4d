"""One output's taps: Algorithms 1 and 2 of Lu et al., folded into one loop.

The paper runs iteratively reweighted least squares to its end for every combination of delays.
Here each reweighting is followed by a search over the delays at those weights. Weighted least
squares lies above Huber's loss and touches it at the current fit, so a better window for the one
is a better window for the other, and the rows are read once an iteration, not once a candidate.
"""

from dataclasses import dataclass

import numpy as np

from agm_twin.agm.gaps import Inputs
from agm_twin.agm.huber import FINEST_SCALE_K, huber_weights, robust_scale
from agm_twin.agm.simplex import minimise
from agm_twin.agm.taps import heaviest_window, lagged
from agm_twin.agm.windows import best_windows, normal_equations, weights_and_offset, window_columns
from agm_twin.arrays import Array, Indices

_OFFSET_EVIDENCE = 12.0  # the squared t-statistic that an offset needs
_MOST_ITERATIONS = 40
_SETTLED = 0.01  # of the residuals' scale


@dataclass(frozen=True)
class Method:
    """The switches of the estimator."""

    order: int = 4
    robust: bool = True
    normalise: bool = True
    offset: bool = True
    reach: int = 2  # how far either way from its start a window is tried in one iteration


@dataclass(frozen=True)
class Regression:
    """A fitted output. Each input has a block of adjacent lags, in which its window lies."""

    first: Indices  # each block's first lag
    blocks: Array  # inputs by lags of the block
    starts: Indices  # each window's first lag
    ambient: float
    offset_k: float
    residual_k: Array  # for every row; NaN where the row was not used
    scale_k: float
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
    inputs: Inputs, ambient_c: Array, output_c: Array, starts: Indices, method: Method
) -> Regression | None:
    """Fit `output_c`, with windows that begin near `starts`. None if too few rows are usable."""
    fit = None
    tried = set()
    for _ in range(_MOST_ITERATIONS):
        first = np.maximum(starts - method.reach, 0)
        if tuple(first) in tried:
            break
        tried.add(tuple(first))
        table = _Table(inputs, ambient_c, output_c, first, method)
        if len(table.rows) < rows_needed(len(inputs), method.order):
            break
        fit = _iterate(table, method)
        starts = fit.starts
        at_edge = (fit.blocks[:, -1] > 0) | ((fit.blocks[:, 0] > 0) & (first > 0))
        # A window that hardly matters could wander for ever on noise.
        if not (at_edge & (fit.blocks.sum(axis=1) > 0.02)).any():
            break
    return fit


class _Table:
    """The usable rows of every block's lags, the ambient, a constant and the output."""

    def __init__(
        self, inputs: Inputs, ambient_c: Array, output_c: Array, first: Indices, method: Method
    ) -> None:
        self.first, self.width = first, method.order + 2 * method.reach
        self.length = len(output_c)
        lags = first[:, None] + np.arange(self.width)
        usable = np.isfinite(output_c)
        usable[: lags.max()] = False
        if inputs.unknown.any():
            blind = [lagged(*pair).any(axis=0) for pair in zip(inputs.unknown, lags, strict=True)]
            usable &= np.mean(blind, axis=0) <= 0.2
        self.rows = np.flatnonzero(usable)
        if not len(self.rows):
            return
        # Weights that sum to 1 are blind to a common level, and without it fewer digits cancel.
        level_c = output_c[self.rows].mean() if method.normalise else 0.0
        self.columns = np.empty((lags.size + 3, len(self.rows)))
        self._gather(inputs.values_c - level_c, lags, self.columns)
        self.columns[-3] = ambient_c[self.rows] - level_c
        self.columns[-2] = 1.0
        self.columns[-1] = output_c[self.rows] - level_c
        self.variance_k2 = None
        if inputs.variance_k2.any():
            self.variance_k2 = np.empty((lags.size, len(self.rows)))
            self._gather(inputs.variance_k2, lags, self.variance_k2)

    def _gather(self, values: Array, lags: Indices, into: Array) -> None:
        start, stop = self.rows[0], self.rows[-1] + 1
        whole = stop - start == len(self.rows)
        rows = (
            (line[start - lag : stop - lag] if whole else line.take(self.rows - lag))
            for line, block in zip(values, lags.tolist(), strict=True)
            for lag in block
        )
        for column, row in enumerate(rows):
            into[column] = row


def _iterate(table: _Table, method: Method) -> Regression:
    columns, rows = table.columns, len(table.rows)
    weights = np.ones(rows)
    plain_sums = sums = columns @ columns.T
    x, residual = np.ones(len(columns) - 2), None
    combination = np.ones(len(columns))  # of the columns, which gives the residuals
    starts, offset_k = np.zeros_like(table.first), 0.0
    if method.reach:
        gram, moment, _ = normal_equations(sums, False)
        x = minimise(gram, moment, np.arange(len(x)), method.normalise, 0 * x)[0]
        starts = heaviest_window(x[:-1].reshape(-1, table.width), method.order)
    for _ in range(_MOST_ITERATIONS):
        if method.reach:
            gram, moment, _ = normal_equations(sums, offset_k != 0.0)
            window = (method.order, table.width)
            starts, x = best_windows(gram, moment, starts, *window, method.normalise, x)
        allowed = window_columns(starts, method.order, table.width)
        memory = 1.0 if residual is None else _memory(residual * weights)
        gain = _OFFSET_EVIDENCE * memory / rows if method.offset else np.inf
        floor = rows * FINEST_SCALE_K**2
        x, offset_k = weights_and_offset(sums, allowed, method.normalise, x, gain, floor)
        combination[:-2], combination[-2] = -x, -offset_k
        earlier, residual = residual, combination @ columns
        weights, scale_k = _reweigh(residual, x, table, method)
        if earlier is not None:
            change = residual - earlier
            if change @ change <= rows * (_SETTLED * scale_k) ** 2:
                break
        sums = _weighted_sums(columns, weights, plain_sums)
    return _result(table, starts, x, offset_k, residual, weights, scale_k, sums)


def _weighted_sums(columns: Array, weights: Array, plain_sums: Array) -> Array:
    """All products of two columns. Most rows keep their weight, so only the rest are read."""
    lighter = np.flatnonzero(weights < 1)
    # Taking nearly all of a large row out again would leave only its rounding error.
    if len(lighter) > len(weights) / 2 or weights.min() < 1e-3:
        weighted = columns * np.sqrt(weights)
        return weighted @ weighted.T
    excess = columns.take(lighter, axis=1) * np.sqrt(1 - weights[lighter])
    return plain_sums - excess @ excess.T


def _reweigh(residual: Array, x: Array, table: _Table, method: Method) -> tuple[Array, float]:
    """Each row's weight, by how much of it rests on filled inputs and by Huber's rule."""
    if table.variance_k2 is None:
        scale_k = max(robust_scale(residual)[1], FINEST_SCALE_K)
        weights = huber_weights(residual, scale_k) if method.robust else np.ones(len(residual))
        return weights, scale_k
    doubt_k2 = x[:-1] ** 2 @ table.variance_k2
    quarter = len(doubt_k2) // 4
    surest = doubt_k2 <= np.partition(doubt_k2, quarter)[quarter]
    scale_k = max(robust_scale(residual[surest])[1], FINEST_SCALE_K)
    weights = scale_k**2 / (scale_k**2 + doubt_k2)
    if method.robust:
        weights *= huber_weights(residual * np.sqrt(weights), scale_k)
    return weights, scale_k


def _memory(residual: Array) -> float:
    """How many rows make one independent error, from the correlation of neighbours."""
    correlation = residual[1:] @ residual[:-1] / max(residual @ residual, 1e-30)
    correlation = min(max(correlation, 0.0), 0.99)
    return float((1 + correlation) / (1 - correlation))


def _result(
    table: _Table,
    starts: Indices,
    x: Array,
    offset_k: float,
    residual: Array,
    weights: Array,
    scale_k: float,
    sums: Array,
) -> Regression:
    x = np.where(x < 1e-12, 0.0, x)  # rounding error, which would read as a path
    residual_k = np.full(table.length, np.nan)
    residual_k[table.rows] = residual
    error = weights @ residual**2
    variation = normal_equations(sums, True)[2]
    # No sensor resolves better than this; exact data would otherwise seem to settle anything.
    variance = max(error / max(len(residual) - np.count_nonzero(x), 1), 1e-3**2)
    return Regression(
        first=table.first,
        blocks=x[:-1].reshape(-1, table.width),
        starts=table.first + starts,
        ambient=float(x[-1]),
        offset_k=offset_k,
        residual_k=residual_k,
        scale_k=scale_k,
        explained=float(1 - error / variation) if variation > 1e-9 * len(residual) else 0.0,
        precision=normal_equations(sums, offset_k != 0.0)[0]
        / (variance * _memory(residual * weights)),
    )
