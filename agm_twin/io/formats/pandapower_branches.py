"""pandapower's branches as power-grid-model's, after the equations in pandapower's source.

Each function returns attributes by name, without the ends.
"""

from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.io.formats.panda_json import Elements

Attributes = dict[str, Any]

_MODEL_HZ = 50.0  # power-grid-model's default, at which the grid is solved
_SWITCH_R_PER_X = 2.0
_RATED_C, _ALPHA_PER_K = 20.0, 0.004  # of a conductor's resistance
# The options of `runpp` that change the circuit, and that these functions follow.
OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "trafo_model",
    "switch_rx_ratio",
)
WINDINGS = ("hv", "mv", "lv")


def lines(table: Elements, frequency_hz: float, options: Attributes) -> Attributes:
    warming: Any = 1.0
    if options.get("consider_line_temperature"):
        above_k = table.numbers("temperature_degree_celsius", default=_RATED_C) - _RATED_C
        warming += table.numbers("alpha", default=_ALPHA_PER_K) * above_k
    length_km, parallel = table.numbers("length_km"), table.numbers("parallel", default=1)
    c_f = 1e-9 * table.numbers("c_nf_per_km", default=0) * length_km * parallel
    g_s = 1e-6 * table.numbers("g_us_per_km", default=0) * length_km * parallel
    # Conductance can only be given as a loss angle, which needs some capacitance.
    c_f = np.where(c_f == 0, 1e-18, c_f * frequency_hz / _MODEL_HZ)
    rated_a = 1e3 * table.numbers("max_i_ka", default=0) * table.numbers("df", default=1) * parallel
    return {
        "r1": table.numbers("r_ohm_per_km") * length_km / parallel * warming,
        "x1": table.numbers("x_ohm_per_km") * length_km / parallel,
        "c1": c_f,
        "tan1": g_s / (2 * np.pi * _MODEL_HZ * c_f),
        "i_n": np.where(rated_a > 0, rated_a, np.nan),
    }


def impedances(table: Elements, to_kv: Array) -> Attributes:
    base_ohm = to_kv**2 / table.numbers("sn_mva")
    return _series((table.numbers("rft_pu") + 1j * table.numbers("xft_pu")) * base_ohm)


def switches(table: Elements, options: Attributes) -> Attributes:
    ratio = options.get("switch_rx_ratio")
    ratio = ratio if isinstance(ratio, int | float) else _SWITCH_R_PER_X
    return _series(table.numbers("z_ohm") * (ratio + 1j) / np.hypot(ratio, 1))


def with_angles(options: Attributes) -> bool:
    """Without angles, pandapower drops the shifts of vector groups and external grids."""
    return bool(options.get("calculate_voltage_angles", True))


def transformers(table: Elements, from_kv: Array, to_kv: Array, options: Attributes) -> Attributes:
    sn_mva, parallel = table.numbers("sn_mva"), table.numbers("parallel", default=1)
    hv_tap, lv_tap = (_tap(table, side) * _tap(table, side, "tap2") for side in ("hv", "lv"))
    shift = np.exp(1j * np.radians(table.numbers("shift_degree", default=0) * with_angles(options)))
    return _transformer(
        options,
        z_per_mva=_short_circuit_pu(table, "") / sn_mva / parallel,
        no_load_mva=_no_load_mva(table, sn_mva) * parallel,
        hv_pu=table.numbers("vn_hv_kv") * hv_tap * shift / from_kv,
        lv_kv=table.numbers("vn_lv_kv") * lv_tap,
        to_kv=to_kv,
        rated_mva=sn_mva * parallel * table.numbers("df", default=1),
    )


