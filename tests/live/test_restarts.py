"""What a service makes of the files that an earlier one has left."""

import logging
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import agm_twin
from agm_twin.core.errors import InputError
from agm_twin.forecasting.predictor import Predictor
from agm_twin.io.state import state_from_bytes, state_to_bytes
from agm_twin.live import follower
from agm_twin.live.refitter import RefitProcess
from tests.live.harness import Replayed, recording, records, serving, until, write_config


@pytest.fixture(scope="module")
def earlier(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("earlier")
    with serving(write_config(folder)) as client:
        client.send_readings(rows[:40])
        client.forecast_from(rows[39]["time"])
    return folder


@pytest.fixture
def folder(earlier, tmp_path):
    """The files of a service that was stopped after 40 rows."""
    return shutil.copytree(earlier, tmp_path / "service")


pytestmark = pytest.mark.usefixtures("refits_in_place")


def test_a_restart_goes_on_from_the_snapshot(folder, rows, replayed, caplog):
    caplog.set_level(logging.INFO, "agm_twin.live")
    with serving(write_config(folder)) as client:
        replayed.assert_same(client.forecast_from(rows[39]["time"]))
        client.send_readings(rows[40:60])
        replayed.assert_same(client.forecast_from(rows[59]["time"]))
    assert caplog.messages == []


def of_another_release(data):
    state = state_from_bytes(data)
    state["track"]["predictor"] = {"something": "else"}
    return state_to_bytes(state)


@pytest.mark.parametrize("spoil", [of_another_release, lambda data: data[:1000], lambda data: b""])
def test_a_snapshot_that_cannot_be_restored_is_rebuilt(folder, rows, replayed, caplog, spoil):
    snapshot = folder / "service.sqlite.snapshot"
    snapshot.write_bytes(spoil(snapshot.read_bytes()))
    with serving(write_config(folder)) as client:
        replayed.assert_same(client.forecast_from(rows[39]["time"]))
    assert "stored readings will stand in" in caplog.text


def test_a_snapshot_that_fails_only_at_the_next_row_is_rebuilt(folder, rows, replayed, monkeypatch):
    restore = Predictor.restore

    def restore_badly(self, state):
        restore(self, state)
        self.update = None

    monkeypatch.setattr(Predictor, "restore", restore_badly)
    with serving(write_config(folder)) as client:
        client.send_readings(rows[40:45])
        replayed.assert_same(client.forecast_from(rows[44]["time"]))


def test_other_loads_and_another_horizon_are_learned_from_the_stored_rows(folder, rows):
    with serving(write_config(folder, loads=["b"], horizon="1h")) as client:
        answer = client.forecast_from(rows[39]["time"])
    assert list(answer["sensors"]) == ["b.supply_c", "plant.return_c"]
    Replayed(recording(40).drop(columns="a.supply_c"), horizon="1h").assert_same(answer)


def test_a_new_substation_joins_by_reporting(folder):
    frame = recording(70, "abc")
    frame.loc[:39, "c.supply_c"] = np.nan
    with serving(write_config(folder)) as client:
        client.send_readings(records(frame)[40:])
        answer = client.forecast_from(frame["time"][69])
    assert "c.supply_c" in answer["sensors"]
    Replayed(frame).assert_same(answer)


def test_another_step_is_refused(folder):
    with (
        pytest.raises(InputError, match="holds rows of 900 s, but the step is now 300 s"),
        serving(write_config(folder, step="5min")),
    ):
        pass


def test_a_second_service_on_the_same_file_is_refused_and_a_backup_is_not(folder, rows):
    with serving(write_config(folder)) as client:
        with (
            pytest.raises(InputError, match="another agm-twin service"),
            serving(write_config(folder)),
        ):
            pass
        with closing(sqlite3.connect(folder / "service.sqlite")) as database:
            database.execute("VACUUM INTO ?", [str(folder / "backup.sqlite")])
        assert client.send_readings(rows[40])["accepted"] == 4
        client.forecast_from(rows[40]["time"])
    (folder / "backup.sqlite").replace(folder / "service.sqlite")
    with serving(write_config(folder)) as client:
        client.forecast_from(rows[39]["time"])


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 3", "3 is from a newer agm-twin"),
        ("PRAGMA application_id = 0", "belongs to another program"),
        (None, "file is not a database"),
    ],
)
def test_a_file_that_is_not_ours_to_use_is_left_as_it_is(folder, statement, cause):
    path = folder / "service.sqlite"
    if statement:
        with closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    else:
        path.write_text("time,a.supply_c\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause), serving(write_config(folder)):
        pass
    assert path.read_bytes() == before


def test_the_files_of_version_1_open_whole(tmp_path, rows):
    """The sample has 40 of the made-up rows closed, and the plant's reading of the next waiting."""
    folder = shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "copy")
    names = ["plant.supply_c", "a.supply_c"]
    with serving(folder / "service.toml") as client:
        assert client.forecast_from(rows[39]["time"])["basis"] == "model"
        client.send_readings({key: rows[40][key] for key in ("time", "ambient_c", "a.supply_c")})
        answer = client.forecast_from(rows[40]["time"])
        np.testing.assert_allclose(client.stored(*names), recording(41)[names], rtol=1e-12)
        assert client.health()["readings"]["accepted"] == 41 * 3
    expected_c = 10 + 0.98 * (rows[40]["plant.supply_c"] - 10)
    assert answer["sensors"]["a.supply_c"]["forecast_c"][0] == pytest.approx(expected_c, abs=0.5)


