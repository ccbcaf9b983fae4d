"""One pipe, whose behaviour can be written down."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from agm_twin import Network, simulate

MASS_KG = 1000 * np.pi / 4 * 0.1**2 * 1000
TIME_CONSTANT_S = MASS_KG * 4180 / (0.3 * 1000)
FRONT_STEP_S, FRONT_ROWS = 300, 26


def pipe(parts: int = 1) -> Network:
    """1,000 m of 0.1 m that loses 0.3 W/(m K), from `plant` to `house` in equal parts."""
    names = ["plant", *(f"j{i}" for i in range(1, parts)), "house"]
    kinds = ["source", *["junction"] * (parts - 1), "load"]
    pipes = pd.DataFrame({"id": [f"p{i}" for i in range(parts)], "from": names[:-1]})
    pipes = pipes.assign(to=names[1:], length_m=1000 / parts, diameter_m=0.1, loss_w_per_m_k=0.3)
    return Network.from_tables(pd.DataFrame({"id": names, "kind": kinds}), pipes)


def cooled(start_c, after_s):
    return 10 + (start_c - 10) * np.exp(-after_s / TIME_CONSTANT_S)


def _run(step_s, supply_c, flow_kg_s, parts=1, **options) -> pd.DataFrame:
    series = pd.DataFrame({"plant.supply_c": supply_c, "house.flow_kg_s": flow_kg_s})
    series = series.assign(time_s=series.index * step_s, ambient_c=10)
    return simulate(pipe(parts), series, **options)


def front(parts: int, method: str = "exact") -> np.ndarray:
    """The outlet's row means at 2 kg/s, after the inlet steps from 60 to 80 °C."""
    result = _run(FRONT_STEP_S, [60] + [80] * FRONT_ROWS, 2, parts, method=method)
    return result["house.supply_c"].to_numpy()[1:]


def exact_front() -> np.ndarray:
    hot = (np.arange(1, FRONT_ROWS + 1) - MASS_KG / 2 / FRONT_STEP_S).clip(0, 1)
    return cooled(60 + 20 * hot, MASS_KG / 2)


def _drop_kpa(flow_kg_s: float, length_m: float, viscosity_pa_s: float) -> float:
    speed_m_s = flow_kg_s / (1000 * np.pi / 4 * 0.1**2)
    reynolds = 1000 * speed_m_s * 0.1 / viscosity_pa_s
    root = brentq(lambda x: x + 2 * np.log10(0.001 / 3.7 + 2.51 * x / reynolds), 1, 20)
    factor = 64 / reynolds if reynolds < 2300 else root**-2
    return factor * length_m / 0.1 * speed_m_s**2 / 2


def comparison() -> list[tuple[str, float, float]]:
    """Each case with its closed form and the simulated value."""
    rows = []
    for flow, step_s in ((5, 1), (2, 900), (0.05, 3600), (0.01, 86_400)):
        found = _run(step_s, [80] * 3, flow)["house.supply_c"].iloc[-1]
        name = f"Outlet at {flow} kg/s, steps of {step_s:,} s, °C"
        rows.append((name, cooled(80, MASS_KG / flow), found))
    for parts in (1, 100):
        name = f"The row in which the front below arrives, {parts} pipe{'s' * (parts > 1)}, °C"
        rows.append((name, exact_front()[13], front(parts)[13]))
    stored_kwh = _run(3600, [80] * 24, 0, initial_c=80)["stored_kwh"].iloc[-1]
    found = stored_kwh * 3600 / (2 * MASS_KG * 4.18)
    rows.append(("Standing water after 24 h, °C", cooled(80, 86_400), found))
    for flow, reynolds in ((0.07854, 1000), (7.854, 100_000)):
        found = _run(60, [80] * 2, flow, viscosity=0.001)["house.supply_drop_kpa"].iloc[-1]
        rows.append((f"Friction at Re {reynolds:,}, kPa", _drop_kpa(flow, 1000, 0.001), found))
    return [*rows, _parallel()]


def _parallel() -> tuple[str, float, float]:
    nodes, pipes = pipe().to_tables()
    pipes = pd.concat([pipes, pipes.assign(id="long", length_m=4000)], ignore_index=True)
    series = {"time_s": [0, 60], "ambient_c": 10, "plant.supply_c": 80, "house.flow_kg_s": 10}
    found = simulate((nodes, pipes), pd.DataFrame(series))["p0.flow_kg_s"].iloc[-1]
    exact = brentq(lambda q: _drop_kpa(q, 1000, 4e-4) - _drop_kpa(10 - q, 4000, 4e-4), 1, 9)
    return "Its part of 10 kg/s beside a pipe four times as long, kg/s", exact, found
