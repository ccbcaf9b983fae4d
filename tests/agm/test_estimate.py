from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from agm_twin import InputError
from agm_twin.agm.estimation.estimate import estimate
from agm_twin.agm.estimation.irls import _ranked
from agm_twin.agm.estimation.simplex import minimise
from agm_twin.agm.metrics import score
from agm_twin.agm.taps import Taps, mean_lag
from agm_twin.metering.readings import Readings
from benchmarks import plain_estimator
from benchmarks.case_one import TRUTH, by_the_equations, exact_readings, spoiled, wandering
from benchmarks.estimator import made_up_town
from benchmarks.paper_tests import tap_error


def case(seed=0, noise=0.0, outliers=0.0, **options):
    rng = np.random.default_rng(seed)
    exact = exact_readings(rng, **options)
    return exact, spoiled(exact, rng, noise, outliers, inputs_too=True)


def one_load(source_c, taps, step_s=900.0, ambient_c=10.0):
    """Readings of one load with these taps (sources by lags)."""
    taps, ambient_c = np.atleast_2d(taps), np.zeros(len(source_c)) + ambient_c
    load_c = by_the_equations(taps[None], [1 - taps.sum()], source_c, ambient_c)
    supply_c = np.hstack([source_c, load_c])
    names, none = tuple(f"s{k}" for k in range(len(taps))), np.full_like(supply_c, np.nan)
    return Readings(names, ("a",), step_s, supply_c, none, none, none, ambient_c)[taps.shape[1] :]


def with_supply(readings, rows, node, values_c):
    supply_c = readings.supply_c.copy()
    supply_c[rows, node] = values_c
    return replace(readings, supply_c=supply_c)


def delayed_by(lag, taps=(0.6, 0.3)):
    return np.append(np.zeros(lag), taps)


def worst_tap(model):
    taps = model.linear()
    pairs = [*zip(taps.supply, TRUTH.supply, strict=True), *zip(taps.back, TRUTH.back, strict=True)]
    return max(tap_error(*pair) for pair in pairs)


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans())
def test_the_solver_agrees_with_scipy(seed, count, normalise):
    rng = np.random.default_rng(seed)
    design, output = rng.normal(size=(30, count)), rng.normal(size=30)
    guess = rng.normal(size=count)
    found = minimise(design.T @ design, output @ design, np.arange(count), normalise, guess)[0]
    heavy = 1e5 * normalise
    expected = nnls(np.vstack([design, np.full(count, heavy)]), np.append(output, heavy))[0]
    assert found == pytest.approx(expected, abs=1e-6)


SWITCHES = [{}, {"estimator": "lse"}, {"order": 6}, {"normalise": False}, {"sparse": False}]


# Inputs as smooth as the last hide taps on every lag below the 0.1 mK that a fit resolves.
@pytest.mark.parametrize(
    ("memory", "options"),
    [*product([0.0, 0.9], SWITCHES), *product([0.999], SWITCHES[:-1])],
    ids=str,
)
def test_exact_data_gives_the_papers_coefficients(memory, options):
    model = estimate(case(memory=memory)[0][:400], **options)
    assert worst_tap(model) < 1e-6
    assert model.linear().supply_ambient == pytest.approx(TRUTH.supply_ambient, abs=1e-6)
    assert model.linear().back_ambient == pytest.approx(TRUTH.back_ambient, abs=1e-6)


def test_huber_matches_the_plain_algorithm_with_another_solver():
    rng = np.random.default_rng(1)
    readings = spoiled(exact_readings(rng, memory=0), rng, 0.01, 0.1, inputs_too=False)
    inputs = readings.supply_c[:, :2], readings.ambient_c
    starts, theirs = plain_estimator.enumerate_delays(*inputs, readings.supply_c[:, 3], [2, 2], 4)
    ours = estimate(readings, screened=True, offset=False).linear().supply[1]
    found = np.concatenate([ours[k, start : start + 4] for k, start in enumerate(starts)])
    assert found == pytest.approx(theirs[:-1], abs=2e-3)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_taps_are_adjacent_non_negative_and_sum_to_one_whatever_the_data(seed, order):
    readings = case(seed, 0.05, 0.2, rows=150)[1]
    taps = estimate(readings, order=order, screened=seed % 2 == 0).linear()
    for lines, ambient in ((taps.supply, taps.supply_ambient), (taps.back, taps.back_ambient)):
        assert lines.min() >= 0 and ambient.min() >= 0
        assert lines.sum(axis=(1, 2)) + ambient == pytest.approx(1, abs=1e-9)
        for line in lines.reshape(-1, lines.shape[2]):
            assert not line.any() or np.ptp(np.flatnonzero(line)) < order


