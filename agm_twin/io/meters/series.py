"""A series from a file, a folder of files or a DataFrame, through a mapping if there is one."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.core.quantities import quantity_names
from agm_twin.core.wording import listed
from agm_twin.io.meters.layout import MeterTable, files_left_aside, open_tables
from agm_twin.io.meters.mapping import Mapping, MappingLike, own_column, read_mapping
from agm_twin.io.meters.order import OUTSIDE, Tally, by_pace, each_time_once, in_order
from agm_twin.io.meters.streams import Axis, Stream, joined
from agm_twin.io.meters.table_reader import TableReader
from agm_twin.io.meters.time_grid import common_pace, grid_over, refuse_strays
from agm_twin.io.tables.settings import setting
from agm_twin.metering.counters import falls_often
from agm_twin.metering.pace import SECOND, Pace, find_pace, logs_changes, off_grid, snapped
from agm_twin.metering.readings import FIELDS
from agm_twin.metering.rows import Spans, TimeGrid, combined, to_rows
from agm_twin.metering.timeseries import Blanked, Series
from agm_twin.metering.values import Cleaner

SeriesLike: TypeAlias = Series | pd.DataFrame | Path | str
_USUAL_HOLD_S = 86400.0  # a set-point rests through a night, but hardly for longer
_SHOWS_A_CLOCK = 20  # readings


class UnmappedError(InputError):
    """No column is in our format, and no mapping says what they are."""


def read_series(
    source: SeriesLike,
    mapping: MappingLike = None,
    *,
    nodes: Sequence[str] = (),
    lone_step_s: float = 3600.0,
    partial: bool = False,
    finest: bool = False,
) -> Series:
    """The readings on one regular grid, in our names and units.

    Headers in another letter case find these `nodes`. A single row is given `lone_step_s`. With
    `partial`, as for a plan, the mapping was made for another series: this one may lack some of its
    columns, or be in our own format. With `finest`, mixed steps give the shortest.
    """
    if isinstance(source, Series):
        return source
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError(f"a series must be a path or a DataFrame, not {type(source).__name__}")
    mapping = read_mapping(mapping)
    if partial and mapping.columns:
        with suppress(InputError):
            own = Mapping(timezone=mapping.timezone)
            return read_series(source, own, nodes=nodes, lone_step_s=lone_step_s)
    source = source if isinstance(source, pd.DataFrame) else Path(source)
    name = "the series" if isinstance(source, pd.DataFrame) else str(source)
    tally: Counter[str] = Counter()
    streams, notes, flags = _streams(source, name, mapping, nodes, partial, tally)
    columns = list(dict.fromkeys(s.target.column for stream in streams for s in stream.signals))
    streams = [in_order(stream, mapping, tally) for stream in joined(streams)]
    streams = [part for stream in streams if len(stream.times) for part in by_pace(stream)]
    if not streams:
        raise bad_input(name, "", "has no rows between `start` and `end`")
    paces = _paces(streams, mapping, round(lone_step_s * SECOND))
    if finest and not mapping.step:
        shortest = min(step for pace in paces for step in pace.steps or [pace.step])
        mapping = mapping.model_copy(update={"step": shortest / SECOND})
    series = _on_one_grid(streams, paces, name, columns, mapping, tally)
    notes += [f"{count:,} row{'s' * (count > 1)} {what}" for what, count in tally.items()]
    if mapping.ambient_c is not None:
        notes += ["the constant `ambient_c` replaces the column"] * ("ambient_c" in series.values)
        series.values["ambient_c"] = mapping.ambient_c
    if series.nodes():
        notes += series.stand_in_notes("ambient_c")
    return replace(series, notes=(*notes, *series.notes), flags=(*flags, *series.flags))


def _streams(
    source: pd.DataFrame | Path,
    name: str,
    mapping: Mapping,
    nodes: Sequence[str],
    partial: bool,
    tally: Counter[str],
) -> tuple[list[Stream], list[str], list[Blanked]]:
    problems = Problems(name)
    tables = open_tables(source, mapping, problems)
    streams: list[Stream] = []
    readers = (TableReader(table, mapping, nodes) for table in tables)
    ignored, flags = files_left_aside(source, mapping), []
    said: dict[str, list[str]] = {}
    for reader in readers:
        with problems.collecting():
            streams += reader.streams()
        ignored += reader.ignored
        flags += reader.flags
        tally.update({OUTSIDE: reader.outside} if reader.outside else {})
        for note, column in reader.notes:
            said.setdefault(note, []).append(column)
    if not problems:
        _check_use(streams, tables, [] if partial else list(mapping.columns), problems)
    for stream in streams:
        if str(stream.axis) != str(streams[0].axis):
            cause = f"has {stream.axis}, but {streams[0].files[0]} has {streams[0].axis}"
            problems.add("", f"{cause}. Give --timezone", file=stream.files[0])
    problems.raise_if_any()
    shapes = "; ".join(dict.fromkeys(table.shape for table in tables))
    notes = [f"{len(tables)} files, {shapes}"] if len(tables) > 1 else [shapes] * (shapes != "wide")
    notes += dict.fromkeys(note for table in tables for note in table.table.notes)
    notes += [f"{note}: {listed(names)}" if any(names) else note for note, names in said.items()]
    for column in quantity_names(per_node=False):
        sensors = {
            s.owner: s.name for each in streams for s in each.signals if s.target.column == column
        }
        if len(sensors) > 1:
            notes.append(
                f"{column} is the mean of {len(sensors)} sensors: {listed(sensors.values())}"
            )
    return streams, notes + [f"not used: {listed(ignored, 40)}"] * bool(ignored), flags


def _check_use(
    streams: list[Stream], tables: list[MeterTable], rules: list[str], problems: Problems
) -> None:
    targets = [signal.target for stream in streams for signal in stream.signals]
    headers = [name for table in tables for group in table.groups for name in group.signals]
    for key in sorted(set(rules) - {target.rule for target in targets}):
        cause = (
            f"the mapping names it, but no column or tag fits.{did_you_mean(key, headers[:2000])}"
        )
        problems.add(key, cause)
    own = {own_column(target.column) for target in targets}
    weather = set(quantity_names(per_node=False)) - set(FIELDS)
    # The weather alone is a series, but beside unknown columns it is a sign of no mapping.
    mapped = any(target.rule for target in targets)
    if not problems and not mapped and (not own or own - weather == {None}):
        cause = (
            f"no column is named like <node>.supply_c (there are: {listed(headers)}). Tie them to "
            "nodes with --mapping; `agm-twin check PATH --draft mapping.toml` drafts that file"
        )
        raise UnmappedError(bad_input(problems.file, "header", cause).problems)


def _paces(streams: list[Stream], mapping: Mapping, lone: int) -> list[Pace]:
    """If one meter logs only its changes, so does each of the others that shows no clock."""
    found = [find_pace(stream.times, clock=not stream.axis.seconds) for stream in streams]
    step = round((mapping.step or 0) * SECOND)
    usual = step or next((pace.step for pace in found if pace), lone)
    paces = [p or Pace(usual, int(s.times[0]) % usual) for p, s in zip(found, streams, strict=True)]
    if mapping.hold is not None:
        held = [mapping.hold > 0] * len(streams)
    else:
        held = [
            len(s.signals) == 1
            and not s.targets[0].amount
            and logs_changes(s.times, s.values[0], p)
            for s, p in zip(streams, paces, strict=True)
        ]
        clocked = [
            p.regular and len(s.times) >= _SHOWS_A_CLOCK
            for s, p in zip(streams, paces, strict=True)
        ]
        held = [own or (any(held) and not clock) for own, clock in zip(held, clocked, strict=True)]
    hold = round((mapping.hold or _USUAL_HOLD_S) * SECOND)
    return [replace(p, hold=hold) if own else p for p, own in zip(paces, held, strict=True)]


def _on_one_grid(
    streams: list[Stream],
    paces: list[Pace],
    name: str,
    columns: list[str],
    mapping: Mapping,
    tally: Tally,
) -> Series:
    step = round(mapping.step * SECOND) if mapping.step else None
    refuse_strays(streams, step or min(pace.step for pace in paces))
    common = common_pace(streams, paces, step)
    parts: list[tuple[Stream, Spans]] = []
    flags: list[Blanked] = []
    for stream, pace in zip(streams, paces, strict=True):
        meant = snapped(stream.times, pace)
        fits = pace.step == common.step and not off_grid(meant, pace.step, common.phase).any()
        flags += stream.flags(Cleaner(stream.targets).clean(stream.values, averaged=not fits))
        stream = _with_true_counters(each_time_once(stream, meant, mapping.repeats, tally), tally)
        spans = Spans.of(stream.times, pace, common.step, ends=stream.axis.ends)
        parts.append((stream, spans))
    grid = grid_over(streams, [spans for _, spans in parts], common)
    values = _filled(grid, parts, columns, flags)
    file_rows = np.zeros(grid.rows, dtype=np.int64)
    if len(parts) == len(stream.files) == 1 and (places := spans.places_on(grid)) is not None:
        file_rows[places] = stream.rows
    frame = pd.DataFrame(values.T, columns=columns, copy=False)
    times, step_s = _times(streams[0].axis, grid)
    held = frozenset(t.column for each, spans in parts if spans.pace.hold for t in each.targets)
    return Series(name, times, step_s, frame, file_rows, _steps(paces, grid), tuple(flags), held)


def _times(axis: Axis, grid: TimeGrid) -> tuple[pd.Index, float]:
    """Even seconds come back as they were given, also where they are no whole microseconds."""
    given, times = axis.given_s, axis.index(grid.times)
    if given is None or len(given) != grid.rows or grid.rows < 2 or np.array_equal(given, times):
        return times, grid.step / SECOND
    step_s = (given[-1] - given[0]) / (grid.rows - 1)
    if np.abs(np.diff(given) * SECOND - grid.step).max() > 2:
        return times, grid.step / SECOND
    return pd.Index(given, name="time_s"), float(f"{step_s:.12g}")


def _with_true_counters(stream: Stream, tally: Tally) -> Stream:
    signals = list(stream.signals)
    for at, (signal, values) in enumerate(zip(stream.signals, stream.values, strict=True)):
        falls = falls_often(values) if signal.target.counter else np.empty(0, np.int64)
        if len(falls) and not signal.target.surely_counter:
            signals[at] = replace(signal, target=replace(signal.target, counter=False))
            tally[f"of {signal.name} taken to hold their own amounts, since they fall"] += len(
                values
            )
        elif len(falls):
            cause = (
                f"{signal.name} falls {len(falls):,} times, so it is no counter. If each row holds "
                "its own amount, add `counter = false` to it in the mapping"
            )
            raise stream.error(falls[0], cause)
    return replace(stream, signals=signals)


def _filled(
    grid: TimeGrid, parts: list[tuple[Stream, Spans]], columns: list[str], flags: list[Blanked]
) -> Array:
    """Columns by rows. What is left out on the way is added to `flags`."""
    values = np.empty((0, 0))
    position = {column: at for at, column in enumerate(columns)}
    several: dict[tuple[str, bool], list[Array]] = {}
    for stream, spans in parts:
        block, left_out = to_rows(spans, stream.values, stream.targets, grid)
        flags += stream.flags(left_out)
        names = [target.column for target in stream.targets]
        if len(parts) == 1 and names == columns:
            return block
        values = values if values.size else np.full((len(columns), grid.rows), np.nan)
        values[[position[name] for name in names]] = block
        for target, row in zip(stream.targets, block, strict=True):
            if target.shared or target.summed:
                several.setdefault((target.column, target.summed), []).append(row)
    for (name, summed), rows in several.items():
        if len(rows) > 1:
            values[position[name]] = combined(np.array(rows), summed=summed)
    return values


def _steps(paces: list[Pace], grid: TimeGrid) -> tuple[str, ...]:
    steps = sorted({step for pace in paces for step in pace.steps or [pace.step]})
    if hold := next((pace.hold for pace in paces if pace.hold), None):
        return (
            "read as a log of changes: a value holds until the next, but no longer than "
            f"{spoken(hold / SECOND)}. For another time, or for gaps: "
            + setting("hold=6h", "hold=0s"),
        )
    if any(not pace.regular and not pace.steps for pace in paces):
        return ("irregular times, averaged onto the grid",)
    if steps == [grid.step]:
        return ()
    return (
        f"steps of {listed([spoken(step / SECOND) for step in steps])}, averaged onto the grid",
    )


def spoken(seconds: float) -> str:
    """A step as it is written in a mapping."""
    size, unit = next(
        (size, unit)
        for size, unit in ((86400, "d"), (3600, "h"), (60, "min"), (1, "s"))
        if seconds % size == 0 or size == 1
    )
    return f"{seconds / size:g} {unit}"
