"""Hourly and ten-minute observations from the German weather service's Climate Data Center."""

import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.arrays import Array
from agm_twin.errors import Problems, bad_input
from agm_twin.io.formats import cells
from agm_twin.io.formats.files import check_size, decode, read_text
from agm_twin.io.formats.notes import listing
from agm_twin.io.formats.recording import Recording, from_intervals

# Each column: our name for it, and its step. Radiation is a sum over the step, in J/cm².
_COLUMNS = {
    "TT_TU": ("outdoor_c", 3600),
    "TT": ("outdoor_c", 3600),
    "TT_10": ("outdoor_c", 600),
    "FG_LBERG": ("solar_w_m2", 3600),
    "GS_10": ("solar_w_m2", 600),
}
_MISSING = -999
_UTC_FROM_S = pd.Timestamp("2000-01-01", tz="UTC").timestamp()
_HEADER = re.compile(r"STATIONS_ID\W*?([;,\t])\W*MESS_DATUM", re.IGNORECASE)


def is_station_file(text: str) -> bool:
    return bool(_HEADER.search(text[:2000]))


def station_texts(path: Path) -> dict[str, str]:
    """The product files in a downloaded archive, or in a folder of archives and product files."""
    if path.is_dir():
        texts = {str(file): read_text(file) for file in sorted(path.glob("produkt*.txt"))}
        for archive in sorted(path.glob("*.zip")):
            texts |= station_texts(archive)
        return texts
    try:
        with zipfile.ZipFile(path) as zipped:
            members = [m for m in zipped.infolist() if Path(m.filename).name.startswith("produkt")]
            check_size(path, sum(member.file_size for member in members))
            return {f"{path}/{m.filename}": decode(zipped.read(m)) for m in members}
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise bad_input(path, "", f"cannot be unpacked: {error}") from None


def parse_stations(texts: dict[str, str], file: object) -> Recording:
    """A row stands for the step that ends at its stamp. Files may continue or complete others."""
    parts: dict[str, list[pd.DataFrame]] = {}
    stations: set[str] = set()
    for name, text in texts.items():
        table = _table(text, name)
        own = set(table["STATIONS_ID"].str.lstrip("0"))
        if len(own) > 1:
            raise bad_input(name, "", f"mixes the stations {listing(sorted(own))}; keep one")
        stations |= own
        for column in _COLUMNS.keys() & set(table.columns):
            parts.setdefault(_COLUMNS[column][0], []).append(_rows(table, column, name))
    if not parts:
        known = ", ".join(_COLUMNS)
        raise bad_input(file, "", f"has no hourly or ten-minute temperature or radiation ({known})")
    signals, notes = {}, []
    for quantity, tables in parts.items():
        if len({table["step_s"].iloc[0] for table in tables}) > 1:
            raise bad_input(file, "", "mixes hourly and ten-minute files of one quantity")
        # The historical file, whose checks are complete, begins first and wins an overlap.
        rows = pd.concat(sorted(tables, key=lambda table: table["time_s"].iloc[0]))
        rows = rows.drop_duplicates("time_s").sort_values("time_s")
        ends_s, step_s, values = rows[["time_s", "step_s", "value"]].to_numpy().T
        signals[quantity] = from_intervals(ends_s - step_s, ends_s, values)
        if quantity == "outdoor_c" and step_s[0] == 3600 and ends_s[0] < _UTC_FROM_S:
            notes.append("Stamps before 2000 were taken as UTC; the station may have used CET.")
    place = f"station {listing(sorted(stations))}"
    return Recording("DWD station", place, signals, notes=tuple(notes))


def _table(text: str, file: object) -> pd.DataFrame:
    """The cells as text, indexed by line."""
    header = _HEADER.search(text[:2000])
    if header is None:
        raise bad_input(file, "", "has no header with STATIONS_ID and MESS_DATUM")
    above = text.count("\n", 0, header.start())
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=header[1],
            skiprows=above,
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except ValueError as error:
        raise bad_input(file, "", f"is not a table: {str(error).strip()}") from None
    table = table.rename(columns=lambda name: name.strip().upper()).fillna("")
    table = table.set_axis(table.index + above + 2)
    for name in ("STATIONS_ID", "MESS_DATUM"):
        if name not in table.columns:
            raise bad_input(file, "", f"has no column {name}")
        table[name] = table[name].str.strip()
    return table[table["STATIONS_ID"].str.isdigit()]


def _rows(table: pd.DataFrame, column: str, file: object) -> pd.DataFrame:
    quantity, step_s = _COLUMNS[column]
    ends_s = _stamps_s(table["MESS_DATUM"], file)
    if step_s == 600:
        ends_s = np.where(ends_s < _UTC_FROM_S, ends_s - 3600, ends_s)
    values = cells.numbers(table[column], file)
    values = np.where(values == _MISSING, np.nan, values)
    if quantity == "solar_w_m2":
        values = values * 1e4 / step_s
    rows = pd.DataFrame({"time_s": ends_s, "step_s": step_s, "value": values}, table.index)
    return cells.in_order(rows, file)


def _stamps_s(stamps: pd.Series, file: object) -> Array:
    """From 2019010100, 201901010010, or the radiation's 2019010100:18."""
    digits = stamps.str.replace(":", "")
    digits = digits.where(digits.str.len() != 10, digits + "00").where(
        digits.str.len().isin((10, 12))
    )
    times = pd.DatetimeIndex(pd.to_datetime(digits, format="%Y%m%d%H%M", errors="coerce"))
    problems = Problems(file)
    for row, stamp in stamps[times.isna()].items():
        problems.add(f"row {row}", f"MESS_DATUM is {stamp!r}, not a time such as 2019010100")
    problems.raise_if_any()
    return cells.seconds(times)
