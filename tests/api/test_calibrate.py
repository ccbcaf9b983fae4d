import json

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, Network
from agm_twin.io.network import write_network
from benchmarks.calibration import WEEK, next_week
from benchmarks.districts import DAY, district


@pytest.fixture(scope="module")
def faulty():
    return district(3, days=9, faulty=True, other_form=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("calibrated")


@pytest.fixture(scope="module")
def calibrated(faulty, folder):
    return agm_twin.calibrate(faulty.meters[:WEEK], "plant", folder, network=faulty.drawn)


@pytest.fixture(scope="module")
def small():
    return district(0, houses=10, days=2)


def edited(network, **factors):
    nodes, pipes = network.to_tables()
    return Network.from_tables(nodes, pipes.assign(**{k: pipes[k] * f for k, f in factors.items()}))


def test_the_folder_is_a_network_that_follows_the_days_after(faulty, calibrated, folder):
    offset_k = pd.read_csv(folder / "sensors.csv").set_index("sensor")["offset_k"]
    before = next_week(faulty, faulty.drawn, pd.Series(dtype=float))
    after = next_week(faulty, agm_twin.read_network(folder), offset_k)
    assert after["meters_k"] < 0.3 < 1 < before["meters_k"]
    assert after["unmetered_k"] < before["unmetered_k"] / 2
    assert abs(after["loss_percent"]) < 3
    assert json.loads((folder / "kpis.json").read_text("utf-8"))["rmse_after_k"] < 0.3
    assert agm_twin.read_model(folder / "model.json").sources == ("plant",)


def test_the_planted_faults_are_the_findings(faulty, calibrated, folder):
    findings = pd.read_csv(folder / "findings.csv")
    assert findings["kind"].unique().tolist() == ["pipe_loss", "sensor_offset", "poor_cooling"]
    for kind, first in findings.groupby("kind")["id"].first().items():
        assert first in faulty.faults[kind]
    assert findings["offset_k"].abs().max() == pytest.approx(2.5, abs=0.4)


def test_the_true_losses_lie_within_their_uncertainty(faulty, calibrated):
    pipes = calibrated.network.to_tables()[1]
    miss = (pipes["loss_w_per_m_k"] - faulty.truth.loss_w_per_m_k) / pipes["loss_sd_w_per_m_k"]
    assert (miss.abs() < 2).mean() > 0.85 and miss.abs().median() > 0.3
    assert pipes["given_loss_w_per_m_k"].to_numpy() == pytest.approx(faulty.drawn.loss_w_per_m_k)
    unseen = pipes[pipes["to"].isin(faulty.unmetered)]
    assert set(unseen["loss_from"]) == {"like pipes"} and set(unseen["stretch"]) == {""}
    assert (pipes["roughness_mm"] == faulty.drawn.roughness_mm).all()


def test_a_healthy_district_has_no_finding_and_shows_progress(small):
    calls = []
    found = agm_twin.calibrate(
        small.meters, "plant", network=small.drawn, progress=lambda *call: calls.append(call)
    )
    assert found.findings.empty
    assert len(calls) > 3 and calls == sorted(calls) and calls[-1][0] == calls[-1][1]


def test_the_excess_flow_is_what_a_load_would_save_at_the_usual_return(small):
    meters = small.meters.copy()
    loads = [load for load in small.drawn.load_ids if load not in small.unmetered]
    returns = [f"{load}.return_c" for load in loads]
    meters[returns] = 40 + np.random.default_rng(0).normal(0, 0.1, (len(meters), len(loads)))
    meters[returns[0]] += 20
    meters = meters.drop(columns=meters.filter(like="heat_kw").columns)
    [found] = agm_twin.calibrate(meters, "plant", network=small.drawn).findings.itertuples()
    supply_c, flow_kg_s = (
        meters[f"{loads[0]}.{name}"].mean() for name in ("supply_c", "flow_kg_s")
    )
    assert (found.kind, found.id) == ("poor_cooling", loads[0])
    assert found.excess_flow_kg_s == pytest.approx(flow_kg_s * 20 / (supply_c - 40), rel=0.05)


def test_heat_and_flow_give_away_a_return_sensor_but_a_flow_meter_is_not_blamed_on_one(small):
    meters, (one, other, *_) = small.meters.copy(), sorted({*small.supply_c} - {*small.unmetered})
    meters[f"{one}.return_c"] -= 2.5
    meters[f"{other}.heat_kw"] *= 1.08
    found = agm_twin.calibrate(meters, "plant", network=small.drawn)
    assert found.findings["id"].tolist() == [f"{one}.return_c"]
    offset_k = found.sensors.set_index("sensor")["offset_k"]
    assert offset_k[f"{one}.return_c"] == pytest.approx(-2.5, abs=0.4)


def test_a_snapshot_is_fitted_only_if_hidden_meters_clearly_gain(faulty):
    row = faulty.inputs[:1]
    columns = ["time", "ambient_c", "plant.supply_c"]
    columns += [f"{load}.{name}" for load in faulty.supply_c for name in ("supply_c", "flow_kg_s")]
    for factor in (1, 2):
        snapshot = agm_twin.simulate(edited(faulty.drawn, loss_w_per_m_k=factor), row)[columns]
        found = agm_twin.calibrate(snapshot, "plant", network=faulty.drawn)
        fitted = np.median(found.network.loss_w_per_m_k / faulty.drawn.loss_w_per_m_k)
        assert fitted == pytest.approx(factor, rel=0.1 * (factor - 1))
        assert found.network.diameter_m == pytest.approx(faulty.drawn.diameter_m, rel=0.01)


def test_a_closed_valve_is_taken_from_the_series():
    made = district(1, houses=10, days=2, loops=1)
    inputs = made.inputs.assign(**{"link0.open": (np.arange(2 * DAY) < DAY).astype(float)})
    run = agm_twin.simulate(made.drawn, inputs)
    meters = inputs.join(run[[f"{load}.supply_c" for load in made.supply_c]])
    meters.loc[100:105, "link0.open"] = np.nan
    assert agm_twin.calibrate(meters, "plant", network=made.drawn).kpis["rmse_before_k"] < 0.05


def test_the_command_works_without_pipes_and_leaves_no_earlier_network(small, cli, tmp_path):
    small.meters.to_csv(meters := tmp_path / "meters.csv", index=False)
    write_network(small.drawn, tmp_path / "pipes")
    command = ["calibrate", meters, "--source", "plant", "-o", out := tmp_path / "mine"]
    assert "as drawn" in cli(*command, "--network", tmp_path / "pipes").out
    assert (out / "pipes.csv").exists()
    assert "is an input" in cli(*command, "--network", out).err
    assert cli(*command).status == 0 and not (out / "pipes.csv").exists()
    kpis = json.loads((out / "kpis.json").read_text("utf-8"))
    assert kpis["rmse_after_k"] < kpis["rmse_before_k"] / 2


def _scaled(meters, ending, factor):
    names = [name for name in meters if name.startswith("h") and name.endswith(ending)]
    return meters.assign(**{name: meters[name] * factor for name in names})


def _of_another_week(meters):
    other = district(5, houses=10, days=2).meters
    return meters.assign(**{"plant.supply_c": other["plant.supply_c"][::-1].to_numpy() + 3})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda m: m.rename(columns=lambda n: n.replace("h", "meter", n[0] == "h")),
            "do not match",
        ),
        (lambda m: m.rename(columns=lambda n: n.replace("h2.", "h_02.")), "Did you mean 'h2'"),
        (lambda m: m[:20], r"too short: it has 20 rows, and at least 48 \(12 h\)"),
        (lambda m: _scaled(m, ("flow_kg_s", "heat_kw"), 3.6), "Check the flows' units"),
        (lambda m: m.assign(**{"plant.supply_c": m["plant.return_c"]}), "hotter than the source"),
        (lambda m: m.filter(regex="time|_c$"), "no meter shows any flow"),
        (_of_another_week, "cannot explain the meters"),
    ],
)
def test_meters_that_cannot_be_used_are_refused_and_the_earlier_result_stays(
    small, calibrated, folder, spoil, message
):
    earlier = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(InputError, match=message):
        agm_twin.calibrate(spoil(small.meters), "plant", folder, network=small.drawn)
    assert {file: file.read_bytes() for file in folder.iterdir()} == earlier


