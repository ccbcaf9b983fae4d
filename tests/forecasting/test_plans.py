"""A user's plan is taken as it is, and a recording that serves as one loses only its faults."""

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.forecasting.recorded_plan import recorded_plan
from tests.agm.recordings import DAY, as_table, changed, fed, predictor_for, recording, rms

READINGS = recording(2, swing=0)
DIPS = [40, 100, 160]


@pytest.fixture(scope="module")
def predictor():
    predictor = predictor_for(READINGS)
    fed(predictor, READINGS, READINGS.supply_c[:, :1])
    return predictor


@pytest.mark.parametrize("planned_c", [20.0, 170.0])
def test_a_lone_planned_value_arrives(predictor, planned_c):
    steady_c = np.full(25, 80.0)
    plans_c = steady_c, np.where(np.arange(25) == 8, planned_c, steady_c)
    before_c, after_c = (predictor.forecast(plan_c).forecast_c[:, 0] for plan_c in plans_c)
    assert (after_c - before_c).sum() == pytest.approx(planned_c - 80, rel=0.1)


def test_a_planned_value_that_no_water_has_is_reported_once(predictor, caplog):
    for _ in range(2):
        assert predictor.forecast([80, -999, 80]).forecast_c.min() > 30
    assert ["-999 °C" in message for message in caplog.messages] == [True]


def test_recorded_dips_that_reach_the_loads_stay_in_the_plan():
    source_c = np.where(np.isin(np.arange(2 * DAY), DIPS), 25.0, 80.0)
    plan_c, left_out = recorded_plan(recording(source_c=source_c), 24)
    assert (plan_c[DIPS] < 26).all()
    assert not left_out.any()


def test_a_meter_whose_dips_never_arrive_is_no_longer_believed_and_replay_says_so():
    faulty = changed(changed(READINGS, "supply_c", (DIPS, 0), 25), "supply_c", (180, 0), 190)
    assert np.flatnonzero(recorded_plan(faulty, 4)[1]).tolist() == [*DIPS[1:], 180]
    result = agm_twin.replay(as_table(faulty), "plant", horizon="1h", known_supply=True)
    assert "The plan lacks 3 of" in result.notes[0]


def test_the_cold_slugs_of_an_hourly_recording_are_forecast(data):
    table = pd.read_csv(data / "nis" / "hourly-2022.csv")[:672]
    result = agm_twin.replay(table, "L17", horizon="1h", known_supply=True)
    forecast_c = result.forecasts.query("sensor == 'L4.supply_c'")["forecast_c"].to_numpy()
    error_k = table["L4.supply_c"][1:] - forecast_c[:-1]
    assert rms(error_k[(table["L4.heat_kw"] > 20) & (table.index >= 14 * 24)]) < 2
