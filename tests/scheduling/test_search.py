"""The tanks' rule and the proof of the gap, against HiGHS's branch and bound."""

import json

import numpy as np
import piqp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import milp

from agm_twin import RunError, dispatch
from tests.scheduling import cases
from tests.scheduling.cases import MW_PER_K, wasteful

STORM = [-60, -80, -75, -90, -40, -85, -70, -20]


def least_cost_eur(price):
    """The scenario `wasteful`, written out from the physics with a binary for each hour."""
    n = len(price)
    supply, heat, indoor, charge, discharge, stored, filling = np.split(np.eye(7 * n), 7)
    kept = np.exp(-cases.LOSS_W_PER_M_K * cases.LENGTH_M / (1e6 * MW_PER_K))
    pipe = kept * (np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), 2, axis=0)) / 2
    before, first = np.eye(n, k=-1), np.eye(n)[0]
    # Water temperatures count from the ground's 8 °C, and rooms from the air's 1 °C.
    leaving = pipe @ supply - heat / MW_PER_K
    power = MW_PER_K * (supply - pipe @ leaving) + charge - discharge
    slow = np.exp(-1 / cases.TIME_CONSTANT_H)
    room = indoor - slow * before @ indoor - (1 - slow) * heat / cases.BUILDING_MW_PER_K
    rows = [
        (supply, 62, 102),
        (supply - np.roll(supply, 1, axis=0), -10, 10),
        (leaving, 22, np.inf),
        (power, 0, 30),
        (power - charge + discharge, 0, np.inf),
        (room, 20 * slow * first, 20 * slow * first),
        (indoor, 17, 23),
        (indoor[-1], 20, 20),
        (stored - before @ stored - 0.8 * charge + discharge / 0.8, 6 * first, 6 * first),
        (stored, 0, 12),
        (stored[-1], 6, 6),
        (charge - 5 * filling, -np.inf, 0),
        (discharge + 5 * filling, -np.inf, 5),
    ]
    exact = {"mip_rel_gap": 1e-9}
    return milp(price @ power, integrality=filling.sum(axis=0), constraints=rows, options=exact).fun


def assert_keeps_the_rule(result):
    assert result.schedule[["tank.charge_mw", "tank.discharge_mw"]].min(axis=1).max() < 1e-5


@pytest.mark.parametrize("heat_model", ["agm", "node"])
def test_negative_prices_break_the_relaxation_but_not_the_schedule(tmp_path, heat_model):
    result = dispatch(wasteful(tmp_path, STORM), heat_model=heat_model, gap=1e-6)
    kpis = result.kpis
    assert kpis["relaxed_tank_conflicts"] > 0
    assert kpis["relaxed_cost_eur"] < kpis["cost_eur"] - 1
    assert kpis["cost_eur"] == pytest.approx(least_cost_eur(STORM), rel=2e-6)
    assert kpis["status"] == "optimal"
    assert_keeps_the_rule(result)


@settings(max_examples=10)
@given(st.lists(st.integers(-100, 40), min_size=3, max_size=6), st.sampled_from([1e-4, 0.05]))
def test_the_true_optimum_lies_within_the_proven_gap(tmp_path_factory, prices, gap):
    result = dispatch(wasteful(tmp_path_factory.mktemp("day"), prices), gap=gap)
    kpis = result.kpis
    assert kpis["bound_eur"] - 1e-4 <= least_cost_eur(prices) <= kpis["cost_eur"] + 1e-4
    assert kpis["cost_eur"] - kpis["bound_eur"] <= gap * max(abs(kpis["cost_eur"]), 1)
    assert_keeps_the_rule(result)


def test_a_search_that_runs_out_of_time_is_not_called_optimal(tmp_path, cli):
    out = tmp_path / "out"
    options = ("--gap", 1e-6, "--time-limit", "0.000001s")
    done = cli("dispatch", wasteful(tmp_path, STORM), "-o", out, *options)
    kpis = json.loads((out / "kpis.json").read_text())
    assert (done.status, kpis["status"]) == (0, "feasible")
    assert kpis["gap"] > 1e-6
    assert kpis["bound_eur"] < least_cost_eur(STORM) <= kpis["cost_eur"] + 1e-4
    assert kpis["storage_saving_eur"] is None
    assert "optimal" not in done.out
    assert "The search stopped" in done.err
    assert "Not proven optimal" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("iterations", [1, 8])
def test_a_solver_that_runs_out_of_iterations_gives_no_schedule(tmp_path, monkeypatch, iterations):
    class Hurried(piqp.SparseSolver):
        def solve(self):
            self.settings.max_iter = iterations
            return super().solve()

    monkeypatch.setattr(piqp, "SparseSolver", Hurried)
    with pytest.raises(RunError, match="the solver stopped before it found a schedule"):
        dispatch("six-bus", tmp_path / "out")
    assert not (tmp_path / "out").exists()
