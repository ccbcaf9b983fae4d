"""The heating curve that the operator really runs."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from agm_twin.core.arrays import Array

_PIECE_K = 3.0  # of outdoor temperature, about, from point to point
_MOST_PIECES = 6
_EDGE = 0.02  # the share of the rows beyond either end, which are too few for a piece
_STEEPEST = 2.0  # K of supply per K outdoors, for weather colder than any recorded
_MOST_RISE_K = 25.0  # above the recorded part


class CurveFit(NamedTuple):
    outdoor_c: Array
    supply_c: Array
    scatter_k: float  # of the recorded supply about the curve


def fit_curve(
    outdoor_c: Array, supply_c: Array, flow_kg_s: Array, design_outdoor_c: float
) -> CurveFit:
    """Straight pieces that never rise with the outdoor temperature, with rows weighted by flow.

    Towards `design_outdoor_c` the curve goes on with the slope of its colder half.
    """
    low_c, high_c = np.quantile(outdoor_c[flow_kg_s > 0], [_EDGE, 1 - _EDGE]).round(1)
    pieces = min(int((high_c - low_c) / _PIECE_K), _MOST_PIECES)
    points_c = np.linspace(low_c, high_c, pieces + 1).round(1)
    colder_k = np.clip(points_c[1:] - outdoor_c[:, None], 0, np.diff(points_c))
    terms, weight = np.column_stack([np.ones(len(outdoor_c)), colder_k]), np.sqrt(flow_kg_s)
    x = lsq_linear(terms * weight[:, None], supply_c * weight, (0, np.inf), method="bvls").x
    scatter_k = float(np.sqrt(np.average((terms @ x - supply_c) ** 2, weights=flow_kg_s)))
    curve_c = x[0] + np.append(np.cumsum((x[1:] * np.diff(points_c))[::-1])[::-1], 0)
    if pieces and design_outdoor_c < low_c:
        slope = min(x[1 : 1 + max(pieces // 2, 1)].mean(), _STEEPEST)
        rise_k = min(slope * (low_c - design_outdoor_c), _MOST_RISE_K)
        points_c = np.insert(points_c, 0, design_outdoor_c)
        curve_c = np.insert(curve_c, 0, curve_c[0] + rise_k)
    return CurveFit(points_c, curve_c.round(1), scatter_k)
