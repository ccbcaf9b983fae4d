"""What every coupled model has in common: named inputs, named outputs, a step and a state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, RunError
from agm_twin.core.state import Stateful

# An attribute has one name wherever it goes. An input that nobody has given yet is absent.
Values: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Members:
    """The substations, buses or the like whose values make up some of a part's arrays.

    The mappings lead from a member's own attribute to the array that holds it.
    """

    inputs: Mapping[str, str] = field(default_factory=dict)
    outputs: Mapping[str, str] = field(default_factory=dict)
    # Made only with `all_children=True`, since released programs loop over the other children.
    on_request: bool = False


class Part(Stateful, ABC):
    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]] = ()
    outputs: ClassVar[tuple[str, ...]] = ()
    members: ClassVar[Mapping[str, Members]] = {}
    step_s: int
    member_ids: Mapping[str, tuple[str, ...]] = {}

    @abstractmethod
    def step(self, time_s: int, inputs: Values) -> dict[str, Any]:
        """All outputs, for the step that begins at `time_s`. They are not changed afterwards."""

    def member_arrays(self, outputs: Values) -> Values:
        """The arrays that `members` name but that are no outputs. Worked out only when read."""
        return {}


def inputs_of(part: Part, latest: Values) -> Values:
    """What its wires would bring a part, out of the latest outputs of all."""
    return {name: latest[name] for name in part.inputs if name in latest}


def take_outputs(latest: dict[str, Any], outputs: Values) -> None:
    latest.update(outputs)
    for name in [name for name, value in outputs.items() if value is None]:
        del latest[name]


def given(inputs: Values, name: str, default: Any, count: int) -> Array:
    """A copy of an input of `count` values, with `default` wherever it is absent or NaN.

    A `default` that is a function is called only if it is needed.
    """
    array = np.array(inputs.get(name), dtype=float)
    if array.shape != (count,):
        if array.ndim:
            raise RunError(f"{name} has shape {array.shape}, not ({count},)")
        array = np.full(count, array)
    if default is not np.nan and math.isnan(array.dot(array)):  # far quicker than a mask
        np.copyto(array, default() if callable(default) else default, where=np.isnan(array))
    return array


class PartFailed(RunError):
    """A failure whose message already says which part failed, and when."""


@contextmanager
def blamed(part: Part, time_s: int) -> Iterator[None]:
    """Whatever goes wrong in the block fails the run in this part's name."""
    try:
        yield
    except PartFailed:
        raise
    except Exception as error:
        expected = isinstance(error, InputError | RunError | OSError)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        when = f"{time_s / 3600:g} h after the start"
        raise PartFailed(f"simulator {part.name!r} failed {when}: {cause}") from error
