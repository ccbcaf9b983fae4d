"""Hourly and ten-minute observations from the German weather service's Climate Data Center."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.formats import cells
from agm_twin.io.formats.files import check_size
from agm_twin.io.formats.recording import Recording, from_intervals
from agm_twin.io.tables.cells import Table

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


def is_station_file(text: str) -> bool:
    return "mess_datum" in text[:2000].lower()


def station_tables(path: Path) -> list[Table]:
    """The product files in a downloaded archive, or in a folder of archives and product files."""
    if path.is_dir():
        packed = [table for file in sorted(path.glob("*.zip")) for table in station_tables(file)]
        return packed + [cells.load(file) for file in sorted(path.glob("produkt*.txt"))]
    try:
        with zipfile.ZipFile(path) as zipped:
            members = [m for m in zipped.infolist() if Path(m.filename).name.startswith("produkt")]
            check_size(path, sum(member.file_size for member in members))
            return [_unpacked(zipped.read(m), f"{path}/{m.filename}") for m in members]
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise bad_input(path, "", f"cannot be unpacked: {error}") from None


def _unpacked(data: bytes, name: str) -> Table:
    with TemporaryDirectory() as folder:
        scratch = Path(folder, "product.txt")
        scratch.write_bytes(data)
        try:
            return replace(cells.load(scratch), file=name)
        except InputError as error:
            raise InputError(replace(found, file=name) for found in error.problems) from None


def parse_stations(tables: list[Table], file: object) -> Recording:
    """A row stands for the step that ends at its stamp. Files may continue or complete others."""
    parts: dict[str, list[pd.DataFrame]] = {}
    stations: set[str] = set()
    for table in tables:
        station, stamp = table.find(["stations_id"]), table.find(["mess_datum"])
        if station is None or stamp is None:
            raise bad_input(table.file, "", "needs the columns STATIONS_ID and MESS_DATUM")
        own = set(cells.texts(table, station).str.lstrip("0"))
        if len(own) > 1:
            raise bad_input(table.file, "", f"mixes the stations {listed(sorted(own))}; keep one")
        stations |= own
        ends_s = _stamps_s(cells.texts(table, stamp), table.file)
        for name, (quantity, step_s) in _COLUMNS.items():
            if header := table.find([name]):
                rows = _rows(table, header, ends_s, step_s)
                if quantity == "solar_w_m2":
                    rows["value"] *= 1e4 / step_s
                parts.setdefault(quantity, []).append(rows)
    if not parts:
        known = ", ".join(_COLUMNS)
        raise bad_input(file, "", f"has no hourly or ten-minute temperature or radiation ({known})")
    signals = {quantity: _joined(frames, file) for quantity, frames in parts.items()}
    air, notes = signals.get("outdoor_c"), []
    if air and air.step_s == 3600 and air.times_s[0] + 3600 < _UTC_FROM_S:
        notes.append("Stamps before 2000 were taken as UTC; the station may have used CET.")
    place = f"station {listed(sorted(stations))}"
    return Recording("DWD station", place, signals, notes=tuple(notes))


def _rows(table: Table, header: str, ends_s: Array, step_s: int) -> pd.DataFrame:
    if step_s == 600:
        ends_s = np.where(ends_s < _UTC_FROM_S, ends_s - 3600, ends_s)
    values = cells.numbers(table, header)
    values = np.where(values == _MISSING, np.nan, values)
    rows = pd.DataFrame({"time_s": ends_s, "step_s": step_s, "value": values}, table.rows)
    return cells.in_order(rows, table.file)


def _joined(frames: list[pd.DataFrame], file: object) -> Signal:
    # The historical file, whose checks are complete, begins first and wins an overlap.
    rows = pd.concat(sorted(frames, key=lambda frame: frame["time_s"].iloc[0]))
    if rows["step_s"].nunique() > 1:
        raise bad_input(file, "", "mixes hourly and ten-minute files of one quantity")
    rows = rows.drop_duplicates("time_s").sort_values("time_s")
    ends_s, step_s, values = rows[["time_s", "step_s", "value"]].to_numpy().T
    return from_intervals(ends_s - step_s, ends_s, values)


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
