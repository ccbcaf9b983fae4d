"""Darcy-Weisbach friction: laminar below Re 2,300, Colebrook above 4,000, linear in f between."""

import math

import numpy as np

from agm_twin.network.compiled import Records, helper
from agm_twin.network.kernels.pumps import CURVE, pump_head

FRICTION = np.dtype(
    [
        *CURVE.descr,  # of its booster, or 0
        ("reynolds_s_kg", "f8"),  # Re per unit of mass flow
        ("resistance", "f8"),  # drop in Pa = f * resistance * flow**2
        ("roughness", "f8"),  # relative to the diameter
    ]
)
_LAMINAR = 2300.0
_TURBULENT = 4000.0
_HALF_LN_10 = math.log(10) / 2
_LN_2 = math.log(2)
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@helper
def _log(x: float) -> float:
    """The logarithm of a positive number. Unlike the library's, it runs on many pipes at once."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    t = (mantissa - 1) / (mantissa + 1)
    u = t * t
    tail = 1 / 9 + u * (1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17))))
    return exponent * _LN_2 + 2 * t * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * tail))))


@helper
def _halley(y: float, a: float, b: float) -> float:
    z = a + y
    miss = y + _log(z) - b
    return y - miss * z * (z + 1) / ((z + 1) * (z + 1) + 0.5 * miss)


@helper
def _colebrook(reynolds: float, roughness: float) -> tuple[float, float]:
    """The friction factor f, and d ln f / d ln Re."""
    # With y = ln(10) / (2 sqrt(f)), Colebrook's equation reads y + ln(a + y) = b.
    a = roughness * reynolds * (_HALF_LN_10 / (3.7 * 2.51))
    b = _log(reynolds * (_HALF_LN_10 / 2.51))
    y = _halley(_halley(b - 2.0, a, b), a, b)  # within 1e-12
    return (_HALF_LN_10 / y) ** 2, -2 / (1 + a + y)


@helper
def pressure_drop(pipe: Records, flow_kg_s: float) -> tuple[float, float]:
    """The drop in Pa, signed like the flow, and its derivative, which is always positive."""
    size = abs(flow_kg_s)
    reynolds = size * pipe.reynolds_s_kg
    factor, exponent = _colebrook(max(reynolds, _TURBULENT), pipe.roughness)
    if reynolds < _TURBULENT:
        rise = (factor - 64 / _LAMINAR) * (1 / (_TURBULENT - _LAMINAR))
        factor = 64 / _LAMINAR + rise * (reynolds - _LAMINAR)
        exponent = rise * reynolds / factor
    per_flow = factor * pipe.resistance * size
    if reynolds <= _LAMINAR:
        per_flow, exponent = 64 * pipe.resistance / pipe.reynolds_s_kg, -1.0
    return per_flow * flow_kg_s, per_flow * (2 + exponent)


@helper
def booster_lift(pipe: Records, flow_kg_s: float) -> tuple[float, float]:
    """The lift in Pa and its derivative. Supply and return have half of the booster's head each."""
    if pipe.head_kpa > 0:
        head_kpa, slope = pump_head(pipe, flow_kg_s)
        if head_kpa > 0:
            return 500 * head_kpa, 500 * slope
    return 0.0, 0.0


@helper
def boosted_drop(pipe: Records, flow_kg_s: float) -> tuple[float, float]:
    """The drop less the lift, from the pipe's `from` to its `to`, and its derivative."""
    drop_pa, derivative = pressure_drop(pipe, flow_kg_s)
    lift_pa, slope = booster_lift(pipe, flow_kg_s)
    return drop_pa - lift_pa, derivative - slope
