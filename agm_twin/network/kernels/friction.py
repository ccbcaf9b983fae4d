"""Darcy-Weisbach friction: laminar below Re 2,300, Colebrook above 4,000, linear in f between."""

import math

import numpy as np

from agm_twin.network.compiled import Records, helper

FRICTION = np.dtype(
    [
        ("reynolds_s_kg", "f8"),  # Re per unit of mass flow
        ("resistance", "f8"),  # drop in Pa = f * resistance * flow**2
        ("roughness", "f8"),  # relative to the diameter
    ]
)
_LAMINAR = 2300.0
_TURBULENT = 4000.0
_HALF_LN_10 = math.log(10) / 2


@helper
def _colebrook(reynolds: float, roughness: float) -> tuple[float, float]:
    """The friction factor f, and d ln f / d ln Re."""
    # With y = ln(10) / (2 sqrt(f)), Colebrook's equation reads y + ln(a + y) = b.
    a = roughness * reynolds * (_HALF_LN_10 / (3.7 * 2.51))
    b = math.log(reynolds * (_HALF_LN_10 / 2.51))
    y = b - 2.0
    for _ in range(2):  # Halley's method; two rounds leave an error below 1e-12
        z = a + y
        miss = y + math.log(z) - b
        y -= miss * z * (z + 1) / ((z + 1) * (z + 1) + 0.5 * miss)
    return (_HALF_LN_10 / y) ** 2, -2 / (1 + a + y)


@helper
def pressure_drop(pipe: Records, flow_kg_s: float) -> tuple[float, float]:
    """The drop in Pa, signed like the flow, and its derivative, which is always positive."""
    size = abs(flow_kg_s)
    reynolds = size * pipe.reynolds_s_kg
    if reynolds <= _LAMINAR:
        slope = 64 * pipe.resistance / pipe.reynolds_s_kg
        return slope * flow_kg_s, slope
    factor, exponent = _colebrook(max(reynolds, _TURBULENT), pipe.roughness)
    if reynolds < _TURBULENT:
        rise = (factor - 64 / _LAMINAR) / (_TURBULENT - _LAMINAR)
        factor = 64 / _LAMINAR + rise * (reynolds - _LAMINAR)
        exponent = rise * reynolds / factor
    per_flow = factor * pipe.resistance * size
    return per_flow * flow_kg_s, per_flow * (2 + exponent)
