"""What a column of a network's file can mean, and the units that it may come in."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from agm_twin.core.quantities import QUANTITIES, MeterUnit, Quantity
from agm_twin.io.meters.units import unit_of
from agm_twin.network.pipe_types import LAYINGS, MATERIALS

_METRES = {"m": 1, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "in": 0.0254}
_MILLIMETRES = {"mm": 1, "m": 1e3, "cm": 10, "µm": 1e-3, "ft": 304.8, "in": 25.4}
_PER_METRE_KELVIN = {"W/(m K)": 1, "mW/(m K)": 1e-3, "Btu/(h ft °F)": 1.730735}
# Spellings without their signs and spaces, as `_letters` gives them.
_SPELLINGS = {
    "m": r"met(er|re)s?|м|米|m[uü]e?(nn|nhn|m)|mnh?n|masl|moh|mnpm",
    "mm": r"millimet(er|re)s?|мм|毫米",
    "km": r"км|千米|公里",
    "ft": r"feet|foot",
    "in": r"inch(es)?|zoll",
    "W/(m K)": r"w(m[kc]|km)|втм[кс]",
    "W/(m² K)": r"w(m2[kc]|km2)|втм2[кс]",
    "J/(m K)": r"jmk",
    "kWh": r"kwh(a|y|yr|year|jahr)",
    "MWh": r"mwh(a|y|yr|year|jahr)",
    "GJ": r"gj(a|y|yr|year|jaar|rok)",
}


@dataclass(frozen=True)
class Column:
    """A column of ours. One without `units` and `choices` holds text, such as a name."""

    name: str
    of: str  # "pipes", "nodes" or "both"
    units: tuple[MeterUnit, ...] = ()  # our own first
    choices: tuple[str, ...] = ()
    metered: str = ""  # the measured quantity whose units it has

    def unit(self, text: str) -> MeterUnit | None:
        return _unit(self, text) if self.units and text.strip() else None


@lru_cache(maxsize=10_000)
def _unit(column: Column, text: str) -> MeterUnit | None:
    letters = _letters(text)
    for unit in column.units:
        if re.fullmatch(_SPELLINGS.get(unit.name, "$."), letters):
            return unit
    found = unit_of(QUANTITIES.get(column.metered) or Quantity(column.name, column.units), text)
    return found if found and found.amount == column.units[0].amount else None


def _letters(text: str) -> str:
    return re.sub(r"per|[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _numbers(of: str, scales: dict[str, float], *names: str) -> list[Column]:
    units = tuple(MeterUnit(unit, scale) for unit, scale in scales.items())
    return [Column(name, of, units) for name in names]


def _metered(name: str, like: str = "", *, of: str = "nodes", amount: bool = False) -> Column:
    units = QUANTITIES[like or name].units
    return Column(
        name, of, tuple(unit for unit in units if unit.amount == amount), (), like or name
    )


_NODE_KINDS = ("source", "balancing source", "load", "junction")
_DECLARED = (
    *(Column(name, "both") for name in ("id", "name", "from", "to")),
    Column("node", "nodes"),
    Column("kind", "both", choices=(*_NODE_KINDS, "pipe", "supply", "return", "unused")),
    Column("side", "both", choices=("supply", "return")),
    Column("status", "both", choices=("used", "unused")),
    *_numbers("nodes", _METRES, "x_m", "y_m", "elevation_m"),
    *_numbers("nodes", {"°": 1}, "longitude", "latitude"),
    *_numbers("pipes", _METRES, "from_x_m", "from_y_m", "to_x_m", "to_y_m"),
    *_numbers("pipes", _METRES, "length_m", "diameter_m", "depth_m"),
    *_numbers("pipes", _MILLIMETRES, "roughness_mm", "outer_diameter_mm", "wall_mm"),
    *_numbers("pipes", _MILLIMETRES, "insulation_mm", "casing_mm", "jacket_mm"),
    *_numbers("pipes", _PER_METRE_KELVIN, "loss_w_per_m_k", "insulation_w_per_m_k"),
    *_numbers("pipes", _PER_METRE_KELVIN, "soil_w_per_m_k"),
    *_numbers("pipes", {"W/(m² K)": 1}, "loss_w_per_m2_k"),
    *_numbers("pipes", {"J/(m K)": 1, "kJ/(m K)": 1e3}, "wall_j_per_m_k"),
    Column("dn", "pipes"),
    Column("series", "pipes", choices=("1", "2", "3")),
    Column("laying", "pipes", choices=LAYINGS),
    Column("material", "pipes", choices=tuple(MATERIALS)),
    *map(_metered, ("heat_kw", "flow_kg_s", "supply_c", "return_c", "drop_k")),
    _metered("ambient_c", of="both"),
    _metered("yearly_kwh", "heat_kw", amount=True),
    *_numbers("nodes", {"h": 1}, "full_load_h"),
    *_numbers("nodes", {"1": 1, "%": 0.01}, "heat_factor"),
)
# These pass into the network's tables as they are.
_EQUIPMENT = (
    Column("ambient", "pipes"),
    _metered("pump_head_kpa", "differential_kpa", of="both"),
    _metered("pump_flow_kg_s", "flow_kg_s", of="both"),
    _metered("bypass_kg_s", "flow_kg_s"),
    *_numbers("both", {"kPa s/kg": 1}, "pump_slope_kpa_s_kg"),
    *_numbers("nodes", {"m3/h": 1}, "valve_kv_m3_h", "bypass_kv_m3_h"),
    *_numbers("nodes", {"m3": 1, "l": 1e-3}, "store_m3"),
    *_numbers("nodes", {"W/K": 1}, "store_loss_w_per_k"),
    *_numbers("nodes", {"1": 1, "%": 0.01}, "store_initial_share"),
)
COLUMNS = {column.name: column for column in (*_DECLARED, *_EQUIPMENT)}
EQUIPMENT = tuple(column.name for column in _EQUIPMENT)


def without_unit(header: str, column: Column) -> tuple[str, MeterUnit | None] | None:
    """A header's words and its unit. None if it states a unit that this column cannot have."""
    header = unicodedata.normalize("NFKC", header[:200]).strip()
    bracketed = re.fullmatch(r"(.*?\S)\s*([\[({])(.+)[\])}]", header)
    if bracketed and (unit := column.unit(bracketed[3])):
        return bracketed[1], unit
    for split in re.finditer(r"(?<=[^\W_])(?:[ _]in[ _]|[\s_,/]+)", header):
        unit = column.unit(header[split.end() :])
        # "d_in" and "t_in" speak of the inside and the inlet, and not of inches.
        if unit and header[split.end() :].lower() != "in":
            return header[: split.start()], unit
    if not bracketed or not column.units or bracketed[3] == "-":
        return bracketed[1] if bracketed else header, None
    is_remark = bracketed[2] != "[" and re.fullmatch(r"[^\W\d]{5,}.*", bracketed[3])
    return (header, None) if is_remark else None


@lru_cache(maxsize=10_000)
def own_column(header: str) -> tuple[Column, MeterUnit | None] | None:
    """What a header in our own words means, in any unit: "diameter_mm", "Length [km]"."""
    if column := COLUMNS.get(header.strip().lower()):
        return column, None
    for column in COLUMNS.values():
        found = without_unit(header, column)
        ending = column.name.removeprefix(f"{found[0].lower()}_") if found else ""
        if found and found[1] and ending != column.name and column.unit(ending):
            return column, found[1]
    return None
