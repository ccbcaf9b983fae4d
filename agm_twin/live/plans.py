"""The body of a what-if request."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.live.config import MOST_LEADS
from agm_twin.live.messages import read_json, shown

_COLDEST_C, _HOTTEST_C = 0, 250


def read_plan(body: bytes, sources: Sequence[str]) -> Array:
    """Steps by sources, with NaN where the plan says nothing."""
    content, names = read_json(body), [f"{source}.supply_c" for source in sources]
    plan = content.get("plan") if isinstance(content, dict) and len(content) == 1 else None
    if not isinstance(plan, dict) or not plan:
        raise InputError(f'The body must be like {{"plan": {{"{names[0]}": [85, 85, 80]}}}}')
    problems = Problems("The plan")
    plan_c = np.full((MOST_LEADS, len(names)), np.nan)
    for name, given in list(plan.items())[: len(names) + 1]:
        values = given if isinstance(given, list) else [given]
        if name not in names:
            hint = did_you_mean(name[:200], names)
            problems.add(shown(name), f"is not a source's supply temperature.{hint}")
        elif not 1 <= len(values) <= MOST_LEADS or not all(map(_is_temperature, values)):
            problems.add(
                name,
                f"needs 1 to {MOST_LEADS:,} temperatures from {_COLDEST_C} to {_HOTTEST_C} °C",
            )
        else:
            plan_c[: len(values), names.index(name)] = values
    problems.raise_if_any()
    return plan_c


def _is_temperature(value: Any) -> bool:
    return type(value) in (int, float) and _COLDEST_C <= value <= _HOTTEST_C
