"""Day-ahead prices as ENTSO-E's Transparency Platform and SMARD export them."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, from_intervals
from agm_twin.io.tables.cells import Table
from agm_twin.io.tables.settings import TableSettings
from agm_twin.io.tables.times import read_times

_ZONES = {"UTC": "UTC", "CET": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_MTU = re.compile(r"(?:mtu|time)\s*\((utc|cet|eet|wet)", re.IGNORECASE)
_ENTSOE_PRICE = re.compile(r"day-ahead.*?[\[(](\w+)\s*/\s*mwh", re.IGNORECASE)
_SMARD_PRICE = re.compile(r"(.*?)\s*\[(?:.|euro?)/mwh\]", re.IGNORECASE)
_SMARD_START = ("datum von", "start date")
_SMARD_END = ("datum bis", "end date")
# Until 2023 the date and the two clock times had a column each.
_SMARD_APART = (("datum", "date"), ("anfang", "start"), ("ende", "end"))
_SEASON = re.compile(r"\s*\([CEW]E(S?)T\)")
_DAY_FIRST = TableSettings(date_order="dmy")


def is_price_export(text: str) -> bool:
    head = text[:5000].lower()
    apart = re.search(r"datum\W+anfang\W+ende|date\W+start\W+end", head)
    smard = (apart or any(name in head for name in _SMARD_START)) and _SMARD_PRICE.search(head)
    return bool(smard or (_MTU.search(head) and _ENTSOE_PRICE.search(head)))


def parse_price_export(table: Table) -> Recording | None:
    """A signal per bidding zone, or None if the table is neither export."""
    mtu = next(filter(None, map(_MTU.match, table.columns)), None)
    if mtu and (mtu[0].lower().startswith("mtu") or any(map(_ENTSOE_PRICE.match, table.columns))):
        return _entsoe(table, mtu.string, _ZONES[mtu[1].upper()])
    if start := table.find(_SMARD_START):
        end = table.find(_SMARD_END)
        if end is None or not any(map(_SMARD_PRICE.match, table.columns)):
            raise bad_input(table.file, "", "needs a start, an end and a column in €/MWh")
        return _smard(table, cells.texts(table, start), cells.texts(table, end))
    apart = [header for names in _SMARD_APART if (header := table.find(names))]
    if len(apart) == len(_SMARD_APART) and any(map(_SMARD_PRICE.match, table.columns)):
        date, starts, ends = (cells.texts(table, header) for header in apart)
        return _smard(table, date + " " + starts, date + " " + ends, one_date=True)
    return None


def _entsoe(table: Table, mtu: str, zone: str) -> Recording:
    price = next(filter(None, map(_ENTSOE_PRICE.match, table.columns)), None)
    if price is None:
        raise bad_input(table.file, "", "has no column 'Day-ahead Price [EUR/MWh]'")

    def optional(name: str, default: str = "") -> pd.Series:
        header = table.find([name])
        return cells.texts(table, header) if header else pd.Series(default, table.rows)

    currencies = {name.upper() for name in (price[1], *optional("currency"))}
    if foreign := currencies - {"EUR", "CURRENCY", ""}:
        raise bad_input(table.file, "", f"has prices in {', '.join(sorted(foreign))}, not in EUR")
    # Where a zone has two auctions, the first is the coupled day-ahead market.
    first = ~optional("sequence").str.contains(r"[2-9]").to_numpy(dtype=bool)
    notes = ("Only the prices of sequence 1 were read.",) if 0 < first.mean() < 1 else ()
    areas = optional("area", next((h for h in table.columns if h.upper().startswith("BZN|")), ""))
    signals: dict[str, Signal] = {}
    for area in areas.unique():
        if len(chosen := np.flatnonzero((areas == area) & (first | (not notes)))):
            rows = table.take(chosen)
            ends = cells.texts(rows, mtu).str.partition(" - ")
            prices = {area.rpartition("|")[2]: cells.numbers(rows, price.string)}
            signals |= _signals(rows, ends[0], ends[2], zone, prices)
    return Recording("ENTSO-E", "", signals, notes=notes)


def _smard(table: Table, starts: pd.Series, ends: pd.Series, one_date: bool = False) -> Recording:
    prices = {
        found[1]: cells.numbers(table, header)
        for header in table.columns
        if (found := _SMARD_PRICE.match(header))
    }
    unused = [
        header for header in table.columns if "[" in header and not _SMARD_PRICE.match(header)
    ]
    notes = (f"not used: {listed(unused, 40)}",) * bool(unused)
    signals = _signals(table, starts, ends, _ZONES["CET"], prices, one_date)
    return Recording("SMARD", "", signals, notes=notes)


def _signals(
    table: Table,
    starts: pd.Series,
    ends: pd.Series,
    zone: str,
    prices: dict[str, Array],
    one_date: bool = False,
) -> dict[str, Signal]:
    rows = pd.DataFrame(prices, table.rows)
    clock = _clock(starts, table)
    lengths_s = cells.seconds(_clock(ends, table)) - cells.seconds(clock)
    if one_date:  # the last row of a day ends on the next
        lengths_s = np.where(lengths_s < -3600, lengths_s + 86400, lengths_s)
    # A row that ends as the clocks go back seems an hour shorter than it is.
    lengths_s = np.where(lengths_s <= 0, lengths_s + 3600, lengths_s)
    summer = starts.str.extract(_SEASON)[0].eq("S").to_numpy(dtype=bool)
    local = clock if clock.tz else clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT")

    problems = Problems(table.file)
    for row in rows.index[local.isna() & rows.notna().any(axis=1)]:
        problems.add(f"row {row}", "has a price in the hour that the change of clocks skips")
    for row in rows.index[lengths_s <= 0]:
        problems.add(f"row {row}", "ends before it starts")
    if local.isna().all():
        problems.add("", "has no prices")
    problems.raise_if_any()

    real = np.flatnonzero(local.notna())
    times = (local if summer.any() else clock)[real]
    times_s = cells.instants_s(times, zone, table.take(real), rows.to_numpy()[real])
    rows = rows.iloc[real].assign(time_s=times_s, length_s=lengths_s[real])
    rows = cells.in_order(rows, table.file)
    starts_s = rows["time_s"].to_numpy()
    ends_s = starts_s + rows["length_s"].to_numpy()
    return {name: from_intervals(starts_s, ends_s, rows[name].to_numpy()) for name in prices}


def _clock(column: pd.Series, table: Table) -> pd.DatetimeIndex:
    """Both sites put the day before a month that is a number, so no date is ambiguous."""
    stamps = pa.array(column.str.replace(_SEASON, "", regex=True).tolist(), pa.string())
    return read_times(Table(table.file, {"time": stamps}, table.rows), ["time"], _DAY_FIRST)
