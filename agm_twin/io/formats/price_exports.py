"""Day-ahead prices as ENTSO-E's Transparency Platform and SMARD export them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.errors import Problems, bad_input
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, from_intervals

_ZONES = {"UTC": "UTC", "CET": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_MTU = re.compile(r"(?:mtu|time)\s*\((utc|cet|eet|wet)", re.IGNORECASE)
_ENTSOE_PRICE = re.compile(r"day-ahead.*?[\[(](\w+)\s*/\s*mwh", re.IGNORECASE)
_SMARD_PRICE = re.compile(r"(.*?)\s*\[(?:€|euro?|\?)/mwh\]", re.IGNORECASE)
_SMARD_START = ("datum von", "start date")
_SMARD_END = ("datum bis", "end date")
_SEASON = re.compile(r"\s*\(([CEW]ES?T)\)")
_CLOCKS = (
    *(f"%d{s}%m{s}%{y} %H:%M{end}" for s in "./" for y in "Yy" for end in ("", ":%S")),
    *("%d.%m.%Y", "%b %d, %Y %I:%M %p", "%b %d, %Y", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M"),
)


@dataclass(frozen=True)
class _Intervals:
    """The two ends of each row, as text, and the zone of their clock."""

    starts: pd.Series
    ends: pd.Series
    zone: str


def is_price_export(text: str) -> bool:
    head = text[:5000].lower()
    smard = any(name in head for name in _SMARD_START) and _SMARD_PRICE.search(head)
    return bool(smard or (_MTU.search(head) and _ENTSOE_PRICE.search(head)))


def parse_price_export(table: pd.DataFrame, file: object) -> Recording | None:
    """A signal per bidding zone, or None if the table is neither export."""
    names = {str(name).strip().lower(): name for name in table.columns}
    if any(map(_MTU.match, names)):
        return _entsoe(table, names, file)
    if names.keys() & _SMARD_START:
        return _smard(table, names, file)
    return None


def _entsoe(table: pd.DataFrame, names: dict[str, str], file: object) -> Recording:
    mtu = next(filter(None, map(_MTU.match, names)))
    price = next(filter(None, map(_ENTSOE_PRICE.match, names)), None)
    if price is None:
        raise bad_input(file, "", "has no column 'Day-ahead Price [EUR/MWh]'")
    stated = table[names["currency"]].dropna() if "currency" in names else []
    currencies = {str(name).strip().upper() for name in (price[1], *stated)}
    if foreign := currencies - {"EUR", "CURRENCY", ""}:
        raise bad_input(file, "", f"has prices in {', '.join(sorted(foreign))}, not in EUR")
    notes = []
    if "sequence" in names:
        # Where a zone has two auctions, the first is the coupled day-ahead market.
        later = table[names["sequence"]].astype(str).str.contains(r"[2-9]")
        if later.any() and not later.all():
            table = table[~later]
            notes.append("Only the prices of sequence 1 were read.")
    in_header = next((str(names[name]) for name in names if name.startswith("bzn|")), "")
    areas = table[names["area"]] if "area" in names else pd.Series(in_header, table.index)
    signals = {}
    for area, rows in table.groupby(areas.fillna("").astype(str).str.strip(), sort=False):
        ends = rows[names[mtu.string]].astype(str).str.partition(" - ")
        intervals = _Intervals(ends[0], ends[2], _ZONES[mtu[1].upper()])
        prices = {str(area).rpartition("|")[2]: cells.numbers(rows[names[price.string]], file)}
        signals |= _signals(intervals, prices, file)
    return Recording("ENTSO-E", "", signals, notes=tuple(notes))


def _smard(table: pd.DataFrame, names: dict[str, str], file: object) -> Recording:
    start, end = (next(filter(names.get, pair), None) for pair in (_SMARD_START, _SMARD_END))
    decimal = "," if start == _SMARD_START[0] else "."
    prices = {
        found[1]: cells.numbers(table[name], file, decimal=decimal)
        for name in table.columns
        if (found := _SMARD_PRICE.match(str(name).strip()))
    }
    if start is None or end is None or not prices:
        raise bad_input(file, "", "needs a start, an end and a column in €/MWh")
    intervals = _Intervals(table[names[start]], table[names[end]], _ZONES["CET"])
    return Recording("SMARD", "", _signals(intervals, prices, file))


def _signals(
    intervals: _Intervals, prices: dict[str, np.ndarray], file: object
) -> dict[str, Signal]:
    starts, ends = _clock(intervals.starts, file), _clock(intervals.ends, file)
    season = intervals.starts.astype(str).str.extract(_SEASON)[0]
    summer = season.astype(object).map(lambda name: name.endswith("ST"), na_action="ignore")
    lengths_s = cells.seconds(ends) - cells.seconds(starts)
    rows = pd.DataFrame(prices, intervals.starts.index).assign(
        time_s=cells.localised(starts, intervals.zone, summer),
        # A row that ends as the clocks go back seems an hour shorter than it is.
        length_s=np.where(lengths_s <= 0, lengths_s + 3600, lengths_s),
    )
    problems = Problems(file)
    for row in rows.index[rows["time_s"].isna() & rows[list(prices)].notna().any(axis=1)]:
        problems.add(f"row {row}", "has a price in the hour that the change of clocks skips")
    for row in rows.index[rows["length_s"] <= 0]:
        problems.add(f"row {row}", "ends before it starts")
    problems.raise_if_any()
    rows = cells.in_order(rows.dropna(subset="time_s"), file)
    starts_s = rows["time_s"].to_numpy()
    ends_s = np.minimum(starts_s + rows["length_s"].to_numpy(), np.append(starts_s[1:], np.inf))
    return {zone: from_intervals(starts_s, ends_s, rows[zone].to_numpy()) for zone in prices}


def _clock(column: pd.Series, file: object) -> pd.DatetimeIndex:
    """Both sites put the day first, so no date is ambiguous."""
    texts = column.astype(str).str.replace(_SEASON, "", regex=True).str.strip()
    times = pd.Series(pd.NaT, texts.index, dtype="datetime64[s]")
    for clock in _CLOCKS:
        if (left := times.isna()).any():
            parsed = pd.to_datetime(texts[left], format=clock, errors="coerce")
            times[left] = parsed.where(parsed.dt.year.between(1950, 2150)).dt.as_unit("s")
    problems = Problems(file)
    for row, text in texts[times.isna()].items():
        problems.add(f"row {row}", f"{text!r} is not a time such as 27.10.2024 02:00")
    problems.raise_if_any()
    return pd.DatetimeIndex(times)
