import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from agm_twin.assets.envelope import Envelopes


def one_building(step_s, hours=80.0):
    """It loses 2 kW/K, and starts in balance at 21 °C inside and 0 °C outside."""
    envelopes = Envelopes(np.array([2.0]), np.array([hours]), step_s)
    envelopes.settle(np.array([21.0]), 0.0)
    return envelopes


def test_a_building_in_balance_loses_its_heat_loss_per_kelvin():
    indoor_c, lost_kw = one_building(900).step(np.array([42.0]), 0.0)
    assert (indoor_c[0], lost_kw) == pytest.approx((21, 2 * 21))


@pytest.mark.parametrize("step_s", [60, 3600, 86400])
def test_any_step_gives_the_solution_of_the_documented_equations(step_s):
    wall = 1 / (1 / 0.55 - 1 / 6)

    def per_hour(_, temperature_c):
        air, structure = temperature_c
        inward = 6 * (air - structure)
        return (10 / 2 - 0.45 * (air + 5) - inward) / 6, (inward - wall * (structure + 5)) / 80

    envelopes = one_building(step_s)
    expected = solve_ivp(per_hour, (0, 24), envelopes.temperature_c[:, 0], rtol=1e-10, atol=1e-10)
    for _ in range(86400 // step_s):
        envelopes.step(np.array([10.0]), -5.0)
    assert envelopes.temperature_c[:, 0] == pytest.approx(expected.y[:, -1], abs=1e-7)


@given(st.floats(0, 200), st.floats(-30, 35), st.integers(1, 86400), st.floats(1, 1000))
def test_heat_in_is_heat_lost_plus_heat_stored(heat_kw, outdoor_c, step_s, hours):
    envelopes = one_building(step_s, hours)
    before_kwh = envelopes.stored_kwh
    _, lost_kw = envelopes.step(np.array([heat_kw]), outdoor_c)
    gained_kwh = (heat_kw - lost_kw) * step_s / 3600
    assert envelopes.stored_kwh - before_kwh == pytest.approx(gained_kwh, abs=1e-7)


def test_the_heat_to_reach_a_temperature_reaches_it():
    envelopes = one_building(900)
    envelopes.step(envelopes.heat_to_reach_kw(np.array([22.0]), -3.0), -3.0)
    assert envelopes.air_c == pytest.approx([22])


def test_a_single_building_under_a_thermostat_is_stepped_as_many_are():
    one, many = (Envelopes(np.array([3.0]), np.array([60.0]), 900) for _ in range(2))
    for building in (one, many):
        building.settle(np.array([20.0]), 2.0)
    rows = np.random.default_rng(0).uniform([17, -10, 0], [23, 15, 40], (50, 3))
    expected_kw = []
    for setpoint_c, outdoor_c, least_kw in rows:
        aim_c = setpoint_c + 0.7 * (many.air_c - setpoint_c)
        heat_kw = np.maximum(many.heat_to_reach_kw(aim_c, outdoor_c), least_kw)
        many.step(heat_kw, outdoor_c)
        expected_kw.append(heat_kw[0])
    np.testing.assert_allclose(one.thermostat_kw(*rows.T, 0.7), expected_kw, rtol=1e-10)
    np.testing.assert_allclose(one.temperature_c, many.temperature_c, rtol=1e-10)
