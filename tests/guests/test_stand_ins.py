"""Somebody else's mosaik simulator in place of a building, a plant or the controller."""

import asyncio
import json
import math
import queue
import socket
import threading

import mosaik
import mosaik_api_v3
import pandas as pd
import pytest
from mosaik_api_v3.connection import Channel

import agm_twin
from agm_twin import InputError, RunError
from agm_twin.twin.seats import buildings, controller, grid, plants
from tests.guests import models
from tests.scenario.building import DESIGN_KW, NODES, PIPES, write_scenario
from tests.tutorial import DOCS, run_tutorial


def named(kind):
    return f"{models.__file__}:{kind}"


def listening(simulator):
    """The address at which mosaik's own server loop runs this simulator, in a thread."""
    server = socket.create_server(("127.0.0.1", 0))

    async def serve():
        with server:
            streams = await asyncio.open_connection(sock=server.accept()[0])
        await mosaik_api_v3.run_simulator(Channel(*streams), simulator, api_compliant=True)

    address = f"127.0.0.1:{server.getsockname()[1]}"
    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    return address


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path, {"days": 0.5})


@pytest.fixture
def world():
    config = {name: {"python": f"{models.__name__}:{name}"} for name in vars(models)}
    with mosaik.World(config, cache=False, skip_greetings=True, configure_logging=False) as world:
        yield world


def test_one_building_is_replaced_and_the_rest_is_kept(path):
    ours, result = agm_twin.run(path), agm_twin.run(path, simulators={"c": named("House")})
    series = result.series
    assert series["c.heat_kw"].to_numpy() == pytest.approx(40 - series.outdoor_c)
    assert (series["c.indoor_c"] == 26).all()
    assert series["a.heat_kw"].sum() == pytest.approx(ours.series["a.heat_kw"].sum(), rel=1e-3)
    # 2 K too warm for 12 h, in a sixth of the town.
    assert result.kpis["discomfort_kh"] == pytest.approx(2 * 12 / 6)
    assert result.kpis["energy_balance_error"] < 1e-9


def test_all_buildings_are_replaced_and_what_is_not_known_is_said(cli, path, tmp_path, caplog):
    out = tmp_path / "out"
    done = cli("run", path, "-o", out, "--simulator", f"buildings={named('Sized')}")
    assert done.status == 0, done.err
    series, kpis = (
        pd.read_parquet(out / "series.parquet"),
        json.loads((out / "kpis.json").read_bytes()),
    )
    for load, design_kw in DESIGN_KW.items():
        asked_kw = series[f"{load}.heat_kw"] + series[f"{load}.unmet_kw"]
        assert asked_kw.to_numpy() == pytest.approx(0.2 * design_kw)
        # In the first step no substation has measured its supply yet.
        assert series[f"{load}.unmet_kw"][1:].max() < 1e-9
    assert kpis["discomfort_kh"] is kpis["mean_indoor_c"] is None
    assert kpis["energy_balance_error"] < 1e-9
    assert "not known" in done.out
    report = (out / "report.html").read_text("utf-8")
    for text in (done.err + caplog.text, kpis["stand_ins"][0], report):
        assert "models.py:Sized stands in for buildings. It gives no indoor_c" in text


def test_a_building_may_give_its_return_and_one_may_differ_from_the_rest(path):
    simulators = {"buildings": named("FixedReturn"), "a": named("HeatAndReturn")}
    result = agm_twin.run(path, simulators=simulators)
    assert result.series["b.return_c"].to_numpy() == pytest.approx(25)
    assert result.series["a.heat_kw"].to_numpy() == pytest.approx(50)
    assert result.series["a.return_c"][3:].mean() == pytest.approx(45, abs=1)
    assert result.kpis["energy_balance_error"] < 1e-9


