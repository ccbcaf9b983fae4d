"""Checkpoints, through `run` and `--resume`."""

import json
import os
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, RunError
from agm_twin.io.state import state_from_bytes
from tests.cosim.processes import COMMAND, PATIENCE_S, assert_same_results
from tests.scenario.building import write_scenario

SAMPLE = Path(__file__).parent / "checkpoint-v1.npz"
# Every part has a step of its own, and events hold across the checkpoints.
SETTINGS = {
    "days": 2.5,
    "step": "2h",
    "buildings.step": "1h",
    "network.step": "30min",
    "controller.step": "4h",
    "predictor.frozen": True,
    "events": [
        {"at": "44h", "lasts": "8h", "kind": "sensor", "sensor": "b.*", "fault": "stuck"},
        {"at": "46h", "lasts": "4h", "kind": "valve", "pipe": "to-c"},
    ],
}
CONTROLLER = """
import os
import numpy as np
from agm_twin import Action, Controller

class Mine(Controller):
    def __init__(self):
        self.sum_c = 0.0

    def act(self, now):
        if now.time_s == 52 * 3600 and "SIGNAL" in os.environ:
            os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        if now.agm:
            self.sum_c += float(np.nansum(now.agm.forecast.forecast_c))
        supply_c = 80 + self.sum_c % 7
        return Action(supply_c, plan_c=[supply_c, 80, 85], indoor_offset_k=self.sum_c % 1)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A scenario and a controller with a memory, and their unbroken run in `whole`."""
    folder = tmp_path_factory.mktemp("resume")
    write_scenario(folder, SETTINGS)
    (folder / "mine.py").write_text(CONTROLLER)
    agm_twin.run(folder, folder / "whole", controller=f"{folder}/mine.py:Mine")
    return folder


def run(home, out, *, fail_at=None, **options):
    """Returns the numbers of the rows that were run."""
    rows = []

    def progress(done, total):
        rows.append(done)
        if done == fail_at:
            raise OSError("the lights went out")

    agm_twin.run(home, out, controller=f"{home}/mine.py:Mine", progress=progress, **options)
    return rows


@pytest.fixture(scope="module")
def broken(home):
    with pytest.raises(RunError, match="repeat the command with --resume"):
        run(home, home / "broken", fail_at=14)
    return home / "broken"


@pytest.fixture
def out(broken, tmp_path):
    """The folder of a run that failed after its first checkpoint."""
    return shutil.copytree(broken, tmp_path / "out")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_a_run_resumed_after_a_signal_equals_an_unbroken_one(home, tmp_path, number, status):
    done = subprocess.run(
        [*COMMAND, "run", home, "-o", tmp_path, "--controller", f"{home}/mine.py:Mine"],
        env=os.environ | {"SIGNAL": str(number.value)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored under nohup
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == status, done.stderr
    if number == signal.SIGINT:
        assert done.stderr.startswith("The run was interrupted.\nPartial results up to 2026-01-14")
        assert json.loads((tmp_path / "kpis.json").read_text())["status"] == "partial"
        assert len(pd.read_parquet(tmp_path / "series.parquet")) in (25, 26)
    assert run(home, tmp_path, resume=True) == list(range(24, 31))
    assert_same_results(tmp_path, home / "whole")
    assert not (tmp_path / ".unfinished").exists()


def test_a_resumed_run_can_fail_and_resume_again(home, out):
    with pytest.raises(RunError, match="the lights went out"):
        run(home, out, resume=True, fail_at=29)
    assert run(home, out, resume=True)[0] == 24
    assert_same_results(out, home / "whole")


def test_without_resume_or_without_a_checkpoint_a_run_starts_afresh(home, out):
    assert run(home, out, days=0.25) == [1, 2, 3]
    assert run(home, out, days=0.25, resume=True) == [1, 2, 3]


def test_a_checkpoint_of_another_scenario_is_refused_and_kept(home, out):
    with pytest.raises(InputError, match="an unfinished run of another scenario"):
        run(home, out, resume=True, settings={"seed": 2})
    assert (out / ".unfinished" / "checkpoint.npz").exists()


@pytest.mark.parametrize("file", ["checkpoint.npz", "000000.npz"])
def test_a_damaged_checkpoint_is_refused_before_the_run(home, out, file):
    path = out / ".unfinished" / file
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"{file}: .*damaged"):
        run(home, out, resume=True, fail_at=12)


def test_two_runs_cannot_share_a_folder(home, tmp_path):
    def second_run(done, total):
        with pytest.raises(InputError, match="another run is writing to this folder"):
            agm_twin.run(home, tmp_path)

    result = agm_twin.run(home, tmp_path, days=0.01, progress=second_run)
    assert result.kpis["status"] == "complete"


def test_a_version_1_checkpoint_opens_and_is_not_mixed_into_another_run(home, out):
    state = state_from_bytes(SAMPLE.read_bytes())
    assert (state["time_s"], state["chunks"]) == (86400, 1)
    assert state["parts"]["buildings"]["state"]["meter_kwh"].shape == (3,)
    shutil.copyfile(SAMPLE, out / ".unfinished" / "checkpoint.npz")
    with pytest.raises(InputError, match="another scenario or controller"):
        run(home, out, resume=True)


@dataclass(frozen=True)
class Frozen(agm_twin.Controller):
    supply_c: float = 80

    def act(self, now):
        return agm_twin.Action(self.supply_c)


class Random(agm_twin.Controller):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def act(self, now):
        return agm_twin.Action(80 + self.rng.random())


class Timed(agm_twin.Controller):
    def __init__(self):
        self.last = None

    def act(self, now):
        self.last = now.time
        return agm_twin.Action(80)


def break_and_resume(folder, make):
    def progress(done, total):
        if done == 7:
            raise OSError("the lights went out")

    path = write_scenario(folder, {"days": 1.5, "step": "4h"})
    with pytest.raises(RunError, match="--resume"):
        agm_twin.run(path, folder / "out", controller=make(), progress=progress)
    return agm_twin.run(path, folder / "out", controller=make(), resume=True)


@pytest.mark.parametrize(
    ("make", "told"), [(Frozen, False), (lambda: "mpc", False), (Random, True)]
)
def test_resuming_names_what_the_checkpoint_lacks_of_a_controller(tmp_path, caplog, make, told):
    assert break_and_resume(tmp_path, make).kpis["status"] == "complete"
    assert ("The checkpoint lacks" in caplog.text, "lacks rng of" in caplog.text) == (told, told)


def test_a_controller_whose_state_is_surely_lost_is_not_resumed(tmp_path):
    with pytest.raises(InputError, match="lacks last of controller 'Timed'"):
        break_and_resume(tmp_path, Timed)


def test_a_snapshot_that_cannot_be_saved_is_blamed_on_the_controller(tmp_path):
    class Own(Timed):
        def snapshot(self):
            return {"seen": {1, 2}}

    path = write_scenario(tmp_path, {"days": 1.5, "step": "4h"})
    with pytest.raises(RunError, match=r"controller's snapshot.* cannot hold set") as error:
        agm_twin.run(path, tmp_path / "out", controller=Own())
    assert "--resume" not in str(error.value)
