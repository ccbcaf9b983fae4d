"""Any model can be scored beside the predictor, and its features are matched by name."""

import numpy as np
import pytest

import agm_twin
from agm_twin.forecasting.clock import Clock
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import Occasion, Signals
from tests.agm.recordings import as_table, recording

READINGS = recording(0.5)
TABLE, STEPS = as_table(READINGS), 4
TRUTH_C = np.column_stack([READINGS.supply_c[:, 1:], READINGS.return_c[:, 0]])


class Oracle:
    """Knows the readings to come, and is off by a set amount after every `every`th row."""

    def __init__(self, off_k, every=1):
        self.off_k, self.every, self.told = off_k, every, []

    def learn(self, row):
        self.told.append(row.readings_c.copy())

    def predict(self, ahead):
        self.plan_c, rows = ahead.plan_c, len(self.told)
        coming_c = TRUTH_C.take(rows + np.arange(STEPS), axis=0, mode="clip")
        return coming_c + (np.nan if rows % self.every else self.off_k)


def replayed(**rivals):
    return agm_twin.replay(TABLE, "plant", horizon="1h", rivals=rivals)


def test_each_rival_is_scored_under_its_name_and_changes_no_forecast():
    result = replayed(near=(near := Oracle(0.5)), far=Oracle(-2))
    assert result.scores["near_rmse_k"].to_numpy() == pytest.approx(0.5, abs=1e-4)
    assert result.kpis["forecast_far_rmse_k"] == pytest.approx(2, abs=1e-4)
    assert np.array(near.told) == pytest.approx(TRUTH_C)
    assert near.plan_c is None
    assert result.forecasts.equals(replayed().forecasts)


def test_all_are_scored_on_the_rows_that_a_slow_rival_forecasts():
    scores = replayed(slow=Oracle(1, every=8)).scores
    assert set(scores["rows"]) == {5}  # after rows 8, 16, 24, 32 and 40 of 48


def test_a_rival_with_a_taken_name_or_a_wrong_shape_is_refused():
    with pytest.raises(agm_twin.InputError, match="'paper' is the name of a built-in"):
        replayed(paper=Oracle(0))
    with pytest.raises(agm_twin.InputError, match=r"odd forecasts the shape \(2, 4, 3\)"):
        replayed(odd=Oracle(np.zeros((2, 1, 1))))


def forecast_of(signals, **features):
    return signals.forecast(features, np.array([False]), Occasion(issued=True, planned=False))


def test_a_feature_meets_its_prior_by_name():
    signals = Signals(Clock(900, 1), 1, {"a": Prior(2.0), "b": Prior(10.0)}, daily=0)
    assert forecast_of(signals, b=1.0, a=3.0).item() == pytest.approx(2 * 3 + 10 * 1)


def test_a_snapshot_from_before_a_feature_was_added_keeps_what_it_learned():
    clock = Clock(900, 1)
    old = Signals(clock, 1, {"a": Prior()}, daily=0)
    for row, value in enumerate(np.random.default_rng(0).normal(size=40)):
        clock.go_to(row)
        old.observe(np.array([value]))
        forecast_of(old, a=value)
    new = Signals(clock, 1, {"a": Prior(), "b": Prior(0.5)}, daily=0)
    new.restore(old.snapshot())
    assert forecast_of(new, a=1.0, b=4.0) == pytest.approx(forecast_of(old, a=1.0) + 0.5 * 4)
