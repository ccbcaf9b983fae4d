import shutil

import pytest

from agm_twin.io.identify import identify
from tests.io.test_grid import own_format
from tests.io.test_matpower import CASE
from tests.io.test_network import SAMPLES


@pytest.mark.parametrize(
    ("name", "kind", "span"),
    [
        ("chicago.epw", "weather", "a year that repeats"),
        ("dwd-station-2019-01.txt", "weather", "(744 h)"),
        ("entsoe-2022-03.csv", "prices", "(71 h)"),
        ("smard-2024-10.csv", "prices", "(73 h)"),
    ],
)
def test_downloads_are_known_by_their_content(data, tmp_path, name, kind, span):
    summary = identify(shutil.copy(data / "exports" / name, tmp_path / "download.csv"))
    assert summary.kind == kind
    assert span in summary.facts["span"]


def test_networks_and_grids_are_summarised(tmp_path):
    assert identify(SAMPLES / "version-1.geojson").facts["loads"] == "NA"
    (tmp_path / "g.json").write_text(own_format())
    assert identify(tmp_path / "g.json").facts["load"] == "1,200 kW"


def test_a_matpower_case_is_a_grid_and_a_broken_one_an_error(cli, tmp_path):
    (case := tmp_path / "case.m").write_text(CASE, encoding="utf-8")
    facts = identify(case).facts
    assert (facts["load"], facts["generators"]) == ("40.0 MW", "1, up to 80.0 MW")
    case.write_text(CASE[:180], encoding="utf-8")
    done = cli("check", case)
    assert done.status == 2 and "cut short" in done.err


def test_our_own_files_are_left_to_their_readers(tmp_path):
    (tmp_path / "series.csv").write_text("time,ambient_c,a.supply_c\n2024-01-01 00:00,1,80\n")
    assert [identify(tmp_path / name) for name in ("", "series.csv", "absent")] == [None] * 3
