import asyncio
import json
import signal
import tempfile
import threading

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.assets.buildings import Buildings
from agm_twin.assets.grid import PowerGrid
from agm_twin.core.errors import RunError
from agm_twin.forecasting import thinning
from tests.cosim.processes import assert_same_results
from tests.report.browsing import MARKUP_NAMES, assert_charts_drawn, assert_shown_as_text, opened
from tests.scenario.building import (
    DESIGN_KW,
    NODES,
    PERFECT_SENSORS,
    PIPES,
    VERSION_1,
    write_scenario,
)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_run_repeats_exactly_and_another_seed_differs(cli, tmp_path):
    path = write_scenario(tmp_path)
    done = cli("run", path, "-o", tmp_path / "one", "--set", "seed=2", "--days", 1.25)
    assert done.status == 0
    assert "Hamlet, 30 h under heating-curve" in done.out
    again = agm_twin.run(path, tmp_path / "two", settings={"seed": 2}, days=1.25)
    assert_same_results(tmp_path / "one", tmp_path / "two")
    assert agm_twin.run(path, days=1.25).kpis["cost_eur"] != again.kpis["cost_eur"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"step": "15min", "network.step": "5min", "controller.step": "1h", "days": 0.4},
        {"buildings.step": "20min", "network.step": "10min", "controller.step": "5h"},
        {"buildings.flow": "constant", "network.method": "paper"},
        {"start": "2026-07-10", "buildings.bypass_share": 0, "buildings.hot_water_share": 0},
        {"plants[1].boiler[1].heat_kw": 1, "plants[1].chp[1].heat_kw": 1},
        {"step": "1d", "days": 3},
    ],
    ids=["plain", "5-15-60", "10-20-60-300", "paper", "standstill", "shortage", "daily"],
)
def test_energy_balances(tmp_path, settings):
    result = agm_twin.run(write_scenario(tmp_path, settings))
    series, kpis = result.series, result.kpis
    assert kpis["energy_balance_error"] < 1e-9
    assert series.notna().all(axis=None)
    # The pipes' part of it again, from the table alone.
    kept_kw = series["plant.heat_kw"] - series[["a.heat_kw", "b.heat_kw", "c.heat_kw"]].sum(axis=1)
    kept_kwh = (kept_kw - series["loss_kw"]) * kpis["step_s"] / 3600
    np.testing.assert_allclose(series["stored_kwh"].diff()[1:], kept_kwh[1:], atol=1e-6)


def test_two_plants_and_every_kind_of_event_balance():
    assert agm_twin.run(VERSION_1, days=0.4).kpis["energy_balance_error"] < 1e-9


def test_the_balance_notices_heat_that_goes_missing(tmp_path, monkeypatch):
    receive = Buildings.receive
    monkeypatch.setattr(Buildings, "receive", lambda self, kw: receive(self, 0.999 * kw))
    kpis = agm_twin.run(write_scenario(tmp_path)).kpis
    assert kpis["energy_balance_error"] == pytest.approx(1e-3, rel=0.2)


def test_the_network_alone_on_the_same_inputs_gives_the_same_numbers(tmp_path):
    series = agm_twin.run(write_scenario(tmp_path, {"step": "15min", "days": 0.5})).series
    asked = [f"{load}.{quantity}" for load in "abc" for quantity in ("flow_kg_s", "heat_kw")]
    inputs = series[["time", "ambient_c", "plant.supply_c", *asked]]
    alone = agm_twin.simulate(tmp_path, inputs, min_return_c=22)
    shared = [name for name in alone.columns[1:] if name in series]
    assert {"c.supply_c", "plant.return_c", "plant.heat_kw", "loss_kw", "stored_kwh"} <= {*shared}
    np.testing.assert_allclose(alone[shared], series[shared], rtol=1e-10, atol=1e-9)


def test_the_predictor_sees_the_sensors_and_not_the_truth(tmp_path):
    bias = {"at": "0s", "kind": "sensor", "sensor": "c.supply_c", "fault": "offset", "offset": -4}
    result = agm_twin.run(write_scenario(tmp_path, PERFECT_SENSORS | {"events": [bias]}))
    forecast_c = result.forecasts.query("sensor == 'c.supply_c' and lead == 1").set_index("time")
    error_k = forecast_c["forecast_c"] - result.series.set_index("time")["c.supply_c"]
    assert error_k.median() == pytest.approx(-4, abs=0.5)


