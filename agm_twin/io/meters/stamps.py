"""Which columns of a table hold the times, and what their headers and forms say about them."""

# ruff: noqa: RUF001 (other scripts are meant)

import re
from datetime import UTC, tzinfo
from itertools import chain

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agm_twin.core.arrays import Indices
from agm_twin.core.errors import InputError, bad_input
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.tables.cells import Table, key_of
from agm_twin.io.tables.settings import setting, zone_of
from agm_twin.metering.pace import DAY

STAMPS = (
    *("time_s", "timestamp", "datetime", "date_time", "date/time", "time_stamp", "zeitstempel"),
    *("zeitpunkt", "datum/zeit", "datum/uhrzeit", "tidspunkt", "ts", "time_utc", "timestamp_utc"),
)
DATES = ("date", "datum", "dato", "day", "data", "fecha", "дата", "日期")
CLOCKS = ("time", "uhrzeit", "zeit", "tid", "clock", "heure", "hora", "czas", "время", "时间")
_STARTS = ("start", "from", "anfang", "beginn", "von", "fra", "start_time", "zeit_von")
_ENDS = ("end", "to", "ende", "bis", "til", "end_time", "zeit_bis")
_HOURS = ("hour_ending", "he", "hour", "hr", "stunde", "std", "godzina", "час")
_ELAPSED = ("t", "elapsed", "elapsed_time", "runtime", "laufzeit", "messzeit", "sim_time")
_SECONDS_IN = {
    1e-3: "ms|msec|milliseconds",
    1.0: r"s|se[ck]s?\.?|seconds?|sekunde[nr]|с|сек|秒",
    60.0: r"mins?\.?|minute[sn]|мин",
    3600.0: r"h|hrs?|hours|std\.?|stunden|ч",
}
_UNIT = rf"[\s_,/\[({{（]+(?:in[ _])?({'|'.join(_SECONDS_IN.values())})[\])}}）]?$"
_ZONE = r"(?<![a-z])(?:utc|gmt) ?(?:([-+]\d\d?)(?::?(\d\d))?)?(?![a-z])"
_END_WORDS = re.compile(r"(?<![a-z])(end(e|ing|time|zeit)?|bis|to|til|slut|fin|he|конец)(?![a-z])")
_START_WORDS = re.compile(r"start|from|begin|anfang|von|fra")
_CLOCK_FORM = r"^\d\d?[:.]\d\d([:.]\d\d\S*)?( ?[aApP][mM])?( ?[-–] ?\d.*)?$|^1899|^1900"


def time_columns(table: Table) -> list[str]:
    """The column of stamps, or those of the date and of the clock."""
    date, clock, stamp = (_find(table, names) for names in (DATES, CLOCKS, STAMPS))
    dated = [name for name in table.columns if _holds(table, name, r"^\d+[-./]\w+[-./]\d")]
    if date and not (stamp or _holds(table, date, r".*\d:\d\d(?<!00:00)")):
        usual = (_find(table, names) for names in (CLOCKS, _STARTS, _ENDS, _HOURS))
        colons = (name for name in table.columns if _holds(table, name, r"\d\d?:\d\d"))
        for beside in filter(None, chain(usual, colons)):
            if _holds(table, beside, _CLOCK_FORM):
                return [date, beside]
        hours = _find(table, (*_HOURS, *CLOCKS))
        if hours and date in dated and _holds(table, hours, r"\d\d?$", numbers=True):
            return [date, hours]
    if clock and _holds(table, clock, _CLOCK_FORM):
        if date:
            return [date, clock]
        clock = None if stamp else clock
    if found := (table.find(["time"]) and clock) or stamp or clock or date or [*dated, None][0]:
        return [found]
    if (elapsed := _find(table, _ELAPSED)) and seconds_in_unit(table, elapsed):
        return [elapsed]
    cause = (
        f"has no column 'time' or 'time_s' among {', '.join(map(repr, list(table.columns)[:8]))}. "
        f"Name the one with the times: {setting('time=NAME')}"
    )
    raise bad_input(table.file, "header", cause)


