"""From a user's two tables to clean ones, or to a list of everything that is wrong with them."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from agm_twin.core.arrays import Indices
from agm_twin.core.errors import Problems, bad_input, did_you_mean

MOST_PIPES = 250_000
MOST_NODES = 500_000
MOST_LOOPS = 10_000
KINDS = ("source", "junction", "load")
_MOST_SUGGESTIONS = 10  # each one searches every id


@dataclass(frozen=True)
class _Number:
    low: float
    high: float
    default: float | None = None  # None: the column is required
    if_too_high: str = ""


_PUMP_NUMBERS = {
    "pump_head_kpa": _Number(0, 5000, np.nan, "is that Pa?"),
    "pump_flow_kg_s": _Number(1e-6, 1e7, np.nan),
    "pump_slope_kpa_s_kg": _Number(-1e9, 1e9, np.nan),
}
_STORE_NUMBERS = {
    "store_m3": _Number(1e-3, 1e7, np.nan),
    "store_loss_w_per_k": _Number(0, 1e7, np.nan),
    "store_initial_share": _Number(0, 1, np.nan),
}
_VALVE_NUMBERS = {
    "valve_kv_m3_h": _Number(1e-6, 1e7, np.nan),
    "bypass_kv_m3_h": _Number(0, 1e7, np.nan),
    "bypass_kg_s": _Number(0, 1e7, np.nan),
}
_NODE_NUMBERS = {
    "x_m": _Number(-1e9, 1e9, np.nan),
    "y_m": _Number(-1e9, 1e9, np.nan),
    "elevation_m": _Number(-1e4, 1e4, np.nan),
    **_PUMP_NUMBERS,
    **_STORE_NUMBERS,
    **_VALVE_NUMBERS,
}
_PIPE_NUMBERS = {
    "length_m": _Number(1e-6, 1e6),
    "diameter_m": _Number(1e-3, 3, None, "is that millimetres?"),
    "loss_w_per_m_k": _Number(0, 1e4),
    "roughness_mm": _Number(0, 100, 0.1),
    "wall_j_per_m_k": _Number(0, 1e8, 0.0),
    "ambient_c": _Number(-100, 100, np.nan, "is that kelvin?"),
    **_PUMP_NUMBERS,
}
_COLUMNS = {"id", "kind", "from", "to", *_NODE_NUMBERS, *_PIPE_NUMBERS}


def refuse_if_too_large(nodes: int, pipes: int, file: str) -> None:
    for count, most, what in ((pipes, MOST_PIPES, "pipes"), (nodes, MOST_NODES, "nodes")):
        if count > most:
            raise bad_input(file, "", f"has {count:,} {what}; the limit is {most:,}")


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell):
        return ""
    # A column of whole numbers turns into floats as soon as one cell is empty.
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _column_name(header: Any) -> str:
    """Our own columns may come in capitals, as a GIS writes them. Others keep their spelling."""
    name = str(header).strip()
    return name.lower() if name.lower() in _COLUMNS else name


class _CheckedTable:
    """One table under check. Problems come out in the order of its rows."""

    def __init__(self, frame: pd.DataFrame, file: str, label: str) -> None:
        self.file, self._label, self._rows = file, label, frame.index
        self.frame = frame.reset_index(drop=True).rename(columns=_column_name)
        self._found: list[tuple[int, str]] = []
        repeated = self.frame.columns.duplicated()
        for name in self.frame.columns[repeated]:
            self.add(-1, f"the column {name!r} appears twice")
        self.frame = self.frame.loc[:, ~repeated].copy()

    def place(self, row: int) -> str:
        return f"{self._label} {self._rows[row]}" if row >= 0 else ""

    def add(self, row: int | np.integer, cause: str) -> None:
        self._found.append((int(row), cause))

    def report(self, problems: Problems) -> None:
        for row, cause in sorted(self._found, key=lambda found: found[0]):
            problems.add(self.place(row), cause, file=self.file)

    def has(self, *names: str) -> bool:
        return all(name in self.frame for name in names)

    def clean(self, texts: tuple[str, ...], numbers: dict[str, _Number]) -> None:
        others = [name for name in self.frame if name not in (*texts, *numbers)]
        for name in (*texts, *numbers):
            rule = numbers.get(name)
            if name in self.frame:
                self._clean_numbers(name, rule) if rule else self._clean_texts(name)
            elif rule is None or rule.default is None:
                self.add(-1, f"the column {name!r} is missing.{did_you_mean(name, others)}")
            else:
                # A misspelt optional column would otherwise be replaced by its default unseen.
                for near in others:
                    if difflib.SequenceMatcher(None, name, near.lower()).ratio() > 0.88:
                        self.add(-1, f"the column {near!r} is not known. Did you mean {name!r}?")
                if not np.isnan(rule.default):
                    self.frame[name] = rule.default
        if self.has("id"):
            self._check_ids()

    def _clean_texts(self, name: str) -> None:
        texts = np.array([_text(cell) for cell in self.frame[name].tolist()], dtype=object)
        self.frame[name] = texts
        for row in np.flatnonzero(texts == ""):
            self.add(row, f"{name!r} is empty")

    def _clean_numbers(self, name: str, rule: _Number) -> None:
        cells = self.frame[name].tolist()
        values = np.array([_number(cell) for cell in cells], dtype=np.float64)
        for row in np.flatnonzero(~((values >= rule.low) & (values <= rule.high))):
            if rule.default is not None and not _text(cells[row]):
                values[row] = rule.default
            else:
                self.add(row, f"{name} is {_fault(cells[row], values[row], rule)}")
                values[row] = np.nan
        self.frame[name] = values

    def _check_ids(self) -> None:
        first: dict[str, int] = {}
        for row, name in enumerate(self.frame["id"].tolist()):
            if name and first.setdefault(name, row) != row:
                self.add(row, f"the id {name!r} is repeated from {self.place(first[name])}")


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _fault(cell: Any, value: float, rule: _Number) -> str:
    if np.isnan(value):
        return f"{_text(cell)!r}, which is not a number" if _text(cell) else "empty"
    if value > rule.high:
        return f"{value:g}: {rule.if_too_high or f'the most is {rule.high:g}'}"
    if value <= 0 < rule.low:
        return f"{value:g}: it must be more than 0"
    return f"{value:g}: the least is {rule.low:g}"


def _check_kinds(nodes: _CheckedTable) -> None:
    kinds = [kind.lower() for kind in nodes.frame["kind"].tolist()]
    nodes.frame["kind"] = kinds
    for row, kind in enumerate(kinds):
        if kind and kind not in KINDS:
            hint = did_you_mean(kind, KINDS)
            nodes.add(row, f"kind is {kind!r}, not source, junction or load.{hint}")
    if "source" not in kinds:
        nodes.add(-1, "no node is a source")


def _check_ends(nodes: _CheckedTable, pipes: _CheckedTable) -> tuple[Indices, Indices]:
    """The row of the node at either end of each pipe, or -1."""
    row_of = {name: row for row, name in reversed(list(enumerate(nodes.frame["id"].tolist())))}
    row_of.pop("", None)
    ends, unknown = [], 0
    for column in ("from", "to"):
        names = pipes.frame[column].tolist()
        ends.append(np.array([row_of.get(name, -1) for name in names], dtype=np.int64))
        for row in np.flatnonzero(ends[-1] < 0):
            if name := names[row]:
                unknown += 1
                hint = did_you_mean(name, row_of) if unknown <= _MOST_SUGGESTIONS else ""
                pipes.add(
                    row, f"{column!r} names node {name!r}, which is not in {nodes.file}.{hint}"
                )
    for row in np.flatnonzero((ends[0] == ends[1]) & (ends[0] >= 0)):
        pipes.add(row, f"the pipe starts and ends at {pipes.frame['from'].iloc[row]!r}")
    return ends[0], ends[1]


def components(nodes: int, start: Indices, end: Indices) -> Indices:
    """For each node, the number of the connected part that it lies in."""
    links = coo_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1].astype(np.int64)


def _check_reach(nodes: _CheckedTable, pipes: _CheckedTable, start: Indices, end: Indices) -> None:
    ids, kinds = nodes.frame["id"], nodes.frame["kind"].to_numpy()
    whole = (start >= 0) & (end >= 0)
    part = components(len(ids), start[whole], end[whole])
    named = (~ids.duplicated() & (ids != "")).to_numpy()
    if (kinds == "source").any():
        unreached = named & (kinds == "load") & ~np.isin(part, part[kinds == "source"])
        for row in np.flatnonzero(unreached):
            nodes.add(row, f"no source reaches the load {ids.iloc[row]!r}")
    attached = np.isin(np.arange(len(ids)), np.concatenate([start, end]))
    for row in np.flatnonzero(named & (kinds == "source") & ~attached):
        nodes.add(row, f"no pipe is attached to the source {ids.iloc[row]!r}")
    loops = whole.sum() - len(ids) + len(np.unique(part))
    if loops > MOST_LOOPS:
        pipes.add(-1, f"the pipes form {loops:,} loops; the limit is {MOST_LOOPS:,}")


def _check_pipes(nodes: _CheckedTable, pipes: _CheckedTable) -> None:
    frame = pipes.frame
    if pipes.has("id") and nodes.has("id", "kind"):
        metered = set(nodes.frame["id"][nodes.frame["kind"].isin(["source", "load"])]) - {""}
        for row in np.flatnonzero(frame["id"].isin(metered)):
            name = frame["id"].iloc[row]
            pipes.add(row, f"{name!r} is a node's id too; both would write {name}.flow_kg_s")
    if pipes.has("diameter_m"):
        for row in np.flatnonzero(frame["roughness_mm"] > 500 * frame["diameter_m"]):
            pipes.add(row, f"roughness_mm is {frame.roughness_mm[row]:g}: it fills the pipe")


def _check_equipment(table: _CheckedTable) -> None:
    """A number that would have no effect, or that makes no curve, is a mistake."""
    frame = table.frame.reindex(columns=[*_PUMP_NUMBERS, *_STORE_NUMBERS, *_VALVE_NUMBERS])
    if "from" not in table.frame and table.has("kind"):
        homes = {"source": (*_PUMP_NUMBERS, *_STORE_NUMBERS), "load": (*_VALVE_NUMBERS,)}
        for kind, name in ((kind, name) for kind, names in homes.items() for name in names):
            for row in np.flatnonzero((frame[name].fillna(0) != 0) & (table.frame["kind"] != kind)):
                table.add(row, f"{name} belongs to a {kind}")
    head_kpa, end_kg_s, slope = (frame[name] for name in _PUMP_NUMBERS)
    faults = {
        "a pump needs its pump_head_kpa": head_kpa.isna() & (end_kg_s.notna() | slope.notna()),
        "a curve that rises needs its pump_flow_kg_s": (slope > 0) & end_kg_s.isna(),
        "pump_slope_kpa_s_kg ends the curve before pump_flow_kg_s": slope * end_kg_s
        < -head_kpa * (1 + 1e-6),
    }
    for cause, rows in faults.items():
        for row in np.flatnonzero(rows):
            table.add(row, cause)


def clean_tables(
    node_frame: pd.DataFrame,
    pipe_frame: pd.DataFrame,
    files: tuple[str, str],
    labels: tuple[str, str] = ("row", "row"),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Copies with text ids, float numbers and defaults filled in. Other columns are kept."""
    refuse_if_too_large(0, len(pipe_frame), files[1])
    refuse_if_too_large(len(node_frame), 0, files[0])
    nodes = _CheckedTable(node_frame, files[0], labels[0])
    pipes = _CheckedTable(pipe_frame, files[1], labels[1])
    nodes.clean(("id", "kind"), _NODE_NUMBERS)
    pipes.clean(("id", "from", "to"), _PIPE_NUMBERS)
    if nodes.has("kind"):
        _check_kinds(nodes)
    if len(pipe_frame) == 0:
        pipes.add(-1, "there are no pipes")
    elif len(node_frame) and nodes.has("id") and pipes.has("from", "to"):
        start, end = _check_ends(nodes, pipes)
        if nodes.has("kind"):
            _check_reach(nodes, pipes, start, end)
    _check_pipes(nodes, pipes)
    _check_equipment(nodes)
    _check_equipment(pipes)
    problems = Problems()
    nodes.report(problems)
    pipes.report(problems)
    problems.raise_if_any()
    return nodes.frame, pipes.frame
