import numpy as np
import pytest

import agm_twin
from agm_twin.scenario.load import load_scenario


@pytest.fixture(scope="module")
def ring():
    """Up to a few hours after the valve has opened again, by the hour."""
    return agm_twin.run("ring", days=5, settings={"step": "1h", "predictor.refit": "never"})


def test_the_rings_water_divide_moves_with_the_demand(ring):
    # These pipes lead clockwise from the western plant to the eastern, so the first that flows
    # backwards begins at the junction where the two waters meet.
    north_kg_s = ring.series[[f"ring{n:02}.flow_kg_s" for n in range(1, 7)]].to_numpy()[:80]
    divide = (north_kg_s > 0).sum(axis=1)
    assert len(set(divide)) >= 3
    assert np.corrcoef(divide, ring.series["west.flow_kg_s"][:80])[0, 1] > 0.7


def test_the_rings_valve_closes_and_everybody_stays_warm(ring):
    series = ring.series
    assert np.flatnonzero(series["ring01.flow_kg_s"] == 0).tolist() == list(range(80, 80 + 36))
    assert (series["ring02.flow_kg_s"][80:116] < 0).all()
    assert series["pump_kw"][80:116].mean() > series["pump_kw"][:80].mean()
    assert ring.kpis["discomfort_kh"] < 0.1
    assert ring.kpis["energy_balance_error"] < 1e-6


def test_seven_node_has_constant_flow_and_the_losses_and_pressures_of_a_real_network():
    result = agm_twin.run("seven-node", days=2)
    series, kpis = result.series, result.kpis
    np.testing.assert_allclose(series["N3.flow_kg_s"], 9600 / (4.18 * (95 - 55)))
    assert (series[["N1.heat_kw", "N2.heat_kw"]] > 0).all(axis=None)
    assert 0.03 < kpis["heat_loss_mwh"] / kpis["heat_produced_mwh"] < 0.1
    assert series.filter(like="differential_kpa").max(axis=None) < 800


def test_city_has_the_size_of_the_papers_large_case():
    network = load_scenario("city").network
    assert (len(network.node_ids), len(network.load_ids)) == (223, 112)
