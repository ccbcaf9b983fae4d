import json
import tomllib
from datetime import date, datetime
from pathlib import Path

import pandas as pd
import pytest

import agm_twin
from agm_twin.core.errors import InputError
from agm_twin.io.network import read_network, write_network
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import DESIGN_KW, NODES, PIPES, VERSION_1, write_scenario

EVENT = {"at": "1h"}


def problems(path, settings=None):
    with pytest.raises(InputError) as error:
        load_scenario(path, settings)
    return [f"{Path(p.file).name} {p.place}: {p.cause}" for p in error.value.problems]


def test_a_version_1_scenario_opens_with_every_key_as_written():
    scenario = load_scenario(VERSION_1)
    written = tomllib.loads((VERSION_1 / "scenario.toml").read_text())
    assert scenario.start == pd.Timestamp("2026-01-12 05:00", tz="UTC")
    assert scenario.design_kw.tolist() == [300, 150]
    steps_s = (scenario.network_step_s, scenario.buildings_step_s, scenario.controller_step_s)
    assert (scenario.row_s, *steps_s) == (1800, 300, 900, 3600)
    assert [unit.kind for unit in scenario.units] == [
        "chp",
        "heat_pump",
        "boiler",
        "tank",
        "boiler",
    ]
    for section in ("network", "weather", "prices", "buildings", "grid", "sensors"):
        for key, value in written[section].items():
            assert isinstance(value, str) or getattr(getattr(scenario.file, section), key) == value
    assert [event.at / 3600 for event in scenario.file.events] == [1, 2, 3, 4, 5, 30]


def test_problems_in_every_file_are_listed_together(tmp_path):
    settings = {"dais": 2, "sensors.noise_k": -1, "weather.file": "gone.epw", "plants[1].bus": "x"}
    pipes = [*PIPES[:3], ("to-c", "b", "C", 400, 37.2, 0.17, 0)]
    found = problems(write_scenario(tmp_path, settings, pipes=pipes, design_kw={"a": "big"}))
    for expected in (
        "scenario.toml dais: unknown key. Did you mean 'days'?",
        "scenario.toml sensors.noise_k: is -1",
        "scenario.toml plants[1].bus: 'x' is not a bus",
        "pipes.csv row 5: diameter_m",
        "Did you mean 'c'?",
        "gone.epw",
        "buildings.csv row 2: design_kw is 'big'",
    ):
        assert any(expected in line for line in found), (expected, found)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"version": 2}, "version: 2 is from a newer agm-twin"),
        ({"start": 2026}, "start: 2026 is not a date"),
        ({"start": datetime(2026, 10, 25, 2, 30)}, "start: the clocks change"),
        ({"timezone": "Berlin"}, "timezone: 'Berlin' is not a time zone"),
        ({"step": "0.5s"}, "step: a step must be a whole number"),
        ({"buildings.step": "25min"}, "buildings.step: must divide"),
        ({"network.step": "7min"}, "network.step: must divide"),
        ({"controller.step": "90min"}, "controller.step: must be a multiple"),
        ({"days": 30, "network.step": "1s"}, "days: 30 days are over the limit"),
        ({"buildings.table": None}, "buildings: needs one of"),
        ({"grid": 3, "plants[1].bus": None}, "grid: is 3, but should be a table"),
        ({"events": EVENT}, "but should be a list"),
        ({"predictor.refit": "often"}, "predictor.refit: 'often' is not a duration"),
        ({"predictor.horizon": "2d"}, "predictor.horizon: is over the limit of 1d"),
        ({"controller.name": "mine.py:Mine"}, "a scenario never runs code"),
        ({"controller.options": {"shift": 1}}, "Its options are: shift_k"),
        ({"plants[1].boiler[1].heat_kw": 0}, "plants[1].boiler[1].heat_kw: is 0"),
        ({"plants[1].tank.name": "fork"}, "'fork' already names a unit, node or pipe"),
        ({"plants[1].flow_share": 0.5}, "the first plant supplies whatever flow is left"),
        ({"events": [EVENT | {"kind": "trip", "pipe": "main"}]}, "needs unit and does not take"),
        ({"events": [EVENT | {"kind": "trip", "unit": "CHP"}]}, "Did you mean 'chp'?"),
        (
            {"events": [EVENT | {"kind": "sensor", "sensor": "x.*", "fault": "dead"}]},
            "not a sensor",
        ),
        (
            {"events": [{"at": "70min", "lasts": "50min", "kind": "valve", "pipe": "main"}]},
            "events[1]: falls between two steps",
        ),
    ],
)
def test_one_mistake_gives_one_problem(tmp_path, settings, expected):
    (found,) = problems(write_scenario(tmp_path, settings))
    assert expected in found


def test_every_source_needs_a_plant_and_every_load_a_size(tmp_path):
    nodes, pipes = [*NODES, ("east", "source", 0, 9)], [*PIPES, ("e", "east", "b", *PIPES[0][3:])]
    path = write_scenario(tmp_path, nodes=nodes, pipes=pipes, design_kw={"a": 1, "B": 1, "c": 1})
    assert problems(path) == [
        "buildings.csv row 3: 'B' is not a load. Did you mean 'b'?",
        "buildings.csv : load 'b' has no row, and buildings.design_kw is not set",
        "scenario.toml plants: source 'east' needs one plant, not 0",
    ]


@pytest.mark.parametrize(
    "start", [date(2026, 7, 1), "2026-07-01 00:00", datetime.fromisoformat("2026-06-30T22:00Z")]
)
def test_the_start_is_on_the_scenarios_clock(tmp_path, start):
    scenario = load_scenario(write_scenario(tmp_path, {"start": start}))
    assert scenario.start.isoformat() == "2026-07-01T00:00:00+02:00"


def test_the_notes_of_an_imported_network_reach_the_report(tmp_path):
    path = write_scenario(tmp_path, {"network.path": "net.geojson"})
    write_network(read_network(tmp_path), tmp_path / "net.geojson")
    content = json.loads((tmp_path / "net.geojson").read_text())
    area = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    content["features"].append({"type": "Feature", "properties": {}, "geometry": area})
    (tmp_path / "net.geojson").write_text(json.dumps(content))
    assert any(note.startswith("net.geojson: ") for note in load_scenario(path).notes)
    agm_twin.run(path, tmp_path / "out", days=0.1)
    assert "net.geojson: " in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_fingerprint_follows_the_content_and_not_the_folder(tmp_path):
    def of(name, *settings, controller="constant", **tables):
        path = write_scenario(tmp_path / name, *settings, **tables)
        return Fingerprint(load_scenario(path), controller).digest

    others = [
        of("seed", {"seed": 2}),
        of("size", design_kw=DESIGN_KW | {"a": 301}),
        of("pipe", pipes=[(*PIPES[0][:-1], 3001), *PIPES[1:]]),
        of("controller", controller="feedback"),
    ]
    assert of("here") == of("there")
    assert len({of("here"), *others}) == 5


def test_keys_that_would_have_no_effect_are_refused(tmp_path):
    assert problems(write_scenario(tmp_path), {"buildings.mapping": "m", "prices.zone": "DE"}) == [
        "scenario.toml buildings.mapping: has no effect without buildings.demand",
        "scenario.toml prices.zone: has no effect without prices.file",
    ]


def test_a_setting_may_be_a_path_object(tmp_path):
    path = write_scenario(tmp_path)
    (tmp_path / "buildings.csv").rename(tmp_path / "other.csv")
    scenario = load_scenario(path, {"buildings.table": tmp_path / "other.csv"})
    assert scenario.design_kw.tolist() == list(DESIGN_KW.values())