def test_forecasts_are_stamped_with_the_row_that_they_are_of(tmp_path):
    result = agm_twin.run(write_scenario(tmp_path))
    forecasts = result.forecasts.query("sensor == 'a.supply_c'")
    assert list(forecasts.groupby("lead")["time"].min().dt.hour) == [1, 2, 3, 4, 5, 6]
    supply = result.forecasts.query("lead == 1 and sensor != 'plant.return_c'")
    true_c = result.series.melt("time", var_name="sensor", value_name="true_c")
    both = supply.astype({"sensor": str}).merge(true_c)
    rmse_k = np.sqrt(((both["forecast_c"] - both["true_c"]) ** 2).mean())
    assert result.kpis["forecast_rmse_k"] == pytest.approx(rmse_k, rel=1e-4)


def test_a_long_run_keeps_few_leads(tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "MOST_FORECASTS", 100)
    result = agm_twin.run(write_scenario(tmp_path, {"step": "15min", "days": 0.1}))
    assert set(result.forecasts["lead"]) == {1, 4, 24}


def test_csv_holds_the_same_numbers_across_a_clock_change_and_replaces_parquet(cli, tmp_path):
    path, out = write_scenario(tmp_path, {"start": "2026-10-24 20:00"}), tmp_path / "out"
    series = agm_twin.run(path, out).series
    assert cli("run", path, "-o", out, "--format", "csv").status == 0
    assert not list(out.glob("*.parquet"))
    table = pd.read_csv(out / "series.csv", dtype=str)
    assert list(table["time"][6:8]) == ["2026-10-25 02:00:00+02:00", "2026-10-25 02:00:00+01:00"]
    np.testing.assert_array_equal(table.iloc[:, 1:].map(float), series.iloc[:, 1:])
    again = agm_twin.run(path, format="csv").series
    pd.testing.assert_frame_equal(again.astype(series.dtypes), series, check_exact=True)


def test_a_run_of_one_row_has_its_results(cli, tmp_path):
    assert cli("run", write_scenario(tmp_path), "--days", 0.001, "-o", tmp_path).status == 0
    assert len(pd.read_parquet(tmp_path / "series.parquet")) == 1


def test_a_run_without_an_output_folder_leaves_nothing_behind(tmp_path, monkeypatch):
    path, scratch = write_scenario(tmp_path, {"days": 0.1}), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert len(agm_twin.run(path).series) == 3
    assert not list(scratch.iterdir())


def test_wrong_input_gives_one_message_and_leaves_earlier_results_untouched(cli, tmp_path):
    out = tmp_path / "out"
    agm_twin.run(write_scenario(tmp_path), out, days=0.1)
    before = contents(out)
    pipes = [*PIPES[:3], ("to-c", "b", "c", -400, 0.0372, 0.17, 0)]
    path = write_scenario(tmp_path, {"sed": 1, "buildings.demand": "demand.csv"}, pipes=pipes)
    (tmp_path / "demand.csv").write_text("time,a.heat_kw\n2026-01-12 00:00,1\n2026-01-12 01:00,x\n")
    done = cli("run", path, "-o", out)
    assert (done.status, done.out) == (2, "")
    for expected in ("Did you mean 'seed'?", "pipes.csv: row 5: length_m", "demand.csv"):
        assert expected in done.err
    assert contents(out) == before


