"""The water inside a pipe: a run of parcels, from the outlet to the inlet.

One end of a parcel entered earlier than the other and has cooled for longer. From z = 0 on the
outlet's side to z = 1, its temperature is

    base_c + excess_k * exp(span * z) / mean_decay(-span)

so its mean is base_c + excess_k. Cooling and splitting both keep that form exactly.
"""

import math

import numpy as np

from agm_twin.network.compiled import Records, at, helper

# Snapshots hold these field names.
PARCEL = np.dtype([("mass_kg", "f8"), ("base_c", "f8"), ("excess_k", "f8"), ("span", "f8")])
LARGEST_SPAN = 60.0  # exp(-60) of an excess is nothing, and exp(60) cannot overflow
_LARGEST_X = 700.0
_LN_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and puts that in the low bits


@helper
def decay(x: float) -> float:
    """1 - exp(-x), within 1e-14 of itself. A call of the library would cost twice as much."""
    x = _LARGEST_X if x > _LARGEST_X else x
    shifted = _ROUNDER - x * (1 / _LN_2)
    r = -x - (shifted - _ROUNDER) * _LN_2  # exp(-x) is a power of two times exp(r)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r * (1 / 2)) + r2 * (1 / 6 + r * (1 / 24))
    middle = (1 / 120 + r * (1 / 720)) + r2 * (1 / 5040 + r * (1 / 40320))
    high = (1 / 362880 + r * (1 / 3628800)) + r2 * (1 / 39916800 + r * (1 / 479001600))
    return (1 - power) - power * r * (low + r4 * (middle + r4 * high))


@helper
def mean_decay(x: float) -> float:
    """The mean of exp(-x z) for z from 0 to 1. It gives exp(-x) as 1 - x * mean_decay(x)."""
    if abs(x) > 0.05:
        return decay(x) / x
    # Exact to rounding here, and several times faster.
    x2 = x * x
    low = (1 - x * (1 / 2)) + x2 * (1 / 6 - x * (1 / 24))
    high = (1 / 120 - x * (1 / 720)) + x2 * (1 / 5040 - x * (1 / 40320))
    return low + x2 * x2 * high


@helper
def store(
    parcels: Records, index: int, mass_kg: float, base_c: float, excess_k: float, span: float
) -> int:
    parcel = at(parcels, index)
    parcel.mass_kg, parcel.base_c, parcel.excess_k, parcel.span = mass_kg, base_c, excess_k, span
    return index + 1


@helper
def split(peak_k: float, span: float, share: float) -> tuple[float, float]:
    """The mean excess before and after z = `share`, from the excess `peak_k` at z = 0."""
    head = mean_decay(-span * share)
    return peak_k * head, peak_k * (1 + span * share * head) * mean_decay(span * (share - 1))


@helper
def turn_round(parcels: Records, first: int, end: int) -> None:
    """Make the inlet the outlet."""
    for i in range((end - first + 1) // 2):
        a, b = parcels[first + i], parcels[end - 1 - i]
        mass_kg, base_c, excess_k, span = a.mass_kg, a.base_c, a.excess_k, a.span
        store(parcels, first + i, b.mass_kg, b.base_c, b.excess_k, -b.span)
        store(parcels, end - 1 - i, mass_kg, base_c, excess_k, -span)


@helper
def merge(parcels: Records, first: int, end: int, tolerance_k: float, most: int) -> int:
    """Join runs of parcels that lie within `tolerance_k`, or more if over `most` would remain."""
    while True:
        top = i = first
        while i < end:
            head = parcels[i]
            mass_kg, base_c, excess_k, span = head.mass_kg, head.base_c, head.excess_k, head.span
            spread_k = 0.5 * abs(excess_k * span)
            i += 1
            while i < end:
                other = parcels[i]
                apart_k = abs(other.base_c - head.base_c) + abs(other.excess_k - head.excess_k)
                if spread_k + apart_k + 0.5 * abs(other.excess_k * other.span) > tolerance_k:
                    break
                mass_kg += other.mass_kg
                base_c += other.mass_kg / mass_kg * (other.base_c - base_c)
                excess_k += other.mass_kg / mass_kg * (other.excess_k - excess_k)
                span = 0.0
                i += 1
            top = store(parcels, top, mass_kg, base_c, excess_k, span)
        if top - first <= most:
            return top
        end, tolerance_k = top, 2 * tolerance_k
