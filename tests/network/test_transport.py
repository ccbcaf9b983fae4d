"""Heat transport against closed forms on pipe P."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agm_twin.network.graph import Network
from tests.network.building import (
    MASS_KG,
    TAU_S,
    assert_energy_balances,
    boundary,
    cut_pipe,
    follow_the_water,
    network,
    run,
    tables,
)


def cooled(start_c, after_s):
    return 10 + (start_c - 10) * np.exp(-after_s / TAU_S)


@pytest.mark.parametrize("step_s", [1, 7.5, 300, 3926.99, 86_400])
@pytest.mark.parametrize(
    ("flow_kg_s", "outlet_c"), [(5, 79.002), (2, 77.533), (0.05, 26.661), (0.01, 10.053)]
)
def test_steady_outlet_and_loss_do_not_depend_on_the_step(step_s, flow_kg_s, outlet_c):
    row = boundary(80, flow_kg_s, load_return_c=[10.0])  # a return at ambient loses nothing
    got = run(cut_pipe(), step_s, [row] * 30)
    assert_allclose(got.supply["l"], outlet_c, atol=5e-4)
    assert_allclose(got.supply["l"], cooled(80, MASS_KG / flow_kg_s), atol=1e-9, rtol=0)
    assert_allclose(got.loss_kw, flow_kg_s * 4.18 * (80 - got.supply["l"]), rtol=1e-9)


@pytest.mark.parametrize("parts", [1, 10, 100])
def test_a_front_stays_sharp_however_the_pipe_is_cut(parts):
    got = run(cut_pipe(parts), 300, [boundary(80, 2)] * 20, before=boundary(60, 2))
    assert_allclose(got.supply["l"], [58.238] * 13 + [75.797] + [77.533] * 6, atol=1e-3)


@pytest.mark.parametrize("parts", [1, 10])
def test_a_front_speeds_up_with_the_flow(parts):
    rows = [boundary(80, 2)] * 1800 + [boundary(80, 4)] * 1070
    outlet_c = run(cut_pipe(parts), 1, rows, before=boundary(60, 2)).supply["l"]
    cold_c = cooled(60, 2863.5)
    assert outlet_c[2862] == pytest.approx(cold_c, abs=0.005)
    assert outlet_c[2864] == pytest.approx(78.192, abs=0.005)
    arrival_s = 2864 - (outlet_c[2863] - cold_c) / (78.192 - cold_c)
    assert arrival_s == pytest.approx(2863.5, abs=0.01)


@pytest.mark.parametrize(("parts", "within_k"), [(1, 0.005), (100, 0.05)])
@pytest.mark.parametrize("step_s", [60, 900, 3600, 86_400])
def test_any_history_of_flow_inlet_and_ambient_matches_traced_drops(parts, within_k, step_s):
    rng = np.random.default_rng(step_s)
    flow_kg_s = rng.uniform(0.5, 5, 120) * rng.choice([1, 1, 1, 0.02, 0], 120)
    flow_kg_s[0] = 2
    inlet_c, ambient_c = rng.uniform(60, 90, 120), rng.uniform(5, 15, 120)
    rows = [
        boundary(t, q, ambient_c=a) for t, q, a in zip(inlet_c, flow_kg_s, ambient_c, strict=True)
    ]
    got = run(cut_pipe(parts), step_s, rows)
    expected_c = follow_the_water(step_s, flow_kg_s, inlet_c, ambient_c, samples=20_000)
    assert_allclose(got.supply["l"][flow_kg_s > 0], expected_c[flow_kg_s > 0], atol=within_k)
    assert_energy_balances(got)


@pytest.mark.parametrize("step_s", [60, 3600])
def test_standing_water_cools_towards_ambient(step_s):
    count = 86_400 // step_s
    got = run(cut_pipe(), step_s, [boundary(80, 0)] * count, initial_c=80)
    at_end_c = got.stored_kwh * 3600 / (2 * MASS_KG * 4.18)
    hours = np.array([1, 6, 24])
    assert_allclose(at_end_c[hours * 3600 // step_s - 1], [77.735, 67.461, 41.784], atol=1e-3)
    fall_k = -np.diff(cooled(80, np.arange(count + 1) * step_s))
    for mean_c in (got.supply["s"], got.supply["l"], got.back["s"], got.back["l"]):
        assert_allclose(mean_c, 10 + fall_k * TAU_S / step_s, atol=1e-9)


def test_a_stopped_pipe_shows_each_node_the_water_at_its_own_end():
    got = run(cut_pipe(), 1, [boundary(80, 0)], before=boundary(80, 0.05))
    assert_allclose([got.supply["s"][0], got.supply["l"][0]], [80, 26.661], atol=0.005)


@pytest.mark.parametrize("step_s", [10, 100, 600])
def test_after_reversal_the_last_water_in_leaves_first(step_s):
    net = network(("s1-l1", {"length_m": 1e-4}), "l1-l2", ("s2-l2", {"length_m": 1e-4}))
    count = 1200 // step_s
    rows = [
        boundary([inlet_c, 50], [0, 2], [np.nan, 0]) for inlet_c in (70, 90) for _ in range(count)
    ]
    rows += [boundary([90, 50], [0, 0], [np.nan, 0])] * count
    rows += [boundary([90, 50], [4, 0], [np.nan, 4])] * (count + 1)
    got = run(net, step_s, rows, initial_c=30)
    back_s = (np.arange((count + 1) * 200) + 0.5) * step_s / 200
    entered_s = np.maximum(2400 - 2 * back_s, 0)
    start_c = np.select([entered_s > 1200, entered_s > 0], [90, 70], 30)
    expected_c = cooled(start_c, 3600 + back_s - entered_s).reshape(-1, 200).mean(axis=1)
    assert_allclose(got.supply["l1"][3 * count :], expected_c, atol=0.005)
    assert got.flow["l1-l2"][[0, 2 * count, -1]].tolist() == [2, 0, -4]
    assert_energy_balances(got)


def test_swapped_ends_and_shuffled_rows_change_only_signs():
    nodes, pipes = tables("s-a", "a-l1", "a-b", "b-l2", "l1-b", "b-c", wall_j_per_m_k=3000)
    swapped = pipes.rename(columns={"from": "to", "to": "from"}).iloc[[4, 2, 0, 5, 1, 3]]
    rng = np.random.default_rng(0)
    inputs = [(rng.uniform(60, 90), rng.uniform(0, 4, 2)) for _ in range(40)]
    one = run(Network.from_tables(nodes, pipes), 900, [boundary(t, q) for t, q in inputs])
    other = run(
        Network.from_tables(nodes[::-1], swapped), 900, [boundary(t, q[::-1]) for t, q in inputs]
    )
    for node in nodes["id"]:
        assert_allclose(other.supply[node], one.supply[node], atol=1e-8, rtol=0)
        assert_allclose(other.back[node], one.back[node], atol=1e-8, rtol=0)
    for pipe in pipes["id"]:
        assert_allclose(other.flow[pipe], -one.flow[pipe], atol=1e-10)


def test_dead_ends_and_idle_loads_leave_the_rest_alone():
    net = network("s-l1", "s-a", "a-b", "b-s", "l1-l2")
    got = run(net, 900, [boundary(80, [2, 0], load_heat_kw=[0, 7])] * 3)
    assert_allclose(got.supply["l1"], 77.533, atol=1e-3)
    assert_allclose([got.supply[node] for node in ("a", "b", "l2")], 10)
    assert_allclose(got.unmet_kw, [[0, 7]] * 3)


@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize("flow_kg_s", [0, 1e-320, 1e-25])
def test_no_flow_at_all_is_a_normal_run(method, flow_kg_s):
    net = network("s-a", "a-l", "s-l", wall_j_per_m_k=2000)
    got = run(net, 900, [boundary(80, flow_kg_s)] * 3, method=method)
    assert_allclose([got.supply["l"], got.back["s"], got.loss_kw + 10], 10)


@pytest.mark.parametrize("pipes", [("s1-a", "s2-a", "a-l"), ("s1-s2", "s2-l"), ("s1-l", "s2-l")])
def test_streams_mix_by_mass(pipes):
    got = run(network(*pipes, loss_w_per_m_k=0), 60, [boundary([80, 60], 4, [np.nan, 3])])
    assert got.supply["l"][0] == pytest.approx(65, abs=1e-9)
    assert got.supply["s2"][0] == 60
    assert_allclose(got.source_heat_kw[0], [1 * 4.18 * 15, 3 * 4.18 * -5])


def test_a_load_at_an_inner_node_mixes_into_the_return_and_shows_its_own():
    row = boundary(80, [1, 3], load_return_c=[50, 30])
    got = run(network("s-l1", "l1-l2", loss_w_per_m_k=0), 60, [row])
    assert_allclose([got.back[node][0] for node in ("l1", "l2", "s")], [50, 30, 35])


@pytest.mark.parametrize(
    ("supply_c", "asked_kw", "heat_kw", "return_c"),
    [(80, 100, 20.9, 30), (80, 4.18, 4.18, 70), (25, 100, 0, 25)],
)
def test_heat_beyond_the_return_floor_is_unmet(supply_c, asked_kw, heat_kw, return_c):
    got = run(cut_pipe(loss_w_per_m_k=0), 60, [boundary(supply_c, 0.1, load_heat_kw=[asked_kw])])
    found = [got.load_heat_kw.item(), got.unmet_kw.item(), got.back["l"].item()]
    assert_allclose(found, [heat_kw, asked_kw - heat_kw, return_c], atol=1e-9)


def test_hundreds_of_return_fronts_keep_their_own_delays_at_constant_flow():
    rng = np.random.default_rng(1)
    length_m, count = rng.uniform(1, 100, 300), 12
    services = [(f"a-l{i:03}", {"length_m": length}) for i, length in enumerate(length_m)]
    net = network(("s-a", {"diameter_m": 0.2}), *services)
    return_c = rng.uniform(30, 50, (count, 300))
    got = run(net, 3600, [boundary(80, [0.1] * 300, load_return_c=row) for row in return_c])
    service_s, main_s = MASS_KG * length_m / 100, 4 * MASS_KG / 30
    gain = np.exp(-(service_s + main_s / 4) / TAU_S)
    lag, late = np.divmod((service_s + main_s) / 3600, 1)
    rows = np.arange(count)[:, None] - lag.astype(int)
    now_c, before_c = (return_c[(rows - k).clip(0), np.arange(300)] for k in (0, 1))
    expected_c = 10 + (gain * ((1 - late) * now_c + late * before_c - 10)).mean(axis=1)
    assert_allclose(got.back["s"], expected_c, atol=1e-9, rtol=0)


WALL_J_M_K = 5000
WALL_KG = WALL_J_M_K * 1000 / 4180


@pytest.mark.parametrize("flow_kg_s", [2, 0.05, 0.01])
def test_a_wall_does_not_change_the_steady_state(flow_kg_s):
    got = run(cut_pipe(wall_j_per_m_k=WALL_J_M_K), 900, [boundary(80, flow_kg_s)] * 5)
    assert_allclose(got.supply["l"], cooled(80, MASS_KG / flow_kg_s), atol=1e-6)


def test_a_wall_slows_the_cooling_of_standing_water():
    got = run(cut_pipe(wall_j_per_m_k=WALL_J_M_K), 3600, [boundary(80, 0)] * 24, initial_c=80)
    at_end_c = got.stored_kwh[-1] * 3600 / (2 * (MASS_KG + WALL_KG) * 4.18)
    assert at_end_c == pytest.approx(cooled(80, 86_400 * MASS_KG / (MASS_KG + WALL_KG)))


@pytest.mark.parametrize("step_s", [30, 900, 7200])
def test_a_wall_is_a_first_order_lag_behind_the_delay(step_s):
    net = cut_pipe(wall_j_per_m_k=WALL_J_M_K, loss_w_per_m_k=0)
    count = 14_400 // step_s
    got = run(net, step_s, [boundary(80, 2)] * count, before=boundary(60, 2))
    since_s, lag_s = (np.arange(count + 1) * step_s - MASS_KG / 2).clip(0), WALL_KG / 2
    integral = since_s + lag_s * np.exp(-since_s / lag_s)
    assert_allclose(got.supply["l"], 60 + 20 * np.diff(integral) / step_s, atol=1e-6)


def test_walled_pipes_in_a_row_give_the_same_at_short_and_long_steps():
    net = cut_pipe(10, wall_j_per_m_k=WALL_J_M_K)
    short, long = (
        run(net, step_s, [boundary(80, 2)] * (7200 // step_s), before=boundary(60, 2)).supply["l"]
        for step_s in (5, 900)
    )
    assert_allclose(long, short.reshape(8, -1).mean(axis=1), atol=0.1)


@pytest.mark.parametrize("step_s", [300, 900, 3600])
def test_two_walls_in_a_row_are_a_second_order_lag(step_s):
    net, count = cut_pipe(2, wall_j_per_m_k=4 * WALL_J_M_K, loss_w_per_m_k=0), 21_600 // step_s
    got = run(net, step_s, [boundary(80, 2)] * count, before=boundary(60, 2))
    since_s, lag_s = (np.arange(count + 1) * step_s - MASS_KG / 2).clip(0), WALL_KG
    integral = since_s + (2 * lag_s + since_s) * np.exp(-since_s / lag_s)
    assert_allclose(got.supply["l"], 60 + 20 * np.diff(integral) / step_s, atol=0.05)
