import json

import pandas as pd
import pytest

import agm_twin
from tests.scenario.building import write_scenario

FAILING = """\
from agm_twin import Action, Controller

class Mine(Controller):
    def act(self, now):
        if now.time.hour < 5:
            return Action(80)
        {}
"""


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("return 1 / 0", ['mine.py", line 7, in act', "ZeroDivisionError"]),
        ("raise SystemExit(0)", ["SystemExit"]),
        ("return Action(float('nan'))", ["supply_c holds NaN"]),
        ("return Action([80, 80])", ["supply_c has shape (2,)"]),
        ("pass", ["returned NoneType"]),
    ],
)
def test_a_failing_controller_is_named_with_the_time_and_results_are_kept(
    cli, tmp_path, line, told
):
    (tmp_path / "mine.py").write_text(FAILING.format(line))
    scenario, out = write_scenario(tmp_path), tmp_path / "out"
    done = cli("run", scenario, "--controller", f"{tmp_path / 'mine.py'}:Mine", "-o", out)
    assert done.status == 1
    for text in ["mine.py:Mine", "2026-01-12 05:00", *told]:
        assert text in done.err
    assert "agm_twin/" not in done.err
    assert len(pd.read_parquet(out / "series.parquet")) == 5
    assert json.loads((out / "kpis.json").read_text())["status"] == "partial"


@pytest.mark.parametrize(
    ("controller", "setting", "cause"),
    [
        ("mcp", "days=1", "neither built in"),
        ("nowhere.py:Mine", "days=1", "no such Python file"),
        ("mine.py:Mien", "days=1", "Did you mean 'Mine'"),
        ("mine.py:Action", "days=1", "subclass of agm_twin.Controller"),
        ("broken.py:Mine", "days=1", "SyntaxError"),
        ("exits.py:Mine", "days=1", "SystemExit"),
        ("far.py:Far", "days=1", "horizon_s is '24h'"),
        ("mpc", "controller.options.cuation=2", "Its options are: keep_mean, caution"),
        ("mpc", "controller.options.caution=-1", "caution is -1"),
    ],
)
def test_a_controller_that_cannot_start_is_bad_input(
    cli, tmp_path, monkeypatch, controller, setting, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FAILING.format("pass"))
    (tmp_path / "broken.py").write_text("class Mine(")
    (tmp_path / "exits.py").write_text("raise SystemExit")
    (tmp_path / "far.py").write_text(FAILING.format("pass\nclass Far(Mine): horizon_s = '24h'"))
    scenario = write_scenario(tmp_path)
    done = cli("run", scenario, "--controller", controller, "--set", setting, "-o", "out")
    assert (done.status, cause in done.err) == (2, True), done.err
    assert not (tmp_path / "out").exists()


def test_a_scenario_file_cannot_run_code(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    scenario = write_scenario(tmp_path, {"controller.name": "mine.py:Mine"})
    assert cli("run", scenario, "-o", "out").status == 2
    assert not (tmp_path / "ran").exists()


def test_changing_the_model_that_it_is_shown_does_not_reach_the_predictor(tmp_path):
    class Meddling(agm_twin.Controller):
        def __init__(self, factor):
            self.factor, self.models = factor, 0

        def act(self, now):
            if now.agm and now.agm.model:
                now.agm.model.flow.trunk_kg[:] *= self.factor
                self.models += 1
            return agm_twin.Action(80 + now.time.hour % 5)

    path, meddling = write_scenario(tmp_path, {"days": 2, "predictor.form": "flow"}), Meddling(3)
    kpis = [agm_twin.run(path, controller=own).kpis for own in (Meddling(1), meddling)]
    assert meddling.models
    assert kpis[0] == kpis[1]
