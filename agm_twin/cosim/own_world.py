"""The whole twin in a user's mosaik world, whose entities may stand in for our models.

A part with such stand-ins is two simulators, and theirs steps between them: the first shows it
its inputs, and the second takes its answers.
"""

import asyncio
import math
import traceback
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from mosaik.starters import PythonStarter

from agm_twin.core.errors import InputError, RunError
from agm_twin.cosim.adapter import PartSimulator, describe
from agm_twin.cosim.simulators import SIMULATORS
from agm_twin.cosim.world import connect_parts, run_settings
from agm_twin.guests.guest import GuestSpec
from agm_twin.guests.links import ById, Connection, ForeignEntity, Links
from agm_twin.guests.table import read_tie_table
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Part, Values
from agm_twin.twin.seats.seat import Answering, Seat, stand_in_failure

_ASKED = "asked"  # only puts the second half of a part after the first


class Neighbour:
    """An entity of the user's world as a stand-in."""

    def __init__(
        self, entity: Any, spec: GuestSpec, seat: Seat, ids: list[str], scenario: Scenario
    ) -> None:
        table, self._entities = read_tie_table(spec.table), dict[str, Any]()
        self.label, self.notes = entity.sid, list[str]()
        described = self._described(entity, [*seat.role.shown, *table.inputs])
        file, density_kg_m3 = spec.table or entity.full_id, scenario.water.density_kg_m3
        self.links = Links(seat.role, ids, [described], table, file, density_kg_m3)
        self.received: Values = {}

    def attribute(self, link: Connection) -> str:
        """Under which our two simulators carry this link."""
        return f"{self.label}.{link.eid}.{link.theirs} as {link.ours}"

    def connect(self, world: Any, asking: Any, answering: Any) -> None:
        for link in self.links.inputs:
            world.connect(asking, self._entities[link.eid], (self.attribute(link), link.theirs))
        for link in self.links.outputs:
            world.connect(self._entities[link.eid], answering, (link.theirs, self.attribute(link)))

    def exchange(self, time_s: int, shown: ById) -> ById:
        return self.links.received(lambda link: self.received.get(self.attribute(link)))

    def _described(self, entity: Any, wanted: Sequence[str]) -> ForeignEntity:
        self._entities[entity.eid] = entity
        inputs, outputs = entity.model_mock.input_attrs, entity.model_mock.output_attrs
        return ForeignEntity(
            eid=entity.eid,
            type=entity.type,
            inputs=sorted(inputs) if isinstance(inputs, frozenset) else wanted,  # or any at all
            outputs=sorted(outputs),
            info=entity.extra_info or {},
            children=[self._described(child, wanted) for child in entity.children],
        )


class _Half(PartSimulator):
    def __init__(self, seat: Seat, neighbours: list[Neighbour]) -> None:
        self.kind, self._seat, self._neighbours = type(seat), seat, neighbours
        super().__init__(seat)
        names = [n.attribute(k) for n in neighbours for k in (*n.links.inputs, *n.links.outputs)]
        self.meta.update(describe(self.kind, [_ASKED, *names]))


class _Asking(_Half):
    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        shown = self._seat.ask(time_s, values)
        return {_ASKED: True} | {
            neighbour.attribute(link): value
            for neighbour in self._neighbours
            for link, value in neighbour.links.sent(shown)
        }


class _Answered(_Half):
    def _advance(self, time_s: int, values: Values) -> dict[str, Any]:
        for neighbour in self._neighbours:
            neighbour.received = values
        return self._seat.answer(time_s)


class OwnWorld:
    def __init__(self, world: Any, scenario: Scenario) -> None:
        if not hasattr(world, "_async_world"):
            raise InputError(f"world must be a mosaik.World, not {type(world).__name__}")
        if world._async_world.use_cache:
            raise InputError(
                "make the world with cache=False: mosaik's cache can drop a time-shifted value"
            )
        self._world, self._scenario = world, scenario
        self.inputs: dict[str, Any] = {}
        self.outputs: dict[str, Any] = {}
        self.until = math.floor(scenario.end_s / world.time_resolution + 1e-9) + 1

    def adopt(
        self, spec: GuestSpec, seat: Seat, ids: list[str]
    ) -> list[tuple[list[str], Answering]]:
        entities = spec.entities if isinstance(spec.entities, list | tuple) else [spec.entities]
        groups = [ids] if seat.role.by_child else [[id_] for id_ in ids]
        if len(entities) != len(groups) or not all(hasattr(e, "model_mock") for e in entities):
            raise InputError(
                f"the {seat.name} simulator needs {len(groups)} of the world's entities to stand "
                f"in for {', '.join(ids[:5])}{' and the others' * (len(ids) > 5)}, in that order"
            )
        return [
            (group, Neighbour(entity, spec, seat, group, self._scenario))
            for entity, group in zip(entities, groups, strict=True)
        ]

    def add(self, parts: Mapping[type[Part], Part]) -> None:
        for kind, part in parts.items():
            stand_ins = part.stand_ins if isinstance(part, Seat) else ()
            neighbours = [one.model for one in stand_ins if isinstance(one.model, Neighbour)]
            if not neighbours:
                root = self._start(kind, partial(SIMULATORS[kind.name], part))
                self.inputs[kind.name] = self.outputs[kind.name] = root
                continue
            assert isinstance(part, Seat)
            first = self._start(kind, partial(_Asking, part, neighbours), "-asking")
            second = self._start(kind, partial(_Answered, part, neighbours))
            self._world.connect(first, second, _ASKED)
            for neighbour in neighbours:
                neighbour.connect(self._world, first, second)
            self.inputs[kind.name], self.outputs[kind.name] = first, second
        connect_parts(self._world, self.outputs, self.inputs, {})

    def run(self) -> None:
        loop = self._world.loop
        lasting = asyncio.all_tasks(loop)  # the connections to remote simulators
        try:
            self._world.run(until=self.until, print_progress=False)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise self._blamed(error) from error
        finally:
            # After a failure, mosaik leaves the other simulators' tasks waiting.
            if not loop.is_closed() and (waiting := asyncio.all_tasks(loop) - lasting):
                for task in waiting:
                    task.cancel()
                loop.run_until_complete(asyncio.wait(waiting))

    def _start(self, kind: type[Part], simulator: Any, suffix: str = "") -> Any:
        run = run_settings(kind, self._scenario) | {"open": True}
        factory = self._world.start(PythonStarter(simulator), f"twin-{kind.name}{suffix}", _run=run)
        return getattr(factory, kind.name.title())(all_children=True)

    def _blamed(self, error: Exception) -> RunError:
        """mosaik passes an error on without its simulator's name, but its scheduler holds that."""
        frames = traceback.walk_tb(error.__traceback__)
        runners = (frame.f_locals.get("sim") for frame, _ in frames)
        cause = f"{type(error).__name__}: {error}"
        for runner in runners:
            if runner and getattr(runner, "current_step", None) is not None:
                time_s = runner.current_step.time * self._world.time_resolution
                return stand_in_failure(self._scenario, repr(runner.sid), time_s, cause)
        return RunError(f"mosaik failed: {cause}")
