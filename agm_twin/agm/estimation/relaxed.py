"""Where the delays lie, from a fit without the sparsity constraint."""

import math

import numpy as np

from agm_twin.agm.estimation.simplex import minimise
from agm_twin.agm.taps import delayed, heaviest_window, lagged
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.huber import FINEST_SCALE_K, robust_scale
from agm_twin.metering.gaps import FilledInputs

_MOST_COLUMNS = 96  # for one input; more lags than this are taken in blocks, coarse to fine
_MOST_ROWS = 8_000
_OUTPUTS_AT_ONCE = 32
_WELL_FITTED = 0.1  # of the variance left: whatever outliers there are have not misled this fit
_GROSS = 4.0  # residuals beyond this many scales are left out
_LATE_PENALTY = 1e-4  # of the output's variance: a periodic input gets its shortest delay


class RelaxedFit:
    """Non-negative taps on every lag of a range. All outputs share its Gram matrix."""

    def __init__(
        self, inputs: FilledInputs, ambient_c: Array, lags: int, first: Indices | None = None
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
        self._design = np.ascontiguousarray(np.vstack([*columns, ambient_c[self._rows]]))
        self._design -= inputs.values_c.mean()
        self._lateness = np.append(np.tile(steps / lags, len(inputs)), 0.0)
        self._gram = self._design @ self._design.T
        self._sums = self._design.sum(axis=1)
        self._centred = self._gram - np.outer(self._sums, self._sums / max(len(self._rows), 1))

    def starts(self, outputs_c: Array, order: int, *, robust: bool) -> Indices:
        """Outputs by inputs: the first lag of the `order` adjacent taps that carry most weight."""
        taps = np.zeros((len(outputs_c), len(self._design)))
        for at in range(0, len(outputs_c), _OUTPUTS_AT_ONCE):
            outputs = outputs_c[at : at + _OUTPUTS_AT_ONCE].take(self._rows, axis=1)
            centred = np.array([_centred(output, np.isfinite(output)) for output in outputs])
            for row, moment in enumerate(centred @ self._design.T):
                taps[at + row] = self._taps(outputs[row], centred[row], moment, robust)
        lines = taps[:, :-1].reshape(len(outputs_c), len(self._inputs), -1)
        if self._block == 1:
            return self._first + heaviest_window(lines, order)
        blocks = math.ceil(order / self._block) + 1
        found = self._first + heaviest_window(lines, blocks) * self._block
        span = (blocks + 4) * self._block
        if span < self.lags:
            for row, first in enumerate(np.maximum(found - 2 * self._block, 0)):
                finer = RelaxedFit(self._inputs, self._ambient_c, span, first)
                found[row] = finer.starts(outputs_c[row, None], order, robust=robust)[0]
        return found

    def _taps(self, output: Array, centred: Array, moment: Array, robust: bool) -> Array:
        """The fit, repeated without gross errors for as long as they make up most of the error."""
        kept = known = np.isfinite(output)
        taps, every = np.zeros(len(moment)), np.arange(len(moment))
        for _ in range(8 if known.any() else 0):
            square = centred @ centred
            penalised = moment - _LATE_PENALTY * square * self._lateness
            taps, cost = minimise(self._gram_of(kept), penalised, every, True, taps)
            if not robust or square + cost <= _WELL_FITTED * square:
                break
            residual = output - taps @ self._design
            centre, scale = robust_scale(residual[known])
            size = np.abs(residual - centre)
            gross = size > _GROSS * max(scale, FINEST_SCALE_K)
            if np.sum(size[gross & kept] ** 2) <= 0.5 * np.sum(size[kept] ** 2):
                break
            kept = known & ~gross
            centred = _centred(output, kept)
            moment = self._design @ centred
        return taps

    def _gram_of(self, kept: Mask) -> Array:
        """The Gram matrix of the kept rows. It is centred, which leaves the sensor an offset."""
        count = np.count_nonzero(kept)
        if count == len(kept):
            return self._centred
        few = count < len(kept) / 2
        part = self._design.compress(kept if few else ~kept, axis=1)
        gram = part @ part.T if few else self._gram - part @ part.T
        sums = part.sum(axis=1) if few else self._sums - part.sum(axis=1)
        return gram - np.outer(sums, sums / count)


def _centred(output: Array, kept: Mask) -> Array:
    values = output[kept]
    return np.where(kept, output - values.sum() / max(len(values), 1), 0.0)


def _telling_rows(inputs: FilledInputs, history: int) -> Indices:
    """Rows with a full history and known inputs; of very many, those with the liveliest past."""
    known = inputs.unknown.mean(axis=0) <= 0.2
    known[: min(history - 1, len(known) // 2)] = False
    rows = np.flatnonzero(known)
    if len(rows) <= _MOST_ROWS:
        return rows
    moved = np.cumsum(np.abs(np.diff(inputs.values_c, prepend=inputs.values_c[:, :1])).sum(axis=0))
    lately = moved[rows] - moved[np.maximum(rows - history, 0)]
    return np.sort(rows[np.argsort(lately, kind="stable")[-_MOST_ROWS:]])
