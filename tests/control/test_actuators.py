import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin import Action
from agm_twin.control.actuators import Actuators, BadAction
from agm_twin.scenario.load import load_scenario
from tests.scenario.building import write_scenario

WISHES = st.floats(-1e6, 1e6)


@pytest.fixture(scope="module")
def actuators(tmp_path_factory):
    """65 to 110 °C at 12 K an hour, 50 to 300 kPa, offsets up to 1 K; steps of an hour."""
    return Actuators(load_scenario(write_scenario(tmp_path_factory.mktemp("site")), None).site)


@given(WISHES, st.floats(65, 110), WISHES, WISHES)
def test_any_wish_ends_within_the_limits(actuators, supply_c, before_c, kpa, offset_k):
    action = Action(supply_c, differential_kpa=kpa, indoor_offset_k=offset_k)
    held = actuators.limit(action, np.array([before_c]), 100)
    assert max(65, before_c - 12) <= held.supply_c[0] <= min(110, before_c + 12)
    assert 50 <= held.differential_kpa <= 300
    assert np.abs(held.indoor_offset_k).max() <= 1


@pytest.mark.parametrize(
    ("action", "clipped"),
    [
        (Action(90, differential_kpa=60, indoor_offset_k=[1, 0, -1]), []),
        (Action(95), ["supply_ramp"]),
        (Action(120), ["supply_c", "supply_ramp"]),
        (
            Action(80, differential_kpa=10, indoor_offset_k=2),
            ["differential_kpa", "indoor_offset_k"],
        ),
    ],
)
def test_clipping_is_reported(actuators, action, clipped):
    assert actuators.limit(action, np.array([80.0]), 100).clipped == clipped


def test_what_is_left_out_is_left_to_the_operator(actuators):
    held = actuators.limit(Action(80, unit_heat_kw={"tank": -50}), None, 130)
    assert held.differential_kpa == 130
    np.testing.assert_equal(held.unit_heat_kw, [np.nan, np.nan, np.nan, -50])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (80, "returned int, not an Action"),
        (Action("hot"), "not numbers"),
        (Action(80, indoor_offset_k=[0, 0]), r"indoor_offset_k has shape \(2,\)"),
        (Action(80, differential_kpa=np.inf), "NaN or infinity"),
        (Action(80, unit_heat_kw={"heatpump": 1}), "Did you mean 'heat-pump'"),
        (Action(80, unit_heat_kw=[1, 2]), "must be a dict"),
        (Action(80, plan_c=np.zeros((4, 2))), r"plan_c has shape \(4, 2\)"),
    ],
)
def test_nonsense_is_refused_with_its_cause(actuators, action, cause):
    with pytest.raises(BadAction, match=cause):
        actuators.limit(action, None, 100)
