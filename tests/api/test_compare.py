import json
import logging
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, RunError
from tests.cosim.processes import COMMAND, PATIENCE_S
from tests.report.browsing import assert_charts_drawn, assert_shown_as_text, opened
from tests.scenario.building import write_scenario

SWEEP = {"heating-curve.shift_k": [0, -6]}
FRAGILE = """\
import os
from agm_twin import Action, Controller

class Fragile(Controller):
    def __init__(self, how):
        self.how = how

    def act(self, now):
        if self.how == "dies":
            os._exit(1)
        return Action(80 if self.how == "<script>" else {}["key"])
"""
KILLER = """\
import os, time
from agm_twin import Controller

class Killer(Controller):
    def act(self, now):
        os.kill(os.getppid(), 9)
        time.sleep(3600)
"""
SAMPLE = Path(__file__).parent / "case-v1.json"


def repeatable(table):
    return table.drop(columns=["controller_time_s", "run_time_s"])


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    arguments = write_scenario(folder), ["heating-curve", "constant"]
    return arguments, agm_twin.compare(*arguments, seeds=2, sweep=SWEEP, workers=1)


def test_each_case_is_the_run_of_its_controller_options_and_seed(swept):
    (scenario, _), table = swept
    assert table.set_index(["case", "seed"]).index.tolist() == [
        (case, seed)
        for case in ("heating-curve, shift_k=0", "heating-curve, shift_k=-6", "constant")
        for seed in (1, 2)
    ]
    kpis = agm_twin.run(scenario, settings={"seed": 2, "controller.options.shift_k": -6}).kpis
    for key in ("cost_eur", "heat_loss_mwh", "co2_t"):
        assert table[key][3] == kpis[key]


def test_a_dask_cluster_that_gets_its_workers_late_gives_the_same_table(swept, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the extra 'dask'")
    (arguments, local), said = swept, []
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        log = logging.getLogger("agm_twin")
        monkeypatch.setattr(log, "warning", lambda text: (said.append(text), cluster.scale(2)))
        table = agm_twin.compare(*arguments, seeds=2, sweep=SWEEP, scheduler=address)
    pd.testing.assert_frame_equal(repeatable(table), repeatable(local), check_exact=True)
    assert len(said) == 1 and "has no workers" in said[0]


def test_an_interrupted_sweep_resumes_and_a_changed_scenario_does_not(swept, tmp_path):
    (_, controllers), whole = swept
    arguments = write_scenario(tmp_path), controllers, tmp_path / "out"
    options, counts = {"seeds": 2, "sweep": SWEEP, "workers": 1}, []

    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(RunError, match="after 4 of 6 cases"):
        agm_twin.compare(*arguments, **options, progress=interrupt)
    files = sorted((tmp_path / "out" / "cases").iterdir())
    assert [json.loads(file.read_text())["version"] for file in files] == [1] * 4
    files[0].write_text("{")
    table = agm_twin.compare(*arguments, **options, progress=lambda done, _: counts.append(done))
    assert counts == [4, 5, 6]
    pd.testing.assert_frame_equal(repeatable(table), repeatable(whole), check_exact=True)

    write_scenario(tmp_path, {"prices.fuel_eur_mwh": 96})
    dearer = agm_twin.compare(arguments[0], ["constant"], tmp_path / "out")
    assert dearer.cost_eur[0] > 1.1 * whole.cost_eur[4]


def test_a_case_that_raises_or_dies_loses_no_other(cli, browser, tmp_path):
    (tmp_path / "mine.py").write_text(FRAGILE)
    done = cli(
        *("compare", write_scenario(tmp_path), "-o", tmp_path / "out", "--workers", 1),
        *("--controller", "constant", "--controller", f"{tmp_path / 'mine.py'}:Fragile"),
        *("--sweep", "Fragile.how=raises,dies,<script>"),
    )
    assert done.status == 1
    assert "2 of 4 cases failed" in done.err
    table = pd.read_csv(tmp_path / "out" / "comparison.csv")
    assert table.status.tolist() == ["complete", "failed", "failed", "complete"]
    assert "KeyError: 'key'" in table.failure[1]
    assert table.failure[2] == "its process died"
    saving = 100 * (1 - table.cost_eur[3] / table.cost_eur[0])
    with opened(browser, tmp_path / "out" / "report.html") as page:
        assert_charts_drawn(page, at_least=9)
        assert_shown_as_text(page, ["<script>"])
        assert f"costs {saving:.1f} % less than constant" in page.text_content("main")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweep": {"heating-curve.shfit_k": [1]}}, "Its options are: shift_k"),
        ({"sweep": {"days": 1}}, "needs a list"),
        ({"sweep": {"days": [1, -1]}}, "days"),
        ({"sweep": {"seed": [1, 2]}, "workers": 0}, "(?s)workers.*--seeds"),
        ({"sweep": {"days": range(1, 200), "grid.buses": range(5, 200)}}, "limit of 10,000"),
    ],
)
def test_bad_input_is_refused_before_any_case_runs(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        agm_twin.compare(write_scenario(tmp_path), ["heating-curve"], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs POSIX process groups")
def test_no_worker_outlives_a_killed_comparison(tmp_path):
    (tmp_path / "mine.py").write_text(KILLER)
    arguments = ["compare", write_scenario(tmp_path), "--controller", "mine.py:Killer", "-o", "out"]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            process.communicate(timeout=PATIENCE_S)  # until the workers have let go of the pipe too
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL


def test_a_version_1_case_is_taken_up_and_reported(tmp_path):
    arguments = write_scenario(tmp_path, {"days": 0.1}), ["constant"], tmp_path / "out"
    agm_twin.compare(*arguments)
    (file,) = (tmp_path / "out" / "cases").iterdir()
    file.write_bytes(SAMPLE.read_bytes())
    cost_eur = json.loads(SAMPLE.read_text())["kpis"]["cost_eur"]
    assert agm_twin.compare(*arguments).cost_eur.tolist() == [cost_eur]
    assert f"constant costs {cost_eur:,.0f}" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )
    with_other = agm_twin.compare(arguments[0], ["constant", "heating-curve"], arguments[2])
    assert with_other.saving_equal_rooms_percent.notna().all()
    assert "stored without the cost" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_it_leads_with_the_saving_at_equal_rooms_and_says_what_the_best_plan_is(cli, tmp_path):
    scenario = write_scenario(tmp_path, {"days": 2, "warm_up": "6h", "buildings.flow": "constant"})
    done = cli(
        *("compare", scenario, "-o", tmp_path / "out", "--workers", 1),
        *("--controller", "heating-curve", "--controller", "best-plan"),
        *("--sweep", "heating-curve.offset_k=0,-0.75"),
    )
    _, cooler, best = pd.read_csv(tmp_path / "out" / "comparison.csv").itertuples()
    assert abs(cooler.saving_equal_rooms_percent) < 0.2 * cooler.saving_percent
    assert best.saving_equal_rooms_percent > 1 and abs(best.saving_rooms_percent) < 0.3
    assert done.out.startswith("At equal room temperature, heating-curve, offset_k=-0.75 costs")
    assert f"K cooler, it costs {cooler.saving_percent:.1f} % less" in done.out
    assert "The best plan found with hindsight saves" in done.out
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "found and no bound" in page and "are a warm-up" in page
