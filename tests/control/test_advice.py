"""The adviser where flows answer the supply, and in closed loop."""

import copy

import numpy as np
import pytest

import agm_twin
from agm_twin.agm.flow_form import FlowModel
from agm_twin.control.advice.adviser import advice_from
from agm_twin.control.advice.limits import PlantLimits
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.outlook import Outlook
from agm_twin.forecasting.physics import ModelInputs
from tests import tutorial

STEPS, STEP_S, SUPPLY_C, RETURN_C, FLOW_KG_S, DELAY_ROWS = 48, 900, 80.0, 40.0, 10.0, 8


def outlook(flow_kg_s=FLOW_KG_S, valves=0.0):
    """One load behind a pipe without loss, forecast without error."""
    nothing, one = np.zeros((1, 1)), np.ones(1)
    flow = FlowModel(
        *(("plant",), ("house",), STEP_S, np.full(2, FLOW_KG_S), np.array([True]), nothing + 1),
        *(nothing + DELAY_ROWS * STEP_S * FLOW_KG_S, nothing, nothing, nothing),
        *(0 * one, 0 * one, 0 * one, 0 * one, one, 0 * one),
    )
    by_step = np.ones((STEPS, 1))
    past = (
        SUPPLY_C * by_step,
        10 * by_step[:, 0],
        FLOW_KG_S * by_step * [1, 1],
        RETURN_C * by_step,
    )
    return Outlook(
        model=agm_twin.AggregateModel.of_flow(flow),
        forecast=Forecast(*[by_step * [SUPPLY_C, RETURN_C]] * 3),
        plan_c=past[0],
        flow_kg_s=np.reshape(flow_kg_s, (-1, 1)) * by_step * [1, 1],
        ambient_c=past[1],
        past=ModelInputs(*past),
        correction_k=0 * by_step,
        flow_gain=valves * by_step * [1, 1],
        return_gain=0 * by_step,
        draw_probability=by_step * [1, 1],
    )


def plant(ramp_k_per_h=40.0, most_kg_s=None):
    return PlantLimits(np.array([50.0]), np.array([110.0]), np.array([ramp_k_per_h]), most_kg_s)


def test_it_warms_ahead_of_a_need_by_the_delay_and_the_ramp():
    minimum_c = np.where(np.arange(STEPS) >= 39, 90.0, 78.0)[:, None]
    advice = advice_from(outlook(), minimum_c, plant(ramp_k_per_h=4), 0.99)
    leaves = 39 - DELAY_ROWS
    latest_c = np.clip(90 - (leaves - np.arange(STEPS)), 78, 90)  # 1 K a row
    np.testing.assert_allclose(advice.plan_c[4:, 0], latest_c[4:], atol=0.1)
    assert (advice.limited_by[12], advice.limited_by[24]) == ("substation", "ramp")
    assert not advice.shortfalls


def test_the_greatest_flow_sets_the_supply_that_carries_a_peak():
    peak = np.where(np.arange(STEPS) >= 24, 1.5, 1.0)
    advice = advice_from(outlook(FLOW_KG_S * peak, 1.0), np.array([50.0]), plant(40, 13), 0.99)
    carrying_c = RETURN_C + (SUPPLY_C - RETURN_C) * FLOW_KG_S * peak / (0.95 * 13)
    assert advice.plan_c[[3, 36], 0] == pytest.approx(carrying_c[[3, 36]], abs=0.2)
    assert advice.flow_kg_s.max() <= 13
    assert advice.limited_by[36] == "flow"


def test_in_closed_loop_the_coldest_substation_is_just_warm_enough_and_a_copy_goes_on():
    settings = {"days": 2, "predictor.frozen": False, "controller.options.min_supply_c": 70}
    twin = agm_twin.Twin("town", controller="advice", settings=settings)
    names, coldest_c = [f"{load}.supply_c" for load in twin.now.site.loads], []
    for _ in range(186):
        twin.step()
        row = twin.row
        coldest_c.append(min(row[name] for name in names))
    assert min(coldest_c[96:]) >= 70
    assert np.mean(coldest_c[132:]) < 72
    other = copy.deepcopy(twin)
    while not twin.done:
        twin.step(), other.step()
    assert other.row == pytest.approx(twin.row, rel=1e-9, nan_ok=True)


def test_the_pages_examples_give_what_it_shows(tmp_path):
    tutorial.run_tutorial("advice.md", tmp_path)
