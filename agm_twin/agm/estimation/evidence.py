"""What a fit can say of a load's delays and loss, and what it cannot."""

from functools import cache

import numpy as np
from numba import njit

from agm_twin.agm.estimation.tap_regression import TapRegression
from agm_twin.agm.flow_form import Z90
from agm_twin.core.arrays import Array
from agm_twin.metering.gaps import FilledInputs

CONSTANT = "the source's temperature is constant"
TOO_CALM = "the source's temperature is nearly constant, or changes too smoothly"

_LEAST_EXPLAINED = 0.3
_LEAST_SHARE = 2.5  # margins; the best of many lags reaches two by chance
_CALM_K = 0.5  # a standard deviation that may be all sensor noise
_WORSE = 2.5  # standard errors; the fit is the luckiest of its neighbours
_PLAINLY_WORSE = 5.0  # ends the search


@cache
def _layout(sources: int, width: int) -> tuple[Array, Array]:
    """Which taps are whose; and all coefficients from the taps, as the ambient has the rest."""
    taps = sources * width
    return np.eye(sources).repeat(width, axis=1), np.vstack([np.eye(taps), -np.ones(taps)])


def judge(
    fit: TapRegression, inputs: FilledInputs, swing_k: Array
) -> tuple[Array, float, list[str]]:
    """The 90 % margins of each source's delay (in rows) and of the loss, and a note a source.

    `swing_k` is each source's standard deviation, and 0 if it is constant. An empty note means
    that the delay is identified. The margins come from the curvature over the whole block of
    lags, so they include the doubt about where the window lies.
    """
    count, width = fit.blocks.shape
    total = fit.blocks.sum(axis=1)
    safe = np.where(total > 0, total, 1.0)
    centre = fit.blocks @ np.arange(width) / safe
    own, basis = _layout(count, width)
    slope = ((np.arange(width) - centre[:, None]) / safe[:, None]).ravel()
    precision = basis.T @ fit.precision @ basis + basis[:-1]  # no tap is off by much more than 1
    gradients = np.concatenate([own * slope, own, basis[-1:]])
    variances = np.einsum("ij,ji->i", gradients, np.linalg.solve(precision, gradients.T))
    margins = Z90 * np.sqrt(np.abs(variances))
    delay_margin, share_margin = margins[:count], margins[count:-1]
    notes = [""] * count
    for source, delay in enumerate(fit.first + centre):
        if not swing_k[source]:
            notes[source] = CONSTANT
        elif fit.explained < _LEAST_EXPLAINED:
            calm = swing_k.max() < _CALM_K
            notes[source] = (
                TOO_CALM if calm else "the load's temperature hardly follows the sources'"
            )
        elif total[source] <= max(_LEAST_SHARE * share_margin[source], 1e-6):
            notes[source] = "little or no water from this source, as far as the rows can tell"
        if notes[source]:
            delay_margin[source] = np.nan
            continue
        line = (inputs.values_c[source], fit.blocks[source], int(fit.first[source]))
        slack = _slack(*line, fit.residual_k, fit.weights, fit.variance_k2)
        delay_margin[source] = max(delay_margin[source], slack)
        if delay_margin[source] > max(1.0, 0.25 * delay):
            notes[source] = TOO_CALM
    return delay_margin, float(margins[-1]), notes


@njit(cache=True, fastmath={"reassoc"})
def _slack(
    input_c: Array, taps: Array, first: int, residual_k: Array, weights: Array, variance_k2: float
) -> int:
    """By how many rows the taps can be moved, all together, before the fit is clearly worse.

    The curvature alone takes the noise of the source's sensor for a signal, and would pin down a
    delay that a smooth temperature cannot show. This compares the errors row by row instead.
    """
    rows, history = len(input_c), first + len(taps) - 1
    arriving_c = np.zeros(rows - history)
    for tap in range(len(taps)):
        past_c, weight = input_c[history - first - tap :], taps[tap]
        for i in range(len(arriving_c)):
            arriving_c[i] += weight * past_c[i]
    slack = 0
    for direction in (-1, 1):
        shift = 1
        while shift <= (history if direction < 0 else len(arriving_c) // 3):
            start, count = max(direction * shift, 0), len(arriving_c) - shift
            now_c, moved_c = arriving_c[start:], arriving_c[start - direction * shift :]
            errors_k, trust = residual_k[history + start :], weights[history + start :]
            square = gain = 0.0
            for i in range(count):
                change_k = moved_c[i] - now_c[i]
                square += trust[i] * change_k**2
                gain += trust[i] * change_k * (errors_k[i] if trust[i] > 0 else 0.0)
            worse = (square - 2 * gain) / (2 * max(variance_k2 * square, 1e-300) ** 0.5)
            if worse > _PLAINLY_WORSE:
                break
            if worse < _WORSE:
                slack = max(slack, shift)
            shift += 1 + shift // 4
    return slack
