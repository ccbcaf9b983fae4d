"""The simulators in somebody else's mosaik world."""

from collections import defaultdict

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, RunError, cosim
from agm_twin.twin.wiring import ORDER, wires
from tests.scenario.building import write_scenario
from tests.tutorial import DOCS, run_tutorial

START = "2026-01-12 00:00:00"
SEEN = defaultdict(list)


class Collector(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "any_inputs": True, "params": [], "attrs": []}
        super().__init__({"type": "event-based", "models": {"Log": model}})

    def create(self, num, model):
        return [{"eid": "log", "type": model}]

    def step(self, time, inputs, max_advance):
        for name, senders in inputs["log"].items():
            for sender, value in senders.items():
                SEEN[f"{sender.partition('.')[2]}.{name}"].append(value)


@pytest.fixture
def world():
    SEEN.clear()
    config = {name: {"python": f"agm_twin.cosim:{name}"} for name in cosim.__all__}
    config |= {"CSV": {"python": "mosaik_csv:CSV"}, "Log": {"python": f"{__name__}:Collector"}}
    with mosaik.World(config, cache=False, skip_greetings=True, configure_logging=False) as world:
        world.log = world.start("Log").Log()
        yield world


def from_csv(world, path, step_s, **columns):
    table = pd.DataFrame(columns, dtype=float)
    table.index = pd.date_range(START, periods=len(table), freq=f"{step_s}s", name="time")
    table.to_csv(path)
    return world.start("CSV", sim_start=START, datafile=str(path)).Data()


def members(root):
    return {child.eid: child for child in root.children}


def test_mosaik_csv_drives_one_substation_of_pipe_p(world, tmp_path):
    pipe = ("p", "plant", "house", 1000, 0.1, 0.3, 0)
    write_scenario(
        tmp_path, nodes=[("plant", "source", 0, 0), ("house", "load", 1, 0)], pipes=[pipe]
    )
    csv = from_csv(
        world, tmp_path / "in.csv", 300, supply_c=[60] + [80] * 20, flow_kg_s=2, heat_kw=100
    )
    network = members(world.start("NetworkSimulator", network=tmp_path, step_s=300).Network())
    world.connect(csv, network["plant"], "supply_c")
    world.connect(csv, network["house"], "flow_kg_s", "heat_kw")
    world.connect(network["house"], world.log, "supply_c", "return_c", "meter_kwh")
    world.run(until=16 * 300, print_progress=False)

    # The front takes 3,927 s, and the water cools by exp(-3927 / 109432) towards 10 °C.
    assert SEEN["house.supply_c"] == pytest.approx([58.238] * 14 + [75.797, 77.533], abs=0.005)
    assert SEEN["house.return_c"][-1] == pytest.approx(77.533 - 100 / (2 * 4.18), abs=0.005)
    assert SEEN["house.meter_kwh"][-1] == pytest.approx(100 * 16 / 12)
    assert {type(value) for value in SEEN["house.supply_c"]} == {float}


def test_a_world_wired_by_hand_equals_run_but_for_one_substation_from_a_file(world, tmp_path):
    path, roots = write_scenario(tmp_path), {}
    for name in (kind.name for kind in ORDER if kind.name != "recorder"):
        simulator = world.start(f"{name.title()}Simulator", scenario=path)
        roots[name] = getattr(simulator, name.title())()
    for sender, receiver, names, shifted in wires():
        if receiver in roots:
            late = {"time_shifted": True, "initial_data": dict.fromkeys(names)} if shifted else {}
            world.connect(roots[sender], roots[receiver], *names, **late)
    network = members(roots["network"])
    csv = from_csv(world, tmp_path / "in.csv", 3600, heat_kw=[np.nan] * 5 + [20] * 4)
    world.connect(csv, network["c"], "heat_kw")
    watched = {
        "a.supply_c": network["a"],
        "c.heat_kw": network["c"],
        "tank.stored_kwh": members(roots["plants"])["tank"],
        "bus3.voltage_pu": members(roots["grid"])["bus3"],
    }
    for column, entity in watched.items():
        world.connect(entity, world.log, column.partition(".")[2])
    world.run(until=8 * 3600, print_progress=False)

    series = agm_twin.run(path).series
    for column in watched:
        assert SEEN[column][:5] == list(series[column][:5])
    assert SEEN["c.heat_kw"][5:] == pytest.approx([20] * 3)


