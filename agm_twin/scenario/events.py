"""Things that happen to a scenario at set times."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agm_twin.assets.units import Name
from agm_twin.core.settings import Duration, Positive, Section, Share
from agm_twin.core.wording import listed

MOST_LOSS_FACTOR = 25  # water conducts about so many times as well as the foam that it displaces
# The keys that each kind needs, and how it reads in a report.
_KINDS = {
    "pump": (("differential_kpa",), "Pump set-point {differential_kpa:g} kPa"),
    "bypass": (("share",), "Bypasses open to {share:.0%} of design flow"),
    "flow_share": (("source", "share"), "{source} supplies {share:.0%} of the flow"),
    "trip": (("unit",), "{unit} trips"),
    "valve": (("pipe",), "Valve in {pipe} closes"),
    "wet": (("pipes", "loss_factor"), "Wet insulation: {loss_factor:g} times the loss in {pipes}"),
    "sensor": (("sensor", "fault"), "Sensor {sensor}: {fault}"),
}


class Event(Section):
    """Holds from `at` after the start, for `lasts` or to the end."""

    at: Duration
    lasts: Annotated[Duration, Field(gt=0)] | None = None
    kind: Literal["pump", "bypass", "flow_share", "trip", "valve", "wet", "sensor"]
    differential_kpa: Positive | None = None
    share: Share | None = None
    source: Name | None = None
    unit: Name | None = None
    pipe: Name | None = None
    sensor: str | None = None
    fault: Literal["dead", "stuck", "offset"] | None = None
    offset: float | None = None
    pipes: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    loss_factor: Annotated[float, Field(ge=1, le=MOST_LOSS_FACTOR)] | None = None

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        needed = {*_KINDS[self.kind][0], *(["offset"] if self.fault == "offset" else [])}
        given = self.model_fields_set - {"at", "lasts", "kind"}
        wrong = [f"needs {key}" for key in sorted(needed - given)]
        wrong += [f"does not take {key}" for key in sorted(given - needed)]
        if wrong:
            raise ValueError(f"this {self.kind!r} event {' and '.join(wrong)}")
        return self

    @property
    def text(self) -> str:
        lasts = f" for {self.lasts / 3600:g} h" if self.lasts else ""
        values = dict(self) | {"pipes": listed(self.pipes or (), 3)}
        return _KINDS[self.kind][1].format(**values) + lasts


def in_force(events: Iterable[Event], kind: str, time_s: float) -> list[Event]:
    """The events of one kind that hold at this time, the latest to begin last."""
    holding = (
        event
        for event in events
        if event.kind == kind and 0 <= time_s - event.at < (event.lasts or float("inf"))
    )
    return sorted(holding, key=lambda event: event.at)
