"""What all parts with stand-ins share: show them their inputs, and take their answers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from agm_twin.core.errors import RunError
from agm_twin.guests.links import ById, Links, Role
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Part, PartFailed, Values


class Answering(Protocol):
    """A model in a process of its own, or in the user's mosaik world."""

    label: str
    links: Links
    notes: list[str]

    def exchange(self, time_s: int, shown: ById) -> ById: ...


class StandIn(NamedTuple):
    part: str  # as the user named it: a load, a source, "buildings", "grid" and so on
    ids: Sequence[str]
    model: Answering

    def gives(self, name: str) -> bool:
        return any(link.ours == name for link in self.model.links.outputs)


def stand_in_failure(scenario: Scenario, label: str, time_s: float, cause: object) -> PartFailed:
    return PartFailed(f"simulator {label} failed at {scenario.time_at(time_s)}: {cause}")


class Seat(Part):
    """Mixed into one of our parts. A step has two halves, so that mosaik can step between them."""

    role: Role

    def __init__(self, scenario: Scenario, *arguments: Any) -> None:
        super().__init__(scenario, *arguments)  # type: ignore[call-arg]
        self._scenario = scenario
        self.stand_ins: list[StandIn] = []
        self._shown: ById = {}

    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        self.ask(time_s, inputs)
        return self.answer(time_s)

    def ask(self, time_s: int, inputs: Values) -> ById:
        self._shown = self._show(time_s, inputs)
        return self._shown

    def answer(self, time_s: int) -> dict[str, Any]:
        answers: ById = {}
        for part, ids, model in self.stand_ins if time_s < self._scenario.end_s else ():
            try:
                own = model.exchange(time_s, self._shown)
                for id_ in ids:
                    self._check(id_, own.setdefault(id_, {}))
            except RunError as error:
                label = f"{model.label!r} for {part}"
                raise stand_in_failure(self._scenario, label, time_s, error) from error
            answers |= own
        return self._take(time_s, answers)

    def seat(self, stand_in: StandIn) -> None:
        self.stand_ins.append(stand_in)

    @abstractmethod
    def parameters(self) -> dict[str, dict[str, Any]]:
        """By each id that can be replaced, what its stand-in may ask for when it is created."""

    def unknowns(self, stand_in: StandIn) -> Iterator[str]:
        """Sentences on what the results cannot know with this stand-in."""
        return iter(())

    def _check(self, id_: str, answer: dict[str, float]) -> None:
        if not answer.keys() & self.role.needs:
            raise RunError(f"it has sent no {' or '.join(self.role.needs[:3])} for {id_!r}")

    @abstractmethod
    def _show(self, time_s: int, inputs: Values) -> ById: ...

    @abstractmethod
    def _take(self, time_s: int, answers: ById) -> dict[str, Any]: ...
