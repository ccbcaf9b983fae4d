import json
import shutil

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.aggregate import AggregatePart
from agm_twin.twin.best_plan import PlanSearch
from benchmarks.districts import district

QUICK = {"predictor.refit": "never", "predictor.horizon": "15min"}


@pytest.fixture(scope="module")
def small():
    return district(0, houses=10, days=2, other_form=True)


@pytest.fixture(scope="module")
def twins(small, tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name in ("pipes", "aggregate")}
    agm_twin.calibrate(small.meters, "plant", folders["pipes"], network=small.drawn)
    agm_twin.calibrate(small.meters, "plant", folders["aggregate"])
    return folders


@pytest.mark.parametrize("kind", ["pipes", "aggregate"])
def test_the_scenario_gives_the_plants_heat_and_return(small, twins, kind):
    result = agm_twin.run(twins[kind], settings=QUICK)
    plant = small.meters.filter(like="plant.").dropna()
    flow_kg_s, return_c = plant["plant.flow_kg_s"], plant["plant.return_c"]
    heat_kw = (4.18 * flow_kg_s * (plant["plant.supply_c"] - return_c)).mean()
    assert result.series["plant.heat_kw"].mean() == pytest.approx(heat_kw, rel=0.03)
    recorded_c = np.average(return_c, weights=flow_kg_s)
    assert result.kpis["mean_return_c"] == pytest.approx(recorded_c, abs=1.5)
    assert result.kpis["energy_balance_error"] < 1e-6
    assert result.kpis["heat_loss_mwh"] == pytest.approx(48e-3 * small.loss_kw.mean(), rel=0.25)
    assert any("kpa" in name for name in result.series) == (kind == "pipes")
    assert ("unmetered.heat_kw" in result.series) == (kind == "aggregate")


def test_flows_that_the_fit_has_not_seen_are_warned_of(twins, tmp_path):
    summer = {"start": "2026-07-06", "weather.file": "", "days": 0.5}
    result = agm_twin.run(twins["aggregate"], tmp_path, settings=QUICK | summer)
    assert any("below any that its model was fitted to" in w for w in result.kpis["warnings_h"])
    assert "no pressures and no map" in (tmp_path / "report.html").read_text("utf-8")


def test_the_aggregate_part_steps_as_its_model_predicts_and_resumes(twins):
    path = twins["aggregate"] / "aggregate.json"
    model, part = agm_twin.read_model(path).flow, AggregatePart(path, 900)
    feed_c, flow_kg_s = 75 + 10 * np.sin(np.arange(150) / 5), model.flow_kg_s.copy()
    flow_kg_s[0] = flow_kg_s[1:].sum()
    inputs = {"request_flow_kg_s": flow_kg_s[1:], "request_heat_kw": 100 * flow_kg_s[1:]}
    stepped = []
    for row, supply_c in enumerate(feed_c):
        if row == 120:
            state, part = part.snapshot(), AggregatePart(path, 900)
            part.restore(state)
        stepped.append(part.step(900 * row, inputs | {"feed_c": supply_c})["load_supply_c"])
    drive = model.drive(feed_c[:, None], np.full(150, 10.0), np.tile(flow_kg_s, (150, 1)))
    np.testing.assert_allclose(stepped[50:], model.supply(drive)[0][50:], atol=1e-3)


def test_keys_that_could_have_no_effect_are_refused(twins):
    settings = {"plants[1].pump_head_kpa": 300, "buildings.valve_oversize": 2}
    with pytest.raises(InputError, match=r"(?s)needs pipes.*valve_oversize would have no"):
        agm_twin.run(twins["aggregate"], settings=settings)


def test_a_bad_cell_is_named(twins, tmp_path):
    shutil.copytree(twins["aggregate"], tmp_path, dirs_exist_ok=True)
    table = pd.read_csv(tmp_path / "buildings.csv")
    table.loc[1, "workday_7"] = -1
    table.to_csv(tmp_path / "buildings.csv", index=False)
    with pytest.raises(InputError, match=r"row 3.*workday_7 is -1"):
        agm_twin.run(tmp_path)


def test_edits_outlast_a_new_calibration_and_a_stale_scenario_does_not(small, twins, tmp_path):
    shutil.copytree(twins["aggregate"], tmp_path, dirs_exist_ok=True)
    edited = (tmp_path / "scenario.toml").read_text("utf-8") + "# mine\n"
    (tmp_path / "scenario.toml").write_text(edited, "utf-8")
    agm_twin.calibrate(small.meters.filter(regex="time|supply|flow|ambient"), "plant", tmp_path)
    assert [file.name for file in tmp_path.glob("*-edited-*")] == ["scenario-edited-1.toml"]
    assert (tmp_path / "scenario-edited-1.toml").read_text("utf-8") == edited
    assert not (tmp_path / "scenario.toml").exists()
    notes = json.loads((tmp_path / "kpis.json").read_text("utf-8"))["notes"]
    assert any("no scenario: no meter shows heat" in note for note in notes)


def test_the_best_plan_traces_the_aggregate_model(twins):
    scenario = load_scenario(twins["aggregate"], {"days": 0.5})
    flow, search = scenario.model.flow, PlanSearch(twins["aggregate"], settings={"days": 0.5})
    load_kg_s = np.tile(flow.flow_kg_s[1:], (48, 1))
    source_kg_s = load_kg_s.sum(axis=1, keepdims=True)
    gain, _ = search._trace(0, source_kg_s, load_kg_s)
    taps = flow.linear(np.append(source_kg_s[0], load_kg_s[0]))
    np.testing.assert_allclose(gain[-1, :, 0], 1 - taps.supply_ambient, atol=1e-4)
