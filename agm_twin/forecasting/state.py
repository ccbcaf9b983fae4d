"""How the online parts hand over what they have learned, under names that never change."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from agm_twin.core.arrays import Array, State

Layout = str | tuple[str, ...] | list[str]


class Stateful:
    """A part whose `_STORED` maps each name in a snapshot to the attributes that it holds.

    The names are a file format and stay; the attributes, which may be dotted paths, are free to
    change. A tuple of attributes is stored as one stacked array, and a list as a list.

    To store something new, give it a new name and list that in `_ADDED` too. A snapshot without it
    then still opens, and leaves it as the constructor made it.
    """

    _STORED: ClassVar[dict[str, Layout]]
    _ADDED: ClassVar[tuple[str, ...]] = ()

    def snapshot(self) -> State:
        return {name: self._get(layout) for name, layout in self._STORED.items()}

    def restore(self, state: State) -> None:
        for name, layout in self._STORED.items():
            if name in state or name not in self._ADDED:
                self._put(layout, state[name], name)

    def _get(self, layout: Layout) -> Any:
        if not isinstance(layout, str):
            parts = [self._get(path) for path in layout]
            return np.array(parts) if isinstance(layout, tuple) else parts
        value = attrgetter(layout)(self)
        if isinstance(value, Stateful | ByPlan):
            return value.snapshot()
        return value.copy() if isinstance(value, np.ndarray) else value

    def _put(self, layout: Layout, given: Any, name: str) -> None:
        if not isinstance(layout, str):
            for path, part in zip(layout, given, strict=True):
                self._put(path, part, name)
        elif isinstance(mine := attrgetter(layout)(self), Stateful | ByPlan):
            mine.restore(given)
        elif isinstance(mine, np.ndarray):
            if np.shape(given) != mine.shape:
                raise ValueError(f"{name} has another shape")
            mine[...] = given
        else:
            owner, _, attribute = layout.rpartition(".")
            setattr(attrgetter(owner)(self) if owner else self, attribute, type(mine)(given))


def stacked(owner: str, fields: str) -> tuple[str, ...]:
    """The layout of one stored array that has a line for each of these fields of `owner`."""
    return tuple(f"{owner}.{field}" for field in fields.split())


Learner = TypeVar("Learner", bound=Stateful)


class ByPlan(dict[bool, Learner], Generic[Learner]):
    """A learner for forecasts with a supply plan and one for those without, made on first use.

    The two kinds of forecast err in different ways, so each is learned apart.
    """

    def __init__(self, make: Callable[[bool], Learner]) -> None:
        self._make = make

    def __missing__(self, planned: bool) -> Learner:
        return self.setdefault(planned, self._make(planned))

    def snapshot(self) -> list[list[Any]]:
        return [[planned, learner.snapshot()] for planned, learner in self.items()]

    def restore(self, state: list[list[Any]]) -> None:
        for planned, learned in state:
            self[planned].restore(learned)


class Tail(Stateful):
    """The latest rows of a table, in memory of a fixed size."""

    def __init__(self, rows: int, columns: int, dtype: type = np.float64) -> None:
        self._kept = rows
        self._table: Array = np.empty((rows + rows // 4 + 1, columns), dtype)
        self._end = 0

    @property
    def rows(self) -> Array:
        """A view, oldest row first."""
        return self._table[max(self._end - self._kept, 0) : self._end]

    def append(self, row: Array) -> None:
        if self._end == len(self._table):
            self._table[: self._kept] = self.rows
            self._end = self._kept
        self._table[self._end] = row
        self._end += 1

    def snapshot(self) -> State:
        return {"rows": self.rows.copy()}

    def restore(self, state: State) -> None:
        rows = state["rows"][-self._kept :]
        self._table[: len(rows)] = rows
        self._end = len(rows)
