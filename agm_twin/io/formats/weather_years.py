"""Typical years: EnergyPlus weather (EPW) and the German weather service's reference years."""

import re

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.formats.recording import Recording, typical_year

_EPW_FIELDS = {"month": 1, "day": 2, "hour": 3, "temperature": 6, "radiation": 13}
_TRY_COLUMNS = ("MM", "DD", "HH", "t", "B", "D")
_DAYS_IN_MONTH = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def is_epw(text: str) -> bool:
    return (
        bool(re.match(r'\s*"?LOCATION"?\s*[,;\t]', text, re.I)) and "DATA PERIODS" in text.upper()
    )


def is_reference_year(text: str) -> bool:
    return bool(re.search(r"\bMM\s+DD\s+HH\b.*\s+\*\*\*", text[:10_000]))


def parse_epw(text: str, file: object) -> Recording:
    """Hour `h` stands for the hour that ends at `h` o'clock, in local standard time."""
    separator = text.lstrip().lstrip('"')[len("LOCATION") :].lstrip('" ')[0]
    lines = {
        number: [cell.strip(' "') for cell in line.split(separator)]
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(f' "{separator}')
    }
    last = next((n for n, cells in lines.items() if cells[0].upper() == "DATA PERIODS"), None)
    location = next(iter(lines.values()))
    while len(location) > 10 and not location[-1]:
        location.pop()
    try:
        per_hour = int(lines[last or 0][2])
        offset_h = float(location[-2].replace(",", "."))
    except (KeyError, IndexError, ValueError):
        raise bad_input(file, "", "its LOCATION or DATA PERIODS line is incomplete") from None
    if per_hour < 1 or 60 % per_hour:
        raise bad_input(file, f"line {last}", f"{per_hour} records an hour do not divide an hour")
    rows = {number: cells for number, cells in lines.items() if number > (last or 0)}
    table = numbers_at(rows, _EPW_FIELDS, file)
    # A missing value is 99.9 °C or 9999 Wh/m², or more.
    values = {
        "outdoor_c": table.temperature.where(table.temperature < 99.9),
        "solar_w_m2": table.radiation.where(table.radiation < 9999),
    }
    return year_of(
        "EPW", location[1], table[["month", "day", "hour"]], values, per_hour, offset_h, file
    )


def parse_reference_year(text: str, file: object) -> Recording:
    """The 2010 and 2015 editions. Hours run from 1 to 24 in Central European standard time."""
    lines = {n: cells for n, line in enumerate(text.splitlines(), 1) if (cells := line.split())}
    stars = next(number for number, cells in lines.items() if cells[0].startswith("***"))
    header = lines[max(number for number in lines if number < stars)]
    if absent := [name for name in _TRY_COLUMNS if name not in header]:
        raise bad_input(file, "", f"the header lacks the columns {', '.join(absent)}")
    rows = {number: cells for number, cells in lines.items() if number > stars}
    table = numbers_at(rows, {name: header.index(name) for name in _TRY_COLUMNS}, file)
    station = re.search(r"Station:\s*(.*?)\s*WMO", text)
    values = {
        "outdoor_c": table.t,
        "solar_w_m2": table.B.where(table.B >= 0) + table.D.where(table.D >= 0),
    }
    place = station[1] if station else ""
    return year_of(
        "DWD test reference year", place, table[["MM", "DD", "HH"]], values, 1, 1.0, file
    )


def numbers_at(rows: dict[int, list[str]], fields: dict[str, int], file: object) -> pd.DataFrame:
    """The fields at these positions, indexed by line."""
    if not rows:
        raise bad_input(file, "", "has a header but no data")
    problems = Problems(file)
    needed = max(fields.values()) + 1
    for number, cells in rows.items():
        if len(cells) < needed:
            problems.add(f"line {number}", f"has {len(cells)} fields, and {needed} are needed")
    problems.raise_if_any()
    table = pd.DataFrame(index=list(rows))
    for name, position in fields.items():
        texts = pd.Series(
            [cells[position].replace(",", ".") for cells in rows.values()], table.index
        )
        table[name] = pd.to_numeric(texts, errors="coerce").astype(float)
        for number, text in texts[~np.isfinite(table[name]) & (texts != "")].items():
            problems.add(f"line {number}", f"{name} is {text!r}, which is not a number")
    problems.raise_if_any()
    return table


def year_of(
    format_: str,
    place: str,
    stamps: pd.DataFrame,
    values: dict[str, pd.Series],
    per_hour: int,
    offset_h: float,
    file: object,
) -> Recording:
    month, day, hour = stamps.to_numpy().T
    problems = Problems(file)
    valid = np.isin(month, range(1, 13)) & np.isin(hour, range(1, 25)) & (day >= 1)
    valid[valid] = day[valid] <= _DAYS_IN_MONTH[month[valid].astype(int) - 1]
    for number in stamps.index[~valid]:
        problems.add(f"line {number}", "needs a month, a day and an hour from 1 to 24")
    problems.raise_if_any()
    within: Array = stamps.groupby(list(stamps.columns)).cumcount().to_numpy()
    if (within >= per_hour).any():
        number = stamps.index[np.argmax(within >= per_hour)]
        raise bad_input(file, f"line {number}", "repeats an hour; give one year at a time")
    step_s = 3600 / per_hour
    start_s = (hour - 1) * 3600 + within * step_s
    signals = {
        name: typical_year(month, day, start_s, column.to_numpy(), step_s)
        for name, column in values.items()
    }
    return Recording(format_, place, signals, offset_h)
