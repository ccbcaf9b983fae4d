"""How the online parts hand over what they have learned, under names that never change."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np

from agm_twin.core.arrays import Array, State
from agm_twin.core.state import Stateful

Layout = str | tuple[str, ...] | list[str]
AS_NEW = object()  # in `added`: an earlier snapshot leaves the field as the constructor made it


class Learning(Stateful):
    """A state whose arrays are restored in place, since stages and kernels hold views of them.

    An attribute in `stored` may be a dotted path. A tuple of attributes is stored as one stacked
    array, and a list as a list.
    """

    def _get(self, attribute: Layout) -> Any:
        if isinstance(attribute, str):
            return super()._get(attribute)
        parts = [self._get(path) for path in attribute]
        return np.array(parts) if isinstance(attribute, tuple) else parts

    def _put(self, attribute: Layout, value: Any) -> None:
        if value is AS_NEW:
            return
        if not isinstance(attribute, str):
            for path, part in zip(attribute, value, strict=True):
                self._put(path, part)
        elif hasattr(held := attrgetter(attribute)(self), "restore"):
            held.restore(value)
        elif isinstance(held, np.ndarray):
            if np.shape(value) != held.shape:
                raise ValueError(f"{attribute.lstrip('_')} has another shape")
            held[...] = value
        else:
            setattr(self, attribute, type(held)(value))


def stacked(owner: str, fields: str) -> tuple[str, ...]:
    """The layout of one stored array that has a line for each of these fields of `owner`."""
    return tuple(f"{owner}.{field}" for field in fields.split())


Learner = TypeVar("Learner", bound=Learning)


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


class Tail(Learning):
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
