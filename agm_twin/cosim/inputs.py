"""From what mosaik delivers, by entity, attribute and sender, to a part's inputs."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import RunError
from agm_twin.cosim.wire import from_wire
from agm_twin.twin.part import Part, given

_AS_JSON = (list, dict)


def _sum(one: Array, other: Array) -> Array:
    return np.where(np.isnan(one), other, one + np.where(np.isnan(other), 0.0, other))


def _further_from_nominal(one_pu: Array, other_pu: Array) -> Array:
    return np.where(np.isnan(one_pu) | (abs(other_pu - 1) > abs(one_pu - 1)), other_pu, one_pu)


# How two senders to one input join. Flows add up; temperatures and set-points cannot be joined.
_JOINED: dict[str, Callable[[Array, Array], Array]] = {
    **dict.fromkeys(("request_flow_kg_s", "request_heat_kw", "feed_flow_kg_s"), _sum),
    **dict.fromkeys(("bus_power_kw", "unit_power_kw", "pump_kw"), _sum),
    "grid_loading_percent": np.fmax,
    "voltage_pu": _further_from_nominal,
}


class _Given(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise RunError(
            f"it needs the input {name!r}, but has no value for it. Connect a sender to it; "
            "a time-shifted one needs initial data other than None"
        )


class Inbox:
    """`members` leads from a child's eid to its kind and its place in the arrays."""

    def __init__(self, part: Part, root: str, members: dict[str, tuple[str, int]]) -> None:
        self._part, self._root, self._members = part, root, members
        self._held: dict[str, dict[str, dict[str, Any]]] = {}
        self.from_members: dict[str, Array] = {}  # of the last step; NaN where no child gave one

    def hold(self, inputs: Any) -> Any:
        """mosaik delivers an event only once. Here it holds until the sender's next."""
        for eid, attributes in inputs.items():
            for name, senders in attributes.items():
                self._held.setdefault(eid, {}).setdefault(name, {}).update(senders)
        return self._held

    def values(self, inputs: Any) -> dict[str, Any]:
        """Whole arrays, with the values of connected children put in."""
        values = _Given()
        for name, senders in inputs.get(self._root, {}).items():
            if (value := self._one(name, name, senders)) is not None:
                values[name] = value
        self.from_members = {}
        for eid in inputs.keys() - {self._root}:
            self._take_member(eid, inputs[eid])
        for name, array in self.from_members.items():
            whole = given(values, name, np.nan, len(array))
            values[name] = np.where(np.isnan(array), whole, array)
        return values

    def _take_member(self, eid: str, attributes: dict[str, Any]) -> None:
        member, index = self._members[eid]
        arrays, count = self._part.members[member].inputs, len(self._part.member_ids[member])
        for name, senders in attributes.items():
            if name not in arrays:
                raise RunError(f"{name!r} is an output of a {member}, not an input")
            if arrays[name] not in self.from_members:
                self.from_members[arrays[name]] = np.full(count, np.nan)
            value = self._one(name, arrays[name], senders)
            try:
                self.from_members[arrays[name]][index] = np.nan if value is None else float(value)
            except (TypeError, ValueError):
                raise RunError(
                    f"{name} of {eid!r} must be one number, but {', '.join(senders)} sent "
                    f"{value!r:.60}"
                ) from None

    def _one(self, name: str, array: str, senders: dict[str, Any]) -> Any:
        if len(senders) == 1:
            (value,) = senders.values()
            return from_wire(value) if isinstance(value, _AS_JSON) else value
        if array not in _JOINED and senders:
            raise RunError(
                f"{name!r} is connected to more than one sender, and their values cannot be added "
                f"up: {', '.join(senders)}"
            )
        sent = [np.array(value, float) for value in senders.values() if value is not None]
        return reduce(_JOINED[array], sent)[()] if sent else None
