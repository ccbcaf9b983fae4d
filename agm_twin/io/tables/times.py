"""Times from the ways in which people write them."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.io.tables.cells import Column, Table, distinct
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.settings import SKIP_ADVICE, TableSettings, setting
from agm_twin.io.tables.zones import as_times, microseconds
from agm_twin.metering.pace import SECOND

_MOST_LISTED = 20
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan jän", "feb fév", "mar mär mrz", "apr avr", "may mai maj", "jun"),
            *("jul", "aug aoû", "sep", "oct okt", "nov", "dec dez déc"),
        ],
        start=1,
    )
    for name in names.split()
}
_ZONES_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_NAME = "[a-zäéû]{3,9}"  # of a month. A class of all letters takes 20 ms to compile
_SPELLING = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[a-z]*\.?,? +)?"
    rf"(?P<a>\d{{1,4}}|{_NAME})(?P<mark>[-/. ]) ?(?P<b>\d\d?|{_NAME})"
    r"[-/., ]+(?P<c>\d{4}|\d\d?)\.?"
    r"(?:[t ,_]+(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    rf" ?(?P<zone>(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|{'|'.join(_ZONES_H)})?(?: - .*)?$"
)
_DATE_ALONE = r"^\d+[-/.]\w+[-/.]\d+[.,]?$"
_COMPACT = {
    r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d)(\d\d)(\d\d)": r"\1-\2-\3 \4:\5:\6",
    r"^(\d{4})(\d\d)(\d\d)[t_ :]?(\d\d)(\d\d)": r"\1-\2-\3 \4:\5",
    r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d)": r"\1-\2-\3 \4",
    r"^(\d{4})(\d\d)(\d\d)": r"\1-\2-\3",
}
# For times that are numbers: the usual range, the seconds in one unit, and the number of 1970.
_COUNTS = {
    "unix": (6e8, 4.2e9, 1.0, 0),
    "unix_ms": (6e11, 4.2e12, 1e-3, 0),
    "serial": (32_000, 73_000, 86400.0, 25_569),
}


def read_times(table: Table, names: list[str], settings: TableSettings) -> pd.DatetimeIndex:
    """The times in one column, or in a date column and a clock column.

    They have a zone only if the file gives an offset: that offset, or UTC if it changes.
    """
    column = table.columns[names[0]]
    if len(names) == 2:
        column = _joined(column, table.columns[names[1]])
    if isinstance(column, pd.DatetimeIndex):
        _complain(table, np.asarray(column.isna()), None, "")
        return column
    codes, texts, first = distinct(column if isinstance(column, pa.Array) else _as_text(column))
    texts = texts.cast(pa.string()).fill_null("")
    return _parse(Table(table.file, {"time": texts}, table.rows[first]), settings)[codes]


def _as_text(column: Column) -> pa.Array:
    if isinstance(column, np.ndarray):
        whole = np.all((column == np.round(column)) & (np.abs(column) < 1e18))
        column = pa.array(column.astype(np.int64) if whole else column, from_pandas=True)
    return (column if isinstance(column, pa.Array) else pa.array(column)).cast(pa.string())


def _joined(dates: Column, clocks: Column) -> pa.Array:
    days = pc.replace_substring_regex(_as_text(dates), r"[ T]00:00(:00(\.0+)?)?$", "")
    times = pc.replace_substring_regex(_as_text(clocks), r"^(1899|1900|1970)-\d\d-\d\d[ T]", "")
    times = pc.replace_substring_regex(times, r"^([\d:.]+) ?[-–] ?\d\d?[:.]\d\d$", r"\1")
    return pc.binary_join_element_wise(days, times, " ")


def _parse(table: Table, settings: TableSettings) -> pd.DatetimeIndex:
    texts: pa.Array = table.columns["time"]
    if not len(texts):
        return as_times(np.zeros(0, dtype=np.int64))
    if settings.time_format and settings.time_format not in _COUNTS:
        return _formatted(table, settings.time_format)
    sample = texts[len(texts) // 2].as_py()
    counts = re.fullmatch(r"-?\d+([.,]\d+)?", sample) and not _is_compact(texts[:1000].to_pylist())
    if counts or settings.time_format:
        return _counted(table, settings)
    if re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", sample):  # plain ISO 8601
        with suppress(pa.ArrowInvalid):
            return pd.DatetimeIndex(texts.cast(pa.timestamp("us")).to_numpy())
    with suppress(InputError):  # the slower way words the message
        if (times := _in_halves(table, settings.date_order)) is not None:
            return times
    return _spelled(table, settings.date_order)


def _in_halves(table: Table, order: str | None) -> pd.DatetimeIndex | None:
    """A long column has few distinct dates and clock times, so each is parsed just once."""
    halves = pc.split_pattern(table.columns["time"], " ", max_splits=1)
    if len(halves.values) != 2 * len(halves):
        return None
    dates, clocks = (pc.list_element(halves, at).dictionary_encode() for at in (0, 1))
    if not pc.all(pc.match_substring_regex(dates.dictionary, _DATE_ALONE)).as_py():
        return None
    days, times = (
        _spelled(Table(table.file, {"time": texts}, table.rows[: len(texts)]), order)
        for texts in (
            pc.utf8_rtrim(dates.dictionary, ","),
            pc.binary_join_element_wise("1970-01-01", clocks.dictionary, " "),
        )
    )
    on_day = microseconds(times)[clocks.indices.to_numpy()]
    return as_times(microseconds(days)[dates.indices.to_numpy()] + on_day, times.tz)


def _is_compact(texts: list[str]) -> bool:
    form = r"(19|20)\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
    return 2 * sum(bool(re.fullmatch(form, text)) for text in texts) > len(texts)


def _formatted(table: Table, form: str) -> pd.DatetimeIndex:
    texts: pa.Array = table.columns["time"]
    try:
        times = pd.to_datetime(texts.to_pylist(), format=form, errors="coerce", utc="%z" in form)
    except (ValueError, re.error) as error:
        raise bad_input(table.file, "", f"time_format {form!r} cannot be used: {error}") from None
    _complain(table, np.asarray(times.isna()), texts, f"does not fit {form!r}")
    return times


def _counted(table: Table, settings: TableSettings) -> pd.DatetimeIndex:
    numbers, _ = Numbers(table, settings.decimal).read("time")
    _complain(table, ~np.isfinite(numbers), table.columns["time"], "is not a time")
    middle = np.median(numbers)
    fitting = [kind for kind, (low, high, _, _) in _COUNTS.items() if low <= middle <= high]
    if fitting == ["serial"] and not np.any(numbers % 1):
        fitting = []  # whole numbers of this size may as well be seconds
    kind = settings.time_format or next(iter(fitting), None)
    if kind is None:
        cause = "the times are plain numbers, not such as 2024-01-31 18:00"
        advice = (
            "For meter data, name the column time_s if they are seconds, or use "
            f"{setting('time_format=serial', 'time_format=unix')}"
        )
        raise bad_input(table.file, f"row {table.rows[0]}", cause, advice)
    seconds = (numbers - _COUNTS[kind][3]) * _COUNTS[kind][2]
    _complain(table, np.abs(seconds) > 9e9, table.columns["time"], "is not a time")
    counted = np.round(seconds * 1000).astype(np.int64) * 1000
    return as_times(counted, None if kind == "serial" else dt.UTC)


def _spelled(table: Table, order: str | None) -> pd.DatetimeIndex:
    texts = pc.replace_substring_regex(pc.utf8_lower(table.columns["time"]), r"[\s\pZ]+", " ")
    if pc.any(pc.match_substring_regex(texts, r"^\d{8}")).as_py():
        for compact, spread in _COMPACT.items():
            texts = pc.replace_substring_regex(texts, compact, spread)
    matched = pc.extract_regex(texts, _SPELLING)
    parts = {field.name: part for field, part in zip(matched.type, matched.flatten(), strict=True)}
    year, month, day = _date(table, parts, order)
    hour, minute, second = (_each(parts[name], _figure) for name in ("hour", "minute", "second"))
    half = _each(parts["half"], {"": -1, "am": 0, "pm": 12}.get)
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & ((half < 0) | (hour <= 12))
    clock_s = np.where(half < 0, hour, hour % 12 + half) * 3600 + minute * 60 + second
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("M8[M]")
    dates = months.astype("M8[D]") + (np.where(valid, day, 1).astype(np.int64) - 1)
    valid &= (dates.astype("M8[M]") == months) & (minute < 60) & (second < 61) & (clock_s <= 86400)
    hint = "is not a date and time such as 2024-01-31 18:00"
    if 2 * valid.sum() <= len(valid):  # then the spelling is at fault, and not a few cells
        advice = f"For meter data, name another spelling with {setting('time_format=%Y...')}"
    else:
        advice = SKIP_ADVICE
    _complain(table, ~valid, table.columns["time"], hint, advice)
    clock = dates.astype("M8[us]").view(np.int64) + np.round(clock_s * SECOND).astype(np.int64)
    return _with_offsets(table, clock, _each(parts["zone"], _offset_s))


def _each(part: pa.Array, read: Callable[[str], float | None]) -> Array:
    """`read` of every cell, called once for each distinct one."""
    coded = part.fill_null("").dictionary_encode()
    return np.array(list(map(read, coded.dictionary.to_pylist())), float)[coded.indices.to_numpy()]


def _figure(text: str) -> float:
    return _MONTHS.get(text[:3], 0) if text.isalpha() else float(text.replace(",", ".") or 0)


def _offset_s(zone: str) -> float:
    if found := re.search(r"([-+])(\d\d??):?(\d\d)?$", zone):
        offset_s = int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
        return offset_s if abs(offset_s) < 86400 else np.nan
    return _ZONES_H.get(zone, np.nan) * 3600


def _date(
    table: Table, parts: dict[str, pa.Array], order: str | None
) -> tuple[Array, Array, Array]:
    a, b, c = (_each(parts[name], _figure) for name in "abc")
    a_named, b_named = (_each(parts[name], str.isalpha) > 0 for name in "ab")
    a_digits, c_digits = (_each(parts[name], len) for name in "ac")
    year_first = ~a_named & ((a_digits == 4) | ((order == "ymd") & (c_digits < 4)))
    unclear = ~(year_first | a_named | b_named) & (a_digits > 0)
    if order is None and unclear.any():
        order = _order(table, a, b, unclear, dotted=_each(parts["mark"], ".".__eq__) > 0)
    month_first = a_named | (unclear & (order == "mdy"))
    year = np.where(year_first, a, c)
    short = np.where(year_first, a_digits, c_digits) == 2
    year = np.where(short, year + np.where(year < 70, 2000, 1900), year)
    day = np.where(year_first, c, np.where(month_first, b, a))
    return year, np.where(month_first, a, b), day


def _order(table: Table, a: Array, b: Array, unclear: Mask, dotted: Mask) -> str:
    day_first, month_first = np.sum(unclear & (a > 12)), np.sum(unclear & (b > 12))
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    differing = np.flatnonzero(unclear & (a != b) & ~dotted)  # with dots the day comes first
    if not len(differing):
        return "dmy"
    cause = (
        f"{table.columns['time'][differing[0]].as_py()!r} is ambiguous: is the day or the month "
        "first? Write dates as 2024-01-31, or for meter data use "
        + setting("date_order=dmy", "date_order=mdy")
    )
    raise bad_input(table.file, f"row {table.rows[differing[0]]}", cause)


def _with_offsets(table: Table, clock: Indices, offset_s: Array) -> pd.DatetimeIndex:
    plain = np.isnan(offset_s)
    if plain.all():
        return as_times(clock)
    few_plain = 2 * plain.sum() <= len(plain)
    cause = f"has {'no' if few_plain else 'an'} offset from UTC, unlike the other times"
    _complain(table, plain if few_plain else ~plain, table.columns["time"], cause)
    zone = dt.UTC if np.ptp(offset_s) else dt.timezone(dt.timedelta(seconds=offset_s[0]))
    return as_times(clock - offset_s.astype(np.int64) * SECOND, zone)


def _complain(
    table: Table, wrong: Mask, texts: pa.Array | None, cause: str, advice: str = ""
) -> None:
    problems = Problems(table.file)
    places = np.flatnonzero(wrong)
    for at in places[:_MOST_LISTED]:
        text = "" if texts is None else texts[at].as_py()
        said = (f"{text[:60]!r} {cause}", advice) if text else ("has no time", "")
        problems.add(f"row {table.rows[at]}", *said)
    if len(places) > _MOST_LISTED:
        problems.add("", f"and so on, for {len(places) - _MOST_LISTED:,} more times")
    problems.raise_if_any()