def test_events_and_long_steps_hold(path):
    series = agm_twin.run(path, simulators={"a": named("Seldom"), "b": named("Slow")}).series
    for load in "ab":
        assert series[f"{load}.heat_kw"].tolist() == pytest.approx(
            [20 + h // 3 * 3 for h in range(12)]
        )


def test_a_foreign_boiler_equals_ours(path, tmp_path):
    boiler = {"name": "boiler", "heat_kw": 900, "upkeep_eur_mwh": 0}
    only_boiler = {"plants": [{"source": "plant", "bus": "bus3", "boiler": [boiler]}]}
    ours = agm_twin.run(path, settings=only_boiler).kpis
    trip = {"events": [{"at": "1h", "kind": "trip", "unit": "chp"}]}
    theirs = agm_twin.run(path, settings=trip, simulators={"plant": named("Boiler")}).kpis
    for key in ("cost_eur", "co2_t", "heat_produced_mwh", "mean_supply_c", "peak_import_kw"):
        assert theirs[key] == pytest.approx(ours[key], rel=1e-6)
    assert theirs["energy_balance_error"] < 1e-9


@pytest.mark.parametrize(("kind", "supply_c"), [("Hot", 88), ("Flood", 110)])
def test_a_plant_that_goes_its_own_way_keeps_the_balance(path, tmp_path, kind, supply_c):
    result = agm_twin.run(
        path, tmp_path / "out", controller="mpc", simulators={"plant": named(kind)}
    )
    assert result.series["plant.supply_c"].to_numpy() == pytest.approx(supply_c)
    assert result.kpis["cost_eur"] is result.kpis["co2_t"] is None
    assert result.kpis["energy_balance_error"] < 1e-9
    assert abs(result.kpis["stored_heat_change_mwh"]) < 0.3


def test_a_further_plant_that_is_off_stops_and_the_first_takes_over(tmp_path):
    plants = [
        {"source": "plant", "boiler": [{"name": "one", "heat_kw": 900}]},
        {"source": "second", "flow_share": 0.4, "boiler": [{"name": "two", "heat_kw": 900}]},
    ]
    path = write_scenario(
        tmp_path,
        {"days": 0.25, "plants": plants},
        nodes=[*NODES, ("second", "source", 800, -100)],
        pipes=[*PIPES, ("feed", "second", "fork", 100, 0.08, 0.2, 0)],
    )
    result = agm_twin.run(path, simulators={"plant": named("Boiler"), "second": named("Off")})
    assert (result.series["second.flow_kg_s"] == 0).all()
    last = result.series.iloc[-1]
    assert last["plant.supply_c"] == pytest.approx(last["plant.setpoint_c"])
    assert result.kpis["energy_balance_error"] < 1e-9


def test_compare_gives_the_figures_of_run_and_takes_a_simulator_as_a_controller(path, tmp_path):
    class Same(agm_twin.Controller):
        def act(self, now):
            return agm_twin.Action(80 - now.outdoor_c[0] / 2, unit_heat_kw={"tank": 0})

    house, out = {"c": named("House")}, tmp_path / "out"
    both = house | {"controller": named("Thermostat")}
    table = agm_twin.compare(path, ["constant"], out, simulators=both, workers=1)
    assert table["case"].tolist() == ["constant", "models.py:Thermostat"], table.failure.tolist()
    expected_eur = agm_twin.run(path, controller=Same(), simulators=house).kpis["cost_eur"]
    assert table.cost_eur[1] == agm_twin.run(path, simulators=both).kpis["cost_eur"] == expected_eur
    assert "stands in for c." in (out / "report.html").read_text("utf-8")
    again = agm_twin.compare(
        path,
        ["constant"],
        out,
        simulators={"buildings": named("Sized"), "plant": named("Hot")},
        workers=1,
    )
    assert again.status[0] == "complete"
    assert again[["cost_eur", "discomfort_kh"]].isna().all(axis=None)  # and not the stored case


def assert_kept_until_five(out):
    assert json.loads((out / "kpis.json").read_bytes())["status"] == "partial"
    assert len(pd.read_parquet(out / "series.parquet")) in (4, 5)
    assert (out / "report.html").exists()


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("Raises", "ValueError: the boiler room is flooded"),
        ("Hangs", "did not answer step within 3 s"),
        ("SendsNaN", "it sent nan as heat_kw of 'b'"),
        ("Dies", "its process died in step, with status 7"),
    ],
)
def test_a_failure_is_named_with_its_time_and_the_results_are_kept(
    cli, path, tmp_path, kind, cause
):
    out = tmp_path / "out"
    done = cli("run", path, "-o", out, "--simulator", f"b={named(kind)}", "--timeout", 3)
    assert done.status == 1
    assert f"simulator 'models.py:{kind}' for b failed at 2026-01-12 05:00" in done.err
    assert cause in done.err
    assert "--resume" not in done.err
    assert_kept_until_five(out)


def test_a_long_run_with_a_stand_in_keeps_every_row(path):
    series = agm_twin.run(path, days=2.5, simulators={"c": listening(models.House())}).series
    assert len(series) == 60
    assert series["c.heat_kw"].to_numpy() == pytest.approx(40 - series.outdoor_c)


