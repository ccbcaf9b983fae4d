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
from agm_twin.agm.simplex import best_windows, minimise, window_columns
from agm_twin.agm.taps import heaviest_window, lagged
from agm_twin.arrays import Array, Indices

LARGEST_OFFSET_K = 5.0  # more than this is no sensor's error, but a model that does not fit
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
        fit = _iterate(table, starts - first, method)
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
        for column, ((block, _), lag) in enumerate(np.ndenumerate(lags)):
            into[column] = values[block][
                slice(start - lag, stop - lag) if whole else self.rows - lag
            ]


def _iterate(table: _Table, starts: Indices, method: Method) -> Regression:
    columns = table.columns
    weights = np.ones(len(table.rows))
    residual, offset, searching = None, False, True
    x = np.zeros(len(columns) - 2)
    for iteration in range(_MOST_ITERATIONS):
        weighted = columns * np.sqrt(weights) if iteration else columns
        sums = weighted @ weighted.T
        if searching:
            before = starts
            starts, x = _search(sums, starts, table.width, offset, method, afresh=not iteration)
        allowed = window_columns(starts, method.order, table.width)
        memory = 1.0 if residual is None else _memory(residual * weights)
        x, offset_k = _solve(sums, allowed, x, memory, len(table.rows), method)
        earlier, residual = residual, columns[-1] - offset_k - x @ columns[:-2]
        weights, scale_k = _reweigh(residual, x, table, method)
        offset = offset_k != 0.0
        if earlier is not None:
            change = residual - earlier
            settled = change @ change <= len(change) * (_SETTLED * scale_k) ** 2
            if settled and searching:
                break
            # While the windows stay put, they are looked at again only once the fit has settled.
            searching = settled or (searching and not np.array_equal(before, starts))
    return _result(table, starts, x, offset_k, residual, weights, scale_k, sums)


def _problem(sums: Array, offset: bool) -> tuple[Array, Array, float]:
    """The Gram matrix, the moments and the output's square, with a free offset eliminated."""
    if offset:
        sums = sums - np.outer(sums[-2], sums[-2] / sums[-2, -2])
    return np.ascontiguousarray(sums[:-2, :-2]), sums[-1, :-2].copy(), sums[-1, -1]


def _search(
    sums: Array, starts: Indices, width: int, offset: bool, method: Method, *, afresh: bool
) -> tuple[Indices, Array]:
    gram, moment, _ = _problem(sums, offset)
    if afresh and len(starts) > 2 and method.reach:
        every = np.arange(len(moment))
        relaxed = minimise(gram, moment, every, method.normalise, np.zeros(len(moment)))[0]
        starts = heaviest_window(relaxed[:-1].reshape(-1, width), method.order)
    return best_windows(gram, moment, starts, method.order, width, method.normalise)[:2]


def _solve(
    sums: Array, allowed: Indices, guess: Array, memory: float, rows: int, method: Method
) -> tuple[Array, float]:
    """The weights, and the sensor's offset if the rows give clear evidence of one."""
    gram, moment, square = _problem(sums, False)
    x, cost = minimise(gram, moment, allowed, method.normalise, guess)
    if not method.offset:
        return x, 0.0
    free_gram, free_moment, free_square = _problem(sums, True)
    free_x, free_cost = minimise(free_gram, free_moment, allowed, method.normalise, x)
    variance = max((free_square + free_cost) / rows, FINEST_SCALE_K**2)
    if square + cost - (free_square + free_cost) <= _OFFSET_EVIDENCE * memory * variance:
        return x, 0.0
    offset_k = float((sums[-2, -1] - sums[-2, :-2] @ free_x) / sums[-2, -2])
    if abs(offset_k) <= LARGEST_OFFSET_K:
        return free_x, offset_k
    offset_k = float(np.copysign(LARGEST_OFFSET_K, offset_k))
    moment -= offset_k * sums[-2, :-2]
    return minimise(gram, moment, allowed, method.normalise, x)[0], offset_k


def _reweigh(residual: Array, x: Array, table: _Table, method: Method) -> tuple[Array, float]:
    """Each row's weight, by how much of it rests on filled inputs and by Huber's rule."""
    if table.variance_k2 is None:
        scale_k = max(robust_scale(residual)[1], FINEST_SCALE_K)
        trust = np.ones(len(residual))
    else:
        doubt_k2 = x[:-1] ** 2 @ table.variance_k2
        quarter = len(doubt_k2) // 4
        surest = doubt_k2 <= np.partition(doubt_k2, quarter)[quarter]
        scale_k = max(robust_scale(residual[surest])[1], FINEST_SCALE_K)
        trust = scale_k**2 / (scale_k**2 + doubt_k2)
        residual = residual * np.sqrt(trust)
    return (trust * huber_weights(residual, scale_k) if method.robust else trust), scale_k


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
    variation = _problem(sums, True)[2]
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
        precision=_problem(sums, offset_k != 0.0)[0] / (variance * _memory(residual * weights)),
    )
