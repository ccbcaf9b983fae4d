"""`dispatch` and `dispatch-case` as a user calls them."""

import json

import pandas as pd
import pytest

import agm_twin
from agm_twin.io.bundled import bundled
from agm_twin.scenario.scheduling.load import load_dispatch
from tests.scheduling.cases import matpower, on_grid
from tests.tutorial import DOCS

SIX_BUS_GRID = bundled()["six-bus"] / "grid.m"
TABLES = ("schedule", "units", "prices", "lines", "buildings")


def test_the_files_hold_a_schedule_whose_cost_can_be_added_up(tmp_path, cli):
    assert cli("dispatch", "six-bus", "-o", tmp_path).status == 0
    assert cli("dispatch", "six-bus", "-o", tmp_path, "--format", "csv").status == 0
    expected = {"kpis.json", "report.html", *(f"{table}.csv" for table in TABLES)}
    assert {file.name for file in tmp_path.iterdir()} == expected
    mw = pd.read_csv(tmp_path / "schedule.csv")
    gen1, gen2 = mw["gen1.power_mw"], mw["gen2.power_mw"]
    fuel = mw["chp.power_mw"] + 0.18 * mw["chp.heat_mw"]
    cost_eur = 0.07 * gen1**2 + 38 * gen1 + 400 + 0.3 * gen2**2 + 72 * gen2 + 150
    cost_eur += 0.1 * fuel**2 + 52 * fuel + 45 * mw["boiler.heat_mw"] + 20 * mw["wind.curtailed_mw"]
    kpis = json.loads((tmp_path / "kpis.json").read_text())
    assert kpis["cost_eur"] == pytest.approx(cost_eur.sum(), rel=1e-6)
    assert list(mw.filter(like="power_mw").sum(axis=1)) == pytest.approx(list(mw["demand_mw"]))
    assert len(pd.read_csv(tmp_path / "prices.csv")) == 6 * 24
    manual = (DOCS / "dispatch.md").read_text(encoding="utf-8")
    assert [key for key in kpis if f"`{key}`" not in manual] == []


def test_a_nodal_price_is_what_more_load_at_that_bus_costs(tmp_path):
    agm_twin.init("six-bus", tmp_path)
    before = agm_twin.dispatch(tmp_path)
    grid = tmp_path / "grid.m"
    grid.write_text(grid.read_text().replace("85  22   0", "85  22   0.01"))  # MW all day at bus 4
    more_eur = agm_twin.dispatch(tmp_path).kpis["cost_eur"] - before.kpis["cost_eur"]
    prices = before.prices.groupby("bus")["price_eur_mwh"].sum()
    assert more_eur / 0.01 == pytest.approx(prices["4"], rel=1e-3)
    assert prices["4"] > 1.01 * prices["1"]


def test_bad_options_come_in_one_message():
    with pytest.raises(agm_twin.InputError) as error:
        agm_twin.dispatch("six-bus", heat_model="pipes", gap=5, time_limit_s=0, format="xls")
    assert [p.place for p in error.value.problems] == ["heat_model", "format", "gap", "time limit"]


def test_a_grid_alone_gets_every_file(tmp_path, cli):
    scenario = on_grid(tmp_path, matpower([10], [(1, 0, 20, 0, 30)]))
    done = cli("dispatch", scenario, "-o", tmp_path / "out")
    assert (done.status, "300 €" in done.out) == (0, True)
    assert pd.read_parquet(tmp_path / "out" / "buildings.parquet").empty


def test_generated_networks_have_the_papers_size_and_differ(tmp_path, cli):
    assert cli("dispatch-case", SIX_BUS_GRID, "-o", tmp_path, "--networks", 2).status == 0
    first, second = load_dispatch(tmp_path).districts
    for district in (first, second):
        assert (len(district.pipes.node_ids), len(district.loads)) == (223, 112)
        assert len(district.settings.chp) == len(district.settings.tanks) == 1
    assert first.pipes.length_m.sum() != second.pipes.length_m.sum()
    again = cli("dispatch-case", SIX_BUS_GRID, "-o", tmp_path, "--networks", 2)
    assert (again.status, "is there already" in again.err) == (2, True)


def test_a_seed_gives_the_same_case_each_time(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        agm_twin.dispatch_case(SIX_BUS_GRID, tmp_path / name, networks=1, seed=seed)
    a, b, c = ((tmp_path / name / "town01" / "pipes.csv").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize("negative_prices", [False, True])
def test_a_case_on_the_smallest_grid_allowed_has_a_schedule(tmp_path, negative_prices):
    (tmp_path / "grid.m").write_text(matpower([100], [(1, 0, 150, 0.1, 30)]))
    options = {"networks": 1, "negative_prices": negative_prices}
    kpis = agm_twin.dispatch(agm_twin.dispatch_case(tmp_path / "grid.m", tmp_path, **options)).kpis
    assert kpis["status"] == "optimal"
    assert kpis["heat_loss_mwh"] < 0.3 * kpis["heat_fed_mwh"]


def test_a_generated_network_on_the_polish_grid_holds_in_the_simulator(data, tmp_path):
    grid = data / "polish-grid" / "pglib_opf_case2383wp_k.m"
    kpis = agm_twin.dispatch(agm_twin.dispatch_case(grid, tmp_path, networks=1)).kpis
    assert (kpis["status"], kpis["grid_violation_h"]) == ("optimal", 0)
    assert kpis["comfort_violation_k"] < 0.2


def test_results_beside_the_scenario_spare_its_table_of_buildings(tmp_path, cli):
    agm_twin.init("six-bus", tmp_path)
    before = (tmp_path / "buildings.csv").read_bytes()
    for _ in range(2):
        assert cli("dispatch", tmp_path, "-o", tmp_path).status == 0
    done = cli("dispatch", tmp_path, "-o", tmp_path, "--format", "csv")
    assert (done.status, "buildings.csv: this is an input" in done.err) == (2, True)
    assert (tmp_path / "buildings.csv").read_bytes() == before
