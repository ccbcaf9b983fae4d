import numpy as np
import pandas as pd
import pytest

from agm_twin.calibration.curve_fit import fit_curve
from agm_twin.calibration.lowest_supply import lowest_supply_c
from agm_twin.calibration.town import fit_town
from agm_twin.calibration.usage import Usage

HOURS = np.arange(14 * 96) / 4
CLOCK = pd.date_range("2026-01-12", periods=len(HOURS), freq="15min", tz="UTC")
OUTDOOR_C = 2 + 7 * np.sin(HOURS / 45)


def usage_of(heat_kw, flow_kg_s, supply_c):
    supply_c = supply_c[:, None]
    fed = flow_kg_s.sum(axis=1, keepdims=True)
    fed_kw = heat_kw.sum(axis=1, keepdims=True)
    loads = tuple("abc"[: heat_kw.shape[1]])
    return Usage(
        ("plant",), loads, np.ones(len(loads), bool), 900.0, OUTDOOR_C, OUTDOOR_C, 0 * HOURS,
        supply_c, fed, supply_c - fed_kw / (4.18 * fed), fed_kw,
        supply_c + 0 * heat_kw, flow_kg_s, heat_kw, 0 * heat_kw,
    )  # fmt: skip


def test_the_curve_has_the_operators_bend_and_goes_on_into_the_cold():
    supply_c = np.maximum(75 - 1.5 * OUTDOOR_C, 70)
    curve = fit_curve(OUTDOOR_C, supply_c, np.ones(len(HOURS)), -12)
    fitted_c = np.interp([-12, -4, 0, 8, 20], curve.outdoor_c, curve.supply_c)
    np.testing.assert_allclose(fitted_c, [93, 81, 75, 70, 70], atol=0.7)


def test_a_constant_supply_gives_a_level_curve_whatever_it_reads_at_standstill():
    running = HOURS % 24 > 5
    curve = fit_curve(OUTDOOR_C, np.where(running, 80.0, 30.0), 1.0 * running, -12)
    assert set(curve.supply_c) == {80.0}


def test_the_lowest_supply_leaves_out_dips_standstill_and_open_valves():
    supply_c, flow_kg_s = np.full((2, 400, 2), [[[80.0]], [[1.0]]])
    supply_c[100:140] = 66
    supply_c[10:12] = 50  # half an hour
    supply_c[200:240], flow_kg_s[200:240] = 30, 0
    supply_c[300:340], flow_kg_s[300:340] = 58, 2
    supply_c[:, 1] = np.nan
    lowest_c = lowest_supply_c(supply_c, flow_kg_s, 100 * flow_kg_s, 900)
    np.testing.assert_equal(lowest_c, [66, np.nan])


def test_an_office_is_told_from_a_home_and_each_keeps_its_return():
    steady_kw = 100 * (21 - OUTDOOR_C) / 33
    closed = (CLOCK.day_of_week >= 5) | (CLOCK.hour < 6)
    heat_kw = np.column_stack([steady_kw, steady_kw * np.where(closed, 0.4, 1)])
    supply_c, return_c = 80 - OUTDOOR_C, np.array([35.0, 55.0])
    flow_kg_s = heat_kw / (4.18 * (supply_c[:, None] - return_c))
    town = fit_town(usage_of(heat_kw, flow_kg_s, supply_c), CLOCK, np.ones(len(HOURS)))
    table = town.buildings
    assert table["design_kw"][0] == pytest.approx(100, rel=0.08)
    weekend = table["weekend_12"] / table["workday_12"]
    assert weekend[0] == pytest.approx(1, abs=0.05) and weekend[1] < 0.6
    for load in (0, 1):
        own = table.loc[load, ["radiator_oversize", "approach_k", "bypass_share"]].to_dict()
        settings, size_kw = town.settings.model_copy(update=own), table["design_kw"][[load]].values
        taps_kw = 0.14 * heat_kw[:, load]
        draw = settings.substations(size_kw, 4.18).draw(
            heat_kw[:, load] - taps_kw, taps_kw, supply_c, 21.0, 10.0
        )
        drawn_kg_s = draw.flow_kg_s + own["bypass_share"] * settings.design_flow_kg_s(size_kw, 4.18)
        assert drawn_kg_s.mean() == pytest.approx(flow_kg_s[:, load].mean(), rel=0.05)


def test_a_constant_flow_is_kept():
    heat_kw, flow_kg_s = 100 * (21 - OUTDOOR_C[:, None]) / 33, np.full((len(HOURS), 1), 0.9)
    town = fit_town(usage_of(heat_kw, flow_kg_s, 80 - OUTDOOR_C), CLOCK, np.ones(len(HOURS)))
    own = town.buildings.iloc[0]
    drop_k = own["design_supply_c"] - town.settings.design_return_c
    assert town.settings.flow == "constant"
    assert own["design_kw"] / (4.18 * drop_k) == pytest.approx(0.9)
