"""The paper's method against its equations (1a) and (1b), written out here."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.network.building import (
    MASS_KG,
    TAU_S,
    assert_energy_balances,
    boundary,
    cut_pipe,
    network,
    run,
)


def equation_1a(inlet_c, ambient_c, mass_kg, flow_kg_s, step_s, history_c=None):
    gamma = math.ceil(mass_kg / (flow_kg_s * step_s)) - 1
    alpha = ((gamma + 1) * flow_kg_s * step_s - mass_kg) / (flow_kg_s * step_s)
    eta = 1 - math.exp(-step_s / TAU_S * (gamma + 1.5 - alpha))
    padded_c = np.concatenate([[history_c or inlet_c[0]] * (gamma + 1), inlet_c])
    older_c, newer_c = padded_c[: len(inlet_c)], padded_c[1 : len(inlet_c) + 1]
    return (1 - eta) * ((1 - alpha) * older_c + alpha * newer_c) + eta * ambient_c


@pytest.mark.parametrize("initial_c", [None, 45])
@pytest.mark.parametrize("parts", [1, 7])
@pytest.mark.parametrize("step_s", [60, 900, MASS_KG / 4, 7200])
def test_each_pipe_follows_the_equations_on_both_sides(step_s, parts, initial_c):
    rng = np.random.default_rng(2)
    supply_c, return_c, ambient_c = (rng.uniform(low, low + 20, 100) for low in (70, 30, 0))
    rows = [
        boundary(s, 2, ambient_c=a, load_return_c=[r])
        for s, r, a in zip(supply_c, return_c, ambient_c, strict=True)
    ]
    net = cut_pipe(parts, wall_j_per_m_k=4000)  # the paper has no walls
    got = run(net, step_s, rows, method="paper", initial_c=initial_c)
    for _ in range(parts):
        supply_c = equation_1a(supply_c, ambient_c, MASS_KG / parts, 2, step_s, initial_c)
        return_c = equation_1a(return_c, ambient_c, MASS_KG / parts, 2, step_s, initial_c)
    assert_allclose(got.supply["l"], supply_c, atol=1e-10, rtol=0)
    assert_allclose(got.back["s"], return_c, atol=1e-10, rtol=0)
    assert_energy_balances(got)


@pytest.mark.parametrize(("step_s", "factor"), [(60, 1.3), (600, 4.1), (3600, 19)])
def test_half_a_step_of_cooling_overstates_the_loss(step_s, factor):
    net, rows = network("s-l", length_m=100), [boundary(80, 8)]
    paper_c, exact_c = (run(net, step_s, rows, method=m).supply["l"][0] for m in ("paper", "exact"))
    assert (80 - paper_c) / (80 - exact_c) == pytest.approx(factor, rel=0.02)


def test_water_that_stood_leaves_cooled_for_its_whole_stay():
    rows = [boundary(80, 0)] * 24 + [boundary(80, 2)]
    got = run(cut_pipe(), 3600, rows, before=boundary(80, 2), method="paper")
    stay_s = 86_400 + MASS_KG / 2 + 1800
    assert got.supply["l"][-1] == pytest.approx(10 + 70 * math.exp(-stay_s / TAU_S))
    assert (np.diff(got.supply["l"][:24]) < 0).all()
