"""What `check` says about a series: its extent, its columns, and what is wrong with them."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from agm_twin.core.errors import did_you_mean
from agm_twin.core.quantities import quantity_names
from agm_twin.core.wording import listed
from agm_twin.io.meters.mapping import own_column
from agm_twin.io.meters.series import spoken
from agm_twin.metering.gaps import runs
from agm_twin.metering.screen import screen
from agm_twin.metering.timeseries import Series

_USUALLY_BELOW_C = 140  # few networks run hotter, but most do in °F
_FLAG_COLUMNS = ["column", "kind", "start", "end", "rows"]


def facts(series: Series) -> dict[str, str]:
    zone = getattr(series.times, "tz", None)
    kind = (
        "seconds" if series.times.name == "time_s" else f"{zone or 'a plain clock, no time zone'}"
    )
    empty = series.values.dropna(axis=1, how="all").isna().to_numpy()
    if "ambient_c" in series.values and series.values["ambient_c"].nunique() == 1 < empty.shape[1]:
        empty = series.values.drop(columns="ambient_c").isna().to_numpy()  # it may be a constant
    starts, stops = runs(empty.all(axis=1))
    inner = series.values.iloc[:-1].isna().sum()  # a counter has no rate in the last row
    partly = [f"{column} ({rows:,})" for column, rows in inner[inner > 0].items()]
    gaps = (
        f"none in all columns at once; rows are missing in {listed(partly, 4)}"
        if partly
        else "none"
    )
    if len(starts):
        at = np.argmax(stops - starts)
        longest = spoken((stops[at] - starts[at]) * series.step_s)
        gaps = (
            f"{len(starts):,}, with {np.sum(stops - starts):,} rows in all; the longest is "
            f"{longest} from {shown(series.times[starts[at]])}"
        )
    return {
        "span": f"{shown(series.times[0])} to {shown(series.times[-1])} ({kind})",
        "step": f"{spoken(series.step_s)}, {len(series):,} rows",
        "nodes": listed(series.nodes()),
        "gaps": gaps,
    }


def shown(time: pd.Timestamp | float) -> str:
    if isinstance(time, pd.Timestamp):
        return time.strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00")
    return f"{time:.12g} s"


def column_table(series: Series) -> pd.DataFrame:
    """The range of each column shows a wrong unit at a glance."""
    values = series.values
    measures = {"rows": values.count(), "lowest": values.min(), "mean": values.mean()}
    return pd.DataFrame(measures | {"highest": values.max()}).reset_index(names="column")


def advice(series: Series) -> list[str]:
    notes, unused = [], []
    for column in series.values:
        node, _, quantity = column.rpartition(".")
        if not own_column(column):
            hint = did_you_mean(quantity, quantity_names(per_node=bool(node)))
            notes += [f"{column} is not a quantity that we use.{hint}"] * bool(hint)
            unused += [column] * (not hint)
        elif not series.values[column].count():
            notes.append(f"{column} has no values")
        elif column.endswith("_c") and series.values[column].median() > 200:
            notes.append(f"{column} is too hot for °C: is it in K? Or °F? A mapping converts it")
        elif column.endswith("supply_c") and series.values[column].median() > _USUALLY_BELOW_C:
            notes.append(f"{column} is very hot for °C: is it in °F? A mapping converts it")
    notes += [f"not used: {listed(unused, 40)}"] * bool(unused)
    if "ambient_c" not in series.values and not series.stand_in("ambient_c"):
        notes.append(
            "there is no ambient_c or outdoor_c, which most commands need. For temperatures in "
            "buried pipes, --read ambient_c=10 will do"
        )
    return notes


def likely_source(series: Series) -> list[str]:
    """The hottest node, for want of a named source."""
    nodes = series.nodes("supply_c")
    hot_c = pd.DataFrame(series.array(nodes, "supply_c"), columns=nodes).quantile(0.75).dropna()
    return [hot_c.idxmax()] if len(hot_c) else []


def flag_table(series: Series, sources: Sequence[str]) -> pd.DataFrame:
    """What the reader left out and what a fit would, by column and kind."""
    found = [astuple(flag) for flag in series.flags]
    if sources:
        readings = series.readings(sources, [n for n in series.nodes() if n not in sources])
        flags = [f for f in screen(readings)[1] if f.kind != "gap" and f.sensor in series.values]
        starts = series.times[[flag.start for flag in flags]]
        ends = series.times[[flag.stop - 1 for flag in flags]]
        found += [
            (flag.sensor, flag.kind, start, end, flag.stop - flag.start)
            for flag, start, end in zip(flags, starts, ends, strict=True)
        ]
    grouped = pd.DataFrame(found, columns=_FLAG_COLUMNS).groupby(["column", "kind"], as_index=False)
    return grouped.agg({"start": "min", "end": "max", "rows": "sum"})
