import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from agm_twin.assets.substation import Substations

C = 4.18
SUBSTATION = Substations(np.array([100.0]), 95.0, 55.0, C)
DESIGN_KG_S = 100 / (C * 40)


def draw(space_kw, hot_water_kw, supply_c, most_kg_s):
    values = np.array([[space_kw], [hot_water_kw], [supply_c], [21.0], [most_kg_s]], dtype=float)
    drawn = SUBSTATION.draw(*values)
    return drawn.flow_kg_s[0], drawn.space_kw[0], drawn.hot_water_kw[0]


def test_the_design_heat_takes_the_design_flow():
    assert draw(100, 0, 95, 10) == pytest.approx((DESIGN_KG_S, 100, 0))
    assert SUBSTATION.needed_supply_c(np.array([100.0]), DESIGN_KG_S) == pytest.approx([95])


@given(st.floats(0.01, 20), st.floats(25, 140))
def test_an_open_valve_gives_what_the_radiator_equation_allows(share, supply_c):
    flow_kg_s = share * DESIGN_KG_S

    def surplus_kw(return_c):
        radiated_kw = 100 * ((supply_c - 21) * (return_c - 21) / (74 * 34)) ** (1.3 / 2)
        return radiated_kw - flow_kg_s * C * (supply_c - return_c)

    expected_kw = flow_kg_s * C * (supply_c - brentq(surplus_kw, 21, supply_c))
    assert draw(1e6, 0, supply_c, flow_kg_s) == pytest.approx((flow_kg_s, expected_kw, 0), rel=1e-4)


def test_hot_water_comes_before_the_rooms():
    assert draw(50, 60, 78, 0.1) == pytest.approx((0.1, 0, 0.1 * C * (78 - 28)))


def test_lukewarm_water_makes_only_part_of_the_hot_water():
    assert draw(0, 10, 50, 5)[2] == pytest.approx(10 * (50 - 10) / (60 - 10))


@given(st.floats(0, 500), st.floats(0, 100), st.floats(-5, 150), st.floats(0, 3))
def test_a_draw_stays_within_the_wish_the_valve_and_the_waters_heat(space, tap, supply_c, most):
    flow_kg_s, space_kw, hot_water_kw = draw(space, tap, supply_c, most)
    assert 0 <= flow_kg_s <= most + 1e-12
    assert 0 <= space_kw <= space
    assert 0 <= hot_water_kw <= tap
    assert space_kw + hot_water_kw <= flow_kg_s * C * max(supply_c - 21, 0) + 1e-4
