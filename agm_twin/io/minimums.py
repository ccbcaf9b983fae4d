"""The substations' minimum supply temperatures, as a user gives them."""

import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.control.advice.limits import COOLEST_C, OTHERS
from agm_twin.control.advice.minimums import SEEN, Minimums
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.io.tables.cells import key_of
from agm_twin.io.tables.read import read_table

MinimumsLike = float | str | Path | Mapping[str, float]

_HOTTEST_C = 200.0
_IDS = ("load", "id", "node", "name")
_VALUES = ("min_supply_c", "lowest_supply_c")  # the second is in `calibrate`'s buildings.csv


def read_minimums(given: MinimumsLike, folder: Path = Path()) -> Minimums:
    """From a number, "seen", a dict by load, or a table's path from `folder`."""
    if isinstance(given, str):
        if given == SEEN:
            return Minimums()
        with suppress(ValueError):
            given = float(given)
    if isinstance(given, str | os.PathLike):
        path = folder / given
        if not path.exists():
            raise bad_input(
                path, "", f"is no number, no file and not {SEEN!r}, so it is no minimum"
            )
        return _checked(_cells(path), str(path))
    if isinstance(given, Mapping):
        return _checked([(repr(load), str(load), c) for load, c in given.items()], "min_supply_c")
    if not isinstance(given, Real):
        raise InputError(f"min_supply_c must be a number, {SEEN!r}, a dict or a table's path")
    return _checked([("", OTHERS, given)], "min_supply_c")


def _cells(path: Path) -> list[tuple[str, Any, Any]]:
    """The place, the load and the value of each row. An empty value states nothing."""
    table = read_table(path)
    found = {key_of(name): name for name in table.columns}
    columns = [next((found[k] for k in keys if k in found), None) for keys in (_IDS, _VALUES)]
    if None in columns:
        raise bad_input(path, "header", f"needs the columns {_IDS[0]} and {_VALUES[0]}")
    rows = table[columns].itertuples()
    return [(f"row {row}", load, value) for row, load, value in rows if not pd.isna(value)]


def _checked(cells: list[tuple[str, Any, Any]], name: str) -> Minimums:
    problems, stated_c = Problems(name), dict[str, float]()
    for place, load, value in cells:
        with suppress(ValueError):
            value = float(value) if isinstance(value, str) else value
        if pd.isna(load):
            problems.add(place, "names no substation")
        elif load in stated_c:
            problems.add(place, f"names {load!r} a second time")
        elif not isinstance(value, Real) or not COOLEST_C <= float(value) <= _HOTTEST_C:
            problems.add(place, f"{value} is not from {COOLEST_C:g} to {_HOTTEST_C:g} °C")
        else:
            stated_c[load] = float(value)
    if not cells:
        problems.add("", "holds no minimum")
    problems.raise_if_any()
    return Minimums(stated_c, name)
