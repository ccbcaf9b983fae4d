"""A dict of which some values are worked out only if somebody reads them."""

import copy
from collections.abc import Callable
from typing import Any


class Later:
    """Values that `work` hands to `give` when it is called."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._work: Callable[[], object] | None = work
        self._values: dict[str, Any] = {}

    def give(self, values: dict[str, Any]) -> None:
        self._work, self._values = None, values

    def values(self) -> dict[str, Any]:
        if self._work:
            self._work()
        return self._values


class PartlyLater(dict[str, Any]):
    """Reading a key that is `known` costs nothing. Any other use first fetches the `rest`.

    It is a real dict, since programs hand it to `json`, pandas and the like. Those go through the
    methods below, as long as `__iter__` is among them and something is known.
    """

    def __init__(self, known: dict[str, Any], rest: Later | None = None) -> None:
        super().__init__(known)
        self._rest = rest

    def _fill(self) -> None:
        if self._rest:
            values = copy.deepcopy(self._rest.values()) | dict(super().items())
            self._rest = None
            super().clear()  # for the order of the keys
            super().update(values)

    def __contains__(self, key: object) -> bool:
        if not super().__contains__(key):
            self._fill()
        return super().__contains__(key)

    def __missing__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        return self[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __deepcopy__(self, memo: dict[int, Any]) -> "PartlyLater":
        return PartlyLater(copy.deepcopy(dict(super().items()), memo), self._rest)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _after_filling(name: str) -> Callable[..., Any]:
    def method(self: PartlyLater, *arguments: Any, **keywords: Any) -> Any:
        for one in (self, *arguments):
            if isinstance(one, PartlyLater):
                one._fill()
        return getattr(dict, name)(self, *arguments, **keywords)

    return method


for _name in (
    *("keys", "values", "items", "copy", "pop", "popitem", "setdefault", "clear"),
    *("__iter__", "__reversed__", "__len__", "__repr__", "__eq__", "__ne__", "__delitem__"),
):
    setattr(PartlyLater, _name, _after_filling(_name))
