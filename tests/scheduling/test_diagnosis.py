"""An infeasible case names the limit, the hours and the amount."""

import re

import pytest

from agm_twin import RunError, dispatch
from tests.scheduling.cases import BOILER, matpower, on_grid, one_pipe, six_bus

PEAK = {"hours": 4, "load_scale": [0.5, 1, 1, 0.5]}


def breaches(scenario, **options):
    with pytest.raises(RunError, match="is infeasible") as error:
        dispatch(scenario, **options)
    return [line.strip() for line in str(error.value).splitlines()[1:]]


def test_too_little_power(tmp_path):
    assert breaches(on_grid(tmp_path, matpower([100], [(1, 0, 70, 0, 9)]), PEAK)) == [
        "the grid: power falls short of demand by up to 30.0 MW, from 01:00 to 03:00"
    ]


def test_too_much_power_that_must_run(tmp_path):
    assert breaches(on_grid(tmp_path, matpower([100], [(1, 60, 100, 0, 9)]), PEAK)) == [
        "the grid: power that must run exceeds demand by up to 10.0 MW, "
        "from 00:00 to 01:00, 03:00 to 04:00"
    ]


def test_a_line_that_is_too_weak(tmp_path):
    grid = matpower([0, 100], [(1, 0, 200, 0, 9)], [(1, 2, 0.1, 80)])
    assert breaches(on_grid(tmp_path, grid, PEAK | {"start": "2025-01-31T22:00"})) == [
        "line line1: the line's limit is exceeded by up to 20.0 MW, "
        "from 2025-01-31 23:00 to 2025-02-01 01:00"
    ]


def test_a_ramp_that_is_too_slow(tmp_path):
    grid = matpower([100], [(1, 0, 100, 0, 9)])
    assert breaches(on_grid(tmp_path, grid, PEAK | {"ramp_share_h": 0.3})) == [
        "unit gen1: power must rise faster than its ramp by up to 20.0 MW, from 01:00 to 02:00",
        "unit gen1: power must fall faster than its ramp by up to 20.0 MW, from 03:00 to 04:00",
    ]


def test_a_bus_that_no_line_reaches(tmp_path):
    assert breaches(on_grid(tmp_path, matpower([10, 7], [(1, 0, 70, 0, 9)]))) == [
        "the island of bus 2: power falls short of demand by up to 7.0 MW, from 00:00 to 01:00"
    ]


@pytest.mark.parametrize("heat_model", ["agm", "node"])
def test_a_boiler_that_is_too_small(tmp_path, heat_model):
    scenario = one_pipe(tmp_path, {"boilers": [BOILER | {"max_mw": 2}]})
    cold, end = breaches(scenario, heat_model=heat_model)
    assert re.match(r"town house: rooms fall below min_indoor_c by .* K, from .* to 23:00", cold)
    assert re.match(r"town house: rooms end colder than they began .* from 23:00 to 24:00", end)


def test_a_return_that_the_building_cannot_cool_enough(tmp_path):
    scenario = one_pipe(tmp_path, {"boilers": [BOILER], "max_return_c": 40})
    assert breaches(scenario)[0].startswith("town plant: the return rises above max_return_c")


def test_rooms_in_a_heat_wave(tmp_path):
    found = breaches(one_pipe(tmp_path, {"boilers": [BOILER]}, period={"outdoor_c": 35}))
    # 35 - 14 exp(-t / 30 h) passes 24 °C after 7.2 h, and is 28.5 °C after 23 h.
    assert found[0] == (
        "town house: rooms rise above max_indoor_c by up to 4.5 K, from 07:00 to 23:00"
    )


def test_heat_that_only_a_tank_in_both_modes_could_waste(tmp_path):
    network = {
        "min_indoor_c": 21,
        "max_indoor_c": 21,
        "min_supply_c": 80,
        "max_supply_c": 80,
        "chp": [{"id": "chp", "bus": 1, "corners_mw": [[3, 6]], "cost_eur_mwh": 50}],
        "tanks": [
            {"id": "t", "capacity_mwh": 20, "charge_mw": 9, "discharge_mw": 9, "efficiency": 0.5}
        ],
    }
    found = breaches(one_pipe(tmp_path, network, period={"hours": 3}))
    assert found[-1] == "They would hold only if a tank could charge and discharge at once."


def test_the_command_fails_and_keeps_earlier_results(tmp_path, cli):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "kpis.json").write_text("earlier")
    scenario = six_bus(tmp_path, {"load_scale": [0.8] * 18 + [2.0] + [0.8] * 5})
    done = cli("dispatch", scenario, "-o", tmp_path / "out")
    assert done.status == 1
    assert re.search("power falls short of demand .* from 18:00 to 19:00", done.err)
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]
