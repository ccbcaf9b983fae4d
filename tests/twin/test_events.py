import numpy as np
import pytest

import agm_twin
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import NODES, PERFECT_SENSORS, PIPES, write_scenario

DURING = np.isin(np.arange(12), [5, 6, 7])


def run(folder, event, settings=None, **tables):
    events = [{"at": "5h", "lasts": "3h", **event}]
    settings = {"days": 0.5, "events": events, **PERFECT_SENSORS, **(settings or {})}
    result = agm_twin.run(write_scenario(folder, settings, **tables))
    assert result.kpis["energy_balance_error"] < 1e-6
    assert result.series.notna().all(axis=None)
    return result


def test_a_pump_event_sets_the_pressure_at_the_worst_substation(tmp_path):
    series = run(tmp_path, {"kind": "pump", "differential_kpa": 160}).series
    worst_kpa = series[[f"{load}.differential_kpa" for load in "abc"]].min(axis=1)
    np.testing.assert_allclose(worst_kpa, np.where(DURING, 160, 100))


def test_an_open_bypass_passes_its_share_of_the_design_flow(tmp_path):
    idle = {"buildings.internal_gain_share": 1, "buildings.hot_water_share": 0}
    series = run(tmp_path, {"kind": "bypass", "share": 0.3}, idle).series
    rated_kg_s = (
        100 / (4.18 * 40) * np.sqrt(series["c.differential_kpa"].shift(fill_value=100) / 100)
    )
    np.testing.assert_allclose(series["c.flow_kg_s"], np.where(DURING, 0.3, 0.02) * rated_kg_s)


def test_a_tripped_unit_makes_nothing_and_the_others_step_in(tmp_path):
    result = run(tmp_path, {"kind": "trip", "unit": "heat-pump"})
    assert ((result.series["heat-pump.heat_kw"] == 0) == DURING).all()
    assert result.kpis["unmet_heat_mwh"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("flow", ["variable", "constant"])
def test_a_closed_valve_cuts_off_what_lies_behind_it(tmp_path, flow):
    result = run(tmp_path, {"kind": "valve", "pipe": "to-c"}, {"buildings.flow": flow})
    series = result.series
    assert (series["c.heat_kw"][DURING] == 0).all()
    assert (series["b.heat_kw"] > 0).all() and series["c.heat_kw"].iloc[-1] > 0
    assert result.kpis["unmet_heat_mwh"] > 0 and result.kpis["discomfort_kh"] > 0


def test_a_second_plant_supplies_its_share_of_the_flow(tmp_path):
    nodes, pipes = [("east", "source", 0, 9), *NODES], [*PIPES, ("e", "east", "b", *PIPES[0][3:])]
    plants = [
        {"source": "plant", "boiler": [{"name": "one", "heat_kw": 700}]},
        {"source": "east", "flow_share": 0.25, "boiler": [{"name": "two", "heat_kw": 700}]},
    ]
    event = {"kind": "flow_share", "source": "east", "share": 0.6}
    series = run(tmp_path, event, {"plants": plants}, nodes=nodes, pipes=pipes).series
    share = series["east.flow_kg_s"] / (series["east.flow_kg_s"] + series["plant.flow_kg_s"])
    np.testing.assert_allclose(share, np.where(DURING, 0.6, 0.25))
    assert series["two.heat_kw"].sum() == pytest.approx(series["east.heat_kw"].sum(), rel=0.05)


def test_a_sensor_fault_changes_the_readings_that_it_names_and_no_others(tmp_path):
    event = {"kind": "sensor", "sensor": "[ab].supply_c", "fault": "offset", "offset": 2}
    result = run(tmp_path, event, {"network.step": "20min"})
    for sensor in result.measured.columns[1:]:
        offset = 2 * DURING * (sensor in ("a.supply_c", "b.supply_c"))
        np.testing.assert_allclose(result.measured[sensor], result.series[sensor] + offset)


def test_an_event_reads_as_a_sentence(tmp_path):
    path = write_scenario(tmp_path, {"events": [{"at": "1d", "lasts": "90min", "kind": "trip"}]})
    (event,) = load_scenario(path, {"events[1].unit": "chp"}).file.events
    assert event.text == "chp trips for 1.5 h"


def test_wet_insulation_multiplies_the_cooling_in_its_pipes_and_no_others(tmp_path):
    steady = {"buildings.flow": "constant", "heating_curve.supply_c": [85, 85]}
    event = {"kind": "wet", "pipes": ["to-c"], "loss_factor": 5}
    series = run(tmp_path, event, steady).series
    # In a steady flow the excess over the ambient falls as exp(-loss · length / (flow · c)).
    excess_k = series[["b.supply_c", "c.supply_c"]].sub(series["ambient_c"], axis=0)
    cooling = np.log(excess_k["b.supply_c"] / excess_k["c.supply_c"])
    assert (cooling[[7, 11]] / cooling[4]).tolist() == pytest.approx([5, 1], rel=0.03)
    assert series["b.supply_c"][7] == pytest.approx(series["b.supply_c"][4], abs=0.02)
    with pytest.raises(agm_twin.InputError, match="'to-x' is not a pipe"):
        run(tmp_path, event | {"pipes": ["to-c", "to-x"]})
