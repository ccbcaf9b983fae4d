"""Forecasts with pipes, on a loop in which a valve sends one house's water the long way round."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.forecasting.pipes.predictor import PipePredictor
from agm_twin.io.state import state_from_bytes, write_state

ROWS, SHUT = 120, 100
HOUSES, METERED = ["a", "b", "c", "d"], ["a", "b", "c"]
QUANTITIES = ("supply_c", "return_c", "flow_kg_s")


def loop(loss=0.3):
    nodes = pd.DataFrame({"id": ["plant", *HOUSES], "kind": ["source", *["load"] * 4]})
    ends = [("plant", "a"), ("a", "b"), ("b", "c"), ("plant", "c"), ("b", "d")]
    pipes = pd.DataFrame(ends, columns=["from", "to"]).assign(
        id=["north", "ab", "bc", "south", "spur"],
        length_m=[500, 500, 500, 400, 600],
        diameter_m=0.07,
        loss_w_per_m_k=loss,
    )
    return agm_twin.Network.from_tables(nodes, pipes)


@pytest.fixture(scope="module")
def truth():
    rng, rows = np.random.default_rng(0), np.arange(ROWS)
    inputs = pd.DataFrame({"time": pd.date_range("2025-01-06", periods=ROWS, freq="15min")})
    inputs["ambient_c"], inputs["south.open"] = 8.0, 1.0 * (rows < SHUT)
    inputs["plant.supply_c"] = 80 + rng.normal(0, 0.7, ROWS).cumsum()
    for at, house in enumerate(HOUSES):
        inputs[f"{house}.flow_kg_s"] = 0.7 * (1 + 0.3 * np.sin(rows / 15 + at))
        inputs[f"{house}.return_c"] = 45.0
    given = {name: inputs[name] for name in ("ambient_c", "south.open")}
    return agm_twin.simulate(loop(), inputs).assign(**given)


@pytest.fixture(scope="module")
def meters(truth):
    names = [f"{node}.{quantity}" for node in ["plant", *METERED] for quantity in QUANTITIES]
    meters = truth[["time", "ambient_c", "south.open", *names]].copy()
    noisy = [name for name in names if name.endswith("_c")]
    meters[noisy] += np.random.default_rng(1).normal(0, 0.05, (ROWS, len(noisy)))
    return meters


def replayed(meters, **options):
    return agm_twin.replay(meters, "plant", horizon="1h", known_supply=True, **options)


@pytest.fixture(scope="module")
def without(meters):
    return replayed(meters)


def rmse_k(result, truth, sensor, first):
    own = result.forecasts.query("sensor == @sensor and lead == 2").set_index("time")
    return np.sqrt(((own["forecast_c"] - truth.set_index("time")[sensor][first:]) ** 2).mean())


def test_pipes_foresee_a_closed_valve_and_reach_a_house_without_a_meter(
    meters, truth, without, tmp_path
):
    result = replayed(meters, network=loop(), output=tmp_path)
    ours_k, before_k = (rmse_k(each, truth, "c.supply_c", SHUT + 2) for each in (result, without))
    assert ours_k < 0.67 * before_k
    assert rmse_k(result, truth, "d.supply_c", 8) < 0.5
    assert "d.supply_c" not in set(without.forecasts["sensor"])
    assert result.kpis["forecast_pipes_rmse_k"] < result.kpis["forecast_aggregate_rmse_k"]
    assert "pipes are blended in" in (tmp_path / "report.html").read_text("utf-8")


def test_a_wrong_drawing_is_calibrated_and_does_no_harm(meters, truth, without):
    result = replayed(meters, network=loop(loss=0.15))
    assert result.kpis["forecast_rmse_k"] < 1.02 * without.kpis["forecast_rmse_k"]
    cooled_k = (truth["plant.supply_c"] - truth["d.supply_c"]).mean()
    # As drawn, the water would cool by half as much.
    assert rmse_k(result, truth, "d.supply_c", 60) < 0.25 * cooled_k / 2


def test_forecast_takes_pipes_on_the_command_line(meters, truth, without, tmp_path, cli):
    for name, table in zip(("nodes", "pipes"), loop().to_tables(), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    meters[:-4].to_csv(series := tmp_path / "meters.csv", index=False)
    agm_twin.write_model(without.model, model := tmp_path / "model.json")
    options = "--network", tmp_path, "--horizon", "30min", "-o", tmp_path / "next.csv"
    assert cli("forecast", model, series, *options).status == 0
    house = pd.read_csv(tmp_path / "next.csv").query("sensor == 'd.supply_c'")
    assert house["forecast_c"].to_numpy() == pytest.approx(truth["d.supply_c"][-4:-2], abs=0.5)
    assert (house["lower_c"] < house["forecast_c"]).all()


def fed(predictor, meters):
    for _, row in meters.iterrows():
        named = {q: [row[f"{node}.{q}"] for node in ["plant", *METERED]] for q in QUANTITIES}
        predictor.update(ambient_c=8.0, open=[1, 1, 1, row["south.open"], np.nan], **named)
        forecast = predictor.forecast()
    return np.hstack([np.hstack(forecast), np.hstack(predictor.forecast_unmetered())])


def new_predictor(loss=0.15, **options):
    return PipePredictor(loop(loss), ["plant"], METERED, 900, horizon_s=1800, **options)


def test_a_snapshot_taken_during_a_calibration_repeats_the_original(meters):
    with ThreadPoolExecutor(1) as executor:
        original, restored = new_predictor(executor=executor), new_predictor()
        fed(original, meters[:51])
        write_state(state := original.snapshot(), file := io.BytesIO())
        assert state["pipes"]["recalibrator"]["job"] is not None
        restored.restore(state_from_bytes(file.getvalue(), "snapshot"))
        assert np.array_equal(fed(original, meters[51:58]), fed(restored, meters[51:58]))
    assert "1 took over" in restored.notes()[0]
    again = new_predictor()
    again.restore(original.snapshot())
    assert np.array_equal(fed(original, meters[58:62]), fed(again, meters[58:62]))
    outlook = again.outlook()
    assert outlook.what_if(outlook.plan_c).forecast_c == pytest.approx(outlook.forecast.forecast_c)
    with pytest.raises(agm_twin.InputError, match="other pipes"):
        new_predictor(loss=0.3).restore(state)


def test_gaps_and_missing_flows_leave_a_forecast(meters):
    gappy = meters[:60].copy()
    gappy.iloc[[0, 1, 30, 31, 32], 2:] = np.nan
    assert np.isfinite(fed(new_predictor(), gappy)).all()
    flowless = meters[:30].drop(columns=meters.filter(like="flow").columns)
    result = replayed(flowless, network=loop())
    assert result.forecasts.equals(replayed(flowless).forecasts)
    assert any("pipes were not used" in note for note in result.notes)


def test_meters_of_another_network_are_refused(meters):
    with pytest.raises(agm_twin.InputError, match="'a' is not one of its sources"):
        agm_twin.replay(meters, "a", network=loop())
    renamed = meters.set_axis(meters.columns.str.replace(r"^([bc]\.)", r"x\1", regex=True), axis=1)
    with pytest.raises(agm_twin.InputError, match="names do not match"):
        replayed(renamed, network=loop())
