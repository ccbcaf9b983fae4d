"""The limits of an advice, which `advise` and `replay` share."""

from typing import Annotated, Any

from typer import BadParameter, Option

MINIMUM_HELP = "What the substations need: a temperature, a table by load, or seen."
_BY_SOURCE = "[SOURCE=]T"

Confidence = Annotated[
    float | None, Option(help="The chance that a substation has its minimum. Default: 0.99.")
]
PlantMin = Annotated[
    list[str] | None, Option(metavar=_BY_SOURCE, help="The lowest supply to advise. Repeatable.")
]
PlantMax = Annotated[
    list[str] | None,
    Option(metavar=_BY_SOURCE, help="The highest supply to advise. Default: the highest seen."),
]
Ramp = Annotated[float | None, Option(help="How fast the advised supply may change. Default: 12.")]
MaxFlow = Annotated[float | None, Option(help="The greatest flow of all sources together.")]


def limits(
    confidence: float | None,
    plant_min_c: list[str] | None,
    plant_max_c: list[str] | None,
    ramp_k_per_h: float | None,
    max_flow_kg_s: float | None,
) -> dict[str, Any]:
    """Those that are given, as the arguments of `advise`."""
    given = {
        "confidence": confidence,
        "plant_min_c": _by_source(plant_min_c, "--plant-min-c"),
        "plant_max_c": _by_source(plant_max_c, "--plant-max-c"),
        "ramp_k_per_h": ramp_k_per_h,
        "max_flow_kg_s": max_flow_kg_s,
    }
    return {key: value for key, value in given.items() if value is not None}


def _by_source(given: list[str] | None, flag: str) -> dict[str, float] | None:
    try:
        parts = (text.rpartition("=") for text in given or ())
        return {source or "*": float(value) for source, _, value in parts} or None
    except ValueError:
        raise BadParameter("give a temperature, or SOURCE=temperature.", param_hint=flag) from None
