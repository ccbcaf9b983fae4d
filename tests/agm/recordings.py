"""Meter readings of a trunk with service pipes, worked out from cumulative mass on a fine grid."""

from dataclasses import replace

import numpy as np
import pandas as pd

from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.replaying import stream
from agm_twin.metering.readings import Readings

STEP_S, DAY, AMBIENT_C = 900.0, 96, 10.0
TRUNK_KG = np.array([12_000.0, 25_000.0])  # as far as each load's branch
SERVICE_KG = np.array([300.0, 900.0])
COOLING_S = 150_000.0  # the time constant of all pipes
FLOW_KG_S = np.array([2.0, 3.0])
_FINE = 60


def wandering(rng, rows, size, memory):
    values = np.zeros(rows)
    for row, kick in enumerate(rng.normal(0, size * (1 - memory**2) ** 0.5, rows)):
        values[row] = memory * values[row - 1] + kick
    return values


def carried(inlet_c, legs):
    """Row means at the end of `legs`: (mass, flow by row), listed from the outlet upstream."""
    rows = len(inlet_c)
    edges_s = np.r_[-1e7, np.arange(rows + 1) * STEP_S]
    leaves_s = entered_s = (np.arange(rows * _FINE) + 0.5) * STEP_S / _FINE
    for mass_kg, flow_kg_s in legs:
        passed_kg = np.r_[0, np.cumsum(np.r_[flow_kg_s[0], flow_kg_s + 1e-9] * np.diff(edges_s))]
        before_kg = np.interp(entered_s, edges_s, passed_kg) - mass_kg
        entered_s = np.interp(before_kg, passed_kg, edges_s)
    start_c = inlet_c[np.maximum(entered_s // STEP_S, 0).astype(int)]
    outlet_c = AMBIENT_C + (start_c - AMBIENT_C) * np.exp((entered_s - leaves_s) / COOLING_S)
    return outlet_c.reshape(rows, _FINE).mean(axis=1)


def recording(
    days=4, *, source_c=None, flow_kg_s=None, swing=0.3, noise_k=0.1, trunk_kg=TRUNK_KG, seed=0
):
    """The source `plant` and the loads `a` and `b`, whose flows follow the time of day."""
    rng = np.random.default_rng(seed)
    rows = round(days * DAY) if source_c is None else len(source_c)
    if source_c is None:
        source_c = 80 + wandering(rng, rows, 4, 0.93)
    if flow_kg_s is None:
        daily = np.sin(2 * np.pi * np.arange(rows) / DAY)
        courses = [daily + wandering(rng, rows, 0.2, 0.9) for _ in FLOW_KG_S]
        flow_kg_s = FLOW_KG_S * np.exp(swing * np.column_stack(courses))
    total_kg_s = flow_kg_s.sum(axis=1)
    load_return_c = 45 + np.column_stack([wandering(rng, rows, 2, 0.97) for _ in FLOW_KG_S])
    supply_c, return_c = [source_c], 0.0
    for at, own_kg_s in enumerate(flow_kg_s.T):
        legs = [(SERVICE_KG[at], own_kg_s), (trunk_kg[at], total_kg_s)]
        supply_c.append(carried(source_c, legs))
        share = (own_kg_s + 1e-9) / (total_kg_s + 2e-9)
        return_c += share * carried(load_return_c[:, at], legs[::-1])
    water_c = np.column_stack(supply_c), np.column_stack([return_c, load_return_c])
    return Readings(
        ("plant",),
        ("a", "b"),
        STEP_S,
        *(values + rng.normal(0, noise_k, values.shape) for values in water_c),
        flow_kg_s=np.column_stack([total_kg_s, flow_kg_s]),
        heat_kw=np.full((rows, 3), np.nan),
        ambient_c=np.full(rows, AMBIENT_C),
    )


def changed(readings, quantity, where, value):
    values = getattr(readings, quantity).copy()
    values[where] = value
    return replace(readings, **{quantity: values})


def joined(first, second):
    names = "supply_c", "return_c", "flow_kg_s", "heat_kw", "ambient_c"
    both = {name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names}
    return replace(first, **both)


def as_table(readings):
    columns = {
        "time": pd.date_range("2026-01-05", periods=len(readings), freq="15min"),
        "ambient_c": readings.ambient_c,
    }
    for quantity in ("supply_c", "return_c", "flow_kg_s"):
        for at, node in enumerate(readings.sources + readings.loads):
            columns[f"{node}.{quantity}"] = getattr(readings, quantity)[:, at]
    return pd.DataFrame(columns)


def predictor_for(readings, **settings):
    return Predictor(readings.sources, readings.loads, readings.step_s, **settings)


def fed(predictor, readings, plan_c=None):
    """[row of issue, (forecast, lower, upper), lead, sensor]"""
    return np.array(list(stream(predictor, readings, plan_c)))


def errors_k(issued, readings, lead):
    """Rows forecast by loads; NaN in the first `lead` rows."""
    supply_c = readings.supply_c[:, len(readings.sources) :]
    error_k = np.full_like(supply_c, np.nan)
    error_k[lead:] = issued[:-lead, 0, lead - 1, : len(readings.loads)] - supply_c[lead:]
    return error_k


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
