"""What a fit can say of a load's delays and loss, and what it cannot."""

from functools import cache

import numpy as np

from agm_twin.agm.regression import Regression
from agm_twin.arrays import Array, Mask

_Z_90 = 1.645
_LEAST_EXPLAINED = 0.3


@cache
def _layout(sources: int, width: int) -> tuple[Array, Array]:
    """Which taps are whose; and all coefficients from the taps, as the ambient has the rest."""
    taps = sources * width
    return np.eye(sources).repeat(width, axis=1), np.vstack([np.eye(taps), -np.ones(taps)])


def judge(fit: Regression, varies: Mask) -> tuple[Array, float, list[str]]:
    """The 90 % margins of each source's delay (in rows) and of the loss, and a note a source.

    An empty note means that the delay is identified. The margins come from the curvature over
    the whole block of lags, so they include the doubt about where the window lies.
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
    margins = _Z_90 * np.sqrt(np.abs(variances))
    delay_margin, share_margin = margins[:count], margins[count:-1]
    notes = [""] * count
    for source, delay in enumerate(fit.first + centre):
        if not varies[source]:
            notes[source] = "the source's temperature is constant"
        elif fit.explained < _LEAST_EXPLAINED:
            notes[source] = "the load's temperature hardly follows the sources'"
        elif total[source] <= max(2 * share_margin[source], 1e-6):
            notes[source] = "little or no water from this source, as far as the rows can tell"
        if notes[source]:
            delay_margin[source] = np.nan
        elif delay_margin[source] > max(1.0, 0.25 * delay):
            notes[source] = "the source's temperature changes too little or too smoothly"
    return delay_margin, float(margins[-1]), notes