def test_the_predictor_takes_plain_floats_and_equals_the_python_object(world, tmp_path):
    source_c = 80 + np.random.default_rng(0).normal(0, 2, 60).round(2)
    load_c = (0.97 * np.roll(source_c, 2)).round(2)
    csv = from_csv(world, tmp_path / "in.csv", 3600, source_c=source_c, load_c=load_c, ambient_c=5)
    given = {"sources": ["s"], "loads": ["l"], "step_s": 3600, "horizon_s": 7200}
    root = world.start("PredictorSimulator", **given).Predictor()
    world.connect(csv, members(root)["s"], ("source_c", "supply_c"))
    world.connect(csv, members(root)["l"], ("load_c", "supply_c"))
    world.connect(csv, root, ("ambient_c", "measured_ambient_c"))
    world.connect(members(root)["l"], world.log, "next_c")
    world.run(until=59 * 3600, print_progress=False)

    predictor, expected_c = agm_twin.Predictor(**given), [np.nan]
    for row in zip(source_c[1:59], load_c[1:59], strict=True):
        predictor.update(row, 5)
        expected_c.append(predictor.forecast().forecast_c[0, 0])
    np.testing.assert_array_equal(SEEN["l.next_c"], expected_c)


@pytest.mark.parametrize(
    ("simulator", "parameters", "cause"),
    [
        ("Grid", {}, "with scenario="),
        ("Controller", {}, "with scenario="),
        ("Network", {"network": "."}, "step_s"),
        ("Network", {"network": ".", "step_s": 60, "metod": "paper"}, "metod"),
        ("Network", {"network": ".", "step_s": 0.5}, "time_resolution must divide"),
        ("Predictor", {"sources": ["s"], "loads": ["l"], "step_s": 60, "horizon": 1}, "horizon"),
    ],
)
def test_wrong_parameters_are_named(world, tmp_path, monkeypatch, simulator, parameters, cause):
    monkeypatch.chdir(write_scenario(tmp_path).parent)
    with pytest.raises(InputError, match=cause):
        getattr(world.start(f"{simulator}Simulator", **parameters), simulator)()


@pytest.mark.parametrize(
    ("connections", "cause"),
    [
        ([("a", "flow_kg_s")], "nothing gives source 'plant' its supply temperature"),
        ([("plant", "supply_c"), ("a", "supply_c")], "'supply_c' is an output of a Substation"),
        ([("plant", "supply_c")] * 2, "connected to more than one sender"),
    ],
)
def test_wrong_connections_are_named(world, tmp_path, connections, cause):
    write_scenario(tmp_path)
    network = members(world.start("NetworkSimulator", network=tmp_path, step_s=60).Network())
    for eid, name in connections:
        world.connect(
            from_csv(world, tmp_path / "in.csv", 60, x=[70] * 3), network[eid], ("x", name)
        )
    with pytest.raises(RunError, match=cause):
        world.run(until=60, print_progress=False)


def test_the_example_in_the_docs_runs(tmp_path):
    run_tutorial("mosaik.md", tmp_path)


def test_the_docs_name_every_attribute():
    page = (DOCS / "mosaik.md").read_text(encoding="utf-8")
    for kind in (getattr(cosim, name).kind for name in cosim.__all__):
        names = [*kind.inputs, *kind.outputs, *kind.members]
        assert [name for name in names if f"`{name}`" not in page] == []
