"""One mosaik simulator around one part. It holds no physics."""

import math
from collections.abc import Iterable
from typing import Any

import mosaik_api_v3

from agm_twin import __version__
from agm_twin.core.errors import InputError, RunError
from agm_twin.cosim.inputs import Inbox
from agm_twin.cosim.wire import from_wire, to_wire
from agm_twin.twin.part import Part, Values, blamed

ROOT = "#all"


def describe(kind: type[Part], more: Iterable[str] = ()) -> Any:
    """mosaik's `meta`: one model that carries whole arrays, and one per kind of member."""
    attributes = [*kind.inputs, *kind.outputs, f"{kind.name}_checkpoint", *more]
    models = {kind.name.title(): {"public": True, "params": ["all_children"], "attrs": attributes}}
    for model, members in kind.members.items():
        attributes = [*{**members.inputs, **members.outputs}]
        models[model] = {"public": False, "params": [], "attrs": attributes}
    return {"type": "time-based", "models": models}


class PartSimulator(mosaik_api_v3.Simulator):
    kind: type[Part]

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
        self.join_run(parameters.pop("_run", {}))
        self._parameters = parameters
        return self.meta

    def join_run(self, run: Any) -> None:
        """How `agm-twin run` sets a simulator's start, end and checkpoints."""
        self._run = from_wire(run)
        self._open = self._run.get("open", True)  # to the simulators of a user's world

    def create(self, num: int, model: str, all_children: bool = False, **_: Any) -> Any:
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
        for member, ids in part.member_ids.items() if self._open else ():
            if part.members[member].on_request and not all_children:
                continue
            for index, eid in enumerate(ids):
                while eid in self._members:  # a pipe may have a junction's name
                    eid = f"{member}:{eid}"
                self._members[eid] = member, index
        while self._root in self._members:  # a node may have any name
            self._root += "#"
        self._inbox = Inbox(part, self._root, self._members)
        children = [{"eid": eid, "type": member} for eid, (member, _) in self._members.items()]
        return [{"eid": self._root, "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        part, run = self._part, self._run
        time_s = run.get("start_s", 0) + round(time * self._tick_s)
        if time_s <= run.get("last_s", math.inf):
            due = (time_s + part.step_s) % run.get("checkpoint_s", math.inf) == 0
            with blamed(part, time_s):
                values = self._inbox.values(self._inbox.hold(inputs) if self._open else inputs)
                self._outputs = self._advance(time_s, values)
                checkpoint = {"state": part.snapshot(), "sent": self._sent()} if due else None
            self._outputs[f"{part.name}_checkpoint"] = checkpoint
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        data: dict[str, dict[str, Any]] = {}
        for eid, names in outputs.items():
            if eid == self._root:
                values = self._outputs_named(self._outputs, names)
                data[eid] = {k: to_wire(v) for k, v in values.items()} if self._remote else values
                continue
            member, index = self._members[eid]
            arrays = self._outputs_named(self.kind.members[member].outputs, names)
            if not all(array in self._outputs for array in arrays.values()):
                self._outputs |= self._part.member_arrays(self._outputs)
            data[eid] = {name: float(self._outputs[a][index]) for name, a in arrays.items()}
        return data

    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        return self._part.step(time_s, values)

    def _sent(self) -> dict[str, Any]:
        """The outputs that others will read in their next step, which a resumed run must have."""
        return {name: self._outputs[name] for name in self._run["shifted"]}

    def _outputs_named(self, outputs: Any, names: list[str]) -> dict[str, Any]:
        try:
            return {name: outputs[name] for name in names}
        except KeyError as name:
            simulator = f"the {self.kind.name} simulator"
            raise RunError(f"{name} is an input of {simulator}, not an output") from None
