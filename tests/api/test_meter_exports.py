"""Exports as they come, through every command that takes a series."""

import csv

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.io.meters.series import read_series
from tests.api.test_check import network
from tests.io.meter_files import saved

MAPPING = """
time = "Wann"

[columns]
"{node} VL" = { to = "supply_c", unit = "K" }
"{node} V" = { to = "flow_kg_s", unit = "t/h" }
Boden = "ambient_c"
"""
NIS = {
    "timezone": "Europe/Belgrade",
    "columns": {
        "t_sup_prim": "supply_c",
        "t_ret_prim": "return_c",
        "e": {"to": "heat_kw", "unit": "MWh"},
        "t_amb": "ambient_c",
    },
}


def readings(load="school"):
    plant_c = (80 + np.random.default_rng(0).normal(0, 1, 203).cumsum()).round(1)
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-01-01", periods=200, freq="15min"),
            "Plant.supply_c": plant_c[3:],
            f"{load}.supply_c": (10 + 0.9 * (plant_c[:-3] - 10)).round(2),
            f"{load}.flow_kg_s": 2.5,
            "ambient_c": 10.0,
        }
    )


def exported(frame):
    names = {"time": "Wann", "ambient_c": "Boden"}
    for column in frame.filter(like="."):
        node, quantity = column.split(".")
        frame[column] = frame[column] + 273.15 if quantity == "supply_c" else frame[column] * 3.6
        names[column] = f"{node} {'VL' if quantity == 'supply_c' else 'V'}"
    return frame.rename(columns=names)[::-1].to_csv(
        sep=";", decimal=",", index=False, float_format="%.2f"
    )


@pytest.mark.parametrize(
    ("command", "result"),
    [
        ("simulate net SERIES -o OUT.csv", "OUT.csv"),
        ("derive net SERIES -o OUT.json", "OUT.json"),
        ("fit SERIES --source Plant --form paper -o OUT.json", "OUT.json"),
        ("predict model.json SERIES -o OUT.csv", "OUT.csv"),
        ("forecast model.json SERIES --horizon 2h --plan PLAN -o OUT.csv", "OUT.csv"),
        ("replay SERIES --source Plant --form paper --format csv -o OUT", "OUT/forecasts.csv"),
    ],
)
def test_an_export_gives_the_clean_files_result(cli, tmp_path, monkeypatch, command, result):
    monkeypatch.chdir(tmp_path)
    agm_twin.derive(network(tmp_path), readings(), "model.json")
    times = pd.date_range("2024-01-03 02:00", periods=8, freq="15min")
    plan = pd.DataFrame({"time": times, "Plant.supply_c": 90.0})
    saved(tmp_path, MAPPING, "mapping.toml")
    results = []
    for name, written, options in (
        ("clean", lambda frame: frame, []),
        ("export", exported, ["--mapping", "mapping.toml"]),
    ):
        saved(tmp_path, written(readings()), "SERIES")
        saved(tmp_path, written(plan), "PLAN")
        done = cli(*command.replace("OUT", name).split(), *options)
        assert done.status == 0, done.err
        results.append((tmp_path / result.replace("OUT", name)).read_text())
    assert results[0] == results[1]


@pytest.mark.parametrize("name", ["=1+1", "../../escaped"])
def test_a_name_is_neither_a_formula_nor_a_path(tmp_path, name):
    output = tmp_path / "deep" / "down" / "out"
    agm_twin.replay(readings(name), "Plant", output, format="csv", form="paper", horizon="1h")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {output}
    cells = {
        cell
        for path in output.glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert any(name in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


def test_the_nis_export_keeps_its_energy_and_its_clock_change(data):
    series = read_series(data / "nis" / "exported", NIS)
    assert series.step_s == 900
    assert np.sum(series.times.strftime("%m-%d") == "03-31") == 23 * 4
    # From 14 March the export has no gap, so the heat adds up to the rise of the counter.
    counter_mwh = pd.read_csv(data / "nis" / "exported" / "L4.csv", index_col=0)["e"]
    rise_mwh = counter_mwh.iloc[0] - counter_mwh[counter_mwh.index >= "2024-03-14"].iloc[-1]
    heat_kw = series.column("L4.heat_kw")[series.times >= "2024-03-14"]
    assert np.nansum(heat_kw) / 4000 == pytest.approx(rise_mwh, rel=1e-3)


def test_the_nis_export_replays_as_it_is(data):
    two_weeks = NIS | {"start": "2024-03-22T00:00"}
    result = agm_twin.replay(data / "nis" / "exported", "L17", mapping=two_weeks, horizon="1h")
    scores = result.scores.set_index(["sensor", "lead"]).loc["L4.supply_c", 4]
    assert scores["rmse_k"] < scores["persistence_rmse_k"]
