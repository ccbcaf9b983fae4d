"""One mosaik simulator around one part. It holds no physics."""

import math
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np

from agm_twin import __version__
from agm_twin.core.errors import InputError, RunError
from agm_twin.cosim.wire import from_wire, to_wire
from agm_twin.twin.part import Part, blamed, given

ROOT = "#all"
_AS_JSON = (list, dict)


def describe(kind: type[Part]) -> Any:
    """mosaik's `meta`: one model that carries whole arrays, and one per kind of member."""
    attributes = [*kind.inputs, *kind.outputs, f"{kind.name}_checkpoint"]
    models = {kind.name.title(): {"public": True, "params": [], "attrs": attributes}}
    for model, members in kind.members.items():
        attributes = [*{**members.inputs, **members.outputs}]
        models[model] = {"public": False, "params": [], "attrs": attributes}
    return {"type": "time-based", "models": models}


class PartSimulator(mosaik_api_v3.Simulator):
    kind: ClassVar[type[Part]]

    def __init__(self, part: Part | None = None, *, remote: bool = False) -> None:
        super().__init__(describe(self.kind))
        self._given_part, self._remote = part, remote
        self._members: dict[str, tuple[str, int]] = {}
        self._outputs: dict[str, Any] = {}
        self._root = ROOT

    def build(self, **parameters: Any) -> Part:
        raise NotImplementedError

    def init(self, sid: str, time_resolution: float = 1.0, **parameters: Any) -> Any:
        self._tick_s = time_resolution
        # `_run` is how `agm-twin run` sets a simulator's start, end and checkpoints.
        self._run = from_wire(parameters.pop("_run", {}))
        self._parameters = parameters
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        if num != 1 or hasattr(self, "_part"):
            raise InputError(f"a simulator holds one {model}; start another simulator for more")
        if (theirs := self._run.get("version", __version__)) != __version__:
            raise RunError(f"it is of agm-twin {__version__}, but the run is of {theirs}")
        # Not built in `init`, whose errors mosaik does not pass back from a remote process.
        part = self._part = self._given_part or self.build(**self._parameters)
        self._ticks = round(part.step_s / self._tick_s)
        if self._ticks < 1 or not math.isclose(self._ticks * self._tick_s, part.step_s):
            raise InputError(f"the world's time_resolution must divide the step of {part.step_s} s")
        if self._run.get("state") is not None:
            with blamed(part, self._run["start_s"]):
                part.restore(self._run["state"])
        for member, ids in part.member_ids.items():
            self._members.update((eid, (member, index)) for index, eid in enumerate(ids))
        while self._root in self._members:  # a node may have any name
            self._root += "#"
        children = [{"eid": eid, "type": member} for eid, (member, _) in self._members.items()]
        return [{"eid": self._root, "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        part, run = self._part, self._run
        time_s = run.get("start_s", 0) + round(time * self._tick_s)
        if time_s <= run.get("last_s", math.inf):
            due = (time_s + part.step_s) % run.get("checkpoint_s", math.inf) == 0
            with blamed(part, time_s):
                self._outputs = part.step(time_s, self._gather(inputs))
                checkpoint = {"state": part.snapshot(), "sent": self._sent()} if due else None
            self._outputs[f"{part.name}_checkpoint"] = checkpoint
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        data: dict[str, dict[str, Any]] = {}
        for eid, names in outputs.items():
            if eid == self._root:
                values = self._outputs_named(self._outputs, names)
                data[eid] = {k: to_wire(v) for k, v in values.items()} if self._remote else values
            else:
                member, index = self._members[eid]
                arrays = self._outputs_named(self.kind.members[member].outputs, names)
                data[eid] = {name: float(self._outputs[a][index]) for name, a in arrays.items()}
        return data

    def _sent(self) -> dict[str, Any]:
        """The outputs that others will read in their next step, which a resumed run must have."""
        return {name: self._outputs[name] for name in self._run["shifted"]}

    def _outputs_named(self, outputs: Any, names: list[str]) -> dict[str, Any]:
        try:
            return {name: outputs[name] for name in names}
        except KeyError as name:
            simulator = f"the {self.kind.name} simulator"
            raise RunError(f"{name} is an input of {simulator}, not an output") from None

    def _gather(self, inputs: Any) -> dict[str, Any]:
        """The part's inputs: whole arrays, with the values of connected members put in."""
        sent = inputs.get(self._root, {})
        values = {name: value for name in sent if (value := _only(name, sent[name])) is not None}
        for eid in inputs.keys() - {self._root}:
            member, index = self._members[eid]
            arrays, count = self.kind.members[member].inputs, len(self._part.member_ids[member])
            for name, senders in inputs[eid].items():
                if name not in arrays:
                    raise RunError(f"{name!r} is an output of a {member}, not an input")
                array = values[arrays[name]] = given(values, arrays[name], np.nan, count)
                value = _only(name, senders)
                if value is not None and not math.isnan(value := float(value)):
                    array[index] = value
        return values


def _only(name: str, senders: dict[str, Any]) -> Any:
    if len(senders) > 1:
        raise RunError(f"{name!r} is connected to more than one sender: {', '.join(senders)}")
    for value in senders.values():
        return from_wire(value) if isinstance(value, _AS_JSON) else value
    return None
