import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from agm_twin.core.errors import InputError
from agm_twin.io.meters.series import read_series
from agm_twin.io.tables import binary
from agm_twin.io.tables.read import read_table
from agm_twin.io.tables.settings import MOST_BYTES, TableSettings, most_cells
from tests.io.meter_files import assert_same, clean, refusal, saved


def german(frame):
    return frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


UNTIDY = {
    "old Mac line ends": lambda f: f.to_csv(index=False, lineterminator="\r"),
    "tabs": lambda f: f.to_csv(index=False, sep="\t"),
    "all quoted": lambda f: f.to_csv(index=False, quoting=1),
    "padded": lambda f: f.to_csv(index=False).replace(",", " , "),
    "decimal commas": german,
    "quoted decimal commas": lambda f: f.to_csv(index=False, decimal=","),
    "titles": lambda f: "Export, all meters\nDate;2024-02-01\n\n" + german(f),
    "separator line": lambda f: "sep=;\n" + german(f),
    "units": lambda f: below_header(german(f), "dd.mm.yyyy;°C;[°C];kW;°C"),
    "empty rows": lambda f: below_header(german(f), "\n;;;;\n  ") + ";;;;\n\n",
    "totals": lambda f: german(f) + "Summe;1;2;3;4\nMax;1;2;3;4\n",
    "a separator ends each row": lambda f: german(f).replace("\n", ";\n").replace(";\n", "\n", 1),
    "upper case": lambda f: f.rename(columns=str.upper).to_csv(index=False),
    "shuffled": lambda f: f.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(index=False),
    "an unnamed index": lambda f: f.set_index("time").rename_axis(None).to_csv(),
    "remarks": lambda f: f.assign(remark="checked, by; us").to_csv(index=False),
    "thousands": lambda f: re.sub(r";1(\d{3},)", r";1.\1", german(f)),
}


@pytest.mark.parametrize("rows", [40, 3000])  # large files take a quicker way
@pytest.mark.parametrize("how", UNTIDY)
def test_an_untidy_file_gives_the_clean_result(tmp_path, how, rows):
    frame = clean(rows=rows)
    assert_same(read_series(saved(tmp_path, UNTIDY[how](frame)), nodes=["Plant", "school"]), frame)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_are_found(tmp_path, encoding):
    frame = clean().rename(columns=lambda name: name.replace("school", "Bürgerstraße"))
    assert_same(read_series(saved(tmp_path, frame, encoding=encoding)), frame)


def test_an_unknown_code_page_is_asked_for(tmp_path):
    frame = clean().rename(columns=lambda name: name.replace("school", "Школа"))
    path = saved(tmp_path, frame, encoding="cp1251")
    assert "line 1: is not UTF-8" in refusal(path)
    assert_same(read_series(path, {"encoding": "cp1251"}), frame)


def test_ids_stay_text_and_rows_keep_their_numbers(tmp_path):
    text = "Pipes\n\nID;from;length_m;note\n007;NA;1,5;x\n\n1.10;1e3;oops\n8;b;2.000,5;y\n"
    table = read_table(saved(tmp_path, text))
    assert list(table.index) == [4, 6, 7]
    assert list(table["ID"]) == ["007", "1.10", "8"]
    assert list(table["from"]) == ["NA", "1e3", "b"]
    assert list(table["length_m"]) == [1.5, "oops", 2000.5]


def test_a_node_may_be_called_total_or_m(tmp_path):
    table = read_table(saved(tmp_path, "id,kind\nm,source\nTotal,load\n"))
    assert list(table["id"]) == ["m", "Total"]


def test_a_mark_before_three_digits_follows_the_other_cells_or_is_asked_for(tmp_path):
    assert read_table(saved(tmp_path, "id;a;b\nx;3.446;0,21\n"))["a"].item() == 3446
    assert read_table(saved(tmp_path, 'id,a,b\nx,"3,446",0.21\n'))["a"].item() == 3446
    assert read_table(saved(tmp_path, "id,a,b\nx,3.446,20\n"))["a"].item() == 3.446
    path = saved(tmp_path, "id;a;b\nx;3,446;20\n")
    with pytest.raises(InputError, match=r"row 2: a is '3,446'.*decimal=,"):
        read_table(path)
    assert read_table(path, settings=TableSettings(decimal=","))["a"].item() == 3.446


