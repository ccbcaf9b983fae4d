"""What a fit can say of a load's delays and loss, and what it cannot."""

import numpy as np

from agm_twin.agm.regression import Regression
from agm_twin.arrays import Array, Mask

_Z_90 = 1.645
_LEAST_EXPLAINED = 0.3


def judge(fit: Regression, varies: Mask) -> tuple[Array, float, list[str]]:
    """The 90 % margins of each source's delay (in rows) and of the loss, and a note a source.

    An empty note means that the delay is identified. The margins come from the curvature over
    the whole block of lags, so they include the doubt about where the window lies.
    """
    count, width = fit.blocks.shape
    total = fit.blocks.sum(axis=1)
    safe = np.where(total > 0, total, 1.0)
    centre = fit.blocks @ np.arange(width) / safe
    own = np.eye(count).repeat(width, axis=1)
    slope = ((np.arange(width) - centre[:, None]) / safe[:, None]).ravel()
    # The ambient share is what the taps leave of 1; no tap can be off by much more than 1.
    basis = np.vstack([np.eye(count * width), -np.ones(count * width)])
    precision = basis.T @ fit.precision @ basis + np.eye(count * width)
    gradients = np.vstack([own * slope, own, np.ones(count * width)])
    variances = np.einsum("ij,ji->i", gradients, np.linalg.solve(precision, gradients.T))
    margins = _Z_90 * np.sqrt(np.abs(variances))
    delay_margin, share_margin = margins[:count], margins[count:-1]
    delay = fit.first + centre
    notes = []
    for source in range(count):
        if not varies[source]:
            note = "the source's temperature is constant"
        elif fit.explained < _LEAST_EXPLAINED:
            note = "the load's temperature hardly follows the sources'"
        elif total[source] <= max(2 * share_margin[source], 1e-6):
            note = "little or no water from this source"
        elif delay_margin[source] > max(1.0, 0.25 * delay[source]):
            note = "the source's temperature changes too little or too smoothly"
        else:
            notes.append("")
            continue
        notes.append(note)
        if "smoothly" not in note:
            delay_margin[source] = np.nan
    return delay_margin, float(margins[-1]), notes
