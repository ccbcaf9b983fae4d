import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.io.meters.draft import draft_mapping
from agm_twin.io.meters.mapping import Mapping, from_options, read_mapping
from agm_twin.io.meters.series import read_series
from tests.io.meter_files import clean, refusal, saved

VERSION_1 = Path(__file__).parent / "samples" / "mapping-v1.toml"


@pytest.mark.parametrize(
    ("unit", "reading", "quantity", "expected"),
    [
        ("K", 353.15, "supply_c", 80),
        ("°F", 212, "supply_c", 100),
        ("degF", 104, "return_c", 40),
        ("m³/h", 7.2, "flow_kg_s", 2),
        ("t/h", 18, "flow_kg_s", 5),
        ("l/min", 90, "flow_kg_s", 1.5),
        ("gpm", 100, "flow_kg_s", 6.30902),
        ("MW", 1.5, "heat_kw", 1500),
        ("Gcal/h", 1, "heat_kw", 4.1868e6 / 3600),
        ("Btu/h", 3412.142, "heat_kw", 1),
    ],
)
def test_units_come_from_the_mapping_the_header_or_a_row_of_units(
    tmp_path, unit, reading, quantity, expected
):
    to = f"a.{quantity}"
    for head, rule in (("x", {"to": to, "unit": unit}), (f"x [{unit}]", to), (f"x\ns,{unit}", to)):
        path = saved(tmp_path, f"time_s,{head}\n0,{reading}\n")
        assert read_series(path, {"columns": {"x": rule}}).column(to) == pytest.approx([expected])


def test_a_version_1_mapping_still_opens(tmp_path):
    text = (
        "Dag;Kl;4711 frem;4711 energi;4711 flow\n01/02/2024;00:00;343,15;100,00;36\n"
        "01/02/2024;01:00;fejl;100,36;9999\n01/02/2024;02:00;-1;101,08;72\n"
    )
    series = read_series(saved(tmp_path, text), VERSION_1)
    assert series.times[0] == pd.Timestamp("2024-01-31 23:00Z")
    assert list(series.values) == [
        "school.supply_c",
        "school.heat_kw",
        "school.flow_kg_s",
        "ambient_c",
    ]
    expected = [[70, 100, 0.99, 8], [np.nan, 200, np.nan, 8], [np.nan, np.nan, 1.98, 8]]
    np.testing.assert_allclose(series.values, expected)


def test_a_newer_version_is_refused():
    with pytest.raises(InputError, match="is 2, but this release reads up to 1"):
        read_mapping({"version": 2, "a_new_key": 1})


def test_every_problem_of_a_mapping_is_listed():
    columns = {"a": "x.suply_c", "b": {"to": "x.heat_kw", "unit": "K"}}
    with pytest.raises(InputError) as caught:
        read_mapping(
            {
                "timezon": 1,
                "timezone": "Europe/Berln",
                "step": "0s",
                "files": "../*",
                "columns": columns,
            }
        )
    for expected in (
        "6 problems",
        "'timezone'?",
        "'Europe/Berlin'?",
        "'supply_c'?",
        "kW, W",
        "folder",
    ):
        assert expected in str(caught.value)


def test_options_overrule_the_file():
    mapping = from_options(VERSION_1, "UTC", ["date-order=mdy", "separator=tab", "step=5min"])
    assert (mapping.timezone, mapping.date_order, mapping.separator) == ("UTC", "mdy", "\t")
    assert (mapping.step, mapping.density_kg_m3) == (300, 990)
    with pytest.raises(InputError, match=r"(?s)3 problems.*key=value.*Mars"):
        from_options(None, "Mars", ["decimal", "header_row=0", "density_kg_m3=nan"])


def test_rules_that_fit_nothing_or_collide_are_refused():
    frame = pd.DataFrame({"time_s": [0], "t_sup": [70], "t_two": [71]})
    mapping = {"columns": {"t_sup": "a.supply_c", "t_twoo": "a.return_c"}}
    assert "Did you mean 't_two'?" in refusal(frame, mapping)
    assert list(read_series(frame, mapping, partial=True).values) == ["a.supply_c"]
    assert "gives a.supply_c, and so does 't_sup'" in refusal(
        frame, {"columns": {"t_*": "a.supply_c"}}
    )
    assert "which node" in refusal(frame, {"columns": {"t_sup": "supply_c"}})


def test_a_unit_that_contradicts_our_name_is_converted_or_refused(tmp_path):
    series = read_series(saved(tmp_path, "time_s,a.flow_kg_s\ns,m3/h\n0,36\n"))
    assert series.column("a.flow_kg_s") == pytest.approx([10])
    assert "converted from m3/h: a.flow_kg_s" in series.notes
    assert "'bbl/d' does not fit" in refusal(saved(tmp_path, "time_s,a.flow_kg_s\ns,bbl/d\n0,1\n"))
    assert "an amount" in refusal(saved(tmp_path, "time_s,a.heat_kw\ns,kWh\n0,1\n"))


def test_a_stream_resolves_one_tag_at_a_time():
    mapping = read_mapping(VERSION_1)
    target = mapping.target("4711 FREM")
    assert (target.column, target.convert(343.15)) == ("school.supply_c", 70)
    assert math.isnan(target.convert(-1))
    assert mapping.target("b energi").counter
    assert mapping.target("b energi").convert(3.6) == pytest.approx(1000)
    assert mapping.target("b.return_c").column == "b.return_c"
    assert mapping.target("b pressure") is None


def test_a_draft_reads_what_the_headers_say_and_guesses_no_unit(tmp_path):
    frame = clean(rows=4)[["time"]]
    for node in ("HAST 1", "HAST 2"):
        frame[f"{node} Vorlauf [°C]"] = 80.0
        frame[f"{node} Vorlauf sek [°C]"] = 50.0
        frame[f"{node} Energie [MWh]"] = [1.0, 1.1, 1.2, 1.3]
    frame[["Plant_T_Return", "Plant_flow_m3_h", "Plant_power", "Außentemperatur"]] = [
        313.15,
        36,
        5,
        2,
    ]
    frame['odd "name"\n= 1'] = 0.0
    draft = draft_mapping(frame, Mapping())
    assert '# Plant_power = { to = "Plant.heat_kw", unit = "?" }' in draft
    assert len(tomllib.loads(draft)["columns"]) == 5
    assert read_series(frame, tomllib.loads(draft)).values.iloc[0].to_dict() == {
        **{f"HAST {n}.{q}": v for n in (1, 2) for q, v in (("supply_c", 80), ("heat_kw", 400))},
        "Plant.return_c": 40,
        "Plant.flow_kg_s": 10,
        "ambient_c": 2,
    }
