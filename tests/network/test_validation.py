"""The network against measurements and other simulators, on the cases of docs/validation.md."""

import pytest
from numpy.testing import assert_allclose

from benchmarks.validation import destest, measured
from benchmarks.validation.measured import rmse


def test_each_liege_run_is_met_within_0_6_k(data):
    runs = measured.liege(data)
    assert len(runs) >= 3
    for name, run in runs.items():
        assert rmse(run["simulated"] - run["measured"]) < 0.6, name


@pytest.mark.parametrize(("name", "within_k"), [("p2", 1.8), ("p3", 1.7)])
def test_pongau_houses_that_always_draw_are_met(data, name, within_k):
    house = measured.pongau(data)[name]
    assert len(house) == 4 * (96 - 3)
    assert rmse(house["simulated"] - house["measured"]) < within_k


def test_destest_steady_meets_the_closed_forms_and_lies_among_the_published(data):
    results = destest.steady(data)
    ours, published = results.iloc[0], results.iloc[1:]
    assert_allclose(ours.iloc[:3], [69.938, 69.588, 69.451], atol=1e-3, rtol=0)
    assert len(published) == 6
    assert ours.between(published.min(), published.max()).all()


def test_destest_week_follows_the_published_run(data):
    ours, published = destest.week(data, walls=True), destest.published_week(data)
    assert destest.loss_kwh(ours) == pytest.approx(destest.loss_kwh(published), rel=0.03)
    errors = destest.week_errors(ours, published).query("drawing")
    assert rmse(errors["supply_c"]) < 0.5
    assert rmse(errors["return_c"]) < 1


def test_meshed_flows_and_pressures_are_those_of_pandapipes():
    pytest.importorskip("pandapipes")
    from benchmarks.validation import peer

    for network, load_kg_s in peer.meshes().values():
        flow, pressure = peer.steady(network, load_kg_s)
        same_law = flow[flow["turbulent"]]
        assert len(same_law) > 0.9 * len(flow)
        assert_allclose(same_law["ours"], same_law["peer"], rtol=0.01)
        assert_allclose(pressure["ours"], pressure["peer"], atol=0.5)
