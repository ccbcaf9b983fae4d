"""Typical years and hourly series from the EU's PVGIS, as CSV."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from agm_twin.core.errors import bad_input
from agm_twin.core.wording import listed
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, from_intervals
from agm_twin.io.formats.weather_years import numbers_at, year_of

_HEADER = re.compile(r'^"?time(\(UTC\))?"?([,;\t]).*\bT2m\b.*$', re.MULTILINE)
_COLUMNS = {"T2m": "outdoor_c", "G(h)": "solar_w_m2"}  # G(i) is on a tilted plane
_OFFSET = re.compile(r"Irradiance Time Offset \(h\):\W*?(-?\d+[.,]?\d*)")


def is_pvgis(text: str) -> bool:
    text = "\n".join(text[:5000].splitlines())
    found = _HEADER.search(text)
    return bool(found and re.match(r'\s*"?\d{8}:\d{4}', text[found.end() :]))


def parse_pvgis(text: str, file: object) -> Recording:
    """Stamps are UTC, and a row stands for the hour in which its stamp lies."""
    header = _HEADER.search("\n".join(text[:5000].splitlines()))
    assert header is not None
    lines = {
        number: [cell.strip(' "') for cell in line.split(header[2])]
        for number, line in enumerate(text.splitlines(), 1)
        if re.match(r'\s*"?\d{8}:', line)
    }
    names = [name.strip(' "\r') for name in header[0].split(header[2])]
    table = numbers_at(
        lines, {_COLUMNS[n]: at for at, n in enumerate(names) if n in _COLUMNS}, file
    )
    stamps = pd.Series([row[0] for row in lines.values()], table.index)
    times = pd.DatetimeIndex(pd.to_datetime(stamps, format="%Y%m%d:%H%M", errors="coerce"))
    for number, stamp in stamps[times.isna()].items():
        raise bad_input(file, f"line {number}", f"{stamp!r} is not a time such as 20180101:0000")
    unused = [name for name in names[1:] if name and name not in _COLUMNS]
    notes = [f"not used: {listed(unused, 40)}"] * bool(unused)
    if offset := _OFFSET.search(text):
        minutes = 60 * float(offset[1].replace(",", "."))
        notes.append(f"Each hour takes the radiation that was seen {minutes:.0f} minutes into it.")
    if not header[1]:  # only a typical year has the header "time(UTC)"
        rows = cells.in_order(table.assign(time_s=cells.seconds(times.floor("h"))), file)
        starts_s = rows["time_s"].to_numpy()
        signals = {n: from_intervals(starts_s, starts_s + 3600, rows[n].to_numpy()) for n in table}
        return Recording("PVGIS", "", signals, notes=tuple(notes))
    dates = pd.DataFrame(np.column_stack([times.month, times.day, times.hour + 1]), table.index)
    year = year_of("PVGIS", "", dates, dict(table.items()), 1, 0.0, file)
    return replace(year, in_utc=True, notes=tuple(notes))
