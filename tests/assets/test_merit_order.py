import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from agm_twin.assets.merit_order import Offer, share_out


def test_the_cheapest_unit_runs_first():
    assert share_out(150, [Offer(0, 100, 50), Offer(0, 100, 20)]) == [50, 100]


def test_a_setpoint_holds_until_the_demand_needs_otherwise():
    offers = [Offer(0, 100, 20, setpoint_kw=30), Offer(0, 100, 50)]
    assert share_out(90, offers) == [30, 60]
    assert share_out(170, offers) == [70, 100]
    assert share_out(10, offers) == [10, 0]


def test_a_tank_takes_what_a_minimum_load_makes_too_much():
    assert share_out(30, [Offer(0, 100, 20, min_running_kw=50), Offer(-20, 0, 45)]) == [50, -20]


units = st.tuples(st.integers(10, 100), st.sampled_from([0, 0.3, 0.8]), st.integers(-20, 90))


@given(st.lists(units, min_size=1, max_size=4), st.integers(0, 300))
def test_the_share_costs_what_the_best_commitment_costs(units, demand_kw):
    offers = [Offer(0, kw, cost, min_running_kw=least * kw) for kw, least, cost in units]
    offers.append(Offer(0, 300, 100))  # a peak boiler, so that any demand can be met
    costs = [offer.cost_eur_mwh for offer in offers]
    commitments = itertools.product(*([(0, 0), (o.min_running_kw, o.high_kw)] for o in offers))
    programs = (
        linprog(costs, A_eq=[[1] * len(offers)], b_eq=[demand_kw], bounds=bounds)
        for bounds in commitments
        if sum(low for low, _ in bounds) <= demand_kw <= sum(high for _, high in bounds)
    )
    heat_kw = share_out(demand_kw, offers)
    assert sum(heat_kw) == pytest.approx(demand_kw)
    assert sum(kw * cost for kw, cost in zip(heat_kw, costs, strict=True)) == pytest.approx(
        min(program.fun for program in programs), abs=1e-6
    )