def has_times(table: Table, mapping: Mapping) -> bool:
    try:
        return bool(mapping.time or time_columns(table))
    except InputError:
        return False


def seconds_in_unit(table: Table, name: str) -> float | None:
    """What 1 means in a column of elapsed time. None for any other column."""
    said = re.search(_UNIT, key_of(name)) or re.search(_UNIT, f" {table.units.get(name)}".lower())
    if said is None:
        return None
    seconds = next(size for size, form in _SECONDS_IN.items() if re.fullmatch(form, said[1]))
    # Thirteen digits of milliseconds count from 1970.
    plain = _holds(table, name, r"-?\d{1,10}([.,]\d*)?([eE].*)?$", numbers=True)
    return seconds if plain or key_of(name) == "time_s" else None


def stated_zone(table: Table, names: list[str]) -> tzinfo | None:
    """UTC, or a fixed offset from it, if a header or the row of units names that."""
    said = " ".join(f"{name} {table.units.get(name, '')}" for name in names)
    found = re.search(_ZONE, re.sub(r"(?<=[a-z])(?=UTC)", " ", said).lower())
    if found is None or (found[1] and abs(int(found[1])) > 14):
        return None
    return zone_of(f"{found[1]}:{found[2] or '00'}") if found[1] and int(found[1]) else UTC


def why_ends(table: Table, names: list[str]) -> str:
    """What shows that the stamps mark the ends of their intervals, if anything does."""
    header = " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) for name in names).lower()
    if _END_WORDS.search(header) and not _START_WORDS.search(header):
        return f"the column is called {names[-1]!r}"
    texts = table.columns[names[-1]]
    if isinstance(texts, pd.DatetimeIndex):
        return ""
    if not isinstance(texts, pa.Array):
        texts = pa.array(texts, from_pandas=True).cast(pa.string())
    texts = texts.dictionary if isinstance(texts, pa.DictionaryArray) else texts
    if len(names) == 2:
        form = r"^{}([:.]00)*$"
    else:
        form = r"^(\d+[-./]\w+[-./]\d+,?[ T_]+{0}([:.]00)*([Z+ ][^-]*)?|(19|20)\d{{6}}{0}(00)*)$"
    late, early = (form.format(hour) for hour in ("24", "0?0"))
    if not pc.any(pc.match_substring_regex(texts, late)).as_py():
        return ""
    return "" if pc.any(pc.match_substring_regex(texts, early)).as_py() else "days end at 24:00"


def may_be_ends(clock: Indices) -> bool:
    """Whether the stamps cover whole days, but one step late."""
    first, last = clock.min(), clock.max()
    if last % DAY or not first % DAY:
        return False
    return bool(clock[clock > first].min() - first == first % DAY < last - first)


def _find(table: Table, names: tuple[str, ...]) -> str | None:
    bare = (name for name in table.columns if len(name) < 60 and _bare(name) in names)
    return table.find(names) or next(bare, None)


def _bare(header: str) -> str:
    """Without a unit, a zone or anything else in brackets."""
    key = key_of(header)
    if not key.startswith((*STAMPS, *DATES, *CLOCKS, *_STARTS, *_ENDS, *_HOURS, *_ELAPSED)):
        return key
    return re.sub(rf"{_UNIT}|[\[({{（].*|{_ZONE}", "", key).strip("_,")


def _holds(table: Table, name: str, form: str, *, numbers: bool = False) -> bool:
    column = table.columns[name]
    if isinstance(column, pa.Array):
        return bool(re.match(form, column[0].as_py() or ""))
    if isinstance(column, pd.DatetimeIndex):
        return bool(re.match(form, str(column[0])))
    return numbers and bool(re.match(form, f"{column[0]:.15g}"))
