"""The examples in examples/third_party, with other people's simulators as they are published."""

import json
import os
import runpy
import subprocess
import sys

import pandas as pd
import pytest

import agm_twin
from tests.tutorial import DOCS

EXAMPLES = DOCS.parent / "examples" / "third_party"


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name))

    return run


@pytest.fixture
def other_python():
    if not (python := os.environ.get("AGM_TWIN_OTHER_PYTHON")):
        pytest.skip("set AGM_TWIN_OTHER_PYTHON to what examples/third_party/other_python.py prints")
    return python


def test_pandapower_as_the_grid_gives_our_voltages(example):
    pytest.importorskip("mosaik_components.pandapower")
    done = example("pandapower_grid.py")
    ours, theirs, voltages = done["ours"], done["theirs"], done["voltages"]
    assert len(voltages) == 15
    assert ours[voltages].std().max() > 1e-3
    assert theirs[voltages].to_numpy() == pytest.approx(ours[voltages].to_numpy(), abs=1e-4)
    assert theirs.grid_import_kw.to_numpy() == pytest.approx(ours.grid_import_kw, rel=1e-3)


def test_mosaik_heatpump_as_the_plant_heats_the_town(example, other_python):
    result = example("heat_pump.py", other_python)["result"]
    series, ours = result.series, agm_twin.run("town", days=1)
    assert result.kpis["energy_balance_error"] < 1e-9
    assert result.kpis["heat_delivered_mwh"] == pytest.approx(ours.kpis["heat_delivered_mwh"], 0.01)
    cop = series["plant-stand-in.heat_kw"] / series["plant-stand-in.power_kw"]
    carnot = (series["plant.return_c"] + 273.15) / (series["plant.return_c"] - 12)
    assert ((cop > 1.5) & (cop < carnot)).all()
    # Its power reaches the grid, where the town's own plant has a generator.
    assert series.grid_import_kw.mean() > ours.series.grid_import_kw.mean()


def test_mosaik_pv_feeds_a_bus_and_mosaik_hdf5_records(example, other_python, tmp_path):
    pytest.importorskip("mosaik_components.pv")
    example("pv_and_hdf5.py", other_python)
    series, ours = pd.read_parquet(tmp_path / "out/series.parquet"), agm_twin.run("town", days=1)
    fed_kw = ours.series.grid_import_kw - series.grid_import_kw
    assert (fed_kw[series.solar_w_m2 == 0] == 0).all()
    assert 0.1 < (fed_kw / (2 * 20000 * 0.2 * series.solar_w_m2 / 1000))[48] < 1.05

    read = (
        "import h5py, json; found = h5py.File('town.hdf5')['Series'].items(); print(json.dumps({"
        "f'{n.partition(\".\")[2]}.{a}': v[:-1].tolist() for n, g in found for a, v in g.items()}))"
    )
    stored = json.loads(subprocess.check_output([other_python, "-c", read], cwd=tmp_path))
    assert stored.pop("#all.loss_kw") == series.loss_kw.tolist()
    assert len(stored) > 100
    for column, values in stored.items():
        assert values == series[column].tolist()
