"""Where on the globe a time zone lies, from the time zone database."""

import re
from functools import cache
from importlib.resources import files

# A row of zone.tab: the country, ISO 6709 coordinates such as -3652+17446, and the zone.
_ROW = re.compile(r"^\w\w\t([+-]\d\d)(\d\d)\S+\t(\S+)", re.MULTILINE)
_LINK = re.compile(r"^L (\S+) (\S+)", re.MULTILINE)


@cache
def latitude_deg(zone: str) -> float | None:
    """That of the zone's main city, or None for a zone without one, such as UTC."""
    folder = files("tzdata.zoneinfo")
    rows = _ROW.findall((folder / "zone.tab").read_text(encoding="utf-8"))
    known = {name: int(degrees) + int(degrees[0] + minutes) / 60 for degrees, minutes, name in rows}
    if zone in known:
        return known[zone]
    links = _LINK.findall((folder / "tzdata.zi").read_text(encoding="utf-8"))
    return next((known.get(target) for target, alias in links if alias == zone), None)
