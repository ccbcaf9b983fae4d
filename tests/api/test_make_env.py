import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import Action, Controller, InputError, make_env
from tests.scenario.building import write_scenario

checker = pytest.importorskip("gymnasium.utils.env_checker", reason="needs the extra 'gym'")
CONTROLS = ["supply_c", "differential_kpa", "indoor_offset_k", "tank_kw"]


def test_gymnasium_accepts_the_environment(tmp_path):
    checker.check_env(make_env(write_scenario(tmp_path), controls=CONTROLS), skip_render_check=True)


def test_the_same_actions_give_the_trajectory_of_the_mosaik_run(tmp_path):
    actions = np.random.default_rng(0).uniform(-1, 1, (24, 4))

    class Recorded(Controller):
        def act(self, now):
            supply, pump, offset, tank = actions[int(now.time_s // 3600)]
            return Action(
                87.5 + 22.5 * supply,
                differential_kpa=175 + 125 * pump,
                indoor_offset_k=offset,
                unit_heat_kw={"tank": 240 * tank},
            )

    path = write_scenario(tmp_path)
    env, rows, rewards, ends = make_env(path, controls=CONTROLS), [], [], []
    env.reset(seed=7)
    for action in actions:
        _, reward, _, truncated, _ = env.step(action)
        rows.append(env.twin.row), rewards.append(reward), ends.append(truncated)
    result = agm_twin.run(path, controller=Recorded(), settings={"seed": 7})
    pd.testing.assert_frame_equal(pd.DataFrame(rows), result.series.drop(columns="time"), atol=1e-7)
    assert ends == [False] * 23 + [True]
    faults = sum(result.kpis[k] for k in ("discomfort_kh", "unmet_heat_mwh", "grid_violation_h"))
    assert sum(rewards) == pytest.approx(-result.kpis["cost_eur"] - 1000 * faults)


def test_a_wrong_control_or_action_is_named(tmp_path):
    path = write_scenario(tmp_path)
    with pytest.raises(InputError, match="Did you mean 'tank_kw'"):
        make_env(path, controls=["tank_kwh"])
    with pytest.raises(InputError, match=r"shape \(1,\), not \(2,\)"):
        make_env(path).step([0, 0])


def test_an_episode_starts_on_the_date_that_reset_is_given(tmp_path):
    path = write_scenario(tmp_path)
    env, april = make_env(path), make_env(path, settings={"start": "2026-04-06T00:00:00"})
    usual, _ = env.reset()
    seen, info = env.reset(options={"start": "2026-04-06"})
    assert info == {"start": "2026-04-06T00:00:00+02:00"}
    assert env.step([0])[1] == (april.reset(), april.step([0]))[1][1]
    assert (seen["outdoor_c"] != usual["outdoor_c"]).any()
    assert (env.reset()[0]["outdoor_c"] == usual["outdoor_c"]).all()
    for wrong in ("soon", 3, ("2026-05-01", "2026-04-01"), ["2026-05-01"]):
        with pytest.raises(InputError, match="Give a date"):
            env.reset(options={"start": wrong})


def test_random_starts_follow_the_seed_and_the_warm_up_is_not_rewarded(tmp_path):
    path = write_scenario(tmp_path, {"warm_up": "6h"})
    env = make_env(path, start=("2026-03-28", "2026-03-30"))
    starts = [env.reset(seed=seed)[1]["start"][:13] for seed in (1, *[None] * 7, 1)]
    assert {*starts} == {f"2026-03-{day}T00" for day in (28, 29, 30)} and starts[0] == starts[-1]
    assert env.twin.now.time_s == 6 * 3600
    _, reward, *_, info = env.step([0])
    assert (info["kpis"]["hours"], reward) == (1, pytest.approx(-info["kpis"]["cost_eur"]))


def _played(env, steps=6):
    env.reset(seed=3)
    return [env.step(action) for action in np.random.default_rng(1).uniform(-1, 1, (steps, 1))]


def test_no_forecast_is_made_until_somebody_asks_for_its_figures(tmp_path, monkeypatch):
    rows, update = [], agm_twin.Predictor.update
    monkeypatch.setattr(
        agm_twin.Predictor, "update", lambda *a, **k: rows.append(1) or update(*a, **k)
    )
    env = make_env(write_scenario(tmp_path))
    kpis = copy.deepcopy(_played(env)[-1][-1])["kpis"]
    assert kpis["cost_eur"] > 0 and not rows
    assert "refits" in kpis and rows


@pytest.mark.parametrize("settings", [{}, {"warm_up": "2h"}])
def test_what_is_read_later_is_what_a_watched_twin_gave_at_the_time(tmp_path, settings):
    path = write_scenario(tmp_path)
    lean, watched = (make_env(path, settings=settings) for _ in range(2))
    watched.reset(seed=3)
    held = watched.twin
    expected, steps = _played(watched), _played(lean)
    assert watched.twin is held
    assert lean.twin.row == held.row
    np.testing.assert_equal(lean.twin.now.agm.forecast, held.now.agm.forecast)

    lean = make_env(path, settings=settings)
    steps = _played(lean)
    lean.reset(seed=4)  # the earlier episode's figures outlive it
    np.testing.assert_equal([step[:4] for step in steps], [step[:4] for step in expected])
    readers = [
        json.dumps,
        dict,
        repr,
        len,
        lambda k: {} | k,
        lambda k: pickle.loads(pickle.dumps(k)),
    ]
    for read, ours, theirs in zip(readers, steps, expected, strict=True):
        assert read(ours[4]["kpis"]) == read(theirs[4]["kpis"])


def test_without_all_kpis_a_vector_environment_stays_lean(tmp_path, monkeypatch):
    from gymnasium.vector import SyncVectorEnv

    monkeypatch.delattr(agm_twin.Predictor, "update")
    envs = SyncVectorEnv([lambda: make_env(write_scenario(tmp_path), all_kpis=False)] * 2)
    envs.reset(seed=1)
    kpis = envs.step(np.zeros((2, 1)))[-1]["kpis"]
    assert (kpis["cost_eur"] > 0).all() and "refits" not in kpis
