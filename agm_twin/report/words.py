"""Numbers, durations and times as people write them."""

import math
from typing import Any

import pandas as pd

MISSING = "–"


def known(value: Any) -> bool:
    """Whether this is a finite number. A KPI that could not be computed is None or NaN."""
    return value is not None and math.isfinite(value)


def number(value: Any, decimals: int | None = None) -> str:
    """With thousands separators; to about three digits unless `decimals` is given."""
    if not known(value):
        return MISSING
    if decimals is None:
        size = abs(value)
        decimals = 0 if size >= 100 or size == 0 else 1 if size >= 10 else 2 if size >= 0.01 else 3
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(share: Any, decimals: int = 0) -> str:
    return f"{number(100 * share, decimals)} %" if known(share) else MISSING


def duration(seconds: Any) -> str:
    """Such as "45 s", "15 min", "1.5 h" or "14 days"."""
    if not known(seconds):
        return MISSING
    for unit, size_s, least in (("days", 86400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if abs(seconds) >= least * size_s:
            decimals = 2 if unit == "h" and seconds % 1800 == 900 else 1  # 2.75 h stays exact
            return f"{number(seconds / size_s, decimals).removesuffix('.0')} {unit}"
    return f"{seconds:.3g} s"


def moment(time: Any) -> str:
    """A timestamp on its own clock, or a number of seconds."""
    if pd.isna(time):
        return MISSING
    if not hasattr(time, "year"):
        return f"{number(time, 3).rstrip('0').rstrip('.')} s"
    stamp = pd.Timestamp(time)
    return f"{stamp.day} {stamp.month_name()[:3]} {stamp:%Y, %H:%M}"


def count(how_many: int, noun: str, plural: str | None = None) -> str:
    return f"{how_many:,} {noun if how_many == 1 else plural or noun + 's'}"


def kind(key: str) -> str:
    """A kind of unit as a reader would write it: "Heat pump" for heat_pump."""
    return "CHP" if key == "chp" else key.replace("_", " ").capitalize()