def test_a_foreign_grid_with_the_documented_attributes_runs_under_connect(path):
    series = agm_twin.run(path, days=1.5, connect={"grid": listening(models.WholeGrid())}).series
    assert series.grid_import_kw.tolist() == series.pump_kw.tolist()
    assert (series["bus2.voltage_pu"] == 0.99).all()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "reports: division by zero"),
        (lambda: math.nan, "sent nan as grid_import_kw"),
        (lambda: queue.Queue().get(timeout=20), "hangs"),
    ],
)
def test_a_failure_under_connect_is_named_too(path, tmp_path, fault, cause):
    connect = {"grid": listening(models.WholeGrid(fault))}
    with pytest.raises(RunError, match=rf"'grid' at \S+ at 2026-01-12 05:00\S+ {cause}"):
        agm_twin.run(path, tmp_path / "out", connect=connect, timeout_s=3)
    assert_kept_until_five(tmp_path / "out")


def test_a_grid_of_children_gets_each_bus_its_power_here_and_in_a_world(path, world, tmp_path):
    grid = world.start("Resistors").Grid(bus_ids=[f"bus{number}" for number in range(5)])
    ours = agm_twin.run(path).series
    for result in (
        agm_twin.run(path, tmp_path / "out", simulators={"grid": named("Resistors")}),
        agm_twin.Coupling(world, path, simulators={"grid": grid}).run(),
    ):
        plant_kw = ours["chp.power_kw"] + ours["heat-pump.power_kw"] + ours.pump_kw
        assert result.series["bus3.voltage_pu"].to_numpy() == pytest.approx(1 - plant_kw / 1e4)
        assert (result.series["bus2.voltage_pu"] == 1).all()
        assert result.kpis["peak_import_kw"] is result.kpis["peak_loading_percent"] is None


def test_entities_of_the_users_own_world_give_the_results_of_run(path, world):
    kinds = {"c": "House", "plant": "Boiler", "controller": "Thermostat"}
    entities = {part: world.start(kind).Model() for part, kind in kinds.items()}
    result = agm_twin.Coupling(world, path, simulators=entities).run()
    expected = agm_twin.run(path, simulators={part: named(kind) for part, kind in kinds.items()})
    pd.testing.assert_frame_equal(result.series, expected.series, check_exact=True)


@pytest.mark.parametrize(("kind", "cause"), [("Raises", "flooded"), ("SendsNaN", "sent nan")])
def test_a_failure_in_the_users_own_world_is_named_too(path, world, tmp_path, kind, cause):
    houses = world.start(kind).Model.create(3)
    twin = agm_twin.Coupling(world, path, tmp_path / "out", simulators={"buildings": houses})
    with pytest.raises(RunError, match=rf"'{kind}-0'.* failed at 2026-01-12 05:00.*{cause}"):
        twin.run()
    assert_kept_until_five(tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"simulators": {"gird": named("House")}}, "Did you mean 'grid'"),
        ({"simulators": {"a": "models.py"}}, "must be my_file.py:Class"),
        ({"simulators": {"a": named("Hose")}}, "has no class 'Hose'. Did you mean 'House'"),
        ({"simulators": {"a": named("Hot")}}, "a building must give heat_kw or flow_kg_s"),
        ({"simulators": {"grid": named("House")}}, "no entity with voltage_pu for 5 of"),
        ({"simulators": {"a": named("House")}, "resume": True}, "cannot resume"),
        ({"simulators": {"a": named("House")}, "connect": {"buildings": "1"}}, "--connect"),
        ({"mappings": {"a": "ties.toml"}}, "no simulator or FMU stands in"),
        ({"fmus": {"a": "house.fmu"}}, "house.fmu: there is no such file"),
    ],
)
def test_a_wrong_stand_in_is_bad_input_and_leaves_nothing(path, tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        agm_twin.run(path, tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_the_examples_in_the_docs_run(tmp_path):
    run_tutorial("stand-ins.md", tmp_path)


def test_the_docs_name_all_that_a_stand_in_is_shown_and_asked():
    page = (DOCS / "stand-ins.md").read_text(encoding="utf-8")
    seats = (buildings.BuildingsSeat, plants.PlantsSeat, grid.GridSeat, controller.ControllerSeat)
    names = [name for seat in seats for name in (*seat.role.shown, *seat.role.answers)]
    assert [name for name in names if f"`{name}`" not in page] == []
