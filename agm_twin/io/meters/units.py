"""Units as people spell them in headers and mappings."""

import re
import unicodedata
from functools import lru_cache

from agm_twin.core.quantities import QUANTITIES, MeterUnit, Quantity

_ALIASES = {"celsius": "c", "kelvin": "k", "fahrenheit": "f", "m3h": "m3/h"}


@lru_cache(maxsize=1000)
def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    key = re.sub(r"°|deg(rees?)?_?|grad|[ ^]", "", plain).replace("_", "/").replace("/hr", "/h")
    return _ALIASES.get(key, key)


def unit_of(quantity: Quantity | None, text: str) -> MeterUnit | None:
    """This quantity's unit in any spelling: "m³/h", "m3_h", "degF"."""
    units = quantity.units if quantity and text else ()
    return next((unit for unit in units if _key(unit.name) == _key(text)), None)


def find_unit(text: str) -> MeterUnit | None:
    """The unit of the first quantity that has it."""
    return next(filter(None, (unit_of(quantity, text) for quantity in QUANTITIES.values())), None)


def split_unit(header: str) -> tuple[str, str]:
    """ "Flow [m3/h]" as "Flow" and "m3/h". The second is empty if the header ends in no unit."""
    found = re.fullmatch(r"(.*\S)\s*(?:\[([^][]+)\]|\(([^()]+)\))", header[:500])
    if found and (found[2] or find_unit(found[3])):
        return found[1], (found[2] or found[3]).strip()
    return header, ""
