"""What users stored with a release opens whole. Expected values are the release's own output.

Forecasts, and what `mpc` makes of them, may improve, so only the physics is held to its numbers.
"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.io.state import state_from_bytes
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.load import load_scenario
from tests.live.harness import serving
from tools.pin_release import CHECKPOINT_ROWS, CONTROLLERS


def assert_goes_on(rows, unbroken, controller):
    """`rows` follow the checkpoint. A restarted tank or pipe would be far off in the first."""
    expected = unbroken.drop(columns="time")[CHECKPOINT_ROWS:]
    if controller == "mpc":
        close = {"tank.stored_kwh": 300, "a.indoor_c": 0.2, "b.supply_c": 2}  # one row's reach
        for column, most in close.items():
            assert rows[column].iloc[0] == pytest.approx(expected[column].iloc[0], abs=most)
    else:
        np.testing.assert_allclose(rows[expected.columns], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_an_interrupted_run_resumes(stored, about, controller):
    unbroken, seen = pd.read_parquet(stored / f"{controller}.parquet"), []
    before = {t: pd.read_parquet(stored / controller / f"{t}.parquet") for t in TABLES}
    result = agm_twin.run(
        stored,
        stored / controller,
        controller=controller,
        resume=True,
        progress=lambda rows, _: seen.append(rows),
    )
    assert seen == list(range(CHECKPOINT_ROWS, len(unbroken) + 1))
    for table, rows in before.items():
        kept = rows[rows["time"] < unbroken["time"][CHECKPOINT_ROWS - 1]].drop(columns="time")
        now = getattr(result, table).loc[kept.index, kept.columns]
        pd.testing.assert_frame_equal(now, kept, check_exact=True, check_categorical=False)
    assert_goes_on(result.series[CHECKPOINT_ROWS:], unbroken, controller)
    assert (result.kpis["status"], result.kpis["hours"]) == ("complete", len(unbroken))
    assert result.kpis["energy_balance_error"] < 1e-6


TABLES = ("series", "measured", "forecasts")


def test_a_checkpoint_is_refused_for_a_changed_scenario(stored, about):
    with pytest.raises(agm_twin.InputError, match="another scenario"):
        agm_twin.run(stored, stored / "heating-curve", settings={"seed": 4}, resume=True)
    pipes = stored / "pipes.csv"
    pipes.write_text(pipes.read_text().replace("0.25", "0.26"))
    with pytest.raises(agm_twin.InputError, match="another scenario"):
        agm_twin.run(stored, stored / "heating-curve", resume=True)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_twin_goes_on_from_its_snapshot(stored, about, controller):
    twin, rows = agm_twin.Twin(stored, controller=controller), []
    now = twin.restore(state_from_bytes((stored / f"{controller}.twin").read_bytes()))
    assert now.time_s == CHECKPOINT_ROWS * 3600
    assert now.agm.model is not None
    while not twin.done:
        twin.step()
        rows.append(twin.row)
    assert_goes_on(
        pd.DataFrame(rows), pd.read_parquet(stored / f"{controller}.parquet"), controller
    )
    assert twin.kpis()["energy_balance_error"] < 1e-6
    assert twin.reset().time_s == 0


def test_the_bundled_scenarios_of_the_release_are_still_known(release, about):
    for name, digest in about["bundled"].items():
        today = Fingerprint(load_scenario(name, {"days": 1}), "heating-curve")
        assert today.matching(digest), f"keep the old files in scenarios/{name}/earlier/{release}"


def test_a_bundled_scenario_that_was_edited_goes_on_as_released(stored, about, monkeypatch):
    monkeypatch.setattr("agm_twin.io.bundled.bundled", lambda: {"sample": stored})
    earlier, pipes = stored / "earlier" / "release", stored / "pipes.csv"
    earlier.mkdir(parents=True)
    for file in [stored / "scenario.toml", *stored.glob("*.csv")]:
        shutil.copy(file, earlier)
    pipes.write_text(pipes.read_text().replace("0.25", "0.5"))
    unbroken = pd.read_parquet(stored / "heating-curve.parquet")

    def interrupt(rows, _):
        if rows > CHECKPOINT_ROWS:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agm_twin.run("sample", stored / "heating-curve", resume=True, progress=interrupt)
    result = agm_twin.run("sample", stored / "heating-curve", resume=True)
    assert_goes_on(result.series[CHECKPOINT_ROWS:], unbroken, "heating-curve")
    twin = agm_twin.Twin("sample")
    edited = twin.snapshot()
    twin.restore(state_from_bytes((stored / "heating-curve.twin").read_bytes()))
    twin.step()
    assert_goes_on(pd.DataFrame([twin.row]), unbroken[: CHECKPOINT_ROWS + 1], "heating-curve")
    assert twin.restore(edited).time_s == 0


def test_compare_takes_up_its_cases(stored, about):
    (file,) = (stored / "compared" / "cases").iterdir()
    case = json.loads(file.read_bytes())
    case["kpis"]["cost_eur"] = 12345.0  # which no run would give
    file.write_text(json.dumps(case))
    table = agm_twin.compare(stored, ["constant"], stored / "compared", days=0.25)
    assert table["cost_eur"].tolist() == [12345.0]


def test_the_service_takes_up_its_database_and_its_snapshot(stored, caplog):
    measured = pd.read_parquet(stored / "results" / "measured.parquet")
    with serving(stored / "service.toml") as client:
        rows = client.stored("a.supply_c")["a.supply_c"]
        assert client.forecast_from(rows.index[-1])["basis"] == "model"
    assert len(rows) >= len(measured) - 1
    np.testing.assert_allclose(rows, measured["a.supply_c"][: len(rows)], atol=1e-3)
    assert "will stand in" not in caplog.text  # the warning that the snapshot was passed over


def test_results_are_read_and_replaced(stored):
    results = stored / "results"
    model = agm_twin.read_model(results / "model.json")
    assert agm_twin.forecast(model, results / "measured.parquet")["forecast_c"].notna().all()
    assert len(agm_twin.run(stored, results, days=0.25, format="csv").series) == 6
    assert not list(results.glob("*.parquet"))
