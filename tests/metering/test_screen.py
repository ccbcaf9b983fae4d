from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import Flag, screen
from benchmarks.case_one import exact_readings, spoiled

ROWS = 400


def pair(source_c, noise_k=0.0, load_change_k=0.0):
    """A source, and a load three rows behind it."""
    load_c = np.append(source_c[:1].repeat(3), source_c[:-3]) - 2 + load_change_k
    noise = np.random.default_rng(0).normal(0, noise_k, (len(source_c), 2))
    supply_c = np.column_stack([source_c, load_c]) + noise
    none = np.full_like(supply_c, np.nan)
    return Readings(("s",), ("a",), 900.0, supply_c, none, none, none, np.full(len(none), 10.0))


def daily():
    return pair(80 + 6 * np.sin(np.arange(ROWS) / 15), 0.1)


@given(st.floats(30, 130), st.floats(30, 130), st.integers(6, 200), st.sampled_from([0, 0.3]))
def test_a_real_set_point_step_passes(low_c, high_c, rows, noise_k):
    assert screen(pair(np.repeat([low_c, high_c, low_c], [100, rows, 100]), noise_k))[1] == []


def test_a_constant_set_point_is_not_stuck_even_if_flows_move_the_load():
    source_c = 80 + 6 * np.sin(np.arange(ROWS) / 15)
    source_c[150:300] = 85.0
    assert screen(pair(source_c, load_change_k=2 * np.sin(np.arange(ROWS) / 5)))[1] == []


@pytest.mark.parametrize("node", [0, 1])
def test_a_stuck_sensor_is_flagged_from_its_first_repeat(node):
    readings = daily()
    readings.supply_c[100:200, node] = readings.supply_c[100, node]
    clean, flags = screen(readings)
    assert flags == [Flag(f"{'sa'[node]}.supply_c", "stuck", 101, 200)]
    assert np.isnan(clean.supply_c).sum() == 99


def test_a_load_that_never_moves_while_the_source_does_is_stuck():
    readings = daily()
    readings.supply_c[:, 1] = 70.0
    assert screen(readings)[1] == [Flag("a.supply_c", "stuck", 1, ROWS)]


def test_a_coarse_sensor_is_not_stuck():
    readings = pair(80 + 3 * np.sin(np.arange(ROWS) / 30))
    assert screen(replace(readings, supply_c=readings.supply_c.round()))[1] == []


@pytest.mark.parametrize("value_c", [0, -39.9, -999, 999, np.inf])
def test_placeholders_are_flagged_and_blanked(value_c):
    readings = daily()
    readings.supply_c[50:70, 0] = value_c
    clean, flags = screen(readings)
    assert flags == [Flag("s.supply_c", "placeholder", 50, 70)]
    assert np.isnan(clean.supply_c[50:70, 0]).all()


def test_frost_is_no_placeholder_but_minus_39_9_is():
    readings = replace(daily(), ambient_c=np.linspace(-20, 0, ROWS))
    readings.ambient_c[7] = -39.9
    assert screen(readings)[1] == [Flag("ambient_c", "placeholder", 7, 8)]


def test_a_series_may_begin_and_end_on_a_steep_slope():
    source_c = np.concatenate([np.arange(50, 92, 6), np.full(100, 92), np.arange(86, 40, -6)])
    readings = replace(pair(source_c, 0.1), ambient_c=8 * np.sin(np.arange(len(source_c)) / 4))
    assert screen(readings)[1] == []


@pytest.mark.parametrize("row", [0, 200, ROWS - 1])
def test_a_brief_spike_is_flagged_but_may_be_part_of_a_plan(row):
    readings = daily()
    readings.supply_c[row, 0] += 15
    assert screen(readings)[1] == [Flag("s.supply_c", "spike", row, row + 1)]
    assert screen(readings, gross_only=True)[1] == []


def test_the_papers_outliers_are_all_found_and_little_else():
    exact = exact_readings(np.random.default_rng(0))
    noisy = spoiled(exact, np.random.default_rng(1), 0.01, 0.2, inputs_too=True)
    clean = screen(noisy)[0]
    for quantity in ("supply_c", "return_c", "ambient_c"):
        bad = np.abs(getattr(noisy, quantity) / getattr(exact, quantity) - 1) > 0.5
        assert np.array_equal(np.isnan(getattr(clean, quantity)), bad)


def test_gaps_and_standstill_are_flagged_and_a_cold_restart_is_no_spike():
    readings = replace(daily(), flow_kg_s=np.ones((ROWS, 2)))
    readings.supply_c[10:20, 0] = np.nan
    readings.flow_kg_s[100:150, 1], readings.supply_c[100:151, 1] = 0, 21
    assert screen(readings)[1] == [
        Flag("s.supply_c", "gap", 10, 20),
        Flag("a.supply_c", "standstill", 100, 150),
    ]
