"""Scenarios whose plants stop, hold a pressure or reach their limits, and what a run says of it."""

import numpy as np
import pandas as pd
import pytest

from agm_twin import InputError, Twin, run
from agm_twin.io.weather import read_weather
from tests.scenario.building import NODES, PIPES, write_scenario

BOILER = {"source": "plant", "boiler": [{"name": "boiler", "heat_kw": 900}]}
TWO_PLANTS = {
    "nodes": [*NODES, ("east", "source", 1500, 0)],
    "pipes": [*PIPES, ("from-east", "east", "b", 100, 0.0545, 0.2, 2000)],
}


def play(folder, settings=None, *, east=None, **network):
    """The rows and KPIs of a run with one boiler, and maybe a second plant at `east`."""
    plants = [BOILER] + ([{"source": "east", **east}] if east else [])
    settings = {"plants": plants, "predictor": {"refit": "never"}, **(settings or {})}
    twin, rows = Twin(write_scenario(folder, settings, **(TWO_PLANTS if east else network))), []
    twin.reset()
    while not twin.done:
        twin.step()
        rows.append(twin.row)
    kpis = twin.kpis()
    assert kpis["energy_balance_error"] < 1e-9
    return pd.DataFrame(rows), kpis


def said(kpis):
    return " ".join(kpis["warnings_h"])


def boiler(heat_kw, **more):
    return [{"name": "second", "heat_kw": heat_kw, **more}]


def test_a_sound_scenario_has_no_warning(tmp_path):
    assert play(tmp_path)[1]["warnings_h"] == {}


def test_a_plant_stops_while_its_unit_is_tripped_and_starts_again(tmp_path):
    trip = {"kind": "trip", "unit": "second", "at": "6h", "lasts": "6h"}
    rows, kpis = play(tmp_path, {"events": [trip]}, east={"flow_share": 0.3, "boiler": boiler(500)})
    share = rows["east.flow_kg_s"] / rows[["east.flow_kg_s", "plant.flow_kg_s"]].sum(axis=1)
    np.testing.assert_allclose([*share[:6], *share[12:]], 0.3)
    assert not share[7:12].any()
    assert (rows["east.supply_c"][share > 0] > 70).all()
    assert rows["c.supply_c"].min() > 65
    assert "'east' stands still at 2026-01-12 0" in said(kpis)


def test_a_plant_below_its_minimum_load_leaves_all_to_the_first(tmp_path):
    rows, _ = play(tmp_path, east={"flow_share": 0.2, "boiler": boiler(2000, min_load=0.5)})
    assert not rows["east.flow_kg_s"].any()
    assert rows["c.supply_c"].min() > 65


def test_a_plant_feeds_a_given_heat(tmp_path):
    rows, _ = play(tmp_path, east={"feed_kw": 80, "boiler": boiler(500)})
    assert rows["east.heat_kw"][2:].mean() == pytest.approx(80, rel=0.02)


@pytest.mark.parametrize(("kpa", "runs"), [(170, True), (60, False)])
def test_a_plant_holds_its_pressure_or_stands_behind_its_check_valve(tmp_path, kpa, runs):
    east = {"differential_kpa": kpa, "boiler": boiler(900)}
    rows, kpis = play(tmp_path, {"plants[1].differential_kpa": 200}, east=east)
    np.testing.assert_allclose(rows["plant.differential_kpa"], 200, atol=0.01)
    assert ((rows["east.flow_kg_s"] > 0) == runs).all()
    if runs:
        np.testing.assert_allclose(rows["east.differential_kpa"], kpa, atol=0.01)
    assert kpis["unmet_heat_mwh"] < 0.001


@pytest.mark.parametrize("flow", ["variable", "constant"])
def test_thin_pipes_are_warned_of_and_a_real_pump_leaves_the_farthest_short(tmp_path, flow):
    thin = [(*pipe[:4], pipe[4] / 3, *pipe[5:]) for pipe in PIPES]
    _, kpis = play(tmp_path, {"buildings.flow": flow}, pipes=thin)
    assert "The pump head at 'plant'" in said(kpis)
    pump = {"plants[1].pump_head_kpa": 1500, "plants[1].pump_flow_kg_s": 10, "buildings.flow": flow}
    rows, kpis = play(tmp_path, pump, pipes=thin)
    curve_kpa = 1500 * (1 - (rows["plant.flow_kg_s"] / 10) ** 2)
    np.testing.assert_allclose(rows["plant.differential_kpa"], curve_kpa, atol=0.01)
    assert rows["c.unmet_kw"].sum() / 100 > rows["a.unmet_kw"].sum() / 300
    assert kpis["unmet_heat_mwh"] > 0.1
    assert "only" in said(kpis) and "at 'c'" in said(kpis)


def test_a_curve_above_the_plants_range_is_counted_and_said(tmp_path):
    _, kpis = play(tmp_path, {"heating_curve.supply_c": [90, 90], "plants[1].max_supply_c": 80})
    assert kpis["clipped_h"] == {"supply_c": 24}
    assert "of 'plant' is clipped to 80 °C at 2026-01-12 00:00" in said(kpis)


