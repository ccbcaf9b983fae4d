import numpy as np
import pytest
from numpy.testing import assert_allclose

from agm_twin.core.errors import InputError, RunError
from agm_twin.core.water import Water
from agm_twin.network import hydraulics, topology
from agm_twin.network.hydraulics import gauge_pressures, steady_flows
from agm_twin.network.paths import travel
from tests.network.building import (
    MASS_KG,
    assert_energy_balances,
    boundary,
    cut_pipe,
    network,
    run,
)
from tests.network.friction import drop_kpa

PARALLEL = ("s-l", ("s-l", {"id": "long", "length_m": 4000}))


@pytest.mark.parametrize(("flow_kg_s", "kpa"), [(0.07854, 0.0320), (7.854, 110.87)])
def test_laminar_and_turbulent_drops(flow_kg_s, kpa):
    got = run(cut_pipe(), 60, [boundary(80, flow_kg_s)], water=Water(viscosity_pa_s=0.001))
    assert_allclose(got.supply_drop_kpa[0], [kpa, 0], rtol=1e-4)


@pytest.mark.parametrize("roughness_mm", [0, 0.007, 0.1, 5])
def test_friction_follows_its_law_at_every_reynolds_number(roughness_mm):
    net, flow_kg_s = cut_pipe(roughness_mm=roughness_mm), np.geomspace(1e-6, 3000, 300)
    got = run(net, 60, [boundary(80, flow) for flow in flow_kg_s])
    assert_allclose(got.supply_drop_kpa[:, 0], drop_kpa(net, flow_kg_s), rtol=1e-10)


def test_parallel_pipes_share_the_flow():
    got = run(network(*PARALLEL), 60, [boundary(80, 10)])
    assert_allclose(got.pipe_flow_kg_s[0], [6.725, 3.275], atol=5e-4)
    assert got.supply_drop_kpa[0, 0] == pytest.approx(76.81, abs=0.005)


def test_laminar_flow_splits_by_length():
    assert_allclose(steady_flows(network(*PARALLEL), [0.05], [np.nan]), [0.04, 0.01])


def test_a_balanced_bridge_carries_nothing():
    net = network("s-a", "s-b", "a-b", "a-l", "b-l")
    assert_allclose(steady_flows(net, [6], [np.nan]), [3, 3, 0, 3, 3], atol=1e-10)


def test_no_water_circles_in_a_wide_loop_that_falls_idle():
    wide = {"length_m": 0.5, "diameter_m": 0.8}
    ring = [(name, wide) for name in ("l1-a", "a-l2", "l2-b", "b-c", "c-l1")]
    net = network(("s-l1", {"diameter_m": 0.03}), "s-l1x", "l1x-l1", *ring)
    got = run(net, 60, [boundary(80, [20, 0, far_kg_s]) for far_kg_s in (5, 0, 1e-7)])
    assert not got.flow["l1-a"][1]
    assert got.flow["l1-a"][2] == pytest.approx(0.6e-7, rel=1e-5)  # laminar: 3 pipes against 2


def grid(size):
    def name(x, y):
        return "s" if x == y == 0 else f"l{x}_{y}"

    spots = [(x, y) for x in range(size) for y in range(size - 1)]
    pipes = [f"{name(x, y)}-{name(x, y + 1)}" for x, y in spots]
    return network(*pipes, *(f"{name(y, x)}-{name(y + 1, x)}" for x, y in spots), length_m=50)


def test_a_grid_of_many_loops_balances():
    net, rng = grid(30), np.random.default_rng(0)
    got = run(net, 900, [boundary(80, rng.uniform(0, 0.05, 899)) for _ in range(3)])
    node_kpa = got.supply_drop_kpa[-1]
    expected_kpa = drop_kpa(net, got.pipe_flow_kg_s[-1])
    assert_allclose(node_kpa[net.pipe_to] - node_kpa[net.pipe_from], expected_kpa, atol=1e-9)
    assert_energy_balances(got)


def test_loops_too_tangled_to_solve_are_refused(monkeypatch):
    monkeypatch.setattr(topology, "_MOST_WORK", 1000)
    with pytest.raises(InputError, match="loops cross"):
        steady_flows(grid(10), np.ones(99), [np.nan])


def test_a_solve_that_does_not_converge_names_the_pipe(monkeypatch):
    monkeypatch.setattr(hydraulics, "_MOST_ROUNDS", 2)
    with pytest.raises(RunError, match=r"did not converge.*'long'"):
        steady_flows(network(*PARALLEL), [10], [np.nan])


