import pandas as pd
import pytest

from tests.tutorial import run_tutorial


def test_the_meters_tutorial_runs_as_written(tmp_path):
    run_tutorial("tutorial-meters.md", tmp_path)
    assert (tmp_path / "replay" / "report.html").is_file()
    last = pd.read_csv(tmp_path / "next.csv").groupby("sensor")["forecast_c"].last()
    # The page's school keeps 98 % of the plant's 90 °C over an ambient 8 °C.
    assert last["school.supply_c"] == pytest.approx(8 + 0.98 * 82, abs=0.3)


def test_the_manuals_examples_run(tmp_path):
    run_tutorial("meters.md", tmp_path)
