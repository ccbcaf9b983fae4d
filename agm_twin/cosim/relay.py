"""The mosaik world of a run whose simulators are all in this process.

mosaik spends time on every attribute and on every pair of connected simulators, more than most
parts need for their step. So here each simulator has one connection, to the next in the order of
stepping, and hands on all the latest values in it. Each part reads what its wires would bring.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import mosaik_api_v3

from agm_twin.cosim.adapter import ROOT
from agm_twin.twin.part import Part, blamed, inputs_of, take_outputs

MODEL = "Relay"


class RelaySimulator(mosaik_api_v3.Simulator):
    def __init__(self, part: Part, tick_s: int, run: Mapping[str, Any], *, early: bool) -> None:
        """`run` is as for a `PartSimulator`. An `early` part steps before the recorder."""
        model: Any = {"public": True, "params": [], "attrs": ["taken", "handed"]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {MODEL: model}})
        self._part, self._tick_s, self._run, self._early = part, tick_s, run, early
        self._values: dict[str, Any] = {}
        self._checkpoint: dict[str, Any] | None = None

    def init(self, sid: str, time_resolution: float = 1.0, **_: Any) -> Any:
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        if self._run["state"] is not None:
            with blamed(self._part, self._run["start_s"]):
                self._part.restore(self._run["state"])
        return [{"eid": ROOT, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        (self._values,) = inputs[ROOT]["taken"].values()
        part, run, before = self._part, self._run, self._checkpoint
        time_s = run["start_s"] + time
        if time_s % part.step_s == 0 and time_s <= run["last_s"]:
            with blamed(part, time_s):
                outputs = part.step(time_s, inputs_of(part, self._values))
                self._checkpoint = None
                if "checkpoint_s" in run and (time_s + part.step_s) % run["checkpoint_s"] == 0:
                    sent = {name: outputs[name] for name in run["shifted"]}
                    self._checkpoint = {"state": part.snapshot(), "sent": sent}
            take_outputs(self._values, outputs)
        # The recorder gathers each part's state from before the time that it is at.
        checkpoint = before if self._early else self._checkpoint
        take_outputs(self._values, {f"{part.name}_checkpoint": checkpoint})
        return time + self._tick_s

    def get_data(self, outputs: Any) -> Any:
        return {ROOT: {"handed": self._values}}


def connect_in_a_ring(world: Any, entities: list[Any], sent: Mapping[str, Any]) -> None:
    """`sent` holds the values from before the start, which only a resumed run has."""
    for sender, receiver in pairwise(entities):
        world.connect(sender, receiver, ("handed", "taken"))
    first = {"handed": {name: value for name, value in sent.items() if value is not None}}
    world.connect(
        entities[-1], entities[0], ("handed", "taken"), time_shifted=1, initial_data=first
    )
