"""Senders and recorders of every kind that mosaik knows, and mistakes told in the user's terms."""

import mosaik
import mosaik_api_v3
import numpy as np
import pytest

import agm_twin
from agm_twin import InputError, RunError, cosim
from agm_twin.twin.wiring import wires
from tests.scenario.building import DESIGN_KW, NODES, PIPES, write_scenario

pytestmark = pytest.mark.filterwarnings("ignore:A connection between the non-persistent")


class Script(mosaik_api_v3.Simulator):
    """Sends `plan[time]` at those times alone."""

    def __init__(self):
        super().__init__({})

    def init(self, sid, time_resolution, plan, kind):
        self.plan, names = plan, list(plan[0])
        model = {"public": True, "params": [], "attrs": names}
        if kind == "hybrid":
            model["non-persistent"] = names
        return self.meta | {"type": kind, "models": {"Script": model}}

    def create(self, num, model):
        return [{"eid": "script", "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = self.plan[time]
        return min((later for later in self.plan if later > time), default=10**9)

    def get_data(self, outputs):
        return {"script": self.now}


class Log(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "any_inputs": True, "params": [], "attrs": []}
        super().__init__({"type": "event-based", "models": {"Log": model}})

    def init(self, sid, time_resolution, seen):
        self.seen = seen
        return self.meta

    def create(self, num, model):
        return [{"eid": "log", "type": model}]

    def step(self, time, inputs, max_advance):
        for name, senders in inputs["log"].items():
            for sender, value in senders.items():
                self.seen.setdefault(f"{sender.partition('.')[2]}.{name}", []).append(value)


@pytest.fixture
def world():
    config = {name: {"python": f"agm_twin.cosim:{name}"} for name in cosim.__all__}
    config |= {name: {"python": f"{__name__}:{name}"} for name in ("Script", "Log")}
    with mosaik.World(config, cache=False, skip_greetings=True, configure_logging=False) as world:
        world.seen = {}
        world.log = world.start("Log", seen=world.seen).Log()
        yield world


def send(world, entity, plan, kind="time-based", **how):
    script = world.start("Script", plan=plan, kind=kind).Script()
    if kind == "event-based":
        world.set_initial_event(script.sid)
    world.connect(script, entity, *plan[0], **how)


def start(world, path, *names):
    """These simulators of ours, wired as `run` wires them."""
    roots = {}
    for name in names:
        roots[name] = getattr(world.start(f"{name.title()}Simulator", scenario=path), name.title())(
            all_children=True
        )
    for sender, receiver, attributes, shifted in wires():
        if sender in roots and receiver in roots:
            late = {"time_shifted": True, "initial_data": dict.fromkeys(attributes)}
            world.connect(roots[sender], roots[receiver], *attributes, **late if shifted else {})
    return roots


def bare_network(world, folder, **tables):
    write_scenario(folder, **tables)
    children = world.start("NetworkSimulator", network=folder, step_s=600).Network().children_dict
    send(world, children["plant"], {0: {"supply_c": 80}})
    return children


@pytest.mark.parametrize("kind", ["event-based", "hybrid", "time-based"])
def test_a_value_holds_until_its_senders_next(world, tmp_path, kind):
    load = bare_network(world, tmp_path)["a"]
    send(world, load, {0: {"flow_kg_s": 1, "heat_kw": 60}, 1800: {"heat_kw": 20}}, kind)
    world.connect(load, world.log, "meter_kwh")
    world.run(until=3600, print_progress=False)
    assert world.seen["a.meter_kwh"][-1] == pytest.approx(60 / 2 + 20 / 2)


def test_two_buildings_behind_one_substation_add_up(world, tmp_path):
    load = bare_network(world, tmp_path)["b"]
    send(world, load, {0: {"flow_kg_s": 1.0, "heat_kw": 60}})
    send(world, load, {0: {"flow_kg_s": 0.5, "heat_kw": 30}, 600: {"heat_kw": None}}, "hybrid")
    world.connect(load, world.log, "flow_kg_s", "heat_kw")
    world.run(until=1200, print_progress=False)
    assert world.seen["b.flow_kg_s"] == [1.5, 1.5]
    assert world.seen["b.heat_kw"] == pytest.approx([90, 60])


def test_two_senders_on_one_bus_equal_one_that_sends_their_sum(world, tmp_path):
    path = write_scenario(tmp_path)
    for powers_kw in ([700, -200], [500], []):
        bus = start(world, path, "grid")["grid"].children_dict["bus4"]
        for power_kw in powers_kw:
            send(world, bus, {0: {"power_kw": power_kw}})
        world.connect(bus, world.log, "voltage_pu")
    world.run(until=1, print_progress=False)
    lowest, same, unloaded = sorted(world.seen["bus4.voltage_pu"])
    assert lowest == same < unloaded


def test_the_controller_takes_voltages_by_bus_and_the_worst_of_several(world, tmp_path):
    class Watching(agm_twin.Controller):
        def act(self, now):
            self.voltage_pu = now.voltage_pu
            return agm_twin.Action(80)

    path, watching = write_scenario(tmp_path), Watching()
    root = world.start("ControllerSimulator", scenario=path, controller=watching).Controller()
    forecasts = next(w.attributes for w in wires() if w[:2] == ("weather", "controller"))
    world.connect(start(world, path, "weather")["weather"], root, *forecasts)
    for voltage_pu in (1.01, 0.96):
        send(world, root, {0: {"voltage_pu": voltage_pu}})
    send(world, root.children_dict["bus2"], {0: {"voltage_pu": 1.02}})
    world.run(until=1, print_progress=False)
    assert watching.voltage_pu.tolist() == [0.96, 0.96, 1.02, 0.96, 0.96]


def test_every_column_of_the_network_has_a_scalar_child(world, tmp_path):
    path = write_scenario(tmp_path, {"days": 0.125}, pipes=[("fork", *PIPES[0][1:]), *PIPES[1:]])
    names = ("weather", "buildings", "sensors", "predictor", "controller", "plants", "network")
    roots = start(world, path, *names)
    for name in ("sensors", "predictor", "controller"):  # each of their outputs can be read
        log = world.start("Log", seen={}).Log()
        members = getattr(cosim, f"{name.title()}Simulator").kind.members
        for child in roots[name].children:
            world.connect(child, log, *members[child.type].outputs)
    for child in roots["network"].children:
        world.connect(child, world.log, *cosim.NetworkSimulator.kind.members[child.type].outputs)
    world.run(until=3 * 3600, print_progress=False)

    series = agm_twin.run(path).series
    assert world.seen.pop("Pipe:fork.flow_kg_s") == world.seen["plant.flow_kg_s"]
    series = series.drop(columns="fork.flow_kg_s")
    for column in (c for c in series if c.partition(".")[0] in ("fork", "to-c")):
        assert world.seen[column] == series[column].tolist()
    for column in ("c.supply_drop_kpa", "plant.differential_kpa"):
        assert world.seen[column] == series[column].tolist()


@pytest.mark.parametrize(("flow_kg_s", "heat_kw"), [(0, 0), (3, 400)])
def test_our_building_steps_aside_for_a_sender_at_its_substation(
    world, tmp_path, flow_kg_s, heat_kw
):
    boiler = [{"name": "other", "heat_kw": 900}]
    first = {"source": "plant", "boiler": [{"name": "boiler", "heat_kw": 900}]}
    path = write_scenario(
        tmp_path,
        {"plants": [first, {"source": "second", "flow_share": 0.3, "boiler": boiler}]},
        nodes=[*NODES, ("second", "source", 800, -100)],
        pipes=[*PIPES, ("feed", "second", "fork", 100, 0.08, 0.2, 0)],
    )
    roots = start(world, path, "weather", "buildings", "plants", "network")
    network = roots["network"].children_dict
    send(world, network["c"], {0: {"flow_kg_s": flow_kg_s, "heat_kw": heat_kw}})
    for node in ("second", *DESIGN_KW):
        world.connect(network[node], world.log, "flow_kg_s")
    world.connect(roots["buildings"], world.log, "discomfort_k", "indoor_c")
    world.run(until=12 * 3600, print_progress=False)

    total_kg_s = sum(world.seen[f"{load}.flow_kg_s"][-1] for load in DESIGN_KW)
    assert world.seen["second.flow_kg_s"][-1] == pytest.approx(0.3 * total_kg_s)
    assert max(world.seen["#all.discomfort_k"]) == 0
    assert np.isnan(world.seen["#all.indoor_c"][-1]).tolist() == [False, False, True]


def test_our_building_wired_child_to_child_stays(world, tmp_path):
    roots = start(world, write_scenario(tmp_path), "weather", "buildings", "plants", "network")
    house, load = (roots[name].children_dict["c"] for name in ("buildings", "network"))
    world.connect(house, load, "flow_kg_s", "heat_kw")
    world.connect(house, world.log, "indoor_c")
    world.run(until=3 * 3600, print_progress=False)
    assert world.seen["c.indoor_c"][-1] == pytest.approx(20.5, abs=1)


@pytest.mark.parametrize("shifted", [False, True])
def test_the_predictor_says_when_its_readings_are_a_row_early(world, caplog, shifted):
    root = world.start("PredictorSimulator", sources=["s"], loads=["l"], step_s=900).Predictor()
    how = {"time_shifted": True, "initial_data": {"supply_c": None}} if shifted else {}
    send(world, root.children_dict["s"], {0: {"supply_c": 70}}, **how)
    world.run(until=1000, print_progress=False)
    assert ("one row off" in caplog.text) is not shifted


@pytest.mark.parametrize("name", ["buildings", "plants", "controller"])
def test_a_missing_input_is_named(world, tmp_path, name):
    start(world, write_scenario(tmp_path), name)
    with pytest.raises(RunError, match=rf"'{name}' failed 0 h .*: it needs the input '\w+'"):
        world.run(until=1, print_progress=False)


@pytest.mark.parametrize(
    ("simulator", "parameters", "cause"),
    [
        ("Network", {"network": ".", "step_s": "1h"}, "step_s: is '1h', but must be a number of s"),
        ("Network", {"network": ".", "step_s": 60, "initial": 5}, "Did you mean 'initial_c'"),
        ("Predictor", {"sources": ["s"], "step_s": 60}, "loads: is missing"),
        ("Predictor", {"sources": ["s"], "loads": ["l"], "step_s": 60, "windows": 1}, "'window_s'"),
        ("Grid", {"senario": "town"}, "Did you mean 'scenario'"),
    ],
)
def test_a_wrong_parameter_is_told_without_our_classes(world, simulator, parameters, cause):
    with pytest.raises(InputError, match=cause) as raised:
        getattr(world.start(f"{simulator}Simulator", **parameters), simulator)()
    assert "Part" not in str(raised.value)
