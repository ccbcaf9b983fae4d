"""The base of every model's settings, which are checked where they are declared."""

import re
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from agm_twin.core.errors import InputError, did_you_mean

_UNIT_S = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(s|min|h|d)")


class Section(BaseModel):
    """A table of a TOML file. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def duration_s(text: object) -> float:
    """Seconds in a duration such as "15min", "6h" or "1d 12h"."""
    lowered = text.lower() if isinstance(text, str) else ""
    parts = _DURATION.findall(lowered)
    if not parts or _DURATION.sub("", lowered).strip():
        raise InputError(f"{text!r} is not a duration such as '30s', '15min', '6h' or '2d'")
    return sum(float(number) * _UNIT_S[unit] for number, unit in parts)


def named_zone(name: str) -> ZoneInfo:
    """The time zone with a name such as "Europe/Berlin"."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones())
        raise InputError(f"{name!r} is not a time zone such as 'Europe/Berlin'.{hint}") from None


def readable_version(latest: int) -> AfterValidator:
    """Refuses a file whose format is later than the one that this release writes."""

    def check(version: int) -> int:
        if version > latest:
            raise ValueError(f"{version} is from a newer agm-twin; please upgrade")
        return version

    return AfterValidator(check)


# Written with its unit in the file, held in seconds.
Duration = Annotated[float, BeforeValidator(duration_s)]
ZoneName = Annotated[str, AfterValidator(lambda name: named_zone(name).key)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
WaterC = Annotated[float, Field(ge=5, le=200)]