@pytest.mark.parametrize("sources", [1, 3, 4])
def test_up_to_four_sources_are_recovered(sources):
    exact = made_up_town(np.random.default_rng(sources), sources, 6)
    supply_c, return_c = estimate(exact[:600]).predict(exact)
    assert supply_c[600:] == pytest.approx(exact.supply_c[600:, sources:], abs=1e-6)
    assert return_c[600:] == pytest.approx(exact.return_c[600:, :sources], abs=1e-6)


@pytest.mark.parametrize(
    ("step_s", "lag", "rows"), [(10, 392, 3000), (60, 65, 300), (3600, 20, 200)]
)
def test_a_long_delay_is_found_at_any_step(step_s, lag, rows):
    source_c = wandering(np.random.default_rng(0), rows + lag, 1, 80, 5, 0.95)
    model = estimate(one_load(source_c, delayed_by(lag), step_s))
    assert model.delay_s[0, 0] == pytest.approx((lag + 1 / 3) * step_s)


def test_a_delay_beyond_the_default_range_is_found_when_asked_for():
    readings = one_load(wandering(np.random.default_rng(0), 900, 1, 80, 5, 0.5), delayed_by(120))
    assert not estimate(readings).summary()["identified"].any()
    assert mean_lag(estimate(readings, max_delay_s=36 * 3600).linear().supply) == pytest.approx(
        120 + 1 / 3
    )


