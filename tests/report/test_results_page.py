"""docs/results.md against what `run` and `replay` really write."""

import json
import re

import pyarrow.parquet
import pytest

import agm_twin
from tests.report.browsing import assert_charts_drawn, assert_fits_width, opened
from tests.tutorial import DOCS, run_tutorial


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    run_tutorial("results.md", folder)
    return folder


def test_every_table_column_and_key_is_documented(folder):
    agm_twin.replay(folder / "out" / "measured.parquet", "plant", folder / "replay", horizon="1h")
    names = set()
    for file in folder.glob("*/*.parquet"):
        columns = pyarrow.parquet.read_schema(file).names
        names |= {file.stem, *(column.rpartition(".")[2] for column in columns)}
    for file in [*folder.glob("*/kpis.json"), folder / "out" / "timing.json"]:
        names |= {file.name, *json.loads(file.read_bytes())}
    assert {"forecasts", "voltage_pu", "bridged"} <= names
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    assert names - set(re.findall(r"`([\w.]+)`", page)) == set()


def test_the_report_of_a_real_run_is_drawn_with_pressures_on_its_map(folder, browser):
    with opened(browser, folder / "out" / "report.html", width=380) as page:
        assert_charts_drawn(page, 20)
        assert_fits_width(page)
        page.get_by_label("Colour by").select_option("Differential pressure")
        assert re.search(r"\d kPa", page.locator(".key").text_content())
