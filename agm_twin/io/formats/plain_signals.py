"""Weather or prices in any table, read by the rules for meters and through the same mappings."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.core.quantities import PRICE, QUANTITIES
from agm_twin.core.wording import listed
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import (
    Recording,
    Span,
    from_intervals,
    outside_note,
    refuse_mostly_impossible,
)
from agm_twin.io.meters.draft import guessed_quantities
from agm_twin.io.meters.layout import MeterTable, open_tables
from agm_twin.io.meters.mapping import Mapping, Rule, own_column
from agm_twin.io.meters.review import shown
from agm_twin.io.meters.series import read_series
from agm_twin.io.meters.units import split_unit, unit_of
from agm_twin.io.tables.cells import key_of
from agm_twin.metering.timeseries import Series

WEATHER = ("outdoor_c", "solar_w_m2")
GEOSPHERE = {"ttx": "outdoor_c", "tl": "outdoor_c", "cglo": "solar_w_m2"}


def read_weather_table(
    path: Path, timezone: str, mapping: Mapping, needed: Span | None = None
) -> Recording | None:
    """None if neither the table nor the mapping names any weather."""
    if not mapping.columns:
        found = _headers(_tables(path, mapping), (*WEATHER, "ambient_c"))
        rules = {header: Rule(to=name) for header, name in found.items()}
        if not rules:
            return None
        mapping = mapping.model_copy(update={"columns": rules})
    series = _read(path, timezone, mapping, needed)
    names = [name for name in WEATHER if name in series.values or series.stand_in(name)]
    used = [series.stand_in(name) or name for name in names]
    notes = (*_notes(series, used), *series.stand_in_notes("outdoor_c"))
    return Recording("table", "", {name: _signal(series, name) for name in names}, notes=notes)


def read_price_table(
    path: Path, timezone: str, mapping: Mapping, needed: Span | None = None
) -> Recording | None:
    """Each column of prices is a zone. None if neither the table nor the mapping names any."""
    rules = {key: rule for key, rule in mapping.columns.items() if rule.to == PRICE}
    if not mapping.columns:
        rules = dict.fromkeys(_headers(_tables(path, mapping), [PRICE]), Rule(to=PRICE))
    signals, notes = {}, []
    for key, rule in rules.items():
        series = _read(path, timezone, mapping.model_copy(update={"columns": {key: rule}}), needed)
        signals[key if own_column(key) else split_unit(key)[0]] = _signal(series, PRICE)
        notes += [
            n for n in _notes(series, [PRICE]) if not (n.startswith("not used") and len(rules) > 1)
        ]
    return Recording("table", "", signals, notes=tuple(dict.fromkeys(notes))) if rules else None


def table_kind(path: Path, mapping: Mapping) -> str | None:
    """ "weather" or "prices" if a table holds those, and nothing that looks like a meter."""
    if mapping.columns:
        named = {rule.to.rpartition(".")[2] for rule in mapping.columns.values()}
        kind = "prices" if named == {PRICE} else "weather" if named <= {*WEATHER} else None
        return None if kind is None or _has_nodes(_tables(path, mapping)) else kind
    tables = _tables(path, mapping)
    found = set(_headers(tables, (*WEATHER, PRICE)).values())
    guessed = {name for name in guessed_quantities(tables, mapping) if name not in found}
    if "outdoor_c" in found:
        return None if guessed - {"ambient_c", *WEATHER} else "weather"
    # Power stations' output and the traded volume often stand beside the prices.
    return (
        "prices"
        if PRICE in found and guessed <= {"heat_kw", "flow_kg_s"} and not _has_nodes(tables)
        else None
    )


def _tables(path: Path, mapping: Mapping) -> list[MeterTable]:
    problems = Problems()
    tables = open_tables(path, mapping, problems)
    problems.raise_if_any()
    return tables


def _has_nodes(tables: list[MeterTable]) -> bool:
    names = (name for table in tables for group in table.groups for name in group.signals)
    return any("." in (own_column(name, "any") or "") for name in names)


def _headers(tables: list[MeterTable], wanted: Collection[str]) -> dict[str, str]:
    """The headers or tags that hold one of these quantities, by their name or, for prices, unit."""
    found = {}
    for table in tables:
        geosphere = "station" in table.table.columns
        for group in table.groups:
            for header in group.signals:
                name, unit = split_unit(header)
                beside = group.units.get(header, "")
                units = (unit, beside, split_unit(beside)[1])
                priced = any(unit_of(QUANTITIES[PRICE], text) for text in units)
                own = own_column(header) or own_column(name) or (PRICE if priced else None)
                if (own := own or (GEOSPHERE.get(key_of(header)) if geosphere else None)) in wanted:
                    found[header] = own or ""
    return found


def _read(path: Path, timezone: str, mapping: Mapping, needed: Span | None) -> Series:
    """A fault outside the `needed` span costs only the rows outside it."""
    mapping = mapping.model_copy(update={"timezone": mapping.timezone or timezone})
    try:
        series = read_series(path, mapping, finest=True)
    except InputError as error:
        if needed is None or mapping.start or mapping.end:
            raise
        try:
            within = mapping.model_copy(update={"start": needed[0], "end": needed[1]})
            series = read_series(path, within, finest=True)
        except InputError:
            raise error from None
        series = replace(series, notes=(*series.notes, outside_note(error)))
    if not isinstance(series.times, pd.DatetimeIndex):
        raise bad_input(path, "", "has seconds, but needs dates and times")
    if len(series) < 2 and not mapping.step:
        raise bad_input(path, "", "needs at least two rows, to show its step")
    for flag in series.flags:
        if flag.kind.startswith("outside"):
            read = flag.rows + series.values[flag.column].count()
            refuse_mostly_impossible(path, flag.column, flag.rows, read)
    return series


def _signal(series: Series, name: str) -> Signal:
    """Rows that the file lacks become one gap."""
    assert isinstance(series.times, pd.DatetimeIndex) and series.file_rows is not None
    given = np.flatnonzero(series.file_rows) if series.file_rows.any() else slice(None)
    starts_s = cells.seconds(series.times)[given]
    return from_intervals(starts_s, starts_s + series.step_s, series.column(name)[given])


def _notes(series: Series, used: list[str]) -> list[str]:
    unused = [column for column in series.values if column not in used]
    left_out = [
        f"{flag.column}: {flag.rows:,} left out from {shown(flag.start)} on ({flag.kind})"
        for flag in series.flags
    ]
    aside = [f"not used: {listed(unused)}"] * bool(unused)
    return [*series.notes, *aside, *left_out]