def test_pumps_hold_the_differential_at_the_worst_load():
    net = network("s1-l1", "l1-l2", "s2-l2")
    got = run(net, 60, [boundary([80, 80], [3, 4], [np.nan, 2], min_differential_kpa=80)])
    first, second, third = drop_kpa(net, np.array([5, 2, 2]))
    assert_allclose(got.supply_drop_kpa[0], [first, first + second, 0, first + second - third])
    head_kpa = 80 + 2 * np.array([first + second, third])
    assert_allclose(got.differential_kpa[0], [80 + 2 * second, 80, *head_kpa])
    assert_allclose(got.pump_kw[0], head_kpa * [0.005, 0.002])


def test_height_lowers_both_pressures_alike():
    found = gauge_pressures(np.array([20.0]), np.array([100.0]), np.array([10.0]), 300, Water())
    assert_allclose(np.ravel(found), [321.9335, 221.9335])


def test_a_closed_valve_sends_the_water_the_long_way():
    rows = [boundary(80, 10, closed=np.array([shut, False])) for shut in (False, True, False)]
    got = run(network(*PARALLEL), 900, rows)
    assert_allclose(got.flow["long"], [3.275, 10, 3.275], atol=5e-4)
    assert got.flow["s-l"][1] == 0
    assert_energy_balances(got)


def test_a_load_that_is_cut_off_gets_nothing():
    row = boundary(80, [1, 2], load_heat_kw=[10, 20], closed=np.array([False, True]))
    got = run(network("s-l1", "l1-l2"), 900, [row])
    assert got.load_flow_kg_s.tolist() == [[1, 0]]
    assert got.unmet_kw.tolist() == [[0, 20]]
    assert got.differential_kpa[0, :2].tolist() == [100, 0]


@pytest.mark.parametrize("planned_kg_s", [0, 1, 2.5])
def test_a_source_that_is_cut_off_serves_its_own_island(planned_kg_s):
    row = boundary([80, 70], [1, 2], [np.nan, planned_kg_s], closed=np.array([False, True, False]))
    got = run(network("s1-l1", "l1-l2", "s2-l2"), 900, [row])
    assert_allclose(got.source_flow_kg_s, [[1, 2]])


def test_sources_that_give_too_much_are_throttled():
    got = run(network("s1-l", "s2-l", "s3-l"), 60, [boundary([80] * 3, 2, [np.nan, 1, 3])])
    assert_allclose(got.source_flow_kg_s, [[0, 0.5, 1.5]])


def test_travel_weighs_paths_and_sources_by_flow():
    net = network("s1-a", "s2-a", "a-l1", ("a-l1", {"id": "long", "length_m": 4000}), "a-l2")
    flow_kg_s = steady_flows(net, [10, 0], [np.nan, 2])
    share, delay_s = travel(net, flow_kg_s, np.array([np.nan, 2]))
    assert_allclose(share, [[0.8, 0.2], [0, 0]])
    # Over parallel pipes the mean delay is their whole mass over their whole flow.
    assert_allclose(delay_s, [MASS_KG / np.array([8, 2]) + 5 * MASS_KG / 10, [np.nan] * 2])


def test_travel_counts_the_walls_as_the_simulation_does():
    net = cut_pipe(4, wall_j_per_m_k=5000, loss_w_per_m_k=0)
    outlet_c = run(net, 60, [boundary(80, 2)] * 300, before=boundary(60, 2)).supply["l"]
    mean_delay_s = 60 * ((80 - outlet_c) / 20).sum()
    assert mean_delay_s == pytest.approx((MASS_KG + 5000 * 1000 / 4180) / 2)
    assert travel(net, np.full(4, 2.0), np.array([2.0]))[1].item() == pytest.approx(mean_delay_s)


def test_travel_takes_flows_that_run_in_a_circle():
    net = network("s-a", "a-b", "b-c", "c-a", "b-l1", "c-d", "d-l2", "l2-e", "e-d")
    share, delay_s = travel(net, np.array([2.0, 3, 1, 1, 2, 0, 1, 1, 1]), np.array([np.nan]))
    assert_allclose(share, [[1], [0]])
    # With one way out, the mean stay is the mass of the five fed pipes over the flow.
    assert_allclose(delay_s, [[5 * MASS_KG / 2], [np.nan]])


def test_travel_has_no_delays_while_nothing_flows():
    share, delay_s = travel(cut_pipe(2), np.zeros(2), np.array([np.nan]))
    assert share.item() == 0
    assert np.isnan(delay_s.item())
