"""The set-points of a pandapipes network's sources and loads, as a series."""

import math

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.quantities import QUANTITIES
from agm_twin.io.formats.draft import steady_day
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import Elements, PandaNet
from agm_twin.io.formats.pandapipes_links import KJ_KG_K, ZERO_C_K
from agm_twin.io.formats.pandapipes_sides import STILL_KG_S, Terminal

_DEFAULT_AMBIENT_K = 293.15
_LEAST_RETURN_C = 30.0  # to which `simulate` lets a load cool its water, unless it is told more


def ambient_c(net: PandaNet, pipes: Elements, notes: Notes) -> float:
    default_k = net.mapping("user_pf_options").get("ambient_temperature")
    default_k = default_k if isinstance(default_k, int | float) else _DEFAULT_AMBIENT_K
    each_c = pipes.numbers("text_k", default=default_k) - ZERO_C_K
    if not len(pipes):
        return default_k - ZERO_C_K
    absurd = each_c < QUANTITIES["ambient_c"].limits[0]
    notes.about(
        pipes.labels(absurd),
        f"pandapipes takes an ambient temperature text_k of {each_c.min() + ZERO_C_K:g} K as it "
        f"stands, and so loses far too much heat. The series has {default_k - ZERO_C_K:g} °C for",
    )
    each_c[absurd] = default_k - ZERO_C_K
    mean_c = float(np.average(each_c, weights=np.abs(pipes.numbers("length_km")) + 1e-12))
    if np.ptp(each_c) > 0.01:
        notes.append(
            f"The pipes' ambient temperatures run from {each_c.min():.1f} to {each_c.max():.1f} "
            f"°C; the series holds their mean by length, {mean_c:.1f} °C."
        )
    return mean_c


def series(
    terminals: dict[str, Terminal],
    ambient: float,
    junction_c: Array,
    hottest_c: float,
    notes: Notes,
) -> pd.DataFrame:
    """`junction_c` is the steady state, and `hottest_c` the highest temperature that is set."""
    columns, cold = {"ambient_c": ambient}, []
    for position, (id_, terminal) in enumerate(terminals.items()):
        if terminal.kind == "source":
            supply_c = float(np.nan_to_num(_supply_c(terminal, junction_c), nan=hottest_c))
            given = {"supply_c": supply_c} | ({"flow_kg_s": terminal.flow_kg_s} if position else {})
        else:
            given = _demand(terminal)
            cooled_c = terminal.last.solved_outlet_c if terminal.last else math.nan
            if "return_c" not in given and terminal.heat_kw > 0 and cooled_c < _LEAST_RETURN_C:
                given = {"flow_kg_s": terminal.flow_kg_s, "return_c": cooled_c}
                cold.append(terminal.link.place)
        columns |= {f"{id_}.{name}": value for name, value in given.items()}
    notes.about(
        cold,
        f"`simulate` takes no heat from water below {_LEAST_RETURN_C:g} °C without a lower "
        "--min-return-c, so the series has the return temperature in place of the heat of",
    )
    return steady_day(columns)


def _warming_k(terminal: Terminal) -> float:
    known = terminal.flow_kg_s > STILL_KG_S and not math.isnan(terminal.heat_kw)
    return -terminal.heat_kw / (KJ_KG_K * terminal.flow_kg_s) if known else 0.0


def _supply_c(feed: Terminal, junction_c: Array) -> float:
    """pandapipes gives a source's water the temperature of its junction."""
    if not math.isnan(feed.link.outlet_c):
        return feed.link.outlet_c + _warming_k(feed)
    return feed.last.solved_outlet_c if feed.last else float(junction_c[feed.junction])


def _demand(load: Terminal) -> dict[str, float]:
    link = load.link
    return_c = link.outlet_c if link.kind == "heat_consumer" else math.nan
    alone = load.heat_kw == link.heat_kw
    if alone and not link.is_set and not math.isnan(return_c):
        return {"heat_kw": load.heat_kw, "return_c": return_c}
    given = {"flow_kg_s": load.flow_kg_s}
    if not math.isnan(load.heat_kw):
        return given | {"heat_kw": load.heat_kw}
    return given if math.isnan(return_c) else given | {"return_c": return_c}
