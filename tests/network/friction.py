"""The friction law by plain iteration, as a check on the compiled one."""

import numpy as np


def colebrook(reynolds, roughness):
    x = np.full(np.shape(reynolds), 7.0)
    for _ in range(100):
        x = -2 * np.log10(roughness / 3.7 + 2.51 * x / reynolds)
    return x**-2


def drop_kpa(net, flow_kg_s, viscosity_pa_s=0.0004):
    """Each pipe's friction loss from `from` to `to`."""
    speed_m_s = flow_kg_s / (1000 * np.pi / 4 * net.diameter_m**2)
    reynolds = np.maximum(1000 * np.abs(speed_m_s) * net.diameter_m / viscosity_pa_s, 1e-100)
    turbulent = colebrook(np.maximum(reynolds, 4000), net.roughness_mm / 1000 / net.diameter_m)
    blend = ((reynolds - 2300) / 1700).clip(0, 1)
    factor = (1 - blend) * 64 / np.minimum(reynolds, 2300) + blend * turbulent
    return factor * net.length_m / net.diameter_m * speed_m_s * np.abs(speed_m_s) / 2
