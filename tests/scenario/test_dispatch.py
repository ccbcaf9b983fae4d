"""Reading dispatch scenarios."""

from pathlib import Path

import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError
from agm_twin.scenario.scheduling.load import load_dispatch
from tests.scheduling.cases import BOILER, matpower, on_grid, one_pipe, six_bus, two_plants

GRID = matpower([100], [(1, 0, 200, 0, 10)])
CHP = {"id": "chp", "bus": 6, "cost_eur_mwh": 50}


def refusal(scenario):
    with pytest.raises(InputError) as error:
        load_dispatch(scenario)
    return " ".join(str(error.value).split())


def test_a_version_1_scenario_still_means_the_same():
    result = agm_twin.dispatch(Path(__file__).parent / "dispatch_version_1")
    # At the market's 60 €/MWh, gen1 and the heat pump run flat out, gas and the CHP unit at their
    # least, and the boiler makes the rest of the house's 3.5 MW.
    each_hour_eur = 20 * 30 + (8 + 2 * 90 + 0.5 * 2**2) + (5 + 1.2 * 100) + 1.5 * 40
    bought_mwh = (40 + 50) + 2 / 3 - 2 * (20 + 2 + 1) - (5 + 3)
    assert result.kpis["cost_eur"] == pytest.approx(2 * each_hour_eur + 60 * bought_mwh)
    assert result.schedule["time"].iloc[-1] == pd.Timestamp("2025-01-15T07:30+01:00")


@pytest.mark.parametrize(
    ("step", "expected"),
    [("1h", [0.2, 0.6]), ("2h", [0.4]), ("20min", [0.1, 0.2, 0.3, 0.5, 0.6, 0.7])],
)
def test_profiles_are_means_over_each_step(tmp_path, step, expected):
    (tmp_path / "day.csv").write_text("time_s;load\n0;0,1\n1800;0,3\n3600;0,5\n5400;0,7\n")
    period = {"profiles": "day.csv", "load_scale": "load", "hours": 2, "step": step}
    case = load_dispatch(on_grid(tmp_path, GRID, period))
    assert list(case.profiles["load"]) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["day.xlsx", "day.parquet"])
def test_profiles_may_be_a_workbook_or_parquet(tmp_path, name):
    scenario = six_bus(tmp_path, {"profiles": name})
    day = pd.read_csv(tmp_path / "day.csv", parse_dates=["time"])
    (day.to_excel if name.endswith("xlsx") else day.to_parquet)(tmp_path / name, index=False)
    case = load_dispatch(scenario)
    assert list(case.times) == list(day["time"])
    assert list(case.outdoor_c) == pytest.approx(list(day["outdoor_c"]))


def test_rows_may_come_in_any_order_under_headers_in_any_case(tmp_path):
    scenario = six_bus(tmp_path)
    expected = load_dispatch(scenario)
    for name in ("day.csv", "buildings.csv"):
        table = pd.read_csv(tmp_path / name).rename(columns=lambda n: n.title().replace("_", " "))
        table[::-1].to_csv(tmp_path / name, index=False)
    case = load_dispatch(scenario)
    assert list(case.outdoor_c) == list(expected.outdoor_c)
    assert list(case.districts[0].flow_kg_s) == [115, 80, 65]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version: 2 is from a newer agm-twin"),
        ({"period": {"outdoor": 3}}, "dispatch.outdoor: unknown key. Did you mean 'outdoor_c'?"),
        ({"period": {"outdoor_c": None}}, "dispatch.outdoor_c: is missing"),
        ({"period": {"outdoor_c": 270}}, "is 270 in step 1, but must be from -70 to 60"),
        ({"period": {"load_scale": "lod"}}, "day.csv has no column 'lod'. Did you mean 'load'?"),
        ({"period": {"load_scale": [1, 2]}}, "has 2 values, but needs one for each step (24)"),
        ({"period": {"hours": 25}}, "but must cover 25 h"),
        ({"period": {"step": "7h"}}, "must be a whole number"),
        ({"period": {"step": "1min"}}, "are 1440 steps"),
        ({"period": {"start": "2025-01-15T00:00Z"}}, "must both have a UTC offset"),
        ({"period": {"grid": "none.m"}}, "none.m"),
        ({"network": {"path": None}}, "needs a model (an AGM file), a path"),
        ({"network": {"min_indoor_c": 22}}, "needs min_indoor_c <= start_indoor_c"),
        ({"network": {"boilers": [BOILER | {"id": "gen1"}]}}, "is also the id of a generator"),
        ({"network": {"boilers": [BOILER | {"source": "east"}]}}, "one of the sources: plant"),
        ({"network": {"chp": [], "boilers": [], "heat_pumps": []}}, "nothing that makes heat"),
        (
            {"network": {"chp": [CHP | {"corners_mw": [[0, 0], [9, 0], [0, 9], [2, 2]]}]}},
            "[2.0, 2.0] lies inside the others",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, change, message):
    assert message in refusal(six_bus(tmp_path, **change))


def test_the_problems_of_all_files_come_in_one_message(tmp_path):
    scenario = six_bus(tmp_path, network={"chp": [CHP | {"bus": 7, "corners_mw": [[1, 1]]}]})
    for name, old, new in (
        ("day.csv", "0.92,-6.5", ",-6.5"),
        ("buildings.csv", "east,80", "eats,0"),
    ):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    message = refusal(scenario)
    for part in (
        "row 9: load is missing",
        "'7' is not a bus of grid.m",
        "row 3 'eats' is not a load. Did you mean 'east'?",
        "flow_kg_s is 0",
    ):
        assert part in message


def test_a_gap_in_the_profiles_is_not_bridged(tmp_path):
    scenario = six_bus(tmp_path)
    pd.read_csv(tmp_path / "day.csv").drop(5).to_csv(tmp_path / "day.csv", index=False)
    assert "has no row for 2025-01-15 05:00" in refusal(scenario)


def test_all_sources_but_one_need_a_flow(tmp_path):
    assert "a flow for all but one of" in refusal(two_plants(tmp_path, source_flow_kg_s={}))
    too_much = two_plants(tmp_path, source_flow_kg_s={"east": 90})
    assert "less than the loads' 80 kg/s" in refusal(too_much)


def test_a_model_must_fit_the_pipes_and_the_step(tmp_path):
    one_pipe(tmp_path, {})
    series = pd.DataFrame({"time_s": [0, 7200], "ambient_c": 8, "house.flow_kg_s": 50})
    agm_twin.derive(tmp_path, series, tmp_path / "model.json")
    message = refusal(six_bus(tmp_path, network={"model": "model.json"}))
    assert "differ in these ends: centre, east, house, south" in message
    assert "has a step of 7200 s, which must divide the dispatch's 3600 s" in message


def test_a_co_simulation_is_sent_to_run():
    assert "agm-twin run" in refusal("seven-node")


@pytest.mark.parametrize(
    ("stamp", "ending"),
    [("2025-01-15 02:00", "if clocks go back"), ("1970-01-01 00:00", "Correct or remove it")],
)
def test_a_wrong_stamp_is_named_without_options_that_dispatch_lacks(tmp_path, stamp, ending):
    scenario = six_bus(tmp_path)
    with (tmp_path / "day.csv").open("a") as file:
        file.write(f"{stamp},1,0,0\n")
    message = refusal(scenario)
    assert stamp in message
    assert ending in message
    assert "--" not in message.partition("day.csv")[2]
