"""`simulate` with flows that follow from heat, and what it warns of. Closed forms on pipe P."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from agm_twin import InputError, RunError, simulate
from agm_twin.core.water import WATER
from agm_twin.network import search
from agm_twin.network.plausibility import boiling_kpa
from tests.api.test_simulate import PIPE, TWO_SOURCES, series, two_sources
from tests.network.building import MASS_KG, tables

LOSSLESS = tables("s-l", loss_w_per_m_k=0)


def by_heat(rows=3, step_s=900, **columns):
    return series(rows, step_s, **{"l__flow_kg_s": None} | columns)


def with_columns(network, node, **columns):
    nodes = network[0].copy()
    nodes.loc[nodes["id"] == node, list(columns)] = list(columns.values())
    return nodes, network[1]


def arriving_c(flow_kg_s, supply_c=80, ambient_c=10):
    return ambient_c + (supply_c - ambient_c) * np.exp(-300 / (4180 * flow_kg_s))


@pytest.mark.parametrize(
    ("supply_c", "heat_kw", "return_c"), [(80, 250, 45), (80, 0.5, 45), (6, -80, 14), (12, 40, 8)]
)
def test_the_flow_is_the_one_that_carries_the_heat(supply_c, heat_kw, return_c):
    table = by_heat(s__supply_c=supply_c, l__heat_kw=heat_kw, l__return_c=return_c)
    kg_s = brentq(lambda q: 4.18 * q * (arriving_c(q, supply_c) - return_c) - heat_kw, 0.05, 50)
    got = simulate(PIPE, table)[["l.flow_kg_s", "l.heat_kw", "l.return_c", "l.unmet_kw"]]
    assert_allclose(got, [[kg_s, heat_kw, return_c, 0]] * 3, rtol=1e-6)


def test_a_drop_gives_the_flow_and_no_heat_gives_none():
    result = simulate(PIPE, by_heat(l__heat_kw=[209, 0, 418], l__drop_k=25))
    assert_allclose(result["l.flow_kg_s"], [2, 0, 4])
    assert_allclose((result["l.supply_c"] - result["l.return_c"])[[0, 2]], 25)


def test_a_load_flushes_its_cold_pipe_within_the_row():
    table = by_heat(2, 3600, l__heat_kw=100, l__return_c=40)
    row = simulate(LOSSLESS, table, initial_c=20).iloc[0]
    # The pipe's water lacks 20 K, and each kg after it brings 40 K.
    moved_kg = MASS_KG + (100 * 3600 / 4.18 + 20 * MASS_KG) / 40
    assert_allclose(row[["l.flow_kg_s", "l.heat_kw", "l.return_c"]], [moved_kg / 3600, 100, 40])


def test_a_supply_below_the_return_leaves_the_heat_unmet(caplog):
    result = simulate(PIPE, by_heat(s__supply_c=35, l__heat_kw=50, l__return_c=40))
    assert_allclose(result[["l.heat_kw", "l.unmet_kw"]], [[0, 50]] * 3)
    assert "'l' leaves 50 kW unmet at time_s 0" in caplog.text


def test_a_prosumer_warms_the_return(caplog):
    result = simulate(PIPE, series(l__flow_kg_s=3, l__heat_kw=-62.7))
    assert_allclose(result["l.return_c"], arriving_c(3) + 5)
    assert not caplog.text


def test_a_plant_by_heat_stops_and_starts_and_cannot_feed_more_than_is_drawn(caplog):
    table = two_sources(rows=4, s2__heat_kw=[167.2, 0, 83.6, 900], l__return_c=40)
    result = simulate(TWO_SOURCES, table)
    assert_allclose(result["s2.flow_kg_s"], [2, 0, 1, 4], rtol=1e-6)
    assert_allclose(result["s1.flow_kg_s"], [2, 4, 3, 0], rtol=1e-6)
    assert "The heat of 's2' misses its set-point by 565.6 kW at time_s 900" in caplog.text


def test_a_bypass_keeps_water_flowing():
    network = with_columns(LOSSLESS, "l", bypass_kg_s=0.5)
    result = simulate(network, by_heat(l__heat_kw=[0, 20.9, 167.2], l__return_c=40))
    assert_allclose(result[["l.flow_kg_s", "l.return_c"]], [[0.5, 80], [0.5, 70], [1, 40]])


def test_a_store_charges_until_it_is_full_and_gives_the_heat_back(caplog):
    network = with_columns(TWO_SOURCES, "s2", store_m3=18, store_initial_share=0)
    heat_kw = [-334.4] * 3 + [334.4] * 3  # 2 kg/s, or 7.2 m³ in a row
    feeds = {"s2__supply_c": None, "s2__heat_kw": heat_kw, "l__return_c": 40}
    result = simulate(network, two_sources(rows=6, step_s=3600, **feeds))
    assert_allclose(result["s2.flow_kg_s"], [-2, -2, -1, 2, 2, 1], rtol=1e-5)
    assert_allclose(result["s2.hot_share"], [0.4, 0.8, 1, 0.6, 0.2, 0], atol=1e-5)
    assert_allclose(result["s1.heat_kw"] + result["s2.heat_kw"], 668.8, rtol=1e-5)
    assert "The heat of 's2' misses its set-point by 167.2 kW at time_s" in caplog.text
    assert "in 2 rows, from time_s 7200" in caplog.text


def test_a_pipe_in_the_air_or_a_tunnel_has_its_own_surroundings():
    for own, around_c in (({"ambient": "air"}, -15), ({"ambient_c": 25}, 25)):
        result = simulate(tables("s-l", **own), series(outdoor_c=-15))
        assert_allclose(result["l.supply_c"], arriving_c(2, ambient_c=around_c))


def test_a_search_that_fails_names_the_time_and_the_load(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROUNDS", 1)
    with pytest.raises(RunError, match=r"At time_s 900, the flows did not converge.* 'l'"):
        simulate(PIPE, by_heat(l__heat_kw=[0, 90, 90], l__return_c=40))


@pytest.mark.parametrize(
    ("network", "table", "message"),
    [
        (PIPE, by_heat(l__heat_kw=9), "needs flow_kg_s, return_c or drop_k"),
        (PIPE, by_heat(l__heat_kw=9, l__return_c=[40, np.nan, 40]), "l.return_c has no value"),
        (PIPE, by_heat(l__heat_kw=9, l__drop_k=0), "l.drop_k is 0"),
        (TWO_SOURCES, two_sources(s2__heat_kw=-5), "s2.heat_kw is -5"),
        (with_columns(PIPE, "l", pump_head_kpa=300), series(), "pump_head_kpa belongs to a source"),
        (with_columns(PIPE, "s", pump_flow_kg_s=3), series(), "needs its pump_head_kpa"),
    ],
)
def test_what_cannot_give_a_flow_is_refused(network, table, message):
    with pytest.raises(InputError, match=message):
        simulate(network, table)


HILL = PIPE[0].assign(elevation_m=PIPE[0]["id"].map({"s": 5, "l": 50})), PIPE[1]


@pytest.mark.parametrize(
    ("network", "columns", "warning"),
    [
        (HILL, {}, "Vacuum at 'l': a gauge pressure of -134 kPa at time_s 0"),
        (PIPE, {"s__supply_c": [80, 80, 170]}, "at 's' boils, at 170 °C at time_s 600"),
        (PIPE, {"s__supply_c": 353.15}, "given in kelvin?"),
        (PIPE, {"ambient_c": 283.15}, "'ambient_c' is 283 °C"),
        (PIPE, {"ambient_c": -20, "l__flow_kg_s": 0.01}, "turns to ice"),
        (PIPE, {"l__flow_kg_s": [2, 47.1, 2]}, "in pipe 's-l' runs at 6.0 m/s at time_s 300"),
        (PIPE, {"l__flow_kg_s": 25}, "The pump head at 's' is"),
        (PIPE, {"l__return_c": [40, 40, 85]}, "'l' heats the network with 62.4 kW at time_s 600"),
    ],
)
def test_what_is_implausible_is_said_with_place_and_time(caplog, network, columns, warning):
    simulate(network, series(**columns))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("water_c", "density", "viscosity", "vapour_kpa"),
    [(20, 998.2, 1.002e-3, None), (100, 958.4, 2.82e-4, 101.4), (160, 907.4, 1.70e-4, 618.2)],
)
def test_water_follows_the_steam_tables(water_c, density, viscosity, vapour_kpa):
    water = WATER.at(water_c)
    assert water.density_kg_m3 == pytest.approx(density, rel=0.002)
    assert water.viscosity_pa_s == pytest.approx(viscosity, rel=0.03)
    if vapour_kpa:
        assert boiling_kpa(np.array(water_c)) + 101.325 == pytest.approx(vapour_kpa, rel=0.01)
    by_hand = simulate(PIPE, series(), density=water.density_kg_m3, viscosity=water.viscosity_pa_s)
    pd.testing.assert_frame_equal(simulate(PIPE, series(), water_c=water_c), by_hand)
