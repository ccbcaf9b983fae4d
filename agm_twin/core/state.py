"""States whose stored names are their own, so that renaming an attribute changes no format."""

import copy
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, ClassVar

from agm_twin.core.arrays import State


class Stateful:
    """`snapshot` and `restore` from a table of the fields that are stored.

    A released name in `stored` never changes. A new field also gets its value for earlier
    snapshots in `added`. For any other change, store the field under a new name, and override
    `restore` to work it out of the old one.
    """

    # The stored name, and the attribute that holds it: plain data, or a model with a state.
    stored: ClassVar[Mapping[str, Any]] = {}
    added: ClassVar[Mapping[str, Any]] = {}

    def snapshot(self) -> State:
        return {name: self._get(attribute) for name, attribute in self.stored.items()}

    def restore(self, state: State) -> None:
        state = {**self.added, **state}
        for name, attribute in self.stored.items():
            self._put(attribute, state[name])

    def _get(self, attribute: Any) -> Any:
        held = attrgetter(attribute)(self)
        return held.snapshot() if hasattr(held, "snapshot") else copy.deepcopy(held)

    def _put(self, attribute: Any, value: Any) -> None:
        if hasattr(held := getattr(self, attribute), "restore"):
            held.restore(value)
        else:
            setattr(self, attribute, copy.deepcopy(value))
