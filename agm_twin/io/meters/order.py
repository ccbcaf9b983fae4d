"""Putting a stream's rows in order: sorted, within the span asked for, each time once."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Indices
from agm_twin.core.wording import listed
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.meters.streams import Stream
from agm_twin.io.tables.settings import setting
from agm_twin.io.tables.zones import refuse_repeated_hour
from agm_twin.metering.pace import DAY, HOUR, Pace, find_pace

Tally = dict[str, int]  # how many rows each remark is about
OUTSIDE = "before `start` or from `end` on, and left out"
_SYSTEMATIC = 0.25  # of the rows: so many repeats are no slip of a logger
_LEAST_READINGS = 5  # to show a pace


def in_order(stream: Stream, mapping: Mapping, tally: Tally) -> Stream:
    first, end = stream.axis.span(mapping)
    inside = (stream.times >= first) & (stream.times < end)
    if not inside.all():
        tally[OUTSIDE] += int(np.sum(~inside))
        stream = stream.take(inside)
    if backwards := int(np.sum(np.diff(stream.times) < 0)):
        tally["out of order, and sorted"] += backwards
        order = np.argsort(stream.times, kind="stable")
        for array in (stream.times, stream.origins, stream.rows, *stream.values):
            array[:] = array[order]  # in place, as a year of meters fills gigabytes
    return stream


def by_pace(stream: Stream) -> list[Stream]:
    """Splits off the columns that are filled only now and then, at a pace of their own."""
    clock = not stream.axis.seconds
    patterns: dict[bytes, list[int]] = {}
    for at, values in enumerate(stream.values):
        known = ~np.isnan(values)
        sparse = _LEAST_READINGS <= known.sum() <= 0.55 * len(known)
        patterns.setdefault(known.tobytes() if sparse else b"", []).append(at)
    whole = find_pace(stream.times, clock=clock) if any(patterns) else None
    rest, parts = patterns.pop(b"", []), []
    for pattern, columns in patterns.items():
        part = _columns(stream, columns).take(np.frombuffer(pattern, dtype=bool))
        own = find_pace(part.times, clock=clock)
        if whole and own and (not whole.regular or _is_slower(part, own, whole)):
            parts.append(part)
        else:
            rest += columns
    return [*([_columns(stream, rest)] if rest else []), *parts] if parts else [stream]


def _is_slower(part: Stream, own: Pace, whole: Pace) -> bool:
    complete = len(part.times) * own.step >= 0.8 * np.ptp(part.times)
    return own.regular and own.step > whole.step and bool(complete)


def _columns(stream: Stream, chosen: list[int]) -> Stream:
    signals = [stream.signals[at] for at in chosen]
    return replace(stream, signals=signals, values=stream.values[chosen])


def each_time_once(stream: Stream, meant: Indices, repeats: str | None, tally: Tally) -> Stream:
    """At the times that were `meant`. Only rows with the very same stamp must agree."""
    if not (stream.axis.seconds or stream.axis.zone or repeats):
        refuse_repeated_hour(meant, stream.files[0], stream.rows)
    # A step such as 1/3 s is no whole number of microseconds, so its grid drifts by one a row.
    if moved := int(np.sum(np.abs(meant - stream.times) > len(meant))):
        tally["a little off the grid, and moved onto it"] += moved
    meant = meant[np.diff(stream.times, prepend=stream.times[0] - 1) > 0]
    stream = _merged(stream, repeats, tally)
    return _merged(replace(stream, times=meant), repeats or "mean", tally)


def _advice_on_repeats(stream: Stream, at: int, same: Indices, clashes: int) -> str:
    """Merging is advised only for a few rows, since many are more likely another meter's."""
    signal, files = (
        stream.signals[at],
        [PurePath(stream.files[o]).name for o in stream.origins[same]],
    )
    if clashes < max(2, _SYSTEMATIC * len(np.unique(stream.times))):
        plain = not (stream.axis.seconds or stream.axis.zone)
        zone = "If clocks went back, give --timezone. " * plain
        merge = setting("repeats=mean", "repeats=first", "repeats=last")
        return f"{zone}If such rows are versions of one reading, merge them: {merge}"
    if len(set(files)) > 1:
        return (
            f"It stands in {listed(files, prose=True)}, and {clashes:,} times differ. Say what it "
            f'is in each file, with keys such as "{files[0]}:{signal.name}" under [columns] in the '
            "mapping, in place of the one for all files. Parts of one whole take `sum = true`"
        )
    among = f" (one of {listed(signal.unused)})" if signal.unused else ""
    if np.diff(np.unique(stream.times)).min(initial=DAY) >= DAY - HOUR:
        return (
            f"So are {clashes:,} dates. If another column{among} holds the hour, name both in a "
            f'mapping, as in time = ["Date", "Hour"]. If it names the meter: {setting("node=NAME")}'
        )
    return (
        f"So are {clashes:,} times, so the rows seem to be those of several meters. Name the "
        f"column that tells them apart{among}: {setting('node=NAME')}. If there is none, export "
        "the full times, or a file for each meter"
    )


def _merged(stream: Stream, repeats: str | None, tally: Tally) -> Stream:
    """Rows for the same time may fill each other's empty cells, but must not disagree."""
    again = np.diff(stream.times, prepend=stream.times[0] - 1) == 0
    if not again.any():
        return stream
    tally["repeated, and merged"] += int(again.sum())
    merged = stream.take(~again)
    involved = np.flatnonzero(again | np.roll(again, -1))
    places = (np.cumsum(~again) - 1)[involved]
    versions = pd.DataFrame(stream.values[:, involved].T).groupby(places)
    low, high = versions.min().to_numpy(), versions.max().to_numpy()
    if repeats is None and np.any(low < high):
        repeat, at = np.argwhere(low < high)[0]
        same = involved[places == np.unique(places)[repeat]]
        last, clashes = same[-1], int((low < high).any(axis=1).sum())
        advice = f"{stream.signals[at].name} is {low[repeat, at]:g} and {high[repeat, at]:g}. "
        advice += _advice_on_repeats(stream, at, same, clashes)
        cause = f"{stream.axis.at(stream.times[last])} is repeated with different values"
        raise stream.error(last, cause, advice)
    chosen = versions.agg(repeats or "first").to_numpy()
    merged.values[:, np.unique(places)] = np.where(low == high, low, chosen).T
    return merged
