"""The online predictor with sensors that fail, loads that stand and inputs that say nothing."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agm_twin import Predictor
from agm_twin.forecasting.replaying import stream
from tests.agm.recordings import (
    COOLING_S,
    DAY,
    FLOW_KG_S,
    changed,
    errors_k,
    fed,
    predictor_for,
    recording,
    rms,
)

WHOLE = recording(4)
BEFORE, AFTER = WHOLE[: 3 * DAY], WHOLE[3 * DAY :]


@pytest.fixture(scope="module")
def learned():
    predictor = predictor_for(BEFORE)
    fed(predictor, BEFORE)
    return predictor.snapshot()


@pytest.fixture
def predictor(learned):
    predictor = predictor_for(BEFORE)
    predictor.restore(learned)
    return predictor


def flags_and_forecasts(predictor, readings, sensor):
    both = [(predictor.health()[sensor].flag, each) for each in stream(predictor, readings, None)]
    return [flag for flag, _ in both], np.array([forecast for _, forecast in both])


@pytest.mark.parametrize("node", [0, 2])
@pytest.mark.parametrize(
    ("value_c", "flag"),
    [(0, "placeholder"), (-39.9, "placeholder"), (-999, "placeholder"), (160, "spike")],
)
def test_a_bad_reading_is_flagged_and_counts_as_a_missing_one(
    learned, predictor, node, value_c, flag
):
    sensor, rows = ["plant.supply_c", None, "b.supply_c"][node], AFTER[:20]
    flags, issued = flags_and_forecasts(
        predictor, changed(rows, "supply_c", (5, node), value_c), sensor
    )
    assert flags == ["ok"] * 5 + [flag] + ["ok"] * 14
    assert predictor.health()[sensor].bridged == 1
    predictor.restore(learned)
    missing = fed(predictor, changed(rows, "supply_c", (5, node), np.nan))
    assert np.abs(issued - missing)[:, 0, 0].max() < 0.3


def test_a_stuck_sensor_is_flagged_and_left_out(predictor):
    stuck = changed(AFTER, "supply_c", np.s_[10:, 2], AFTER.supply_c[9, 2])
    flags, issued = flags_and_forecasts(predictor, stuck, "b.supply_c")
    assert set(flags[:10]) == {"ok"}
    assert set(flags[22:]) == {"stuck"}
    assert rms(errors_k(issued, AFTER, 1)[26:, 1]) < 0.4


def test_a_dead_load_sensor_is_forecast_from_the_model(predictor):
    dead = changed(AFTER, "supply_c", np.s_[:, 2], np.nan)
    flags, issued = flags_and_forecasts(predictor, dead, "b.supply_c")
    assert (flags[0], flags[-1]) == ("missing", "dead")
    assert predictor.health()["b.supply_c"].bridged == DAY
    assert rms(errors_k(issued, AFTER, 1)[1:, 1]) < 0.2


@pytest.mark.parametrize("form", ["flow", "paper"])
def test_a_load_keeps_its_model_when_its_sensor_is_dead_for_longer_than_the_window(form):
    true = recording(4, swing=0)
    dead = changed(true, "supply_c", np.s_[200:, 2], np.nan)
    predictor = predictor_for(true, form=form, window_s=86_400, refit_s=21_600)
    issued = fed(predictor, dead, true.supply_c[:, :1])
    assert rms(errors_k(issued, true, 4)[330:, 1]) < 0.2


def test_a_load_that_was_never_read_is_forecast_like_the_others():
    blind = changed(BEFORE[:DAY], "supply_c", np.s_[:, 2], np.nan)
    issued = fed(predictor_for(blind), blind)
    assert np.abs(issued[-1, 0, :, 1] - issued[-1, 0, :, 0]).max() < 1.5
    width_k = issued[-1, 2, 0] - issued[-1, 1, 0]
    assert width_k[1] > 2 * width_k[0]


def test_a_dead_source_sensor_is_flagged_and_widens_the_intervals(learned, predictor):
    alive = fed(predictor, AFTER)
    predictor.restore(learned)
    dead = changed(AFTER, "supply_c", np.s_[:, 0], np.nan)
    flags, issued = flags_and_forecasts(predictor, dead, "plant.supply_c")
    assert flags[-1] == "dead"
    assert ((issued[:, 2] - issued[:, 1]) > 3 * (alive[:, 2] - alive[:, 1]))[12:, 0, :2].all()
    read_c = AFTER.supply_c[1:, 1:]
    assert ((issued[:-1, 1, 0, :2] < read_c) & (read_c < issued[:-1, 2, 0, :2])).mean() > 0.85


def test_a_real_step_of_the_source_is_believed_after_one_row(predictor):
    source_c = WHOLE.supply_c[:, 0] + 25 * (np.arange(len(WHOLE)) >= 3 * DAY + 5)
    stepped = recording(source_c=source_c, flow_kg_s=WHOLE.flow_kg_s[:, 1:])[3 * DAY :][:30]
    flags, issued = flags_and_forecasts(predictor, stepped, "plant.supply_c")
    assert flags.count("spike") == 1
    assert np.abs(errors_k(issued, stepped, 1)[1:, 1]).max() < 2.5


def test_a_supply_that_is_held_for_hours_on_purpose_is_learned_from():
    source_c = np.repeat(np.random.default_rng(0).uniform(70, 90, 16).round(), 24)
    readings = recording(source_c=source_c, noise_k=0)
    predictor = predictor_for(readings)
    fed(predictor, readings, readings.supply_c[:, :1])
    assert predictor.model.summary()["mass_kg"].tolist() == pytest.approx([12_300, 25_900], 0.02)
    assert predictor.health()["plant.supply_c"].bridged < 24


@pytest.mark.parametrize("seed", range(3))
def test_one_reading_in_ten_as_an_outlier_in_every_sensor_does_little_harm(seed):
    rng, true = np.random.default_rng(seed), WHOLE[: 2 * DAY]
    true = replace(true, heat_kw=4.18 * true.flow_kg_s * (true.supply_c - true.return_c))
    wild = {}
    for name in ("supply_c", "return_c", "flow_kg_s", "heat_kw", "ambient_c"):
        values = getattr(true, name)
        wild[name] = values * rng.choice([1, 0.3, 3], values.shape, p=[0.9, 0.05, 0.05])
    wild["supply_c"][0] = true.supply_c[0] * [1, 0.3, 1]  # before there is a past to judge by
    clean_k, wild_k = (
        errors_k(fed(predictor_for(true), readings, true.supply_c[:, :1]), true, 4)[8:]
        for readings in (true, replace(true, **wild))
    )
    assert rms(wild_k) < 1.3 * rms(clean_k)
    persistence_k = true.supply_c[4:, 1:] - true.supply_c[:-4, 1:]  # of readings without outliers
    assert rms(wild_k[DAY:]) < rms(persistence_k[DAY:]) / 4


def test_the_room_that_a_standing_sensor_reads_stays_out_of_the_model():
    flow_kg_s = WHOLE.flow_kg_s[:, 1:].copy()
    night = np.arange(len(WHOLE)) % DAY >= 72
    flow_kg_s[night, 0] = 0
    true = recording(flow_kg_s=flow_kg_s)
    predictor = predictor_for(true)
    flags, issued = flags_and_forecasts(
        predictor, changed(true, "supply_c", (night, 1), 21.0), "a.supply_c"
    )
    assert set(np.array(flags)[night]) == {"standing"}
    assert predictor.model.summary()["mass_kg"][0] == pytest.approx(12_300, rel=0.05)
    settled = ~night & ~np.roll(night, 3) & (np.arange(len(night)) > 2 * DAY)
    assert rms(errors_k(issued, true, 1)[settled, 0]) < 0.3
    assert (issued[-26, 1, 1:8, 0] > 60).all()  # should it go on drawing, the water will be hot


def test_the_chance_of_a_draw_follows_a_timer_and_is_right_on_average_for_a_random_one():
    rng, flow_kg_s = np.random.default_rng(0), recording(10).flow_kg_s[:, 1:]
    flow_kg_s[np.arange(10 * DAY) % DAY >= 72, 0] = 0
    flow_kg_s[rng.random(10 * DAY) < 0.3, 1] = 0
    readings = recording(10, flow_kg_s=flow_kg_s)
    predictor = predictor_for(readings, horizon_s=7200)
    issued = stream(predictor, readings, None)
    chance = np.array([predictor.outlook().draw_probability[7] for _ in issued])[7 * DAY : -8]
    draws = flow_kg_s[7 * DAY + 8 :] > 0
    assert np.abs(chance[:, 0] - draws[:, 0]).mean() < 0.08
    assert chance[:, 1].mean() == pytest.approx(0.7, abs=0.04)
    assert rms(chance[:, 1] - draws[:, 1]) < 1.1 * (0.3 * 0.7) ** 0.5


def test_intervals_are_narrow_in_calm_rows_and_wide_on_a_planned_ramp():
    source_c = np.repeat(np.random.default_rng(0).uniform(65, 95, 24), 24)
    readings = recording(source_c=source_c)
    issued = fed(predictor_for(readings), readings, source_c[:, None])[3 * DAY : -8, :, 7, 1]
    width_k, read_c = issued[:, 2] - issued[:, 1], readings.supply_c[3 * DAY + 7 :, 2]
    steep = np.abs(np.diff(read_c)) > 2
    assert np.median(width_k[steep]) > 3 * np.median(width_k[~steep])


@pytest.mark.parametrize("flows", [True, False])
def test_hourly_rows_get_a_model_within_a_day_despite_a_nights_standstill(flows):
    flow_kg_s = WHOLE.flow_kg_s[:24, 1:] * ((np.arange(24) >= 6) | (not flows))[:, None]
    hourly = recording(source_c=WHOLE.supply_c[:24, 0], flow_kg_s=10 * flow_kg_s)
    hourly = replace(hourly if flows else changed(hourly, "flow_kg_s", ..., np.nan), step_s=3600.0)
    predictor = predictor_for(hourly)
    fed(predictor, hourly)
    assert predictor.model is not None, predictor.refits


def test_a_gap_of_hours_adds_no_rows_to_the_fit():
    gappy = BEFORE
    for quantity in ("supply_c", "return_c", "flow_kg_s", "ambient_c"):
        gappy = changed(gappy, quantity, np.s_[100:140], np.nan)
    predictor = predictor_for(gappy)
    issued = fed(predictor, gappy)
    latest = [refit for refit in predictor.refits if refit.result == "accepted"][-1]
    assert predictor.model.flow.rows.max() <= latest.row - 40
    assert rms(errors_k(issued, BEFORE, 1)[160:]) < 0.25


def test_the_model_outlasts_100_000_rows_of_constant_input():
    predictor = predictor_for(BEFORE, horizon_s=7200)
    fed(predictor, BEFORE)
    steady = recording(source_c=np.r_[[80.0] * 50, [90.0] * 20], swing=0, noise_k=0)
    row = {name: getattr(steady, name)[40] for name in ("supply_c", "return_c", "flow_kg_s")}
    for count in range(100_000):
        predictor.update(ambient_c=10, **row)
        if count % 100 == 0:
            predictor.forecast()
    assert predictor.refits[-1].result == "skipped: the supply temperature did not vary"
    assert predictor.model.delay_s[:, 0] == pytest.approx([2550, 5300], rel=0.05)
    issued = fed(predictor, steady[40:], steady.supply_c[40:, :1])
    assert np.isfinite(issued).all()
    assert np.abs(errors_k(issued, steady[40:], 4)[4:]).max() < 1
    assert issued[-1, 0, 0, 1] == pytest.approx(10 + 80 * np.exp(-5300 / COOLING_S), abs=0.1)


ODD = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, -1.0, -999.0, 1e-300, 1e300, 1e5, 199.0, 0.5])
FAULT = st.tuples(st.integers(0, 5), st.integers(0, 4), st.integers(0, 70), st.integers(1, 70), ODD)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(
    faults=st.lists(FAULT, max_size=8),
    form=st.sampled_from(["auto", "flow", "paper"]),
    step_s=st.sampled_from([900, 3600, 86_400]),
    steps=st.sampled_from([1, 3, 24]),
    planned=st.booleans(),
)
def test_whatever_the_sensors_say_forecasts_are_water_temperatures_within_their_bounds(
    faults, form, step_s, steps, planned
):
    nodes = [0, 0, 1, 2, 1]  # two sources and three loads
    supply_c, return_c = BEFORE.supply_c[:70, nodes], BEFORE.return_c[:70, nodes]
    flow_kg_s = BEFORE.flow_kg_s[:70, nodes] * [*FLOW_KG_S / 5, 1, 1, 1]
    heat_kw = 4.18 * flow_kg_s * (supply_c - return_c)
    table = np.array([supply_c, return_c, flow_kg_s, heat_kw, 0 * heat_kw, supply_c])
    for quantity, node, first, rows, value in faults:
        table[quantity, first : first + rows, node] = value
    predictor = Predictor("st", "abc", step_s, horizon_s=steps * step_s, form=form)
    known = np.zeros(5, dtype=bool)
    for row in range(70):
        supply_c, return_c, flow_kg_s, heat_kw, ambient_c, _ = table[:, row]
        predictor.update(
            supply_c, ambient_c[0], return_c=return_c, flow_kg_s=flow_kg_s, heat_kw=heat_kw
        )
        known |= np.isfinite(predictor.readings_c)
        issued = np.array(predictor.forecast(table[5, row + 1 :, :2] if planned else None))
        forecast_c, lower_c, upper_c = issued[..., known]
        assert np.isfinite(issued[..., known]).all()
        assert ((lower_c < forecast_c) & (forecast_c < upper_c)).all()
        assert ((forecast_c >= 0) & (forecast_c <= 200)).all()
