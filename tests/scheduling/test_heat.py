"""Heating networks in the dispatch: closed forms, the AGM beside the node method, play-back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agm_twin
from agm_twin import dispatch
from benchmarks.dispatch_fitted import with_fitted_models
from tests.scheduling import cases
from tests.scheduling.cases import BOILER, MW_PER_K, one_pipe, six_bus, two_plants

KEPT = np.exp(-cases.LOSS_W_PER_M_K * cases.LENGTH_M / (1e6 * MW_PER_K))
STEADY = {"min_indoor_c": 21, "max_indoor_c": 21, "min_supply_c": 80, "max_supply_c": 80}
# The building draws 0.2 MW/K × 20 K; the water cools towards 8 °C on its way out and back.
STEADY_MW = MW_PER_K * (80 - 8 - KEPT * (KEPT * (80 - 8) - 4 / MW_PER_K))


@pytest.fixture(scope="module")
def node():
    return dispatch("six-bus", heat_model="node").kpis


def assert_near(kpis, node, per_mille):
    assert kpis["cost_eur"] == pytest.approx(node["cost_eur"], rel=per_mille / 1000)
    for key in ("heat_fed_mwh", "chp_heat_mwh"):
        assert kpis[key] == pytest.approx(node[key], rel=0.005)
    assert kpis["status"] == "optimal"


def derived(folder, step_s, flows_kg_s):
    """Write `model.json` for the pipes in the folder."""
    flows = {f"{name}.flow_kg_s": flow for name, flow in flows_kg_s.items()}
    series = pd.DataFrame({"time_s": [0, step_s], "ambient_c": 8, **flows})
    agm_twin.derive(folder, series, folder / "model.json")


@pytest.mark.parametrize("heat_model", ["agm", "node"])
def test_a_steady_day_costs_the_buildings_heat_and_the_pipes_loss(tmp_path, heat_model):
    result = dispatch(one_pipe(tmp_path, STEADY | {"boilers": [BOILER]}), heat_model=heat_model)
    assert result.kpis["cost_eur"] == pytest.approx(24 * 40 * STEADY_MW)
    assert result.kpis["heat_delivered_mwh"] == pytest.approx(24 * 4)
    assert list(result.schedule["town.plant.simulated_heat_mw"]) == pytest.approx(
        [STEADY_MW] * 24, rel=1e-4
    )


def test_a_chp_unit_keeps_to_the_edge_of_its_region_that_pays(tmp_path):
    chp = {"id": "chp", "bus": 1, "corners_mw": [[2, 0], [3, 10], [8, 10], [10, 0]]}
    network = STEADY | {"chp": [chp | {"cost_eur_mwh": 50}]}
    schedule = dispatch(one_pipe(tmp_path, network, [20] * 12 + [90] * 12)).schedule
    edges_mw = [2 + 0.1 * STEADY_MW] * 12 + [10 - 0.2 * STEADY_MW] * 12
    assert list(schedule["chp.power_mw"]) == pytest.approx(edges_mw)


def test_a_heat_pump_runs_while_it_is_cheaper_than_the_boiler(tmp_path):
    pump = {"id": "pump", "bus": 1, "max_mw": 3, "cop": 3}
    network = STEADY | {"boilers": [BOILER], "heat_pumps": [pump]}
    schedule = dispatch(one_pipe(tmp_path, network, [119] * 12 + [121] * 12)).schedule
    assert list(schedule["market.power_mw"]) == pytest.approx([1] * 12 + [0] * 12, abs=1e-4)


def test_six_bus_with_its_agm_is_near_the_node_method_and_holds_in_the_simulator(node):
    kpis = dispatch("six-bus").kpis
    assert_near(kpis, node, 1.05)
    assert max(kpis["comfort_violation_k"], node["comfort_violation_k"]) < 0.2
    assert 0 < kpis["pipe_saving_eur"] < kpis["storage_saving_eur"]


@pytest.mark.parametrize(("form", "step_s"), [("paper", 3600), ("paper", 900), ("flow", 900)])
def test_so_is_an_agm_fitted_to_noisy_meters(tmp_path, node, form, step_s):
    kpis = dispatch(with_fitted_models(six_bus(tmp_path), form=form, step_s=step_s)).kpis
    assert_near(kpis, node, 1.05)
    assert kpis["comfort_violation_k"] < 0.2


def test_the_cost_without_storage_is_that_of_rigid_rooms_behind_an_instant_pipe(tmp_path):
    pump = {"id": "pump", "bus": 1, "max_mw": 30, "cop": 2}
    network = {"heat_pumps": [pump], "min_supply_c": 80}
    kpis = dispatch(one_pipe(tmp_path, network, [20] * 12 + [100] * 12)).kpis
    assert kpis["cost_without_storage_eur"] == pytest.approx(STEADY_MW / 2 * 12 * (20 + 100))
    assert kpis["storage_saving_eur"] == kpis["cost_without_storage_eur"] - kpis["cost_eur"]


def test_a_model_file_alone_gives_the_dispatch_of_its_pipes(tmp_path):
    expected = dispatch(six_bus(tmp_path)).kpis
    derived(tmp_path, 900, {"centre": 115, "east": 80, "south": 65})
    scenario = six_bus(tmp_path, network={"model": "model.json", "path": None})
    for name in ("nodes.csv", "pipes.csv"):
        (tmp_path / name).unlink()
    result = dispatch(scenario)
    assert result.kpis["cost_eur"] == pytest.approx(expected["cost_eur"], rel=1e-6)
    assert result.kpis["comfort_violation_k"] is None
    assert result.notes == ("Not played back, for want of pipe data: town.",)


def test_the_simulator_shows_up_a_model_of_other_pipes(tmp_path):
    scenario = six_bus(tmp_path, network={"model": "model.json"})
    derived(tmp_path, 3600, {"centre": 115, "east": 80, "south": 65})
    pipes = pd.read_csv(tmp_path / "pipes.csv")
    pipes.assign(loss_w_per_m_k=60 * pipes["loss_w_per_m_k"]).to_csv(
        tmp_path / "pipes.csv", index=False
    )
    kpis = dispatch(scenario).kpis
    assert kpis["comfort_violation_k"] > 0.2
    assert kpis["supply_error_k"] > 10


def test_a_ring_with_two_plants_needs_no_more_than_its_model(tmp_path):
    node = dispatch(two_plants(tmp_path), heat_model="node").kpis
    agm = dispatch(two_plants(tmp_path)).kpis
    assert agm["cost_eur"] == pytest.approx(node["cost_eur"], rel=0.005)
    assert agm["supply_error_k"] < 0.01
    derived(tmp_path, 3600, {"east": 30, "north": 45, "south": 35})
    filed = dispatch(two_plants(tmp_path, model="model.json", path=None)).kpis
    assert filed["cost_eur"] == pytest.approx(agm["cost_eur"], rel=1e-5)
    with pytest.raises(agm_twin.InputError, match=r"'east' gave (30|29\.9).* has it give 20 kg/s"):
        dispatch(two_plants(tmp_path, model="model.json", source_flow_kg_s={"east": 20}))


def test_a_cap_on_the_return_takes_some_of_the_pipes_storage(tmp_path):
    free, capped = (dispatch(six_bus(tmp_path, network={"max_return_c": c})) for c in (None, 65))
    assert free.schedule["town.plant.return_c"].max() > 70
    assert capped.schedule["town.plant.return_c"].max() == pytest.approx(65)
    assert capped.kpis["cost_eur"] > free.kpis["cost_eur"]


def test_screening_finds_the_full_line_at_once_and_changes_nothing(tmp_path, monkeypatch):
    scenario = six_bus(tmp_path, {"step": "30min"})
    screened = dispatch(scenario).kpis
    monkeypatch.setattr("agm_twin.scheduling.line_screening._FEW_ROWS", np.inf)
    whole = dispatch(scenario).kpis
    assert screened["cost_eur"] == pytest.approx(whole["cost_eur"], rel=1e-7)
    assert screened["rows"] < whole["rows"]
    assert screened["solves"] == 1


def test_warm_weather_needs_no_heat_for_the_rooms(tmp_path):
    kpis = dispatch(one_pipe(tmp_path, {"boilers": [BOILER]}, period={"outdoor_c": 23})).kpis
    assert kpis["heat_delivered_mwh"] == pytest.approx(0, abs=1e-4)
    assert kpis["heat_loss_mwh"] == pytest.approx(24 * MW_PER_K * (70 - 8) * (1 - KEPT**2), 1e-4)


@settings(max_examples=12)
@given(
    st.lists(st.integers(-50, 200), min_size=12, max_size=12),
    st.sampled_from(["20min", "1h", "2h"]),
    st.sampled_from([1, 4]),
    st.sampled_from(["agm", "node"]),
)
def test_no_schedule_gets_heat_for_nothing(tmp_path_factory, prices, step, order, heat_model):
    network = {"heat_pumps": [{"id": "pump", "bus": 1, "max_mw": 30, "cop": 3}]}
    period = {"hours": 12, "step": step, "order": order}
    scenario = one_pipe(tmp_path_factory.mktemp("day"), network, prices, period)
    result = dispatch(scenario, heat_model=heat_model)
    house, supply_c = result.buildings, result.schedule["town.plant.supply_c"]
    # Over a period that repeats, delays drop out and only the cooling on both ways is left.
    cooled_k = (1 - KEPT) * (supply_c.mean() - 8 + house["return_c"].mean() - 8)
    assert result.kpis["heat_loss_mwh"] == pytest.approx(12 * MW_PER_K * cooled_k, rel=1e-4)
    assert house["indoor_c"].iloc[-1] == pytest.approx(21)
    assert house["indoor_c"].between(18, 24).all()
    assert house["return_c"].min() > 30 - 1e-5
    assert result.kpis["energy_balance_error"] < 1e-7
