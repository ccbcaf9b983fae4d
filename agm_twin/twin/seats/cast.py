"""Who stands in for what: from the user's options to running models in their seats."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.guests.channels import parse_address
from agm_twin.guests.guest import Guest, GuestSpec
from agm_twin.scenario.model import Scenario
from agm_twin.twin.buildings import BuildingsPart
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.grid import GridPart
from agm_twin.twin.part import Part
from agm_twin.twin.plants import PlantsPart
from agm_twin.twin.seats.buildings import BuildingsSeat
from agm_twin.twin.seats.controller import ControllerSeat
from agm_twin.twin.seats.grid import GridSeat
from agm_twin.twin.seats.plants import PlantsSeat, without_units
from agm_twin.twin.seats.seat import Answering, Seat, StandIn

# Ties the entities of a user's world, which a spec holds, to a seat and to our ids.
Adopt: TypeAlias = Callable[[GuestSpec, Seat, list[str]], list[tuple[list[str], Answering]]]
_WHOLE = {kind.name: kind for kind in (BuildingsPart, PlantsPart, GridPart, ControllerPart)}


def choose_stand_ins(
    scenario: Scenario,
    simulators: Mapping[str, Any] | None,
    fmus: Mapping[str, str | Path] | None,
    mappings: Mapping[str, str | Path] | None,
    timeout_s: float,
    *,
    entities: bool = False,
) -> dict[str, GuestSpec]:
    """By part. Paths become absolute, since a worker may have another working folder."""
    simulators, fmus, mappings = simulators or {}, fmus or {}, mappings or {}
    problems, specs = Problems(), dict[str, GuestSpec]()
    if not 0 < timeout_s < math.inf:
        problems.add("timeout", f"is {timeout_s}, but must be a positive number of seconds")
    for part, model in simulators.items():
        if not isinstance(model, str) and entities:
            specs[part] = GuestSpec("", entities=model)
        elif isinstance(model, str) and ":" in model:
            specs[part] = GuestSpec(absolute(model))
        else:
            forms = "my_file.py:Class, package.module:Class or HOST:PORT"
            problems.add(f"simulator for {part}", f"is {model!r}, but must be {forms}")
    for part, file in fmus.items():
        if part in specs or not Path(file).is_file():
            cause = f"{part} has a simulator too" if part in specs else "there is no such file"
            problems.add("", cause, file=file)
        beside = Path(file).resolve().with_suffix(".toml")
        specs[part] = GuestSpec(
            str(Path(file).resolve()), True, beside if beside.is_file() else None
        )
    for part in mappings.keys() - specs.keys():
        problems.add(f"mapping for {part}", "no simulator or FMU stands in for that part")
    known = [*_WHOLE, *scenario.network.source_ids, *scenario.network.load_ids]
    for part, spec in specs.items():
        if part not in known:
            problems.add(
                str(part),
                f"is no load or source of the scenario, nor one of {', '.join(_WHOLE)}."
                + did_you_mean(part, known),
            )
        elif spec.is_fmu and part == GridPart.name:
            problems.add(part, "cannot be an FMU, since it needs an entity for each bus")
        if spec.is_remote:
            with problems.collecting():
                parse_address(spec.where)
        table = Path(mappings[part]).resolve() if part in mappings else spec.table
        specs[part] = replace(spec, table=table, timeout_s=timeout_s)
    problems.raise_if_any()
    return specs


def absolute(name: str) -> str:
    """`my_file.py:Class` with its whole path. Any other name stays."""
    file, _, class_name = name.rpartition(":")
    return f"{Path(file).resolve()}:{class_name}" if file.endswith(".py") else name


def kind_of(part: str, scenario: Scenario) -> type[Part]:
    by_id = PlantsPart if part in scenario.network.source_ids else BuildingsPart
    return _WHOLE.get(part, by_id)


class Cast:
    """Starts the stand-ins. They run until `closing` is closed.

    Attributes:
        scenario: As the other parts must see it, with `notes` among its own.
        seats: By the kind of part that each replaces.
        notes: For each stand-in, what it is and what the results cannot know.
    """

    def __init__(
        self,
        scenario: Scenario,
        specs: Mapping[str, GuestSpec],
        closing: ExitStack,
        adopt: Adopt | None = None,
    ) -> None:
        sources = scenario.network.source_ids
        replaced = sources if PlantsPart.name in specs else (specs.keys() - _WHOLE) & set(sources)
        scenario = without_units(scenario, replaced) if replaced else scenario
        self.seats: dict[type[Part], Seat] = {}
        self.notes: list[str] = []
        for part, spec in specs.items():
            kind = kind_of(part, scenario)
            if kind not in self.seats:
                self.seats[kind] = _seat(kind, scenario, spec)
            seat = self.seats[kind]
            places = _places(part, seat, specs)
            if not places:
                continue
            if adopt and spec.entities is not None:
                models = adopt(spec, seat, [*places])
            else:
                models = [
                    ([*places], Guest(spec, seat.role, places, scenario, seat.step_s, closing))
                ]
            for ids, model in models:
                seat.seat(stand_in := StandIn(part, ids, model))
                said = [f"{model.label} stands in for {part}.", *seat.unknowns(stand_in)]
                self.notes.append(" ".join(said + model.notes))
        self.notes = list(dict.fromkeys(self.notes))
        self.scenario = (
            replace(scenario, notes=(*scenario.notes, *self.notes)) if specs else scenario
        )


def _seat(kind: type[Part], scenario: Scenario, spec: GuestSpec) -> Seat:
    if kind is ControllerPart:
        return ControllerSeat(scenario, spec.label)
    seats = {BuildingsPart: BuildingsSeat, PlantsPart: PlantsSeat, GridPart: GridSeat}
    return seats[kind](scenario)  # type: ignore[abstract, index]


def _places(part: str, seat: Seat, specs: Mapping[str, GuestSpec]) -> dict[str, dict[str, Any]]:
    """A stand-in for all buildings or plants leaves out those that have one of their own."""
    places = seat.parameters()
    if part not in _WHOLE:
        return {part: places[part]}
    if isinstance(seat, BuildingsSeat | PlantsSeat):
        return {id_: places[id_] for id_ in places if id_ in _WHOLE or id_ not in specs}
    return places
