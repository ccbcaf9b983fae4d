import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.assets.grid import PowerGrid, feeder
from agm_twin.core.errors import RunError


def test_one_cable_follows_the_closed_form():
    data = feeder(2, 4000, 0)
    line = data.components["line"]
    line["c1"] = 0
    r, x, p, q, u = line["r1"][0], line["x1"][0], 4500e3, 1e3 * data.load_kvar[1], 20e3
    half = u**2 / 2 - r * p - x * q
    end_v2 = half + np.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2))
    step = PowerGrid(data).solve(1, 0, np.array([0.0, 500]))
    assert step.voltage_pu == pytest.approx([1, np.sqrt(end_v2) / u], abs=1e-7)
    assert step.loss_kw == pytest.approx(r * (p**2 + q**2) / end_v2 / 1e3, abs=0.01)
    current_a = np.sqrt((p**2 + q**2) / end_v2 / 3)
    assert step.loading_percent == pytest.approx(100 * current_a / line["i_n"][0], rel=1e-5)


@given(st.integers(2, 200), st.floats(10, 40_000), st.integers(0, 100))
def test_a_feeder_carries_its_peak_and_balances(buses, peak_kw, seed):
    grid = PowerGrid(feeder(buses, peak_kw, peak_kw / 2, seed=seed))
    step = grid.solve(1, 0, np.zeros(buses))
    assert step.voltage_pu.min() > 0.95
    assert step.loading_percent < 70
    sunny = grid.solve(0.2, 1, np.zeros(buses))
    assert sunny.import_kw - sunny.loss_kw == pytest.approx(-0.3 * peak_kw, abs=0.1)


def test_a_collapse_is_a_run_error_and_leaves_no_trace():
    grid, extra_kw = PowerGrid(feeder(10, 5000, 0)), np.zeros(10)
    before = grid.solve(1, 0, extra_kw)
    with pytest.raises(RunError, match=r"no solution.*'bus9'"):
        grid.solve(1, 0, np.append(extra_kw[:-1], 1e7))
    assert np.array_equal(grid.solve(1, 0, extra_kw).voltage_pu, before.voltage_pu)


def test_a_power_that_is_not_a_number_is_a_run_error():
    with pytest.raises(RunError, match="'bus1' is not a finite"):
        PowerGrid(feeder(2, 100, 0)).solve(1, 0, np.array([0, np.nan]))
