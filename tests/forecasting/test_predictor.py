"""The online predictor: what it forecasts, what it may know, and how it keeps its state."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agm_twin import InputError, Predictor
from agm_twin.forecasting.predictor import Outlook
from agm_twin.io.state import state_from_bytes, state_to_bytes
from tests.agm.recordings import (
    COOLING_S,
    DAY,
    FLOW_KG_S,
    TRUNK_KG,
    changed,
    errors_k,
    fed,
    joined,
    predictor_for,
    recording,
    rms,
)

SAMPLE = Path(__file__).with_name("predictor-v1.npz")
SHORT = recording(1)[:64]


@pytest.fixture(scope="module")
def week():
    readings = recording(7)
    predictor = predictor_for(readings)
    issued = fed(predictor, readings, readings.supply_c[:, :1])
    return SimpleNamespace(readings=readings, predictor=predictor, issued=issued)


@pytest.mark.parametrize(("lead", "limit_k"), [(1, 0.16), (4, 0.2), (24, 0.6)])
def test_with_a_plan_it_is_near_the_sensors_noise(week, lead, limit_k):
    # The noise is 0.1 K, and the supply wanders by 1.5 K a row. Hours ahead, flows that are
    # 6 % off misplace it by a third of a row.
    assert rms(errors_k(week.issued, week.readings, lead)[3 * DAY :]) < limit_k


def test_the_plants_return_beats_persistence(week):
    return_c = week.readings.return_c[3 * DAY :, 0]
    forecast_c = week.issued[3 * DAY : -4, 0, 3, 2]
    assert rms(forecast_c - return_c[4:]) < 0.7 * rms(return_c[:-4] - return_c[4:])


@pytest.mark.parametrize("planned", [True, False])
def test_nine_readings_in_ten_are_in_the_interval(week, planned):
    issued = week.issued if planned else fed(predictor_for(week.readings), week.readings)
    read_c = np.column_stack([week.readings.supply_c[:, 1:], week.readings.return_c[:, 0]])
    for lead in (1, 5, 24):
        _, lower_c, upper_c = issued[DAY:-lead, :, lead - 1].swapaxes(0, 1)
        inside = (lower_c <= read_c[DAY + lead :]) & (read_c[DAY + lead :] <= upper_c)
        assert 0.85 < inside.mean() < 0.95


def test_without_a_plan_it_still_knows_the_water_that_is_on_its_way(week):
    readings = week.readings[: 3 * DAY]
    error_k = errors_k(fed(predictor_for(readings), readings), readings, 4)[2 * DAY :]
    assert rms(error_k[:, 1]) < 0.3  # b is over an hour from the plant
    assert rms(error_k[:, 0]) > 1


def test_it_learns_a_daily_supply_schedule_a_day_ahead():
    schedule_c = np.tile(np.repeat([70.0, 85.0, 78.0, 88.0], DAY // 4), 10)
    readings = recording(source_c=schedule_c)
    issued = fed(predictor_for(readings, horizon_s=86_400), readings)
    for lead in (24, 96):
        assert rms(errors_k(issued, readings, lead)[8 * DAY :]) < schedule_c.std() / 3


@pytest.mark.parametrize(("form", "flows"), [("paper", True), ("auto", False)])
def test_the_papers_form_is_used_on_request_and_without_flows(form, flows):
    readings = recording(3, swing=0)
    readings = readings if flows else changed(readings, "flow_kg_s", ..., np.nan)
    predictor = predictor_for(readings, form=form)
    issued = fed(predictor, readings, readings.supply_c[:, :1])
    assert predictor.model.form == "paper"
    assert rms(errors_k(issued, readings, 24)[2 * DAY :]) < 0.2


@settings(max_examples=8)
@given(row=st.integers(1, 63), planned=st.booleans())
def test_changing_later_rows_changes_no_earlier_forecast(row, planned):
    other = joined(SHORT[:row], recording(1, seed=1, swing=1)[row:64])
    other = changed(other, "ambient_c", np.s_[row:], -5)
    plan_c = SHORT.supply_c[:, :1] if planned else None
    one, two = (fed(predictor_for(SHORT), readings, plan_c) for readings in (SHORT, other))
    assert np.array_equal(one[:row], two[:row], equal_nan=True)
    assert not np.array_equal(one[row:], two[row:], equal_nan=True)


@settings(max_examples=10)
@given(row=st.sampled_from([17, 33]) | st.integers(1, 63), planned=st.booleans())
def test_a_restored_predictor_repeats_the_original(row, planned):
    # In rows 17 and 33 a refit is under way.
    plans_c = (SHORT.supply_c[:, :1], SHORT.supply_c[row:, :1]) if planned else (None, None)
    original, copy = predictor_for(SHORT), predictor_for(SHORT)
    fed(original, SHORT[:row], plans_c[0])
    copy.restore(state_from_bytes(state_to_bytes(original.snapshot())))
    assert state_to_bytes(copy.outlook().to_state()) == state_to_bytes(
        original.outlook().to_state()
    )
    assert np.array_equal(*(fed(each, SHORT[row:], plans_c[1]) for each in (original, copy)))
    assert str(copy.refits) == str(original.refits)


def test_a_snapshot_of_version_1_carries_on():
    """The sample is of the first 48 rows of `SHORT`, with a horizon of one hour."""
    predictor = predictor_for(SHORT, horizon_s=3600)
    predictor.restore(state_from_bytes(SAMPLE.read_bytes()))
    assert (predictor.rows, predictor.model.form) == (48, "flow")
    assert rms(errors_k(fed(predictor, SHORT[48:]), SHORT[48:], 1)[1:]) < 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "newer"), ({"shape": []}, "other nodes"), ({"forecaster": {}}, "damaged")],
)
def test_a_wrong_snapshot_is_refused_and_changes_nothing(change, message):
    predictor = predictor_for(SHORT)
    fed(predictor, SHORT[:5])
    early = predictor.snapshot()
    fed(predictor, SHORT[5:10])
    before = state_to_bytes(predictor.snapshot())
    with pytest.raises(InputError, match=message):
        predictor.restore(early | change)
    assert state_to_bytes(predictor.snapshot()) == before


def test_an_executor_changes_no_result_even_if_it_loses_the_job():
    def submit(*_):
        future = Future()
        future.set_exception(ConnectionError())
        return future

    alone = fed(predictor_for(SHORT), SHORT)
    with ThreadPoolExecutor(1) as threads:
        for executor in (threads, SimpleNamespace(submit=submit)):
            assert np.array_equal(fed(predictor_for(SHORT, executor=executor), SHORT), alone)


def test_a_drifting_error_brings_an_early_refit_which_a_frozen_model_lacks():
    """After four days the water takes another way, twice as long."""
    readings = joined(
        recording(6)[: 4 * DAY + 8], recording(6, trunk_kg=2 * TRUNK_KG)[4 * DAY + 8 :]
    )
    refitted, frozen = predictor_for(readings), predictor_for(readings, refit_s=None)
    ours_k, frozen_k = (
        errors_k(fed(each, readings, readings.supply_c[:, :1]), readings, 4)
        for each in (refitted, frozen)
    )
    drift = next(refit for refit in refitted.refits if refit.reason == "drift")
    assert 4 * DAY + 8 < drift.row < 4 * DAY + 40
    assert [refit.reason for refit in frozen.refits] == ["first"]
    assert rms(ours_k[5 * DAY + 8 :]) < 1.5 * rms(ours_k[3 * DAY : 4 * DAY])
    assert rms(frozen_k[5 * DAY + 8 :]) > 4 * rms(ours_k[5 * DAY + 8 :])


def test_every_refit_is_on_record_and_only_a_better_model_takes_over(week):
    first, *later = week.predictor.refits
    assert (first.reason, first.result) == ("first", "accepted")
    assert np.diff([refit.row for refit in later if refit.reason == "periodic"]).max() == DAY
    for refit in later:
        assert (refit.result == "accepted") == (refit.error_after_k < refit.error_before_k)


def test_a_fit_that_is_worse_on_recent_rows_is_rejected(monkeypatch, week):
    good = week.predictor.model
    worse = replace(good, flow=replace(good.flow, trunk_kg=2 * good.flow.trunk_kg))
    monkeypatch.setattr("agm_twin.forecasting.refitting.fit_window", lambda *_: worse)
    predictor = predictor_for(SHORT, model=good, refit_s=8 * 3600)
    fed(predictor, SHORT)
    assert predictor.model is good
    assert {refit.result for refit in predictor.refits} == {"rejected: no better on recent rows"}


def test_days_of_a_flat_but_noisy_supply_do_not_wear_the_model_down(week):
    flat = recording(source_c=np.full(8 * DAY, 80.0), swing=0)
    predictor = predictor_for(flat, model=week.predictor.model, horizon_s=900, window_s=172_800)
    fed(predictor, flat)
    assert predictor.refit_count >= 7
    assert predictor.model is week.predictor.model


def test_a_what_if_follows_the_physics_and_leaves_the_predictor_alone(week):
    before = state_to_bytes(week.predictor.snapshot())
    outlook = week.predictor.outlook()
    assert np.array_equal(outlook.forecast, week.issued[-1])
    assert np.allclose(outlook.what_if(outlook.plan_c), outlook.forecast)
    base_c, warmer_c = (outlook.what_if(outlook.plan_c + k, [5, *FLOW_KG_S])[0] for k in (0, 10))
    change_k = warmer_c - base_c
    assert change_k[:5, 1] == pytest.approx(0, abs=0.05)  # b is 5,300 s away
    assert change_k[-1, 1] == pytest.approx(10 * np.exp(-5300 / COOLING_S), abs=0.1)
    assert state_to_bytes(week.predictor.snapshot()) == before


def test_the_affine_response_is_the_what_if_at_fixed_flows(week):
    outlook = Outlook.from_state(
        state_from_bytes(state_to_bytes(week.predictor.outlook().to_state()))
    )
    plan_c = np.random.default_rng(0).uniform(70, 90, (24, 1))
    matrix, constant_c = outlook.response()
    expected_c = outlook.what_if(plan_c, outlook.flow_kg_s).forecast_c[:, :2]
    assert np.tensordot(matrix, plan_c, 2) + constant_c == pytest.approx(expected_c, abs=1e-6)


def test_bad_settings_are_listed_together():
    with pytest.raises(InputError) as error:
        Predictor(["s"], ["s"], 0, window_s=np.nan, form="magic", order=0)
    assert [p.place for p in error.value.problems] == ["nodes", "step", "window", "form", "order"]
    with pytest.raises(InputError, match="the limit is 3,000"):
        Predictor(["s"], ["a"], 1)


def test_bad_calls_say_what_is_needed_and_take_no_row():
    predictor = predictor_for(SHORT)
    with pytest.raises(InputError, match=r"call update\(\) first"):
        predictor.forecast()
    with pytest.raises(InputError, match="flow_kg_s needs 3 values"):
        predictor.update([80, 79, 78], 5, flow_kg_s=[1, 1])
    with pytest.raises(InputError, match="supply_c must hold numbers"):
        predictor.update([80, "warm", 78], 5)
    assert predictor.rows == 0
    predictor.update([80, 79, None], None)
    with pytest.raises(InputError, match="one for each source"):
        predictor.forecast(np.ones((24, 2)))
    assert predictor.forecast().forecast_c[0, 0] == 79
