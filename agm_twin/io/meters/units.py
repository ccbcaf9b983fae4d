"""The units that meters use, and the way from each to ours."""

import re
import unicodedata
from dataclasses import dataclass

_GALLON_M3 = 3.785411784e-3  # US
_BTU_KWH = 1055.05585262 / 3.6e6


@dataclass(frozen=True)
class MeterUnit:
    """A reading x is `(x + offset) * scale` in °C, kg/s or kW, or as an amount in kg or kWh."""

    name: str
    kind: str  # "c", "flow_kg_s" or "heat_kw"
    scale: float = 1.0
    offset: float = 0.0
    by_volume: bool = False  # then the scale gives m³, not kg
    amount: bool = False


def _family(kind: str, scales: dict[str, float], **traits: bool) -> list[MeterUnit]:
    return [MeterUnit(name, kind, scale, **traits) for name, scale in scales.items()]


_VOLUME_FLOWS = {"m3/h": 1 / 3600, "m3/s": 1, "l/s": 1e-3, "l/min": 1e-3 / 60, "l/h": 1e-3 / 3600}
_ENERGIES = {"kWh": 1, "MWh": 1e3, "GWh": 1e6, "Wh": 1e-3, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6}
_POWERS = {"kW": 1, "W": 1e-3, "MW": 1e3, "GJ/h": 1e3 / 3.6, "Gcal/h": 1163, "Btu/h": _BTU_KWH}
UNITS = [
    MeterUnit("°C", "c"),
    MeterUnit("K", "c", offset=-273.15),
    MeterUnit("°F", "c", 5 / 9, -32),
    *_family("flow_kg_s", {"kg/s": 1, "kg/h": 1 / 3600, "t/h": 1 / 3.6}),
    *_family("flow_kg_s", _VOLUME_FLOWS | {"gpm": _GALLON_M3 / 60}, by_volume=True),
    *_family("flow_kg_s", {"kg": 1, "t": 1e3}, amount=True),
    *_family("flow_kg_s", {"m3": 1, "l": 1e-3}, by_volume=True, amount=True),
    *_family("heat_kw", _POWERS),
    *_family("heat_kw", _ENERGIES | {"Gcal": 1163, "MMBtu": 1e6 * _BTU_KWH}, amount=True),
]


def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return re.sub(r"°|deg(rees?)?_?|grad|[ ^]", "", plain).replace("_", "/").replace("/hr", "/h")


_BY_KEY = {_key(unit.name): unit for unit in UNITS}
_BY_KEY |= {
    alias: _BY_KEY[key]
    for alias, key in {"celsius": "c", "kelvin": "k", "fahrenheit": "f", "m3h": "m3/h"}.items()
}


def find_unit(text: str) -> MeterUnit | None:
    """The unit in any spelling: "m³/h", "m3_h", "degF"."""
    return _BY_KEY.get(_key(text))


def split_unit(header: str) -> tuple[str, str]:
    """ "Flow [m3/h]" as "Flow" and "m3/h". The second is empty if the header ends in no unit."""
    found = re.fullmatch(r"(.*\S)\s*(?:\[([^][]+)\]|\(([^()]+)\))", header[:500])
    if found and (found[2] or find_unit(found[3])):
        return found[1], (found[2] or found[3]).strip()
    return header, ""


def kind_of(column: str) -> str | None:
    """What a column of ours measures, in the words of `Unit.kind`."""
    node, _, quantity = column.rpartition(".")
    if column == "ambient_c" or (node and quantity in ("supply_c", "return_c")):
        return "c"
    return quantity if node and quantity in ("flow_kg_s", "heat_kw") else None
