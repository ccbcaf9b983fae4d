"""Huber's M-estimator: its loss and its scale, equations (9b) and (9c) of Lu et al."""

import numpy as np

from agm_twin.core.arrays import Array

KAPPA = 1.345
FINEST_SCALE_K = 1e-4  # exact data has no scale of its own


def robust_scale(values: Array) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a normal's standard deviation."""
    middle = len(values) // 2
    work = values.copy()
    work.partition(middle)
    centre = float(work[middle])
    work -= centre
    np.abs(work, out=work).partition(middle)
    return centre, 1.4826 * float(work[middle])


def huber_loss(residual: Array, scale: float) -> Array:
    size = np.abs(residual) / scale
    inner = np.minimum(size, KAPPA)
    return inner * (size - inner / 2)
