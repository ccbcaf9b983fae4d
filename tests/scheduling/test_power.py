"""The grid's side, against closed forms, HiGHS, pandapower and the Polish grid's known optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from agm_twin import dispatch
from tests.scheduling.cases import matpower, on_grid, write


def test_one_hour_of_the_polish_grid_costs_its_known_optimum(data, tmp_path):
    grid = data / "polish-grid" / "pglib_opf_case2383wp_k.m"
    kpis = dispatch(write(tmp_path, {"dispatch": {"grid": str(grid), "hours": 1}})).kpis
    assert kpis["cost_eur"] == pytest.approx(1_796_340, rel=1e-5)
    assert (kpis["status"], kpis["grid_violation_h"]) == ("optimal", 0)


@pytest.mark.parametrize(("step", "steps"), [("1h", 2), ("15min", 8), ("2h", 1)])
def test_quadratic_costs_meet_at_one_marginal_cost(tmp_path, step, steps):
    grid = matpower([100], [(1, 0, 200, 0.1, 10), (1, 0, 200, 0.3, 14)])
    result = dispatch(on_grid(tmp_path, grid, {"hours": 2, "step": step}))
    # 10 + 0.2 a = 14 + 0.6 b and a + b = 100.
    assert list(result.schedule["gen1.power_mw"]) == pytest.approx([80] * steps)
    assert list(result.prices["price_eur_mwh"]) == pytest.approx([26] * steps)
    assert result.kpis["cost_eur"] == pytest.approx(2 * (640 + 800 + 120 + 280))


@pytest.mark.parametrize("ends", [(1, 3), (3, 1)])
def test_a_full_line_of_a_triangle_parts_the_prices(tmp_path, ends):
    lines = [(*ends, 0.1, 50), (1, 2, 0.1, 0), (2, 3, 0.1, 0)]
    grid = matpower([0, 0, 90], [(1, 0, 200, 0, 10), (2, 0, 200, 0, 30)], lines)
    result = dispatch(on_grid(tmp_path, grid))
    # The line carries 2a/3 + b/3. One more MW at bus 3 takes 2 more of b and 1 less of a.
    assert list(result.units["power_mwh"]) == pytest.approx([60, 30])
    assert list(result.prices["price_eur_mwh"]) == pytest.approx([10, 30, 50])
    assert list(result.lines["price_eur_mwh"]) == pytest.approx([60, 0, 0], abs=1e-5)


def test_a_slow_generator_leaves_a_step_in_demand_to_a_dear_one(tmp_path):
    slow = {"id": "slow", "bus": 1, "max_mw": 100, "cost_eur_mwh": 10, "ramp_mw_h": 40}
    period = {"hours": 1.5, "step": "30min", "load_scale": [0.2, 1, 1]}
    grid = matpower([100], [(1, 0, 100, 0, 50)])
    result = dispatch(on_grid(tmp_path, grid, period, generators=[slow]))
    assert list(result.schedule["slow.power_mw"]) == pytest.approx([20, 40, 60])


def test_wind_that_must_be_curtailed_makes_the_price_negative(tmp_path):
    farm = {"id": "w", "bus": 1, "capacity_mw": 100, "available": 0.8, "curtailment_eur_mwh": 15}
    result = dispatch(on_grid(tmp_path, matpower([60], [(1, 10, 100, 0, 50)]), wind=[farm]))
    assert result.kpis["wind_curtailed_mwh"] == pytest.approx(30)
    assert result.kpis["cost_eur"] == pytest.approx(10 * 50 + 30 * 15)
    assert result.prices["price_eur_mwh"].item() == pytest.approx(-15)


def test_each_island_serves_itself(tmp_path):
    grid = matpower([10, 0, 20], [(1, 0, 99, 0, 5), (2, 0, 99, 0, 70)], [(2, 3, 0.1, 0)])
    result = dispatch(on_grid(tmp_path, grid))
    assert list(result.prices["price_eur_mwh"]) == pytest.approx([5, 70, 70])
    assert result.kpis["cost_eur"] == pytest.approx(10 * 5 + 20 * 70)


def test_a_piecewise_cost_is_followed_to_its_kink(tmp_path):
    grid = matpower([100], [(1, 0, 100, 0, 99), (1, 0, 100, 0, 25)])
    grid = grid.replace("2 0 0 3 0 99 0", "1 0 0 3 0 100 40 500 100 2900")  # 10, then 40 €/MWh
    assert dispatch(on_grid(tmp_path, grid)).kpis["cost_eur"] == pytest.approx(500 + 60 * 25)


def with_angles(loads_mw, generators, lines):
    """The textbook form, with an angle for each bus and every line's limit, solved by HiGHS."""
    buses = len(loads_mw)
    start, end, x, limit_mw, tap, shift = np.transpose(lines)
    ends = np.eye(buses)[start.astype(int) - 1] - np.eye(buses)[end.astype(int) - 1]
    flow = np.c_[np.zeros((len(lines), len(generators))), ends * (100 / (x * tap))[:, None]]
    shifted_mw = 100 / (x * tap) * np.radians(shift)
    fed = np.c_[np.eye(buses)[:, [g[0] - 1 for g in generators]], np.zeros((buses, buses))]
    return linprog(
        [g[4] for g in generators] + [0] * buses,
        np.r_[flow, -flow],
        np.r_[limit_mw + shifted_mw, limit_mw - shifted_mw],
        fed - ends.T @ flow,
        loads_mw - ends.T @ shifted_mw,
        [g[1:3] for g in generators] + [(0, 0)] + [(None, None)] * (buses - 1),
    )


