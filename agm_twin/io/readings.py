"""From a series to the readings that the aggregate model works on."""

from collections.abc import Sequence

import numpy as np

from agm_twin.agm.readings import Readings
from agm_twin.errors import Problems, did_you_mean
from agm_twin.io.timeseries import QUANTITIES, Series


def to_readings(
    series: Series, sources: str | Sequence[str], loads: Sequence[str] | None = None
) -> Readings:
    """The readings of these nodes. By default every other node with a `supply_c` is a load.

    Each source needs a `supply_c`. Loads that are named need no columns at all.
    """
    sources = tuple(dict.fromkeys([sources] if isinstance(sources, str) else map(str, sources)))
    metered = series.nodes("supply_c")
    problems = Problems(series.name)
    if not sources:
        problems.add("", "name at least one source")
    for source in sources:
        if source not in metered:
            known = f" Nodes that have one: {', '.join(metered[:20])}." if metered else ""
            hint = did_you_mean(source, set(metered) - {*sources, *(loads or ())}) or known
            problems.add(f"{source}.supply_c", f"the source {source!r} needs this column.{hint}")
    if loads is None:
        loads = [node for node in metered if node not in sources]
        if not loads:
            problems.add("", "there is no load: no node but the sources has a supply_c column")
    ambient_c = series.column("ambient_c")
    if not np.isfinite(ambient_c).any():
        problems.add(
            "ambient_c",
            "the temperature around the pipes is needed; a constant such as 10 will do",
        )
    problems.raise_if_any()
    nodes = (*sources, *loads)
    quantities = {quantity: series.array(nodes, quantity) for quantity in QUANTITIES}
    return Readings(sources, tuple(loads), series.step_s, ambient_c=ambient_c, **quantities)
