import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.assets.weather import (
    DAY_S,
    PIPE_DEPTH_M,
    SOIL_DIFFUSIVITY_M2_S,
    Signal,
    ground_temperature,
)

THREE_DAYS = Signal(3600.0 * np.arange(72), np.arange(72.0), 3600)


def test_a_mean_weighs_each_value_by_how_long_it_holds():
    signal = Signal(np.array([0.0, 100, 400]), np.array([1.0, 5, 9]), 200)
    assert signal.mean(0, 200, 3) == pytest.approx([3, 5, 9])
    assert signal.mean(50, 500, 1) == pytest.approx([(50 * 1 + 300 * 5 + 150 * 9) / 500])


def test_the_last_day_repeats_past_the_end_and_the_first_before_the_beginning():
    assert THREE_DAYS.mean(70 * 3600, 3600, 4) == pytest.approx([70, 71, 48, 49])
    assert THREE_DAYS.mean(400 * DAY_S, 3600, 2) == pytest.approx([48, 49])
    assert THREE_DAYS.mean(-7200, 3600, 3) == pytest.approx([22, 23, 0])


@given(st.floats(-2e5, 4e5), st.floats(1, 5e4), st.integers(1, 20))
def test_short_steps_average_to_the_long_step_that_they_fill(start_s, step_s, count):
    whole = THREE_DAYS.mean(start_s, step_s * count, 1)[0]
    assert THREE_DAYS.mean(start_s, step_s, count).mean() == pytest.approx(whole, abs=1e-6)


def test_the_ground_damps_and_delays_the_year_as_the_closed_form_says():
    phase = 2 * np.pi * (np.arange(365) + 0.5) / 365
    air_c = 9 - 10 * np.cos(phase)
    depth = PIPE_DEPTH_M * np.sqrt(np.pi / (365 * DAY_S * SOIL_DIFFUSIVITY_M2_S))
    expected_c = 9 - 10 * np.exp(-depth) * np.cos(phase - depth)
    assert ground_temperature(air_c, air_c) == pytest.approx(expected_c, abs=0.02)