def test_meters_under_each_others_names_give_a_warning(calibrated):
    made = district(0, days=3)
    loads = [load for load in made.supply_c if load not in made.unmetered]
    swapped = dict(zip(loads, np.random.default_rng(0).permutation(loads), strict=True))
    meters = made.meters.rename(
        columns=lambda name: ".".join(swapped.get(part, part) for part in name.split("."))
    )
    notes = agm_twin.calibrate(meters, "plant", network=made.drawn).notes
    assert "explains the meters poorly" in notes[0]
    assert "poorly" not in " ".join(calibrated.notes)


def test_a_drawing_in_the_wrong_units_is_refused(small):
    with pytest.raises(InputError, match=r"cannot explain the meters.*times the loss"):
        agm_twin.calibrate(small.meters, "plant", network=edited(small.drawn, length_m=0.02))


def test_pongau_is_closer_on_the_day_after_the_fit(data):
    series = pd.read_csv(data / "pongau" / "series.csv")
    found = agm_twin.calibrate(series[: 3 * DAY], "p1", network=data / "pongau")
    sensors = ["p2.supply_c", "p3.supply_c"]
    offset_k = found.sensors.set_index("sensor")["offset_k"][sensors]
    given, fitted = (
        (agm_twin.simulate(network, series)[sensors] - series[sensors])[3 * DAY :]
        for network in (data / "pongau", found.network)
    )
    assert np.linalg.norm(fitted + offset_k) < 0.75 * np.linalg.norm(given)
