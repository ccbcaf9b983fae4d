"""Where the delays lie, from a fit without the sparsity constraint."""

import math

import numpy as np

from agm_twin.agm.gaps import Inputs
from agm_twin.agm.huber import FINEST_SCALE_K, robust_scale
from agm_twin.agm.simplex import minimise
from agm_twin.agm.taps import delayed, heaviest_window, lagged
from agm_twin.arrays import Array, Indices, Mask

_MOST_COLUMNS = 96  # for one input; more lags than this are taken in blocks, coarse to fine
_MOST_ROWS = 8_000
_GROSS = 4.0  # residuals beyond this many scales are left out
_LATE_PENALTY = 1e-4  # of the output's variance: a periodic input gets its shortest delay


class RelaxedFit:
    """Non-negative taps on every lag of a range. All outputs share its Gram matrix."""

    def __init__(
        self, inputs: Inputs, ambient_c: Array, lags: int, first: Indices | None = None
    ) -> None:
        self._inputs, self._ambient_c, self.lags = inputs, ambient_c, lags
        self._first = np.zeros(len(inputs), np.int64) if first is None else first
        self._block = math.ceil(lags / _MOST_COLUMNS)
        steps = np.arange(0, lags, self._block)
        self._rows = _telling_rows(inputs, int(self._first.max()) + lags)
        box = np.full(self._block, 1 / self._block)
        columns = [
            lagged(delayed(values, box), start + steps)[:, self._rows]
            for values, start in zip(inputs.values_c, self._first, strict=True)
        ]
        self._level_c = float(inputs.values_c.mean())
        self._design = np.ascontiguousarray(np.vstack([*columns, ambient_c[self._rows]]).T)
        self._design -= self._level_c
        self._lateness = np.append(np.tile(steps / lags, len(inputs)), 0.0)
        self._gram = self._design.T @ self._design
        self._sums = self._design.sum(axis=0)
        self._centred = self._gram - np.outer(self._sums, self._sums / max(len(self._rows), 1))

    def starts(self, output_c: Array, order: int, *, robust: bool) -> Indices:
        """For each input, the first lag of the `order` adjacent taps that carry most weight."""
        taps = self._taps(output_c[self._rows] - self._level_c, robust)
        taps = taps[:-1].reshape(len(self._inputs), -1)
        if self._block == 1:
            return self._first + heaviest_window(taps, order)
        blocks = math.ceil(order / self._block) + 1
        found = self._first + heaviest_window(taps, blocks) * self._block
        span = (blocks + 4) * self._block
        if span >= self.lags:
            return found
        first = np.maximum(found - 2 * self._block, 0)
        finer = RelaxedFit(self._inputs, self._ambient_c, span, first)
        return finer.starts(output_c, order, robust=robust)

    def _taps(self, output: Array, robust: bool) -> Array:
        known = np.isfinite(output)
        taps = np.zeros(self._design.shape[1])
        if not known.any():
            return taps
        kept = known
        for _ in range(8):
            taps = self._solve(output, kept, taps)
            if not robust:
                break
            used = np.flatnonzero(taps)
            residual = output - self._design[:, used] @ taps[used]
            centre, scale = robust_scale(residual[known])
            size = np.abs(residual - centre)
            gross = size > _GROSS * max(scale, FINEST_SCALE_K)
            if np.sum(size[gross & kept] ** 2) <= 0.5 * np.sum(size[kept] ** 2):
                break
            kept = known & ~gross
        return taps

    def _solve(self, output: Array, kept: Mask, guess: Array) -> Array:
        """The fit on the kept rows. Centring leaves the sensor an offset."""
        count = int(kept.sum())
        gram = self._centred
        if count < len(kept):
            few = count < len(kept) / 2
            part = self._design[kept if few else ~kept]
            gram = part.T @ part if few else self._gram - part.T @ part
            sums = part.sum(axis=0) if few else self._sums - part.sum(axis=0)
            gram -= np.outer(sums, sums / count)
        centred = np.where(kept, output - output[kept].mean(), 0.0)
        moment = centred @ self._design - _LATE_PENALTY * (centred @ centred) * self._lateness
        return minimise(gram, moment, np.arange(len(moment)), True, guess)[0]


def _telling_rows(inputs: Inputs, history: int) -> Indices:
    """Rows with a full history and known inputs; of very many, those with the liveliest past."""
    known = inputs.unknown.mean(axis=0) <= 0.2
    known[: min(history - 1, len(known) // 2)] = False
    rows = np.flatnonzero(known)
    if len(rows) <= _MOST_ROWS:
        return rows
    moved = np.cumsum(np.abs(np.diff(inputs.values_c, prepend=inputs.values_c[:, :1])).sum(axis=0))
    lately = moved[rows] - moved[np.maximum(rows - history, 0)]
    return np.sort(rows[np.argsort(lately, kind="stable")[-_MOST_ROWS:]])
