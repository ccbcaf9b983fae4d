"""The flow-aware model against closed forms and cumulative mass, and its fit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import agm_twin
from agm_twin.agm.estimation.flow_fit import estimate_flow
from agm_twin.agm.flow_form import FlowModel
from agm_twin.core.errors import InputError
from agm_twin.metering.readings import Readings
from tests.agm import recordings
from tests.agm.recordings import COOLING_S, DAY, FLOW_KG_S, changed, recording, rms


def model_of(trunk_kg, service_kg, flow_kg_s, cooling_s=COOLING_S, step_s=900.0, lag_s=0.0):
    trunk_kg, service_kg = np.array(trunk_kg, float)[:, None], np.array(service_kg, float)
    none = np.zeros_like(service_kg)
    return FlowModel(
        ("plant",),
        tuple("ab"[: len(service_kg)]),
        step_s,
        flow_kg_s=np.array([sum(flow_kg_s), *flow_kg_s], float),
        trunk_follows_loads=np.array([True]),
        share=np.ones_like(trunk_kg),
        trunk_kg=trunk_kg,
        trunk_loss_w_per_k=trunk_kg * 4180 / cooling_s,
        delay_sd_s=0 * trunk_kg,
        loss_sd=0 * trunk_kg,
        service_kg=service_kg,
        service_loss_w_per_k=service_kg * 4180 / cooling_s,
        lag_s=none + lag_s,
        offset_k=none,
        rows=none + 1,
        return_offset_k=np.zeros(1),
    )


def inputs(source_c, flow_kg_s, step_s):
    """One load, and a ground of 10 °C."""
    pair = np.ones((len(source_c), 2))
    columns = source_c[:, None] * pair, 40 * pair, np.c_[flow_kg_s] * pair, np.nan * pair
    return Readings(("plant",), ("a",), step_s, *columns, 10 * pair[:, 0])


def pipe_p(step_s):
    """1,000 m of 0.1 m at 0.3 W/(m K), cut in two."""
    return model_of([7000.0], [853.98], [2.0], 109_432, step_s)


def test_a_front_arrives_after_the_pipes_mass_has_passed():
    # 7,854 kg at 2 kg/s take 3,927 s and keep exp(-3927 / 109432) of the excess over 10 °C.
    source_c = np.r_[[60.0] * 20, [80.0] * 20]
    supply_c = pipe_p(300).predict(inputs(source_c, np.full(40, 2.0), 300))[0][:, 0]
    assert supply_c[32:35] == pytest.approx([58.238, 75.797, 77.533], abs=0.001)


def test_a_front_arrives_sooner_when_the_flow_rises_behind_it():
    # 3,600 kg in the first 1,800 s and the rest at 4 kg/s: 2,863.5 s.
    seconds = np.arange(-100, 3000)
    readings = inputs(np.where(seconds < 0, 60.0, 80.0), np.where(seconds < 1800, 2.0, 4.0), 1)
    supply_c = pipe_p(1).predict(readings)[0][100:, 0]
    assert supply_c[2862] < 60
    assert supply_c[2864] == pytest.approx(78.192, abs=0.002)


def test_varying_flows_and_standstill_agree_with_cumulative_mass():
    flow_kg_s = FLOW_KG_S * np.random.default_rng(1).uniform(0.3, 2, (2 * DAY, 2))
    flow_kg_s[0], flow_kg_s[60:80, 0] = FLOW_KG_S, 0
    readings = recording(2, flow_kg_s=flow_kg_s, noise_k=0)
    model = model_of(recordings.TRUNK_KG, recordings.SERVICE_KG, FLOW_KG_S)
    error_k = model.predict(readings)[0] - readings.supply_c[:, 1:]
    assert np.abs(error_k[flow_kg_s > 0]).max() < 0.1  # the reference has 60 points a row


@given(
    trunk_kg=st.floats(10, 30_000),
    service_kg=st.floats(10, 3000),
    lag_s=st.just(0.0) | st.floats(10, 2000),
    flow_kg_s=st.floats(0.5, 8),
)
def test_at_constant_flow_it_is_the_papers_model(trunk_kg, service_kg, lag_s, flow_kg_s):
    model = model_of([trunk_kg], [service_kg], [2.0], lag_s=lag_s)
    source_c = 80 + np.random.default_rng(0).normal(0, 5, 220)
    readings = inputs(source_c, np.full(220, flow_kg_s), 900)
    readings = changed(readings, "return_c", np.s_[:, 1], source_c[::-1] / 2)
    taps = model.linear(np.full(2, flow_kg_s))
    tapped = taps.predict(source_c[:, None], readings.return_c[:, 1:], readings.ambient_c)
    for ours_c, papers_c in zip(model.predict(readings), tapped, strict=True):
        assert ours_c[150:] == pytest.approx(papers_c[150:], abs=1e-4)
    assert taps.supply.min() >= 0
    assert 0 < taps.supply_ambient[0] < 1


def test_without_a_lag_its_taps_are_the_two_of_the_node_method():
    # 3,927 s are 4.363 rows of 900 s.
    taps = pipe_p(900).linear().supply[0, 0]
    assert np.flatnonzero(taps).tolist() == [4, 5]
    assert taps[4:6] == pytest.approx(np.exp(-3927 / 109_432) * np.array([0.6367, 0.3633]), 1e-3)


@given(
    source_c=arrays(float, 40, elements=st.floats(20, 130)),
    flow_kg_s=arrays(float, 40, elements=st.sampled_from([0.0, np.nan, 1e5]) | st.floats(0, 20)),
    trunk_kg=st.floats(0, 1e6),
    lag_s=st.floats(0, 7200),
)
def test_water_is_never_warmer_than_it_has_been_nor_colder_than_the_ground(
    source_c, flow_kg_s, trunk_kg, lag_s
):
    model = model_of([trunk_kg], [500.0], [2.0], lag_s=lag_s)
    supply_c = model.predict(inputs(source_c, flow_kg_s, 900))[0][:, 0]
    assert (supply_c >= 10 - 1e-6).all()
    assert (supply_c <= np.maximum.accumulate(source_c) + 1e-6).all()


@pytest.mark.parametrize("trunk_kg", [(2000, 6000), (12_000, 25_000), (60_000, 110_000)])
def test_the_fit_finds_mass_loss_and_offset_and_predicts_other_flows(trunk_kg):
    readings, later = (recording(trunk_kg=trunk_kg, swing=swing) for swing in (0.3, 0.6))
    offset = changed(readings, "supply_c", np.s_[:, 2], readings.supply_c[:, 2] + 1)
    model = estimate_flow(offset)
    found = model.summary()
    assert found["mass_kg"].to_numpy() == pytest.approx(trunk_kg + recordings.SERVICE_KG, rel=0.1)
    kept = np.exp(-found["delay_s"].to_numpy() / COOLING_S)
    assert found["loss_share"].to_numpy() == pytest.approx(1 - kept, abs=0.005)
    assert model.offset_k == pytest.approx([0, 1], abs=0.3)
    assert found["identified"].all()
    supply_c, return_c = model.predict(later)
    assert rms((supply_c - later.supply_c[:, 1:] - [0, 1])[DAY:]) < 0.25
    assert rms((return_c - later.return_c[:, :1])[DAY:]) < 0.3


def test_flows_that_follow_from_heat_give_the_same_fit():
    readings = recording(2)
    heat_kw = readings.flow_kg_s * 4.18 * (readings.supply_c - readings.return_c)
    from_heat = replace(readings, heat_kw=heat_kw, flow_kg_s=np.nan * heat_kw)
    assert estimate_flow(from_heat).delay_s == pytest.approx(estimate_flow(readings).delay_s, 1e-4)


def test_the_fit_tells_two_sources_apart():
    one, two = recording(swing=0, seed=1), recording(swing=0, seed=2, trunk_kg=(30_000, 5000))
    mixed_c = [0.7, 0.2] * one.supply_c[:, 1:] + [0.3, 0.8] * two.supply_c[:, 1:]
    supply_c = np.column_stack([one.supply_c[:, 0], two.supply_c[:, 0], mixed_c])
    none = np.nan * supply_c
    flow_kg_s = np.ones_like(supply_c) * [2, 3, 2, 3]
    model = estimate_flow(
        Readings(("s", "t"), ("a", "b"), 900, supply_c, none, flow_kg_s, none, one.ambient_c)
    )
    assert model.share == pytest.approx(np.array([[0.7, 0.3], [0.2, 0.8]]), abs=0.03)
    # Trunk over 5 kg/s, and service pipe over the load's flow.
    assert model.delay_s == pytest.approx(np.array([[2550, 6150], [5300, 1300]]), abs=150)


def test_a_flat_supply_leaves_the_delay_unidentified():
    found = estimate_flow(recording(source_c=np.full(2 * DAY, 80.0), swing=0)).summary()
    assert not found["identified"].any()
    assert found["note"].str.contains("varied too little").all()


def test_too_few_rows_are_refused_with_what_would_do():
    with pytest.raises(InputError, match="At least 12 are needed"):
        estimate_flow(recording(1)[:8])


def test_on_pongau_the_fitted_delays_are_those_of_the_pipes(data):
    series = data / "pongau" / "series.csv"
    fitted = agm_twin.fit(series, "p1")
    derived = agm_twin.derive(data / "pongau", series)
    of_pipes_s = [derived.delay_s[derived.loads.index(load)] for load in fitted.loads]
    assert fitted.form == "flow"
    assert fitted.delay_s == pytest.approx(np.array(of_pipes_s), rel=0.15)
