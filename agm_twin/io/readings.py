"""From a series to the readings that the aggregate model works on."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import Flag
from agm_twin.metering.timeseries import Series


def node_names(given: str | Sequence[str]) -> list[str]:
    """One name or several, each once and as text, since nodes are often numbered."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(dict.fromkeys(map(str, given if several else [given])))


def to_readings(
    series: Series,
    sources: str | Sequence[str],
    loads: Sequence[str] | None = None,
    *,
    heat_suffices: bool = False,
) -> Readings:
    """The readings of these nodes. By default every other node with a `supply_c` is a load.

    Each source needs a `supply_c`. Loads that are named need no columns at all. With
    `heat_suffices`, as for a forecast of heat, sources that all have a `heat_kw` need nothing else.
    """
    sources = tuple(node_names(sources))
    metered = series.nodes("supply_c")
    problems = Problems(series.name)
    if not sources:
        problems.add("", "name at least one source")
    by_heat = heat_suffices and set(sources) <= set(series.nodes("heat_kw"))
    for source in sources:
        if source not in metered and not by_heat:
            known = f" Nodes that have one: {', '.join(metered[:20])}." if metered else ""
            hint = did_you_mean(source, set(metered) - {*sources, *(loads or ())}) or known
            problems.add(f"{source}.supply_c", f"the source {source!r} needs this column.{hint}")
    if loads is None:
        loads = [node for node in metered if node not in sources]
        if not loads and not by_heat:
            problems.add("", "there is no load: no node but the sources has a supply_c column")
    if not np.isfinite(series.column("ambient_c")).any():
        problems.add(
            "ambient_c",
            "the temperature around the pipes is needed, or else outdoor_c. For temperatures in "
            "buried pipes a constant such as 10 will do, but not for a forecast of heat",
        )
    problems.raise_if_any()
    return series.readings(sources, loads)


def flag_table(series: Series, flags: list[Flag]) -> pd.DataFrame:
    """What the screen and the reader found, a row for each spell."""
    found = pd.DataFrame(flags, columns=Flag._fields)
    start, stop = (found[name].to_numpy(np.int64) for name in ("start", "stop"))
    found = found[["sensor", "kind"]].assign(
        start=series.times_at(start), end=series.times_at(stop), rows=stop - start
    )
    # The reader has blanked some placeholders already, and says only how many and between when.
    gaps = found[found["kind"] == "gap"]
    for blanked in series.flags:
        if blanked.kind == "placeholder":
            own = gaps[gaps["sensor"] == blanked.column]
            own = own[(own["end"] > blanked.start) & (own["start"] <= blanked.end)]
            only = own["rows"].sum() <= blanked.rows
            found.loc[own.index, "kind"] = "placeholder" if only else "gap or placeholder"
    return found
