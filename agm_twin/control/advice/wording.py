"""What an operator must know of an advice, in sentences."""

from collections.abc import Callable, Sequence

import numpy as np

from agm_twin.control.advice.adviser import DOUBT, ON_ITS_WAY, OUT_OF_REACH, Advice
from agm_twin.control.advice.limits import PlantLimits
from agm_twin.core.arrays import Array
from agm_twin.core.wording import listed

BEYOND_K = 0.5  # nearer than this to the supply seen, a plan is no extrapolation
_MOST_NAMED = 5
_CAUSES = {
    OUT_OF_REACH: "Within the limits, no plan keeps these safely at their minimum",
    ON_ITS_WAY: "The water that is already on its way is too cool for these",
    DOUBT: "The forecast is too uncertain to vouch for these",
}


def warnings_of(
    advice: Advice, loads: Sequence[str], plant: PlantLimits, when: Callable[[int], str]
) -> list[str]:
    """`when` gives the start of a row of the plan."""
    sentences = []
    for cause, opening in _CAUSES.items():
        spells = [
            f"{loads[spell.load]} from {when(spell.first_row)} to {when(spell.end_row)} "
            f"(by {spell.short_k:.1f} K)"
            for spell in advice.shortfalls
            if spell.cause == cause
        ]
        sentences += [f"{opening}: {listed(spells, _MOST_NAMED, prose=True)}."] * bool(spells)
    if plant.most_kg_s is not None:
        if np.isnan(advice.flow_kg_s).all():
            sentences.append("No flow is measured, so the greatest flow has no effect.")
        elif len(over := np.flatnonzero(advice.flow_kg_s > plant.most_kg_s)):
            sentences.append(
                f"No plan keeps the flow under {plant.most_kg_s:g} kg/s: it reaches "
                f"{np.nanmax(advice.flow_kg_s):.1f} kg/s between {when(over[0])} and "
                f"{when(over[-1] + 1)}."
            )
    return sentences


def is_held_down(advice: Advice, plant: PlantLimits) -> bool:
    """Whether a minimum is out of reach while a source is at its highest supply."""
    at_highest = (advice.onward_c > plant.highest_c - BEYOND_K).any()
    return bool(at_highest) and any(spell.cause == OUT_OF_REACH for spell in advice.shortfalls)


def beyond_k(plan_c: Array, seen_c: Array) -> Array:
    """By row: how far the plan lies outside the `seen_range_c` of any source."""
    return np.fmax(np.fmax(seen_c[0] - plan_c, plan_c - seen_c[1]), 0).max(axis=1)
