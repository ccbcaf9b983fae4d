"""A copy of a twin or of an environment goes on to the numbers of the original."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import agm_twin
from tests.scenario.building import write_scenario

COPIERS = [copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
COUNTING = """
import collections
import agm_twin

class Counting(agm_twin.Controller):
    def __init__(self):
        self.seen = collections.deque()  # which the default snapshot leaves out

    def act(self, now):
        self.seen.append(now.time_s)
        return agm_twin.Action(70 + len(self.seen))
"""


def rows(twin, count):
    return [twin.step() and twin.row for _ in range(count)]


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("controller", ["feedback", "mpc"])
def test_a_copy_goes_on_by_itself_and_resets_to_the_start(tmp_path, copier, controller):
    twin = agm_twin.Twin(write_scenario(tmp_path), controller=controller)
    first = rows(twin, 3)
    other = copier(twin)
    assert rows(other, 3) == rows(twin, 3)
    other.reset()
    assert rows(other, 3) == first
    assert twin.now.time_s == 6 * 3600


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copied_environment_gives_the_same_rewards_and_later_seeds(tmp_path, copier):
    env = agm_twin.make_env(write_scenario(tmp_path))
    env.reset(seed=1)
    env.step(np.array([-0.5]))

    def rewards(one):
        before = [one.step(np.array([1.0]))[1] for _ in range(4)]
        one.reset()
        return [*before, one.step(np.array([0.0]))[1]]

    assert rewards(copier(env)) == rewards(env)


def test_a_pickle_opens_in_another_process_without_the_users_files(tmp_path):
    (tmp_path / "mine.py").write_text(COUNTING)
    path = write_scenario(tmp_path)
    twin = agm_twin.Twin(path, controller=f"{tmp_path / 'mine.py'}:Counting")
    rows(twin, 2)
    stored = pickle.dumps(twin)
    for file in (path, tmp_path / "mine.py"):
        file.unlink()
    code = "import pickle, sys; t = pickle.load(sys.stdin.buffer); t.step(); print(t.row)"
    done = subprocess.run([sys.executable, "-c", code], input=stored, capture_output=True)
    assert done.stdout.decode().strip() == str(rows(twin, 1)[0]), done.stderr.decode()