def test_old_rows_are_dropped_without_a_change_to_the_forecasts(tmp_path, rows, replayed):
    config = write_config(tmp_path, keep="1d")
    for part in (rows[:200], rows[200:]):
        with serving(config) as client:
            client.send_readings(part)
            replayed.assert_same(client.forecast_from(part[-1]["time"]))
    with serving(config) as client:
        assert len(client.stored("a.supply_c")) == 96


def test_after_a_summer_without_readings_the_model_is_still_there(folder, rows):
    autumn = [row | {"time": row["time"].replace("-01-", "-10-")} for row in rows[:5]]
    with serving(write_config(folder)) as client:
        client.send_readings(autumn)
        answer = client.forecast_from(autumn[-1]["time"])
    expected_c = 10 + 0.98 * (rows[4]["plant.supply_c"] - 10)
    assert answer["sensors"]["a.supply_c"]["forecast_c"][0] == pytest.approx(expected_c, abs=0.5)


@pytest.mark.parametrize("lost", ["nothing", "the snapshot", "the model in the database"])
def test_the_model_outlasts_a_summer_and_another_horizon(folder, rows, lost):
    autumn = [row | {"time": row["time"].replace("-01-", "-10-")} for row in rows[:5]]
    with serving(write_config(folder)) as client:
        client.send_readings(autumn)
        client.forecast_from(autumn[-1]["time"])
        model = client.get("/v1/model").json()
    if lost == "the snapshot":
        (folder / "service.sqlite.snapshot").unlink()
    elif lost != "nothing":  # as release 0.1.0 leaves it
        with closing(sqlite3.connect(folder / "service.sqlite")) as database, database:
            database.execute("DELETE FROM facts WHERE name = 'model'")
    with serving(write_config(folder, horizon="3h")) as client:
        assert client.forecast_from(autumn[-1]["time"])["basis"] == "model"
        assert client.get("/v1/model").json() == model


def test_a_row_that_breaks_the_predictor_does_not_end_the_service(
    folder, rows, monkeypatch, caplog
):
    update = Predictor.update

    def breaking(self, supply_c, ambient_c, **others):
        if ambient_c == 0:
            raise FloatingPointError
        update(self, supply_c, ambient_c, **others)

    monkeypatch.setattr(Predictor, "update", breaking)
    with serving(write_config(folder)) as client:
        client.send_readings([rows[40] | {"ambient_c": 0}, *rows[41:45]])
        assert client.forecast_from(rows[44]["time"])["basis"] == "model"
    assert "The predictor failed" in caplog.text


def test_a_snapshot_that_cannot_be_written_is_reported(folder, rows, monkeypatch):
    monkeypatch.setattr(follower, "_SNAPSHOT_ROWS", 1)
    before = (folder / "service.sqlite.snapshot").read_bytes()
    (folder / "service.sqlite.snapshot.new").mkdir()
    with serving(write_config(folder)) as client:
        client.send_readings(rows[40])
        assert "could not be saved" in until(lambda: client.health()["messages"])[0]
    assert (folder / "service.sqlite.snapshot").read_bytes() == before


def test_intake_and_forecasts_go_on_while_a_refit_hangs(folder, rows, replayed, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(RefitProcess, "_run", lambda self, job: release.wait(120) and job())
    with serving(write_config(folder)) as client:
        try:
            client.forecast_from(rows[39]["time"])
            client.send_readings(rows[40:80])
            until(lambda: client.health()["refitting"])
            assert client.send_readings(rows[80:100])["accepted"] == 80
            assert client.get("/v1/forecast").status_code == 200
            assert client.health()["backlog_rows"] > 0
        finally:
            release.set()
        replayed.assert_same(client.forecast_from(rows[99]["time"]))


def test_it_starts_from_a_recording_which_it_reads_once(tmp_path, rows, replayed):
    recording(60).to_parquet(tmp_path / "past.parquet")
    config = write_config(tmp_path, history="past.parquet")
    with serving(config) as client:
        replayed.assert_same(client.forecast_from(rows[59]["time"]))
        client.send_readings(rows[60:70])
    (tmp_path / "past.parquet").unlink()
    with serving(config) as client:
        replayed.assert_same(client.forecast_from(rows[69]["time"]))


def test_it_starts_from_a_model_file(tmp_path, rows):
    agm_twin.fit(recording(288), "plant", tmp_path / "model.json")
    with serving(write_config(tmp_path, model="model.json", sources=None, step=None)) as client:
        assert client.get("/v1/model").json()["step_s"] == 900
        client.send_readings(rows[:15])  # too few to learn a model from
        answer = client.forecast_from(rows[14]["time"])
    expected_c = 10 + 0.98**2 * (rows[13]["plant.supply_c"] - 10)
    assert answer["sensors"]["b.supply_c"]["forecast_c"][0] == pytest.approx(expected_c, abs=0.3)