SHAPES = {
    "one step": np.repeat([70.0, 90.0], 150),
    "one pulse": np.repeat([70.0, 90.0, 70.0], [150, 1, 150]),
    "square wave": np.tile(np.repeat([65.0, 95.0], 12), 15),
    "random holds": np.random.default_rng(0)
    .uniform(60, 100, 60)
    .repeat(np.tile([1, 2, 5, 30], 15)),
    "two sines": 80 + 5 * np.sin(np.arange(400) / 15) + 2 * np.sin(np.arange(400) / 3.3),
    "long flat, then a step": np.repeat([70.0, 90.0], [100_000, 50]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_set_point_patterns_give_the_exact_taps(shape):
    model = estimate(one_load(SHAPES[shape][:, None], delayed_by(5)))
    assert tap_error(model.linear().supply[0], delayed_by(5)[None]) < 1e-6


def test_a_source_on_a_constant_set_point_keeps_its_share_but_has_no_delay():
    source_c = wandering(np.random.default_rng(0), 400, 2, 80, 5, 0.5)
    source_c[:, 1] = 75.0
    summary = estimate(one_load(source_c, [[0, 0.3, 0.3, 0], [0, 0, 0.2, 0.1]])).summary()
    assert summary["share"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert summary["identified"].tolist() == [True, False]
    assert "constant" in summary["note"][1]


def test_a_sensor_offset_is_told_from_the_loss():
    exact = case()[0]
    taps = estimate(with_supply(exact, slice(None), 3, exact.supply_c[:, 3] + 1.5)).linear()
    assert taps.supply_offset_k == pytest.approx([0, 1.5, 0], abs=1e-6)
    assert taps.supply_ambient == pytest.approx(TRUTH.supply_ambient, abs=1e-6)


def test_gaps_placeholders_and_a_stuck_sensor_leave_the_fit_exact():
    readings = case(memory=0.5)[0]
    for rows, node, value_c in [
        (slice(50, 80), 0, np.nan),
        (slice(100, 400, 17), 1, -999),
        (slice(200, 260), 3, readings.supply_c[200, 3]),
        (slice(300, 340), 0, readings.supply_c[300, 0]),
        (slice(400, 420), 2, 0),
    ]:
        readings = with_supply(readings, rows, node, value_c)
    assert worst_tap(estimate(readings)) < 1e-6


def test_rows_of_standstill_are_left_out():
    exact = case()[0]
    flow_kg_s = np.ones_like(exact.supply_c)
    flow_kg_s[100:380, 3] = 0
    room_c = 20 + np.random.default_rng(0).normal(size=280)
    readings = replace(with_supply(exact, slice(100, 380), 3, room_c), flow_kg_s=flow_kg_s)
    assert worst_tap(estimate(readings, form="paper", estimator="lse")) < 1e-6


def test_a_dead_load_borrows_from_the_others_and_says_so():
    exact = case()[0]
    model = estimate(with_supply(exact, slice(None), 3, np.nan))
    assert np.isfinite(model.predict(exact)[0]).all()
    dead = model.summary().query("load == 'N6'")
    assert not dead["identified"].any() and dead["note"].str.contains("overlap").all()


def test_the_intervals_cover_the_truth_and_are_not_idle():
    true_s = (mean_lag(TRUTH.supply) * 3600).ravel()
    true_loss, delays, losses = TRUTH.supply_ambient.repeat(2), [], []
    for seed in range(30):
        summary = estimate(case(seed, 0.01, memory=0.8)[1]).summary()
        assert summary["identified"].tolist() == np.isfinite(true_s).tolist()
        inside = (summary["delay_low_s"] <= true_s) & (true_s <= summary["delay_high_s"])
        delays += inside[summary["identified"]].tolist()
        losses += (
            (summary["loss_low"] <= true_loss) & (true_loss <= summary["loss_high"])
        ).tolist()
    assert np.mean(delays) > 0.85 and 0.8 < np.mean(losses) < 0.98


@pytest.mark.parametrize("swing_k", [0.0, 1.0])
def test_a_delay_that_the_noise_hides_is_not_claimed(swing_k):
    exact = one_load(80 + swing_k * np.sin(np.arange(400) / 60)[:, None], delayed_by(5))
    for seed in range(10):
        readings = spoiled(exact, np.random.default_rng(seed), 0.005, 0, inputs_too=False)
        path = estimate(readings).summary().iloc[0]
        assert not path["identified"] and "nearly constant" in path["note"]
        assert not path["delay_high_s"] < (5 + 1 / 3) * 900


@given(st.lists(st.sampled_from([0.0, 1.0]) | st.floats(-9, 9), min_size=1), st.integers(0, 999))
def test_the_compiled_selection_agrees_with_sorting(values, rank):
    rank %= len(values)
    assert _ranked(np.array(values), rank) == sorted(values)[rank]


def test_too_few_rows_says_how_many_are_enough():
    exact = case(memory=0)[0]
    with pytest.raises(InputError, match=r"too few rows: there are 20.* at least 35"):
        estimate(exact[:20])
    assert estimate(exact[:35]).loads == exact.loads


@pytest.mark.parametrize("level_c", [80.0, 79.37])
@pytest.mark.parametrize("noise_k", [0.0, 1.0])
def test_a_constant_source_says_what_would_be_enough(level_c, noise_k):
    readings = one_load(np.full((300, 1), level_c), delayed_by(2))
    load_c = readings.supply_c[:, 1] + np.random.default_rng(0).normal(0, noise_k, len(readings))
    with pytest.raises(InputError, match=r"is constant.*2 K or more"):
        estimate(with_supply(readings, slice(None), 1, load_c))


def test_sensors_that_never_overlap_say_so():
    readings = with_supply(case()[0], slice(250), slice(2), np.nan)
    with pytest.raises(InputError, match=r"overlap.*At least 35"):
        estimate(with_supply(readings, slice(250, None), slice(2, None), np.nan))


def test_the_scores_are_the_papers():
    found = score(np.array([51.0, 98, np.nan]), np.array([50.0, 100, 70]))
    assert found == pytest.approx((2.5**0.5, 2.0, 1 - 2.5 / 625, 2))


def test_truncating_keeps_the_sum_of_the_taps():
    line, zero = np.array([[[0.05, 0.1, 0.4, 0.3, 0.05]]]), np.zeros(1)
    short = Taps(line, zero + 0.1, zero, line, zero + 0.1, zero).truncated(2)
    assert short.supply[0, 0] == pytest.approx([0, 0, 0.55, 0.35, 0])
    assert short.back[0, 0] == pytest.approx([0, 0, 0.55, 0.35, 0])