@pytest.mark.parametrize(
    ("controller", "limits"),
    [
        ({"name": "heating-curve", "options": {"probe_k": 3}}, {"plants[1].min_supply_c": 90}),
        ({"name": "feedback"}, {"plants[1].min_supply_c": 105}),
        ({"name": "feedback"}, {"plants[1].min_supply_c": 40, "plants[1].max_supply_c": 50}),
    ],
)
def test_a_limit_that_a_controller_keeps_by_itself_is_counted_and_said(
    tmp_path, controller, limits
):
    _, kpis = play(
        tmp_path, {"heating_curve.supply_c": [70, 70], "controller": controller} | limits
    )
    assert kpis["clipped_h"]["supply_c"] >= 22  # feedback waits for three readings
    assert "of 'plant' is clipped to" in said(kpis)


def test_feedback_says_when_it_sets_more_than_the_network_is_known_to_bear(tmp_path):
    cool = {"heating_curve.supply_c": [50, 50], "plants[1].min_supply_c": 40}
    _, kpis = play(tmp_path, cool | {"controller.name": "feedback"})
    ((note, hours),) = kpis["controller_notes_h"].items()
    assert "max_supply_c" in note and hours > 20
    assert kpis["mean_supply_c"] > 50


@pytest.mark.parametrize(("head_kpa", "slowed"), [(400, True), (0.5, False)])
def test_a_booster_that_would_drive_water_round_a_loop_is_warned_of(tmp_path, head_kpa, slowed):
    ring = [*PIPES, ("a-b", "a", "b", 500, 0.0545, 0.2, 2000)]
    path = write_scenario(tmp_path, {"days": 0.25, "network.step": "30min"}, pipes=ring)
    pipes = pd.read_csv(tmp_path / "pipes.csv")
    pipes.loc[pipes["id"] == "to-b", "pump_head_kpa"] = head_kpa
    pipes.to_csv(tmp_path / "pipes.csv", index=False)
    assert ("The booster in 'to-b' gives" in said(run(path).kpis)) == slowed


def test_a_low_temperature_network_can_serve_its_hot_water(tmp_path):
    low = {"heating_curve.supply_c": [58, 58], "plants[1].min_supply_c": 50, "days": 2}
    low |= {"buildings.design_supply_c": 55, "buildings.design_return_c": 35}
    assert play(tmp_path, low)[1]["unmet_heat_mwh"] > 0.05
    assert play(tmp_path, low | {"buildings.hot_water_supply_c": 48})[1]["unmet_heat_mwh"] < 1e-9


def test_the_heat_does_not_depend_on_the_step(tmp_path):
    common = {"days": 6, "buildings.setback_k": 3}
    steps = [{"step": step} for step in ("1h", "6h", "1d")] + [
        {"step": "1d", "buildings.step": "2h"}
    ]
    heat_mwh = [play(tmp_path, common | step)[1]["heat_delivered_mwh"] for step in steps]
    np.testing.assert_allclose(heat_mwh[1:], heat_mwh[0], rtol=0.01)


def test_the_papers_method_at_a_long_step_is_warned_of(tmp_path):
    _, kpis = play(tmp_path, {"network.method": "paper", "step": "12h"})
    assert "The paper's method loses" in said(kpis)


def test_the_water_can_be_that_of_the_operating_temperature(tmp_path):
    cold, hot = (play(tmp_path, {"network.water_c": c, "days": 0.1})[0] for c in (20, 120))
    # Steam tables: 998.2 and 943.1 kg/m³. The walls hold the same in both.
    water_m3 = 2 * sum(np.pi / 4 * pipe[4] ** 2 * pipe[3] for pipe in PIPES)
    wall_kg = 2 * sum(pipe[6] * pipe[3] for pipe in PIPES) / 4180
    expected = (943.1 * water_m3 + wall_kg) / (998.2 * water_m3 + wall_kg)
    assert hot["stored_kwh"][0] / cold["stored_kwh"][0] == pytest.approx(expected, rel=0.003)


def test_a_plant_is_steered_in_one_way(tmp_path):
    with pytest.raises(InputError, match="only one of flow_share"):
        play(tmp_path, east={"flow_share": 0.2, "feed_kw": 50, "boiler": boiler(100)})


@pytest.mark.parametrize("zone", ["America/Santiago", "Australia/NSW"])
def test_south_of_the_equator_the_reference_year_is_turned_round(zone):
    def july_and_january(zone):
        starts = (pd.Timestamp(2026, month, 1, tz=zone) for month in (7, 1))
        return [read_weather(None, start, days=20) for start in starts]

    (winter, summer), north = july_and_january(zone), july_and_january("Europe/Berlin")
    for name in ("solar_w_m2", "outdoor_c", "ground_c"):
        july, january = (getattr(one, name).mean(0, 20 * 86400, 1) for one in (winter, summer))
        assert 2 * july < january
    assert "moved by half a year" in winter.notes[0]
    assert not north[0].notes


def test_a_warning_reaches_the_terminal_and_the_report(cli, tmp_path, caplog):
    scenario = write_scenario(tmp_path, {"days": 0.25, "plants[1].max_supply_c": 66})
    done = cli("run", scenario, "-o", tmp_path / "out")
    warning = "is clipped to 66 °C at 2026-01-12 00:00"
    assert warning in done.err + caplog.text
    assert warning in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
