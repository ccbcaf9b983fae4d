"""A unit is converted or refused, however it is written. Factors follow from definitions."""

# ruff: noqa: RUF001
import tomllib

import pandas as pd
import pytest

from agm_twin.io.meters.draft import draft_mapping
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.meters.series import read_series
from tests.io.meter_files import refusal, saved

FORMS = ["x {}", "x, {}", "x,{}", "x in {}", "x / {}", "x_{}", "x ({})", "x{{{}}}", "x <{}>"]
FORMS += ["x（{}）", "x【{}】", "[{}] x", "x ({}) avg", "x {} avg", "x (mean, {})", "x [in {}]"]
SPELLINGS = {
    ("supply_c", 176, 80): ["°F", "℉", "º F", "degF", "deg F", "Fahrenheit", "华氏度"],
    ("supply_c", 80, 80): ["°C", "℃", "°С", "Grad C"],
    ("flow_kg_s", 36, 10): ["m³/h", "м³/ч", "m3/t", "cbm/Std", "m³·h⁻¹", "m3_h", "т/ч", "吨/小时"],
    ("flow_kg_s", 864, 10): ["m3/d", "t/day"],
    ("flow_kg_s", 3600, 0.45359237): ["lb/hr"],
    ("heat_kw", 2, 2000): ["MW", "МВт", "兆瓦", "MWth", "MJ/s", "Megawatt"],
    ("heat_kw", 3.6, 4186.8): ["Гкал/ч", "Gcal/h"],
    ("heat_kw", 3.6, 1055.05585262): ["MMBtu/hr", "MMBTU/H"],
}


def read(header, quantity, reading, key=None, **rule):
    frame = pd.DataFrame({"time_s": [0, 60], header: float(reading)})
    return read_series(frame, {"columns": {key or header: {"to": f"a.{quantity}", **rule}}})


@pytest.mark.parametrize(
    ("unit", "case"), [(unit, case) for case, units in SPELLINGS.items() for unit in units]
)
def test_a_unit_is_found_in_any_place_and_script(unit, case):
    quantity, reading, expected = case
    for form in FORMS:
        header = form.format(unit)
        target = Mapping(columns={header: f"a.{quantity}"}).target(header)
        assert target.convert(reading) == pytest.approx(expected), header


@pytest.mark.parametrize(
    "header",
    [
        *("x bbl/d", "x, cfm", "x (hp)", "x {Nm3/h}", "x [furlongs]", "x (1000 m3)", "x °Ré"),
        *("x (%)", "x MW", "x gal/min", "x (°F)"),
    ],
)
def test_a_unit_that_is_unknown_or_of_another_quantity_is_refused(header):
    frame = pd.DataFrame({"time_s": [0], header: [1.0]})
    assert "does not fit a.flow_kg_s" in refusal(frame, {"columns": {header: "a.flow_kg_s"}})


@pytest.mark.parametrize(
    "header", ["Vorlauf Haus F", "Vorlauf K", "Supply (north)", "Vorlauf MW", "5 MW boiler supply"]
)
def test_a_name_is_not_taken_for_a_unit(header):
    assert read(header, "supply_c", 80).column("a.supply_c")[0] == 80


def test_a_lone_letter_is_a_unit_after_a_quantity_but_not_as_a_node():
    assert read("Supply Temp F", "supply_c", 176).column("a.supply_c")[0] == 80
    frame = pd.DataFrame({"time_s": [0], "Temp F": [80.0], "Temp K": [70.0]})
    series = read_series(frame, {"columns": {"Temp {node}": "supply_c"}})
    assert series.values.iloc[0].to_dict() == {"F.supply_c": 80, "K.supply_c": 70}


def test_a_mapping_that_converts_a_bare_unit_by_hand_is_not_converted_twice():
    assert read("Heat MW", "heat_kw", 2, scale=1000).column("a.heat_kw")[0] == 2000
    assert read("Flow m3/h", "flow_kg_s", 10, scale=0.272).column("a.flow_kg_s")[0] == 2.72


def test_hourly_amounts_under_a_bare_unit_stay_what_they_were():
    frame = pd.DataFrame({"time_s": range(0, 108000, 3600), "Heat kWh": [20.0, 30, 10] * 10})
    series = read_series(frame, {"columns": {"Heat kWh": "a.heat_kw"}})
    assert list(series.column("a.heat_kw")) == [20, 30, 10] * 10
    assert "their own amounts" in series.notes[-1]


def test_what_is_made_of_a_unit_is_said():
    assert read("Q", "heat_kw", 2).notes == ("taken to be in kW, since no unit is given: Q",)
    assert "not the file's MW" in read("Q [MW]", "heat_kw", 2, unit="kW").notes[0]
    assert read("Q, MW", "heat_kw", 2, key="Q").notes == ("converted from MW: Q, MW",)


@pytest.mark.parametrize(
    "head",
    [
        "time,a.heat_kw\n,MW",
        "time,a.heat_kw\nLocal time,Heat of the school\n-,MW",
        "time,a.heat_kw\n,Leistung (MW)",
        "time,a.heat_kw\n,МВт",
        "-,MW\ntime,a.heat_kw",
        "time,a.heat_kw (MW)",
    ],
)
def test_our_own_columns_are_converted_too(tmp_path, head):
    path = saved(tmp_path, f"{head}\n2024-01-01 00:00,2\n2024-01-01 01:00,3\n")
    assert list(read_series(path).column("a.heat_kw")) == [2000, 3000]


@pytest.mark.parametrize(
    ("head", "cell"), [("value,UoM", "2,MW"), ("value,Enhed", "2,MW"), ("value [MW]", "2")]
)
def test_a_long_table_may_give_the_unit_beside_or_above_its_values(tmp_path, head, cell):
    path = saved(tmp_path, f"time_s,tag,{head}\n0,a.heat_kw,{cell}\n")
    assert read_series(path).column("a.heat_kw")[0] == 2000


@pytest.mark.parametrize(
    ("headers", "columns"),
    [
        (["Average supply temp in °F", "Net heat output, MW"], ["works.supply_c", "works.heat_kw"]),
        (["Mittlere Vorlauftemperatur", "Gesamt Leistung kW"], ["works.supply_c", "works.heat_kw"]),
        (["Load 1 supply °C", "Load 1 heat MW"], ["Load 1.supply_c", "Load 1.heat_kw"]),
        (["Soil temperature", "Outdoor temperature"], ["ambient_c", "outdoor_c"]),
    ],
)
def test_a_draft_makes_no_node_of_units_and_plain_words(tmp_path, headers, columns):
    frame = pd.DataFrame([[0, 60, 5], [60, 61, 4]], columns=["time_s", *headers])
    path = saved(tmp_path, frame, "works.csv")
    assert list(read_series(path, tomllib.loads(draft_mapping(path, Mapping()))).values) == columns
