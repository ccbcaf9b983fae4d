"""A pipe's bore, heat loss and wall capacity from its DN and insulation series, or its layers.

Sources:
    EN 253 and EN 15698-1, for the dimensions of bonded single and twin pipes. The series are the
    casings that their makers (Logstor, isoplus) offer for each size.
    P. Wallentén, Steady-state heat loss from insulated pipes, Lund, 1991, for the resistances.
    EN 13941-1 uses the same formulas.

The simulator has one coefficient for a supply pipe and its return twin. It is that of Wallentén's
symmetric problem, so the loss of the pair is right at any two temperatures. Heat that passes from
the supply pipe to the return pipe is not modelled.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from agm_twin.core.errors import InputError
from agm_twin.core.water import WATER

# DN: the steel pipe's outer diameter and wall, and the casing's diameter in series 1 to 3, in mm.
_SINGLE = {
    15: (21.3, 2.0, 90, 110, 125),
    20: (26.9, 2.6, 90, 110, 125),
    25: (33.7, 2.6, 90, 110, 125),
    32: (42.4, 2.6, 110, 125, 140),
    40: (48.3, 2.6, 110, 125, 140),
    50: (60.3, 2.9, 125, 140, 160),
    65: (76.1, 2.9, 140, 160, 180),
    80: (88.9, 3.2, 160, 180, 200),
    100: (114.3, 3.6, 200, 225, 250),
    125: (139.7, 3.6, 225, 250, 280),
    150: (168.3, 4.0, 250, 280, 315),
    200: (219.1, 4.5, 315, 355, 400),
    250: (273.0, 5.0, 400, 450, 500),
    300: (323.9, 5.6, 450, 500, 560),
    350: (355.6, 5.6, 500, 560, 630),
    400: (406.4, 6.3, 560, 630, 710),
    450: (457.0, 6.3, 630, 710, 800),
    500: (508.0, 6.3, 710, 800, 900),
    600: (610.0, 7.1, 800, 900, 1000),
    700: (711.0, 8.0, 900, 1000, 1100),
    800: (813.0, 8.8, 1000, 1100, 1200),
    900: (914.0, 10.0, 1100, 1200, 1300),
    1000: (1016.0, 11.0, 1200, 1300, 1400),
    1200: (1219.0, 12.5, 1400, 1500, 1600),
}
# DN: the gap between the two steel pipes, and the casing's diameter in series 1 to 3, in mm.
_TWIN = {
    20: (19, 125, 140, 160),
    25: (19, 140, 160, 180),
    32: (19, 160, 180, 200),
    40: (19, 160, 180, 200),
    50: (20, 200, 225, 250),
    65: (20, 225, 250, 280),
    80: (25, 250, 280, 315),
    100: (25, 315, 355, 400),
    125: (30, 400, 450, 500),
    150: (40, 450, 500, 560),
    200: (45, 560, 630, 710),
}
# The polyethylene casing's diameter and its least wall in EN 253, in mm.
_JACKETS = {180: 3.0, 250: 3.6, 400: 4.8, 630: 6.6, 1000: 9.4, 1400: 12.5}
SIZES = tuple(_SINGLE)
OUTER_DIAMETERS_MM = tuple(row[0] for row in _SINGLE.values())
LAYINGS = ("buried", "air", "twin")
# Heat capacity in J/(m³ K) and conductivity in W/(m K). The plastic is cross-linked polyethylene.
MATERIALS = {"steel": (3.6e6, 50.0), "copper": (3.4e6, 380.0), "plastic": (2.16e6, 0.38)}

_JACKET_W_M_K = 0.4
_ROUGHNESS_M = 1e-4
_GROUND_SURFACE_M2_K_W = 0.0685  # EN 13941-1, which adds it as a further depth of soil
_OUTDOOR_SURFACE_M2_K_W = 0.04  # ISO 6946, for wind and radiation
_TRENCH_GAP_M = 0.2  # between the casings of a buried pair, as makers' trench plans have it


@dataclass(frozen=True)
class PipeType:
    """What is known of a pipe. One of `dn`, `diameter_m` and `outer_diameter_mm` is needed.

    Whatever is None follows from the standard pipe of that size. Sizes between those of the
    standard are interpolated.
    """

    dn: float | None = None
    diameter_m: float | None = None  # inner
    outer_diameter_mm: float | None = None  # of the pipe that carries the water
    wall_mm: float | None = None
    material: str = "steel"
    series: float = 2
    insulation_mm: float | None = None
    casing_mm: float | None = None  # the outer diameter over all layers
    jacket_mm: float | None = None  # the casing's wall
    insulation_w_per_m_k: float = 0.027  # polyurethane foam; EN 253 allows up to 0.029
    laying: str = "buried"
    depth_m: float = 0.8  # of the soil above the casing
    soil_w_per_m_k: float = 1.5  # moist sand


@dataclass(frozen=True)
class PipeFigures:
    diameter_m: float
    loss_w_per_m_k: float
    wall_j_per_m_k: float


# What each number can be. The ranges are narrow enough to catch metres for millimetres.
_RANGES = {
    "dn": (10, 1200),
    "diameter_m": (1e-3, 3),
    "outer_diameter_mm": (5, 3000),
    "wall_mm": (0.3, 100),
    "insulation_mm": (1, 1000),
    "casing_mm": (10, 4000),
    "jacket_mm": (0.1, 100),
    "insulation_w_per_m_k": (0.003, 2),
    "depth_m": (0, 50),
    "soil_w_per_m_k": (0.1, 10),
}
_MAY_BE_ABSENT = ("insulation_mm", "jacket_mm")  # so 0 is allowed


@lru_cache(maxsize=10_000)
def figures_of(pipe: PipeType) -> PipeFigures:
    """Raises `InputError` for a pipe that cannot be built."""
    _check(pipe)
    dn, inner_mm, outer_mm = _service_pipe(pipe)
    capacity_j_m3_k, wall_w_m_k = MATERIALS[pipe.material]
    resistance = _shell(inner_mm, outer_mm, wall_w_m_k)
    resistance += (_twin if pipe.laying == "twin" else _single)(pipe, dn, outer_mm)
    wall_m2 = math.pi / 4 * (outer_mm**2 - inner_mm**2) / 1e6
    return PipeFigures(inner_mm / 1e3, 1 / resistance, capacity_j_m3_k * wall_m2)


def _check(pipe: PipeType) -> None:
    for name, known in (("laying", LAYINGS), ("material", MATERIALS), ("series", (1, 2, 3))):
        if (given := getattr(pipe, name)) not in known:
            raise InputError(f"{name} is {given!r}, not one of {', '.join(map(str, known))}")
    for name, (low, high) in _RANGES.items():
        value = getattr(pipe, name)
        if isinstance(value, str):
            raise InputError(f"{name} is {value!r}, which is not a number")
        if not (value is None or low <= value <= high or (not value and name in _MAY_BE_ABSENT)):
            raise InputError(f"{name} is {value:g}, but must be from {low:g} to {high:g}")


def _listed(table: Mapping[int, tuple[float, ...]], dn: float, column: int) -> float:
    return float(np.interp(dn, list(table), [row[column] for row in table.values()]))


def _service_pipe(pipe: PipeType) -> tuple[float, float, float]:
    """The nominal size, and the inner and outer diameter in mm."""
    outers_mm, walls_mm = np.array(list(_SINGLE.values())).T[:2]
    inner_mm, outer_mm = pipe.diameter_m and 1e3 * pipe.diameter_m, pipe.outer_diameter_mm
    if inner_mm:
        dn = float(np.interp(inner_mm, outers_mm - 2 * walls_mm, SIZES))
    elif outer_mm:
        dn = float(np.interp(outer_mm, outers_mm, SIZES))
    elif pipe.dn:
        dn, outer_mm = pipe.dn, _listed(_SINGLE, pipe.dn, 0)
    else:
        raise InputError("the pipe has no size: give diameter_m or dn")
    wall_mm = pipe.wall_mm or _listed(_SINGLE, dn, 1)
    if pipe.material == "plastic" and not pipe.wall_mm:
        # Heating pipes of plastic have an outer diameter of 11 walls (SDR 11).
        wall_mm = inner_mm / 9 if inner_mm else (outer_mm or 0) / 11
    inner_mm = inner_mm or (outer_mm or 0) - 2 * wall_mm
    outer_mm = outer_mm or inner_mm + 2 * wall_mm
    if not 0 < inner_mm <= outer_mm:
        raise InputError(f"a pipe cannot be {inner_mm:g} mm inside and {outer_mm:g} mm outside")
    return dn, inner_mm, outer_mm


def _shell(inner: float, outer: float, conductivity_w_m_k: float) -> float:
    """The resistance of a cylindrical layer, in m K/W."""
    return math.log(outer / inner) / (2 * math.pi * conductivity_w_m_k)


def _casing(pipe: PipeType, core_mm: float, standard_mm: float) -> tuple[float, float]:
    """The diameters over the insulation and over the casing, around a core of steel."""
    casing_mm, jacket_mm = pipe.casing_mm or standard_mm, pipe.jacket_mm
    if pipe.insulation_mm is not None:
        foam_mm = core_mm + 2 * pipe.insulation_mm
        return foam_mm, foam_mm + 2 * (jacket_mm or 0)
    if jacket_mm is None:
        jacket_mm = float(np.interp(casing_mm, list(_JACKETS), list(_JACKETS.values())))
    if casing_mm - 2 * jacket_mm <= core_mm:
        raise InputError(f"a casing of {casing_mm:g} mm does not fit around {core_mm:.4g} mm")
    return casing_mm - 2 * jacket_mm, casing_mm


def _axis_depth_m(pipe: PipeType, casing_mm: float) -> float:
    return pipe.depth_m + casing_mm / 2e3 + _GROUND_SURFACE_M2_K_W * pipe.soil_w_per_m_k


def _single(pipe: PipeType, dn: float, outer_mm: float) -> float:
    """The resistance from the steel to the surroundings of one pipe of a pair, in m K/W."""
    layers_mm = _listed(_SINGLE, dn, 1 + int(pipe.series)) - _listed(_SINGLE, dn, 0)
    foam_mm, casing_mm = _casing(pipe, outer_mm, outer_mm + layers_mm)
    layers = _shell(outer_mm, foam_mm, pipe.insulation_w_per_m_k)
    layers += _shell(foam_mm, casing_mm, _JACKET_W_M_K)
    casing_m = casing_mm / 1e3
    if pipe.laying == "air":
        return layers + _OUTDOOR_SURFACE_M2_K_W / (math.pi * casing_m)
    depth_m = _axis_depth_m(pipe, casing_mm)
    soil = math.acosh(2 * depth_m / casing_m)
    neighbour = math.log(math.hypot(1, 2 * depth_m / (casing_m + _TRENCH_GAP_M)))
    return layers + (soil + neighbour) / (2 * math.pi * pipe.soil_w_per_m_k)


def _twin(pipe: PipeType, dn: float, outer_mm: float) -> float:
    """The same for two pipes in one buried casing, by the multipole formula of first order."""
    if dn > 1.05 * max(_TWIN) and pipe.casing_mm is None and pipe.insulation_mm is None:
        raise InputError(f"twin pipes are listed up to DN {max(_TWIN)}; give casing_mm")
    gap_mm = _listed(_TWIN, dn, 0)
    foam_mm, casing_mm = _casing(pipe, 2 * outer_mm + gap_mm, _listed(_TWIN, dn, int(pipe.series)))
    # The radii of a pipe and of the foam, and each pipe's distance from the middle.
    r, foam, d = outer_mm / 2, foam_mm / 2, (outer_mm + gap_mm) / 2
    ratio = pipe.insulation_w_per_m_k / pipe.soil_w_per_m_k
    sigma, spread = (ratio - 1) / (ratio + 1), foam**4 - d**4
    zeroth = 2 * ratio * math.log(2e3 * _axis_depth_m(pipe, casing_mm) / foam)
    zeroth += math.log(foam**2 / (2 * d * r)) + sigma * math.log(foam**4 / spread)
    first = (r / (2 * d) - 2 * sigma * r * d**3 / spread) ** 2
    first /= 1 + (r / (2 * d)) ** 2 + sigma * (2 * r * foam**2 * d / spread) ** 2
    return (zeroth - first) / (2 * math.pi * pipe.insulation_w_per_m_k)


def capacity_kg_s(diameter_m: float, gradient_pa_m: float) -> float:
    """The flow of hot water that loses this much pressure a metre, by Colebrook's equation."""
    density = WATER.density_kg_m3
    scale_m_s = math.sqrt(2 * diameter_m * gradient_pa_m / density)
    viscous = 2.51 * WATER.viscosity_pa_s / (density * diameter_m * scale_m_s)
    speed_m_s = -2 * scale_m_s * math.log10(_ROUGHNESS_M / (3.7 * diameter_m) + viscous)
    return density * speed_m_s * math.pi / 4 * diameter_m**2
