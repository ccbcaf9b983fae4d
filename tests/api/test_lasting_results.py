"""Results survive interruptions, stay small, and are made on any platform."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.core import code_cache
from agm_twin.core.errors import RunError
from agm_twin.forecasting import thinning
from tests.agm.recordings import DAY, as_table, recording
from tests.scenario.building import write_scenario

TABLE = as_table(recording(2))


def test_an_interrupted_run_leaves_a_whole_result_alone(tmp_path):
    path, out, stop = write_scenario(tmp_path, {"days": 0.25}), tmp_path / "out", threading.Event()
    agm_twin.run(path, out)
    whole = {file.name: file.read_bytes() for file in out.iterdir()}
    with pytest.raises(RunError, match=r"are in .*out.partial"):
        agm_twin.run(path, out, stop=stop, progress=lambda done, _: done == 3 and stop.set())
    assert {name: (out / name).read_bytes() for name in whole} == whole
    assert json.loads((out / "partial" / "kpis.json").read_text())["status"] == "partial"
    agm_twin.run(path, out, resume=True)
    assert {file.name for file in out.iterdir()} == set(whole)


def test_a_long_replay_keeps_three_leads_says_so_and_scores_all(monkeypatch):
    monkeypatch.setattr(thinning, "MOST_FORECASTS", 1000)
    few, every = (agm_twin.replay(TABLE[:30], "plant", all_leads=wish) for wish in (False, True))
    assert set(every.forecasts["lead"]) == set(range(1, 25))
    expected = every.forecasts.query("lead in (1, 4, 24)").reset_index(drop=True)
    pd.testing.assert_frame_equal(few.forecasts, expected)
    pd.testing.assert_frame_equal(few.scores, every.scores)
    assert ["--all-leads" in " ".join(result.notes) for result in (few, every)] == [True, False]


def test_a_long_gap_costs_a_day_or_two_and_later_rows_keep_their_times():
    table, totals = TABLE.copy(), set()
    table.loc[DAY:, "time"] += pd.Timedelta(days=90)
    result = agm_twin.replay(
        table, "plant", horizon="1h", window="400d", progress=lambda _, total: totals.add(total)
    )
    assert max(totals) <= len(table) + 2 * DAY + 4
    issued = set(result.forecasts["time"] - result.forecasts["lead"] * pd.Timedelta("15min"))
    assert issued >= set(table["time"])
    assert result.refits["time"].max() > table["time"][DAY]
    later = result.forecasts.query("lead == 1 and sensor == 'b.supply_c'").merge(table[DAY + 12 :])
    assert np.abs(later["forecast_c"] - later["b.supply_c"]).mean() < 0.5
    notes = " ".join(result.notes)
    assert "gaps of over a week" in notes
    assert "limit of 20,160 rows, or 210 days" in notes


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_console_that_lacks_a_character_gets_it_spelled(encoding):
    code = "from agm_twin.cli.terminal import *; write_on_any_console(); print('\\u22125 \\u70ed')"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.strip() == rb"-5 \u70ed"


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
@pytest.mark.parametrize("planted", [False, True])
def test_without_a_writable_install_or_home_compiled_code_goes_to_a_private_folder(
    tmp_path, monkeypatch, planted
):
    (tmp_path / "file").touch()
    usual = tmp_path / f"agm-twin-{os.getuid()}"
    if planted:
        usual.mkdir()
        usual.chmod(0o777)
    monkeypatch.setattr(code_cache, "_numbas_places", lambda: [tmp_path / "file" / "cache"])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "numba")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    code_cache.ensure_code_cache()
    chosen = os.environ["NUMBA_CACHE_DIR"]
    assert (chosen == str(usual)) != planted
    assert Path(chosen).stat().st_mode & 0o777 == 0o700
