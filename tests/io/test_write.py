import csv

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from agm_twin.core.errors import InputError
from agm_twin.io.meters.series import read_series
from agm_twin.io.tables import write
from agm_twin.io.tables.read import read_table
from agm_twin.io.tables.write import SUFFIXES, TableWriter, write_table
from tests.io.meter_files import assert_same, clean

NAMES = ["=1+1", "+a", "-b", "@c", "'=d", "'e", 'f,"g"', "../h", "007", "NA"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_series_comes_back_bit_for_bit(tmp_path, suffix, zone):
    frame = clean("2024-10-27", zone=zone)
    frame[[f"{name}.heat_kw" for name in NAMES]] = np.random.default_rng(0).lognormal(
        0, 9, (40, 10)
    )
    frame.iloc[3, 1:3] = [np.nan, 1.234]
    write_table(frame, tmp_path / f"out{suffix}")
    assert_same(read_series(tmp_path / f"out{suffix}"), frame)
    assert [path.name for path in tmp_path.iterdir()] == [f"out{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_names_come_back_as_they_were(tmp_path, suffix):
    write_table(pd.DataFrame({"id": NAMES, "=x": -1.5}), tmp_path / f"out{suffix}")
    assert read_table(tmp_path / f"out{suffix}").to_dict("list") == {"id": NAMES, "=x": [-1.5] * 10}


def test_no_text_becomes_a_formula(tmp_path):
    frame = pd.DataFrame({"id": NAMES, "=x": pd.Categorical(NAMES), "y": -1.5})
    write_table(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        assert {cell for row in csv.reader(file) for cell in row if cell[0] in "=+-@"} == {"-1.5"}
    write_table(frame, tmp_path / "out.xlsx")
    sheet = load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert sheet["A2"].value == "=1+1"


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_parts_make_one_table(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(write, "_GROUP_CELLS", 60)
    with TableWriter(tmp_path / f"out{suffix}") as writer:
        for start in range(0, 50, 7):
            writer.append(clean()[start : start + 7])
    assert_same(read_series(tmp_path / f"out{suffix}"), clean())


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_failure_leaves_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")
    with pytest.raises(ValueError, match="same columns"), TableWriter(path) as writer:
        writer.append(clean())
        writer.append(clean()[["time"]])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        write_table(clean(), tmp_path / "out.json")
    with pytest.raises(InputError, match="do not fit in a sheet"):
        write_table(pd.DataFrame({"a": np.zeros(1_048_576)}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])
@pytest.mark.parametrize("note", [None, "plain", 'a "quoted", text'])
def test_a_very_wide_table_is_written_as_a_narrow_one_would_be(tmp_path, monkeypatch, suffix, note):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 300))).add_prefix("c")
    frame.iloc[1, [0, 7, 299]] = [np.nan, np.inf, np.nan]
    if note:
        frame.insert(0, "time", pd.date_range("2025-01-01", periods=3))
        frame.insert(1, "note", [note, None, "=1"])
    write_table(frame, tmp_path / f"wide{suffix}")
    monkeypatch.setattr("agm_twin.io.tables.write._WIDE", 1000)
    write_table(frame, tmp_path / f"narrow{suffix}")
    assert (tmp_path / f"wide{suffix}").read_bytes() == (tmp_path / f"narrow{suffix}").read_bytes()
