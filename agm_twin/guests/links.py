"""Which of a model's attributes carry which of our values, and the conversion both ways."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from agm_twin.core.errors import Problems, RunError, did_you_mean
from agm_twin.guests.table import Tie, TieTable, conversion

# Plain numbers by our id of a load, source or bus, and then by our name.
ById: TypeAlias = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Role:
    """What a stand-in is shown and may answer. It must give one of `needs`."""

    noun: str
    shown: tuple[str, ...]
    answers: tuple[str, ...]
    needs: tuple[str, ...]
    by_child: bool = False  # one entity, whose children stand for our ids


@dataclass(frozen=True)
class ForeignEntity:
    """One of their entities, as mosaik's `create` and `meta` describe it."""

    eid: str
    type: str
    inputs: Collection[str]
    outputs: Collection[str]
    info: Mapping[str, Any] = field(default_factory=dict)  # mosaik's `extra_info`
    children: Sequence["ForeignEntity"] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # as an FMU declares them

    def family(self) -> Iterator["ForeignEntity"]:
        yield self
        for child in self.children:
            yield from child.family()


class Connection(NamedTuple):
    """Our value is `(theirs + offset) * scale`. A constant input has no name of ours."""

    id: str
    ours: str
    eid: str
    theirs: str
    offset: float = 0.0
    scale: float = 1.0
    constant: float = math.nan


class Links:
    """The ties of one stand-in. `file` is what a problem with them is reported under."""

    def __init__(
        self,
        role: Role,
        ids: Sequence[str],
        entities: Sequence[ForeignEntity],
        table: TieTable,
        file: object,
        density_kg_m3: float,
    ) -> None:
        self._role, self._table, self._density_kg_m3 = role, table, density_kg_m3
        self._problems = Problems(file)
        self.inputs: list[Connection] = []
        self.outputs: list[Connection] = []
        family = [member for entity in entities for member in entity.family()]
        placed = self._children(ids, family) if role.by_child else zip(ids, entities, strict=True)
        places = dict(placed)
        self._check_table(places.values(), family)
        self._problems.raise_if_any()
        for id_, entity in places.items():
            self._tie_inputs(id_, entity)
            if not self._tie_outputs(id_, entity, role.answers) & set(role.needs):
                self._problems.add(
                    "",
                    f"a {role.noun} must give {' or '.join(role.needs[:3])}, but its "
                    f"{entity.type} has {', '.join(entity.outputs) or 'no outputs'}",
                    "Rename its outputs, or tie them to ours in a table.",
                )
        if role.by_child:  # such as lines, which tell of their loading
            taken = {entity.eid for entity in places.values()}
            others = [name for name in role.answers if name not in role.needs]
            for entity in (member for member in family if member.eid not in taken):
                self._tie_outputs(f"#{entity.eid}", entity, others)
        self._problems.raise_if_any()

    def sent(self, shown: ById) -> Iterator[tuple[Connection, float]]:
        """Their inputs, in their units."""
        for link in self.inputs:
            value = shown[link.id][link.ours] if link.ours else link.constant
            yield link, value / link.scale - link.offset

    def received(self, value_of: Callable[[Connection], Any]) -> ById:
        """Their outputs in our terms. None is no value; anything but a number is a failure."""
        answers: ById = {}
        for link in self.outputs:
            if (value := value_of(link)) is None:
                continue
            try:
                number = float(value)
            except (TypeError, ValueError):
                number = math.nan
            if not math.isfinite(number):
                raise RunError(f"it sent {value!s:.60} as {link.theirs} of {link.id.lstrip('#')!r}")
            answers.setdefault(link.id, {})[link.ours] = (number + link.offset) * link.scale
        return answers

    def _children(
        self, ids: Sequence[str], family: list[ForeignEntity]
    ) -> Iterator[tuple[str, ForeignEntity]]:
        """By eid or name, or by `NAME_INDEX`, as our import calls an element of no unique name."""
        need = self._role.needs[0]
        tie = self._table.outputs.get(need)
        known: dict[str, ForeignEntity] = {}
        for entity in family:
            if (tie.source if tie else need) in entity.outputs and (
                not tie or tie.of in (None, entity.type)
            ):
                name, index = entity.info.get("name"), entity.info.get("index")
                for key in (entity.eid, str(name), f"{name}_{index}", f"bus_{index}"):
                    known.setdefault(key, entity)
        if missing := [id_ for id_ in ids if id_ not in known]:
            self._problems.add(
                "",
                f"it has no entity with {need} for {len(missing)} of the scenario's buses, such "
                f"as {missing[0]!r}",
                "Give each bus a child of that id or name, or let the scenario read its grid.",
            )
        return ((id_, known[id_]) for id_ in ids if id_ in known)

    def _check_table(self, placed: Collection[ForeignEntity], family: list[ForeignEntity]) -> None:
        def check(place: str, name: str | None, known: Collection[str], what: str) -> None:
            if name not in known:
                hint = did_you_mean(name, known) or f" Known here: {', '.join([*known][:30])}."
                self._problems.add(place, f"{name!r} is not {what}.{hint}")

        role = self._role
        for theirs, tie in self._table.inputs.items():
            for entity in [*placed][:1]:
                check(f"inputs.{theirs}", theirs, entity.inputs, "an input of the model")
            if tie.value is None:
                check(f"inputs.{theirs}", tie.source, role.shown, f"shown to a {role.noun}")
        for ours, tie in self._table.outputs.items():
            offered = {n: n for e in family if tie.of in (None, e.type) for n in e.outputs}
            check(f"outputs.{ours}", ours, role.answers, f"asked of a {role.noun}")
            check(f"outputs.{ours}", tie.source, offered, "an output of the model")

    def _tie_inputs(self, id_: str, entity: ForeignEntity) -> None:
        namesakes = {name: Tie.model_validate({"from": name}) for name in self._role.shown}
        for theirs, tie in (namesakes | self._table.inputs).items():
            if tie.value is not None:
                self.inputs.append(Connection(id_, "", entity.eid, theirs, constant=tie.value))
            elif theirs in entity.inputs:
                self.inputs.append(self._link(id_, str(tie.source), entity, theirs, tie))

    def _tie_outputs(self, id_: str, entity: ForeignEntity, names: Sequence[str]) -> set[str]:
        found = set()
        for ours in names:
            tie = self._table.outputs.get(ours) or Tie.model_validate({"from": ours})
            if tie.source in entity.outputs and tie.of in (None, entity.type):
                self.outputs.append(self._link(id_, ours, entity, str(tie.source), tie))
                found.add(ours)
        return found

    def _link(
        self, id_: str, ours: str, entity: ForeignEntity, theirs: str, tie: Tie
    ) -> Connection:
        offset, scale = 0.0, 1.0
        try:
            unit = tie.unit or entity.units.get(theirs)
            offset, scale = conversion(ours, unit, self._density_kg_m3)
        except ValueError as error:
            self._problems.add(theirs, str(error))
        if not tie.scale:
            self._problems.add(theirs, "its scale must not be 0")
        return Connection(id_, ours, entity.eid, theirs, offset, scale * tie.scale)
