"""States whose stored names are their own, so that renaming an attribute changes no format."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

from agm_twin.core.arrays import State


class Stateful:
    """`snapshot` and `restore` from a table of the fields that are stored.

    A released name in `stored` never changes. A new field also gets its value for earlier
    snapshots in `added`. For any other change, store the field under a new name, and override
    `restore` to work it out of the old one.
    """

    # The stored name, and the attribute that holds it: plain data, or a model with a state.
    stored: ClassVar[Mapping[str, str]] = {}
    added: ClassVar[Mapping[str, Any]] = {}

    def snapshot(self) -> State:
        held = {name: getattr(self, attribute) for name, attribute in self.stored.items()}
        return {
            name: value.snapshot() if hasattr(value, "snapshot") else copy.deepcopy(value)
            for name, value in held.items()
        }

    def restore(self, state: State) -> None:
        state = {**self.added, **state}
        for name, attribute in self.stored.items():
            if hasattr(held := getattr(self, attribute), "restore"):
                held.restore(state[name])
            else:
                setattr(self, attribute, copy.deepcopy(state[name]))