@given(st.integers(0, 10**6), st.sampled_from([3, 10, 60]))
def test_cost_and_prices_are_those_of_the_grid_with_all_its_lines(tmp_path_factory, seed, buses):
    rng = np.random.default_rng(seed)
    loads_mw = rng.uniform(5, 30, buses)
    generators = [(bus + 1, 0, 150, 0, rng.uniform(5, 100)) for bus in range(buses)]
    pairs = [(bus + 1, rng.integers(bus) + 1) for bus in range(1, buses)]
    pairs += [rng.choice(buses, 2, replace=False) + 1 for _ in range(buses // 2)]
    lines = [
        (*pair, *rng.uniform((0.1, 10, 0.9, -0.3), (0.3, 30, 1.1, 0.3)).tolist()) for pair in pairs
    ]
    folder = tmp_path_factory.mktemp("grid")
    result = dispatch(on_grid(folder, matpower(loads_mw, generators, lines)))
    expected = with_angles(loads_mw, generators, lines)
    assert result.kpis["cost_eur"] == pytest.approx(expected.fun, rel=1e-7)
    assert result.kpis["bound_eur"] <= expected.fun * (1 + 1e-9)
    prices = result.prices["price_eur_mwh"].to_numpy()
    assert prices == pytest.approx(expected.eqlin.marginals, abs=0.01)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("switches_closed", [False, True])
def test_a_pandapower_grid_carries_pandapowers_dc_flows(tmp_path, switches_closed):
    networks = pytest.importorskip("pandapower.networks")
    import pandapower

    net = networks.create_cigre_network_mv()
    net.switch["closed"] |= switches_closed
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    pandapower.rundcpp(net)
    market = {"id": "m", "price_eur_mwh": 80, "import_mw": 100}
    period = {"grid": "grid.json", "hours": 1}
    result = dispatch(write(tmp_path, {"dispatch": period, "markets": [market]}))
    theirs = np.abs([*net.res_line["p_from_mw"], *net.res_trafo["p_hv_mw"]])
    ours = result.lines["flow_mw"].abs()
    assert sorted(ours[ours > 1e-6]) == pytest.approx(sorted(theirs[theirs > 1e-6]), abs=1e-3)
    assert result.kpis["cost_eur"] == pytest.approx(80 * net.load["p_mw"].sum())


def test_a_power_grid_model_line_is_limited_by_its_rated_current(tmp_path):
    line = '"from_status": 1, "to_status": 1, "r1": 0.1, "x1": 0.4, "c1": 0, "tan1": 0, "i_n": 100'
    (tmp_path / "grid.json").write_text(
        '{"version": "1.0", "type": "input", "is_batch": false, "attributes": {}, "data": {'
        '"node": [{"id": 1, "u_rated": 10000}, {"id": 2, "u_rated": 10000}],'
        f'"line": [{{"id": 3, "from_node": 1, "to_node": 2, {line}}}],'
        '"source": [{"id": 4, "node": 1, "status": 1, "u_ref": 1}], "sym_load": [{"id": 5,'
        '"node": 2, "status": 1, "type": 0, "p_specified": 3e6, "q_specified": 0}]}}'
    )
    content = {
        "dispatch": {"grid": "grid.json", "hours": 1},
        "markets": [{"id": "m", "price_eur_mwh": 80, "import_mw": 100}],
        "generators": [{"id": "diesel", "bus": 2, "max_mw": 5, "cost_eur_mwh": 300}],
    }
    schedule = dispatch(write(tmp_path, content)).schedule
    assert schedule["m.power_mw"].item() == pytest.approx(3**0.5 * 10 * 0.1)  # √3 × 10 kV × 100 A
