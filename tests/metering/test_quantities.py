"""Whatever is declared is read, checked, screened and stored."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.core.quantities import QUANTITIES
from agm_twin.io.meters.draft import draft_mapping
from agm_twin.io.meters.mapping import read_mapping
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings
from agm_twin.live import signals
from agm_twin.live.clock import StampClock
from agm_twin.live.intake import Intake
from agm_twin.live.messages import Parser
from agm_twin.live.store import Store
from agm_twin.metering.screen import screen
from tests.io.meter_files import clean, refusal, saved

ROWS = 40


def column_of(name):
    return f"school.{name}" if QUANTITIES[name].per_node else name


def follow(name, unit, raw, expected, folder):
    """Take `raw` readings in `unit` through a file, `check`, the screen and the service."""
    column = column_of(name)
    frame = clean(rows=ROWS).drop(columns=column, errors="ignore").assign(Logger=float(raw))
    frame.loc[5, "Logger"] = -9999
    mapping = {"columns": {"Logger": {"to": column, "unit": unit}}}
    path = saved(folder, frame)

    flags = agm_twin.check(path, mapping=mapping).flags.set_index(["column", "kind"])
    assert flags.loc[(column, "placeholder"), "rows"] == 1

    readings = to_readings(read_series(path, mapping), "Plant")
    values = readings[4:7].get(name).reshape(3, -1)[:, -1]
    np.testing.assert_allclose(values, [expected, np.nan, expected])

    readings.get(name).reshape(ROWS, -1)[9, -1] = -9999
    screened, found = screen(readings)
    assert (column, "placeholder", 9, 10) in found
    assert np.isnan(screened.get(name).reshape(ROWS, -1)[9, -1])

    clock = StampClock(900)
    parser = Parser(read_mapping(mapping), clock, ["Plant", "school"], None)
    with closing(Store(folder / "rows.sqlite", 900, 0)) as store:
        intake = Intake(store, clock, wait_rows=1, ahead_s=900)
        for row in range(3):
            body = json.dumps({"time": 1_700_000_100 + 900 * row, "Logger": raw}).encode()
            assert intake.accept([parser.parse(body).readings])["accepted"] == 1
        assert [*map(signals.column_of, store.columns())] == [column]
        assert store.rows(0, 1)[0][1] == pytest.approx([expected])


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_declared_quantity_is_read_checked_screened_and_stored(name, tmp_path):
    follow(name, QUANTITIES[name].units[0].name, 20, 20, tmp_path)


@pytest.mark.parametrize(
    ("name", "unit", "raw", "expected"),
    [
        ("outdoor_c", "°F", 50, 10),
        ("drop_k", "°F", 54, 30),  # a difference has no offset
        ("drop_k", "K", 30, 30),
        ("supply_kpa", "bar", 6, 600),
        ("differential_kpa", "psi", 14.50377, 100),
        ("solar_w_m2", "kW/m²", 0.8, 800),
    ],
)
def test_units_are_converted_by_their_definitions(name, unit, raw, expected):
    column = column_of(name)
    target = read_mapping({"columns": {"x": {"to": column, "unit": unit}}}).target("x")
    assert target.convert(raw) == pytest.approx(expected, rel=1e-6)


def test_a_new_quantity_needs_one_line_in_one_file(tmp_path):
    package = tmp_path / "copy" / "agm_twin"
    shutil.copytree(Path(agm_twin.__file__).parent, package, ignore=shutil.ignore_patterns("*.pyc"))
    file = package / "core" / "quantities.py"
    entry = '_DECLARED = (\n    Quantity("tank_kpa", PRESSURE_UNITS, (0, 2500)),'
    file.write_text(file.read_text("utf-8").replace("_DECLARED = (", entry), "utf-8")
    first = [str(package.parent), str(Path(__file__).parents[2])]
    script = (
        f"import sys, pathlib; sys.path[:0] = {first}\n"
        "from tests.metering.test_quantities import follow\n"
        "follow('tank_kpa', 'bar', 6, 600, pathlib.Path.cwd())"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)


def test_a_quantity_that_was_not_read_is_all_nan_in_its_own_shape():
    readings = to_readings(read_series(clean()), "Plant")
    assert readings.get("differential_kpa").shape == (ROWS, 2)
    assert readings.get("outdoor_c").shape == (ROWS,)
    assert np.isnan(readings.get("outdoor_c")).all()
    with pytest.raises(KeyError):
        readings.get("outdor_c")


def test_a_reading_out_of_range_is_flagged_in_its_own_unit():
    frame = clean().assign(p=[6.0] * (ROWS - 1) + [600.0])
    series = read_series(frame, {"columns": {"p": {"to": "school.supply_kpa", "unit": "bar"}}})
    assert [(flag.kind, flag.rows) for flag in series.flags] == [
        ("outside -101.325 to 4000 kPa", 1)
    ]


def test_the_weather_alone_is_a_series_but_explains_no_foreign_columns():
    weather = clean()[["time"]].assign(outdoor_c=3.0, solar_w_m2=100.0)
    assert list(read_series(weather).values) == ["outdoor_c", "solar_w_m2"]
    assert "--mapping" in refusal(weather.assign(Vorlauf=80.0))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("outdoor_c", 'outdoor_c = "ambient_c"'),
        ("Solar supply temp", '"Solar.supply_c"'),
        ("Supply temp bar", '"bar.supply_c"'),
        ("School supply pressure [bar]", '{ to = "School.supply_kpa", unit = "bar" }'),
        ("School dp [kPa]", '{ to = "School.differential_kpa", unit = "kPa" }'),
        ("School supply pressure", "not used"),
        ("Sun [W/m²]", '{ to = "solar_w_m2", unit = "W/m2" }'),
    ],
)
def test_a_draft_guesses_further_quantities_only_from_their_units(header, line):
    frame = pd.DataFrame({"time_s": [0, 60, 120], header: [5.0, 7.0, 6.0]})
    assert draft_mapping(frame, read_mapping(None)).rstrip().endswith(line)