def test_a_late_decimal_comma_decides_for_a_large_file(tmp_path):
    lines = [f"{second};1.500" for second in range(20_000)]
    path = saved(tmp_path, "\n".join(["time_s;a.heat_kw", *lines, "20000;2,5\n"]))
    assert read_series(path).column("a.heat_kw")[[0, -1]].tolist() == [1500, 2.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("id,a,a\nx,1,2\n", "'a' appears more than once"),
        ("id,a\nx,1\ny,1,5\nz,2\n", "row 3: has 3 cells"),
        ("id,a\nx,1,5\ny,2,5\n", "row 2: has 3 cells"),
        ('id,a,b\nx,1,2\n"y,1,2\nz,1,2\n', "row 3: a quotation mark is left open"),
        ('id,a\nx,1\ny,"1\nz,1\n', "row 3: a quotation mark is left open"),
        ("time_s,a,b\n0,61.5,2\n1,6", "row 3: the file ends in the middle"),
        ("1,2\n3,4\n", "no row of column names"),
        ("id,length_m\n,km\nx,1\n", "length_m must be in m"),
        ("\x01\x02\x03", "is not a table"),
        ("PAR1 and no more", "not a readable Parquet file"),
        ("PK\x03\x04 and no more", "not a readable xlsx"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(tmp_path, text))


def test_group_names_above_the_header_name_the_nodes(tmp_path):
    text = ",a,,b,\ntime_s,supply_c,return_c,supply_c,return_c\n0,1,2,3,4\n"
    values = read_series(saved(tmp_path, text)).values.iloc[0].to_dict()
    assert values == {"a.supply_c": 1, "a.return_c": 2, "b.supply_c": 3, "b.return_c": 4}


def test_a_workbook_with_notes_titles_and_two_time_columns(tmp_path):
    frame, book = clean(), Workbook()
    book.active.append(["Read me", "first"])
    sheet = book.create_sheet("data")
    for row in (
        ["Meters"],
        [],
        ["Date", "Time", *frame.columns[1:]],
        [None, None, "°C", "°C", "kW"],
    ):
        sheet.append(row)
    for time, *values in frame.itertuples(index=False):
        sheet.append([time.date(), time.time(), *values])
    book.save(tmp_path / "meters.xlsx")
    assert_same(read_series(tmp_path / "meters.xlsx"), frame)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "meters.xlsx")
    assert "sheet=NAME" in refusal(tmp_path / "meters.xlsx")
    assert_same(read_series(tmp_path / "meters.xlsx", {"sheet": "data"}), frame)


def test_the_index_of_a_parquet_file_or_frame_may_hold_the_times(tmp_path):
    frame = clean(zone="Europe/Vienna")
    frame.set_index("time").to_parquet(tmp_path / "meters.parquet")
    assert_same(read_series(tmp_path / "meters.parquet"), frame)
    assert_same(read_series(frame.set_index("time").rename_axis(None)), frame)


def test_sizes_past_the_limits_are_refused_before_reading(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    assert "limit of 2 GB" in refusal(tmp_path / "huge.csv")
    names = ",".join(f"c{at}" for at in range(100_001))
    assert "limit of 100,000 columns" in refusal(saved(tmp_path, names + "\n"))
    assert "250,000,000 cells" in refusal(
        saved(tmp_path, names[: names.index(",c20000")] + "\n" * 20_000)
    )
    pd.DataFrame({"time_s": np.zeros(2000)}).to_parquet(tmp_path / "long.parquet")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("sheet", " " * 2000)
    monkeypatch.setattr(binary, "MOST_CELLS", 1000)
    monkeypatch.setattr(binary, "MOST_WORKBOOK_BYTES", 1000)
    assert "1,000 cells" in refusal(tmp_path / "long.parquet")
    assert "unpacks to over the limit" in refusal(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("cell", ["", "about 1300"])
def test_a_first_row_of_words_in_a_table_of_ids_is_data(tmp_path, cell):
    path = saved(tmp_path, f"id,design_kw\nSüd,{cell}\n007,200.25\nc,100\n")
    assert list(read_table(path)["id"]) == ["Süd", "007", "c"]


@pytest.mark.parametrize("rows", [2, 20_000])
def test_a_point_before_three_digits_among_semicolons_is_asked_for(tmp_path, rows):
    text = "time_s;a.heat_kw\n0;1.200\n" + "".join(f"{s};800\n" for s in range(1, rows))
    path = saved(tmp_path, text)
    assert "'1.200': is that a decimal mark" in refusal(path)
    assert read_series(path, {"decimal": ","}).column("a.heat_kw")[0] == 1200


@pytest.mark.parametrize(("memory_gb", "millions"), [(4, 125), (64, 250), (0, 250)])
def test_the_limit_of_cells_follows_the_memory(memory_gb, millions):
    assert most_cells(memory_gb * 10**9) == millions * 10**6
