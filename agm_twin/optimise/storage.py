"""Heat storage as rows of a quadratic program: tanks, and the mass of buildings.

Time is the last axis. Power holds over a step, and both stores follow their exact exponential
response to it, so the step's length adds no error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.assets.units import Tank
from agm_twin.core.arrays import Array
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program


@dataclass(frozen=True)
class TankRows:
    charge_mw: Affine
    discharge_mw: Affine
    stored_mwh: Affine  # at the end of each step


def add_tank(
    program: Program, tank: Tank, steps: int, step_h: float, start_mwh: float | None = None
) -> TankRows:
    """The tank from `start_mwh` on. Without that, it starts and ends at its initial share.

    The rows are the tightest linear form, step by step, of "never charge and discharge at once".
    Where wasting heat pays they still allow both, and the caller must hold one of them at zero.
    """
    capacity_mwh, efficiency = tank.capacity_kwh / 1000, tank.efficiency
    charge_mw, discharge_mw = (tank.charge_kw or tank.heat_kw) / 1000, tank.heat_kw / 1000
    loss_per_h = -np.log(tank.kept(3600))
    charge = program.variables(steps, 0, charge_mw)
    discharge = program.variables(steps, 0, discharge_mw)
    lowest, highest = np.zeros(steps), np.full(steps, capacity_mwh)
    if start_mwh is None:
        lowest[-1] = highest[-1] = start_mwh = tank.initial_share * capacity_mwh
    stored = program.variables(steps, lowest, highest)
    kept = np.exp(-loss_per_h * step_h)
    held_h = -np.expm1(-loss_per_h * step_h) / loss_per_h if loss_per_h else step_h
    left = kept * Affine.join([[start_mwh], stored[:-1]])
    gained, given = charge * (held_h * efficiency), discharge * (held_h / efficiency)
    program.constrain(left + gained - given - stored, 0, 0)
    program.constrain(left + gained, upper=capacity_mwh)
    program.constrain(left - given, lower=0)
    program.constrain(charge / charge_mw + discharge / discharge_mw, upper=1)
    return TankRows(charge, discharge, stored)


def building_heat_mw(
    indoor_c: Affine,
    step_h: float,
    *,
    start_c: ArrayLike,
    unheated_c: ArrayLike,
    loss_mw_per_k: Array,
    time_constant_h: Array,
) -> Affine:
    """The heat[buildings, steps] that leaves each building at `indoor_c` at each step's end.

    A building is one capacity behind one resistance. `unheated_c` is where it would settle without
    heating: the outdoor temperature, plus free gains over `loss_mw_per_k`.
    """
    kept = np.exp(-step_h / time_constant_h)[:, None]
    start = np.broadcast_to(start_c, len(kept))[:, None]
    before_c = Affine.join([start, indoor_c[:, :-1]], axis=1)
    return ((indoor_c - kept * before_c) / (1 - kept) - unheated_c) * loss_mw_per_k[:, None]
