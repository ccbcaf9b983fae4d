import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.core.errors import InputError
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import write_scenario

MEASURED = {"buildings": {"demand": "demand.csv"}}
HEAT = ["a.heat_kw", "b.heat_kw", "c.heat_kw"]


def demand():
    """Quarter hours from two hours before the scenario's day to two hours after it."""
    times = pd.date_range("2026-01-11 22:00", periods=28 * 4, freq="15min", name="time")
    wave = 1 + 0.4 * np.sin(np.arange(len(times)) / 9)
    return pd.DataFrame(np.outer(wave, [150, 90, 50]), times, HEAT)


def test_a_run_delivers_the_measured_demand(tmp_path):
    path = write_scenario(tmp_path, MEASURED)
    demand().to_csv(tmp_path / "demand.csv")
    result = agm_twin.run(path, tmp_path / "out")
    hourly = demand().loc["2026-01-12"].resample("1h").mean()
    np.testing.assert_allclose(result.series[HEAT], hourly, rtol=1e-9)
    assert result.kpis["unmet_heat_mwh"] == pytest.approx(0, abs=1e-9)
    assert result.kpis["energy_balance_error"] < 1e-6
    assert "a.indoor_c" not in result.series


def test_a_substation_that_is_too_small_leaves_the_rest_unmet(tmp_path):
    path = write_scenario(tmp_path, MEASURED | {"buildings.design_kw": 120})
    demand().to_csv(tmp_path / "demand.csv")
    series = agm_twin.run(path).series
    hourly = demand().loc["2026-01-12"].resample("1h").mean()
    assert series["a.unmet_kw"].max() > 80
    np.testing.assert_allclose(series["a.heat_kw"] + series["a.unmet_kw"], hourly["a.heat_kw"])


def test_an_export_is_read_through_a_mapping(tmp_path):
    path = write_scenario(tmp_path, MEASURED | {"buildings.mapping": "map.toml", "step": "15min"})
    export = (demand() / 1000).set_axis(["Q a", "Q b", "Q c"], axis=1).shift(-1, freq="h")
    export.to_csv(tmp_path / "demand.csv", sep=";", decimal=",")
    columns = '[columns]\n"Q {node}" = { to = "heat_kw", unit = "MW" }\n'
    (tmp_path / "map.toml").write_text(f'timezone = "UTC"\n{columns}')
    np.testing.assert_allclose(load_scenario(path).demand_kw, demand().loc["2026-01-12"])


def test_gaps_missing_loads_and_a_short_file_are_all_refused(tmp_path):
    path = write_scenario(tmp_path, MEASURED | {"days": 2})
    table = demand().drop(columns="c.heat_kw")
    table.iloc[[0, 20, 21], 0] = np.nan  # the first lies before the start, and does not matter
    table.to_csv(tmp_path / "demand.csv")
    with pytest.raises(InputError) as error:
        load_scenario(path)
    short, gap, absent = error.value.problems
    assert "the scenario runs from 2026-01-12 00:00:00+01:00 to 2026-01-14" in short.cause
    assert (gap.place, gap.cause) == ("row 22", "a.heat_kw is missing or negative (2 such rows)")
    assert absent.cause == "has no column 'c.heat_kw'"


def test_an_export_without_a_mapping_is_pointed_to_the_scenarios_key(tmp_path):
    demand().set_axis(["Q a", "Q b", "Q c"], axis=1).to_csv(tmp_path / "demand.csv")
    with pytest.raises(InputError, match=r"mapping file in buildings\.mapping"):
        load_scenario(write_scenario(tmp_path, MEASURED))


def test_a_comparison_tells_of_the_references_unmet_heat_and_draws_no_rooms(tmp_path):
    path = write_scenario(tmp_path, MEASURED | {"buildings.design_kw": 230})
    demand().to_csv(tmp_path / "demand.csv")
    sweep = {"constant.supply_c": [65, 100]}
    cool, hot = agm_twin.compare(path, ["constant"], tmp_path / "out", sweep=sweep).itertuples()
    assert cool.cost_eur < hot.cost_eur
    assert cool.unmet_heat_mwh > hot.unmet_heat_mwh + 0.1
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "But constant, supply_c=65 has more unmet heat" in page
    assert "Heat in the tanks" in page
    assert "Mean indoor temperature" not in page
