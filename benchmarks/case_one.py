"""Data in the manner of the paper's Case I, made from the coefficients of its Tables II and III.

Source: Lu et al., "Aggregate Model of District Heating Network for Integrated Energy Dispatch".
The paper gives the supply mapping of N6 and the return mapping of N2, but not its input series.
The other mappings are ours; the paths from N2 mirror those of Table III, as equation (3g) asks.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from agm_twin.agm.taps import Taps
from agm_twin.metering.readings import Readings

SOURCES, LOADS = ("N1", "N2"), ("N3", "N6", "N7")
STEP_S = 3600.0
TRAINING_ROWS, TEST_ROWS = 400, 100
_WARM_UP_ROWS = 10

# Taps from lag 0, for each input, and then the ambient share.
_SUPPLY = {
    "N3": ([0, 0.31, 0.36, 0.02, 0, 0], [0, 0, 0, 0.005, 0.092, 0.114], 0.10),
    "N6": ([0, 0, 0.38, 0.23, 0.026, 0], [0, 0, 1.4e-3, 0.075, 0.11, 0.015], 0.17),  # Table II
    "N7": ([0, 0, 0, 0, 0, 0], [0, 0.011, 0.61, 0.273, 0, 0], 0.10),
}
_BACK = {
    "N1": ([0, 0.22, 0.255, 0.014, 0, 0], [0, 0, 0.23, 0.139, 0.016, 0], [0] * 6, 0.12),
    "N2": (  # Table III
        [0, 0, 0, 2.5e-3, 0.046, 0.057],
        [0, 0, 6.8e-4, 0.038, 0.054, 7.4e-3],
        [0, 8.6e-3, 0.47, 0.21, 0, 0],
        0.11,
    ),
}


def _rescaled(table):
    taps = np.array([row[:-1] for row in table.values()], dtype=float)
    ambient = np.array([row[-1] for row in table.values()])
    total = taps.sum(axis=(1, 2)) + ambient
    return taps / total[:, None, None], ambient / total, np.zeros(len(total))


TRUTH = Taps(*_rescaled(_SUPPLY), *_rescaled(_BACK))


def wandering(rng, rows, columns, mean_c, swing_k, memory):
    """Temperatures with this standard deviation and this correlation from row to row."""
    shocks = rng.standard_normal((rows + 200, columns)) * np.sqrt(1 - memory**2)
    return mean_c + swing_k * lfilter([1], [1, -memory], shocks, axis=0)[200:]


def by_the_equations(taps, ambient, inputs_c, ambient_c):
    """Equations (5a) and (5b), written out. The first rows wrap round and are of no use."""
    lags = range(taps.shape[2])
    mixed_c = sum(np.roll(inputs_c, lag, axis=0) @ taps[:, :, lag].T for lag in lags)
    return mixed_c + np.outer(ambient_c, ambient)


def exact_readings(rng, *, memory=0.9, rows=TRAINING_ROWS + TEST_ROWS):
    total = rows + _WARM_UP_ROWS
    source_c = wandering(rng, total, 2, 80.0, 5.0, memory)
    return_c = wandering(rng, total, 3, 45.0, 3.0, memory)
    ambient_c = np.full(total, 10.0)
    load_c = by_the_equations(TRUTH.supply, TRUTH.supply_ambient, source_c, ambient_c)
    back_c = by_the_equations(TRUTH.back, TRUTH.back_ambient, return_c, ambient_c)
    supply_c, return_c = np.hstack([source_c, load_c]), np.hstack([back_c, return_c])
    unknown = np.full_like(supply_c, np.nan)
    readings = Readings(SOURCES, LOADS, STEP_S, supply_c, return_c, unknown, unknown, ambient_c)
    return readings[_WARM_UP_ROWS:]


def spoiled(readings, rng, noise, outliers, *, inputs_too):
    """Relative noise on every sensor, and readings multiplied by 3 or 0.3 at the paper's rate."""

    def spoil(values, is_input):
        factor = rng.choice([3, 0.3, 1], values.shape, p=[outliers / 2] * 2 + [1 - outliers])
        factor = factor if inputs_too else np.where(is_input, 1, factor)
        return values * (1 + noise * rng.standard_normal(values.shape)) * factor

    is_source = np.arange(readings.supply_c.shape[1]) < len(readings.sources)
    return replace(
        readings,
        supply_c=spoil(readings.supply_c, is_source),
        return_c=spoil(readings.return_c, ~is_source),
        ambient_c=spoil(readings.ambient_c, True),
    )


def as_series(readings):
    """The table that the commands read."""
    columns = {"time_s": np.arange(len(readings)) * readings.step_s}
    columns["ambient_c"] = readings.ambient_c
    for quantity in ("supply_c", "return_c", "flow_kg_s", "heat_kw"):
        nodes = zip(readings.sources + readings.loads, getattr(readings, quantity).T, strict=True)
        columns |= {f"{node}.{quantity}": v for node, v in nodes if np.isfinite(v).any()}
    return pd.DataFrame(columns)
