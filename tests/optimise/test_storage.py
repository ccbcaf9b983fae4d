import numpy as np
import pytest
from scipy.integrate import solve_ivp

from agm_twin.assets.units import Tank
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program
from agm_twin.optimise.storage import add_tank, building_heat_mw


def test_a_tank_moves_cheap_heat_and_pays_its_losses():
    program = Program()
    sizes = {"capacity_kwh": 100_000, "charge_kw": 10_000, "heat_kw": 50_000, "initial_share": 0}
    lossy = Tank.model_construct(**sizes, efficiency=0.9, loss_per_day=1 - np.exp(-24 * 0.05))
    tank = add_tank(program, lossy, 2, 2.0, start_mwh=0)
    program.add_cost((tank.charge_mw - tank.discharge_mw) * [10, 50])
    solution = program.solve()
    # dE/dt = 0.9 * 10 - 0.05 E for two hours, and then back to nothing in two more.
    assert solution.value(tank.stored_mwh) == pytest.approx([180 * (1 - np.exp(-0.1)), 0], abs=1e-6)
    assert solution.value(tank.discharge_mw) == pytest.approx([0, 8.1 * np.exp(-0.1)], abs=1e-6)


def test_the_planned_heat_takes_a_building_to_the_planned_temperatures():
    plan_c, outdoor_c = np.array([[23.0, 22.5, 21.0]]), np.array([-5.0, 0.0, 3.0])
    building = {"loss_mw_per_k": np.array([0.2]), "time_constant_h": np.array([30.0])}
    heat = building_heat_mw(Affine.of(plan_c), 2.0, start_c=21, unheated_c=outdoor_c, **building)

    def warming_k_per_h(_, indoor_c, heat_mw, outside_c):
        return (heat_mw - 0.2 * (indoor_c - outside_c)) / (0.2 * 30)

    indoor_c = 21.0
    for planned_c, *inputs in zip(plan_c[0], heat.constant[0], outdoor_c, strict=True):
        indoor_c = solve_ivp(warming_k_per_h, (0, 2), [indoor_c], args=inputs, rtol=1e-9).y[0, -1]
        assert indoor_c == pytest.approx(planned_c)