def test_a_simulator_that_raises_is_named_and_the_results_so_far_are_marked(
    cli, tmp_path, monkeypatch
):
    path, out = write_scenario(tmp_path), tmp_path / "out"
    whole = agm_twin.run(path).series
    solve, steps = PowerGrid.solve, iter(range(10, -1, -1))
    monkeypatch.setattr(PowerGrid, "solve", lambda *given: 1 / next(steps) and solve(*given))
    done = cli("run", path, "-o", out)
    assert done.status == 1
    assert done.err.startswith("simulator 'grid' failed 10 h after the start: ZeroDivisionError")
    assert "Traceback" not in done.err
    kpis = json.loads((out / "kpis.json").read_text())
    assert (kpis["status"], kpis["hours"]) == ("partial", 10)
    assert "'grid'" in kpis["failure"]
    assert "ZeroDivisionError" in (out / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(pd.read_parquet(out / "series.parquet"), whole[:10])


def test_a_failure_before_the_first_row_leaves_earlier_results_untouched(tmp_path):
    path, out = write_scenario(tmp_path, {"days": 0.1}), tmp_path / "out"
    agm_twin.run(path, out)
    before = contents(out)
    with pytest.raises(RunError, match=r"'grid' failed 0 h .* too weak"):
        agm_twin.run(path, out, settings={"grid.load_scale": 1e6})
    assert contents(out) == before


def test_a_world_that_returns_early_is_a_failed_run(tmp_path, monkeypatch):
    async def give_up(*_, **__):
        pass

    monkeypatch.setattr("mosaik.async_scenario.AsyncWorld.run", give_up)
    with pytest.raises(RunError, match="before the end"):
        agm_twin.run(write_scenario(tmp_path))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_a_run_in_a_notebook(tmp_path):
    def press_ctrl_c(done, total):
        if done == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    async def cell():
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt, match="Partial results"):
                agm_twin.run(write_scenario(tmp_path), tmp_path, days=60, progress=press_ctrl_c)
        finally:
            signal.signal(signal.SIGINT, before)

    asyncio.run(cell())
    assert 2 <= len(pd.read_parquet(tmp_path / "series.parquet")) < 60 * 24


def test_a_run_that_is_asked_to_stop_ends_after_that_row_and_can_be_resumed(tmp_path):
    path, out, stop = write_scenario(tmp_path, {"days": 1.5}), tmp_path / "out", threading.Event()
    with pytest.raises(RunError, match=r"^The run was stopped.\nPartial results .* --resume"):
        agm_twin.run(path, out, stop=stop, progress=lambda done, _: done == 30 and stop.set())
    kpis = json.loads((out / "kpis.json").read_text())
    assert (kpis["status"], kpis["hours"]) == ("partial", 30)
    stop.clear()  # and set in the last row, when nothing is left to stop
    resumed = agm_twin.run(
        path, out, resume=True, stop=stop, progress=lambda done, rows: done == rows and stop.set()
    )
    assert resumed.kpis == agm_twin.run(path).kpis


def test_names_that_look_like_markup_are_shown_as_text(browser, tmp_path):
    names = dict(zip("abc", MARKUP_NAMES, strict=True))
    nodes, pipes = ([[names.get(x, x) for x in row] for row in rows] for rows in (NODES, PIPES))
    dead = {"at": "3h", "lasts": "1h", "kind": "sensor", "fault": "dead"}
    settings = {"days": 2, "name": "<b>x</b>", "events": [dead | {"sensor": "<script>.supply_c"}]}
    design_kw = {names[load]: kw for load, kw in DESIGN_KW.items()}
    path = write_scenario(tmp_path, settings, nodes=nodes, pipes=pipes, design_kw=design_kw)
    assert "<script>.supply_c" in agm_twin.run(path, tmp_path / "out").series
    with opened(browser, tmp_path / "out" / "report.html") as page:
        assert_charts_drawn(page, at_least=5)
        assert_shown_as_text(page)


def test_files_that_only_share_a_name_with_results_are_kept(tmp_path):
    path = write_scenario(tmp_path, {"days": 0.1})
    own = [tmp_path / name for name in ("series.csv", "measured.csv")]
    for file in own:
        file.write_text("mine")
    for _ in range(2):
        agm_twin.run(path, tmp_path)
    assert [file.read_text() for file in own] == ["mine", "mine"]


def test_results_never_replace_an_input(cli, tmp_path):
    path = write_scenario(tmp_path, {"buildings.table": "series.csv"})
    (tmp_path / "buildings.csv").rename(tmp_path / "series.csv")
    before = contents(tmp_path)
    done = cli("run", path, "-o", tmp_path, "--format", "csv")
    assert (done.status, "series.csv: this is an input" in done.err) == (2, True)
    assert contents(tmp_path) == before


def test_odd_names_run_and_come_back_from_csv_as_they_were(tmp_path):
    odd = {"a": "#all", "b": "=1+1"}
    nodes, pipes = ([[odd.get(x, x) for x in row] for row in rows] for rows in (NODES, PIPES))
    design_kw = {odd.get(load, load): kw for load, kw in DESIGN_KW.items()}
    path = write_scenario(tmp_path, {"days": 0.1}, nodes=nodes, pipes=pipes, design_kw=design_kw)
    result = agm_twin.run(path, format="csv")
    sensors = {"#all.supply_c", "=1+1.supply_c"}
    assert sensors <= set(result.series) & set(result.forecasts["sensor"])
