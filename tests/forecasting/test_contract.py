"""Any model can be scored beside the predictor, and its features are matched by name."""

import sys

import numpy as np
import pytest

import agm_twin
from agm_twin.agm.flow_form import Z90
from agm_twin.forecasting.blend import Blend
from agm_twin.forecasting.clock import Clock
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.pretrained import load_chronos
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import Occasion, Signals
from tests.agm.recordings import as_table, recording, rms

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


class Bounded(Oracle):
    def predict(self, ahead):
        value_c = super().predict(ahead)
        return Forecast(value_c, value_c - 1, value_c + 1)


class Vandal(Oracle):
    def learn(self, row):
        row.source_c[:] = row.flow_kg_s[:] = row.raw["supply_c"][:] = 1
        raise RuntimeError("out of order")


def test_a_slow_rival_is_scored_on_its_own_rows_and_so_are_we_beside_it():
    result = replayed(slow=Oracle(1, every=8))
    assert set(result.scores["slow_rows"]) == {5}  # after rows 8, 16, 24, 32 and 40 of 48
    ours_c = result.forecasts.query("lead == 1 and sensor == 'a.supply_c'")["forecast_c"]
    error_k = ours_c.to_numpy()[7:40:8] - TRUTH_C[8:41:8, 0]
    assert result.scores["slow_ours_rmse_k"][0] == pytest.approx(rms(error_k), rel=1e-3)


def test_a_rival_that_fails_or_gives_nothing_harms_no_other_score(tmp_path):
    odd = Oracle(np.zeros((2, 1, 1)))
    rivals = {"<b>": Vandal(0), "mute": Oracle(np.nan), "wild": Oracle(np.inf), "odd": odd}
    result = agm_twin.replay(TABLE, "plant", tmp_path, horizon="1h", rivals=rivals, blend=rivals)
    alone = replayed()
    assert result.scores[alone.scores.columns].equals(alone.scores)
    assert "<b> failed in 48 of the rows" in result.notes[0]
    assert "row 1 (RuntimeError: out of order)" in result.notes[0]
    assert "the shape (2, 4, 3), not (4, 3)" in result.notes[1]
    assert "<b> failed" not in (tmp_path / "report.html").read_text("utf-8")


def test_a_rivals_intervals_are_scored_and_reported(tmp_path):
    rivals = {"inside": Bounded(0.5), "outside": Bounded(1.5)}
    kpis = agm_twin.replay(TABLE, "plant", tmp_path, horizon="1h", rivals=rivals).kpis
    assert (kpis["forecast_inside_coverage"], kpis["forecast_outside_coverage"]) == (1, 0)
    assert kpis["forecast_inside_interval_score_k"] == pytest.approx(2, abs=1e-3)
    assert kpis["forecast_outside_interval_score_k"] == pytest.approx(2 + 20 * 0.5, abs=1e-3)
    assert "Its interval score" in (tmp_path / "report.html").read_text("utf-8")


def test_a_blend_follows_a_better_model_and_ignores_a_worse_one():
    good, bad = (
        agm_twin.replay(TABLE, "plant", horizon="1h", rivals={"x": Oracle(k)}, blend=["x"]).kpis
        for k in (0.05, 30)
    )
    assert good["forecast_alone_rmse_k"] == pytest.approx(replayed().kpis["forecast_rmse_k"])
    assert good["forecast_rmse_k"] < 0.5 * good["forecast_alone_rmse_k"]
    assert bad["forecast_rmse_k"] == pytest.approx(bad["forecast_alone_rmse_k"], rel=0.01)


def test_two_equal_models_with_independent_errors_blend_to_their_mean():
    clock, rng = Clock(900, 1), np.random.default_rng(0)
    blend, mixed = Blend(clock, 20, 1), []
    for row in range(600):
        clock.go_to(row)
        blend.learn(np.zeros(20))
        ours, theirs = rng.normal(size=(2, 1, 1, 20)) + Z90 * np.array([0, -1, 1])[:, None, None]
        mixed.append(blend.mix(ours, [theirs]))
    value, lower, upper = np.swapaxes(mixed[300:], 0, 1)
    assert rms(value) == pytest.approx(0.5**0.5, rel=0.03)
    assert ((lower < 0) & (upper > 0)).mean() == pytest.approx(0.9, abs=0.02)


def test_wrong_names_are_refused():
    with pytest.raises(agm_twin.InputError, match=r"(?s)'paper' is the name.*'x' is not among"):
        agm_twin.replay(TABLE, "plant", rivals={"paper": Oracle(0)}, blend=["x"])


def test_with_a_plan_a_baseline_gets_it_too():
    scores = agm_twin.replay(TABLE, "plant", horizon="1h", known_supply=True).scores
    drop_k = (TABLE["plant.supply_c"] - TABLE["a.supply_c"]).to_numpy()
    assert scores["plan_rmse_k"][3] == pytest.approx(rms(drop_k[4:] - drop_k[:-4]), rel=1e-4)
    assert "plan_rmse_k" not in replayed().scores


def test_chronos_is_scored_and_blended_in():
    pytest.importorskip("chronos", reason="needs the extra chronos")
    settings = {"horizon": "1h", "known_supply": True, "chronos": True, "chronos_every": 8}
    result = agm_twin.replay(TABLE, "plant", **settings)
    assert set(result.scores["chronos_rows"]) == {4}  # after the rows 16, 24, 32 and 40
    assert 0 < result.kpis["forecast_chronos_rmse_k"] < 2 * TRUTH_C[:, :2].std()
    assert result.kpis["forecast_chronos_coverage"] >= 0.5
    assert result.kpis["forecast_rmse_k"] != result.kpis["forecast_alone_rmse_k"]


def test_a_single_forecast_blends_chronos_in(caplog):
    pytest.importorskip("chronos", reason="needs the extra chronos")
    model, table = replayed().model, TABLE[:24]
    blended, alone = (
        agm_twin.forecast(model, table, horizon="1h", chronos=chronos) for chronos in (True, False)
    )
    assert 0 < (blended["forecast_c"] - alone["forecast_c"]).abs().max() < 5
    assert "chronos is blended in" in caplog.text


def test_without_the_extra_chronos_says_how_to_get_it(monkeypatch):
    load_chronos.cache_clear()
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(agm_twin.InputError, match=r"pip install .*chronos"):
        agm_twin.replay(TABLE, "plant", chronos=True)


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