def winding(
    table: Elements, side: str, star_kv: Array, bus_kv: Array, options: Attributes
) -> Attributes:
    """One leg of a three-winding transformer's star. The "hv" leg runs towards the star point."""
    sn_mva = {name: table.numbers(f"sn_{name}_mva") for name in WINDINGS}
    hv_mv, mv_lv, lv_hv = (
        _short_circuit_pu(table, f"_{one}") / np.minimum(sn_mva[one], sn_mva[other])
        for one, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    )
    opposite = {"hv": mv_lv, "mv": lv_hv, "lv": hv_mv}[side]
    tap, at_star = _tap(table, side), table.flags("tap_at_star_point")
    bus_tap, star_tap = np.where(at_star, 1, tap), np.where(at_star, 1 / tap, 1)
    hv_tap, lv_tap = (bus_tap, star_tap) if side == "hv" else (star_tap, bus_tap)
    shift = np.exp(
        1j * np.radians(table.numbers(f"shift_{side}_degree", default=0) * with_angles(options))
    )
    return _transformer(
        options,
        z_per_mva=(hv_mv + mv_lv + lv_hv) / 2 - opposite,
        no_load_mva=_no_load_mva(table, sn_mva["hv"]) * (side == "hv"),
        hv_pu=table.numbers("vn_hv_kv") * hv_tap * shift / star_kv,
        lv_kv=table.numbers(f"vn_{side}_kv") * lv_tap,
        to_kv=bus_kv,
        rated_mva=sn_mva[side],
    )


def _series(z_ohm: Any) -> Attributes:
    return {"r1": z_ohm.real, "x1": z_ohm.imag, "g1": 0, "b1": 0, "k": 1, "theta": 0}


def _short_circuit_pu(table: Elements, suffix: str) -> Any:
    z_pu, r_pu = (table.numbers(f"{name}{suffix}_percent") / 100 for name in ("vk", "vkr"))
    return r_pu + 1j * np.sign(z_pu) * np.sqrt(z_pu**2 - r_pu**2)


def _no_load_mva(table: Elements, sn_mva: Array) -> Any:
    iron_mw = table.numbers("pfe_kw", default=0) / 1e3
    magnetising_mva = table.numbers("i0_percent", default=0) / 100 * sn_mva
    return iron_mw - 1j * np.sqrt(np.maximum(magnetising_mva**2 - iron_mw**2, 0))


def _tap(table: Elements, side: str, tap: str = "tap") -> Any:
    """The complex factor by which the tap changer on this side scales its voltage."""
    position, neutral = (table.numbers(f"{tap}_{n}", default=np.nan) for n in ("pos", "neutral"))
    steps = np.nan_to_num(position - neutral) * (table.texts(f"{tap}_side") == side)
    step_pu = table.numbers(f"{tap}_step_percent", default=0) / 100
    step_rad = np.radians(table.numbers(f"{tap}_step_degree", default=0))
    if table.has(f"{tap}_changer_type"):
        kind = table.texts(f"{tap}_changer_type")
        steps, ideal = steps * (kind != ""), kind == "Ideal"
    else:
        ideal = table.flags(f"{tap}_phase_shifter")
    angle_rad = np.where(step_rad != 0, steps * step_rad, 2 * np.arcsin(steps * step_pu / 2))
    return np.where(ideal, np.exp(1j * angle_rad), 1 + steps * step_pu * np.exp(1j * step_rad))


def _transformer(
    options: Attributes,
    *,
    z_per_mva: Any,
    no_load_mva: Any,
    hv_pu: Any,
    lv_kv: Any,
    to_kv: Array,
    rated_mva: Array,
) -> Attributes:
    """pandapower's T circuit as the equal pi circuit, behind an ideal complex ratio."""
    z_ohm, y_s = z_per_mva * np.abs(lv_kv) ** 2, no_load_mva / np.abs(lv_kv) ** 2
    factor = 1 if options.get("trafo_model") == "pi" else 1 + z_ohm * y_s / 4
    ratio = hv_pu * to_kv / lv_kv
    return _series(z_ohm * factor) | {
        "g1": (y_s / factor).real,
        "b1": (y_s / factor).imag,
        "k": np.abs(ratio),
        "theta": np.angle(ratio),
        "sn": 1e6 * rated_mva,
    }
