"""The table that ties a model's variables and units to ours. It is data, and names no code."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from agm_twin.core.quantities import QUANTITIES, MeterUnit, Quantity
from agm_twin.core.settings import Duration, Section, readable_version
from agm_twin.io.config import read_toml, validate
from agm_twin.io.meters.units import unit_of


class Tie(Section):
    """Where one variable comes from. Our value is `scale` times theirs, once units agree."""

    source: str | None = Field(None, alias="from")
    value: float | None = None  # a constant input
    unit: str | None = None  # of their variable
    scale: float = 1.0
    of: str | None = None  # the only type of entity that is read


def _in_full(tie: Any) -> Any:
    if isinstance(tie, str):
        return {"from": tie}
    return {"value": float(tie)} if isinstance(tie, int | float) else tie


class TieTable(Section):
    version: Annotated[int, readable_version(1)] = 1
    model: str | None = None
    step: Annotated[Duration, Field(ge=1)] | None = None  # of an FMU
    start: Duration = 0.0  # an FMU's own time at the scenario's start
    init: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    inputs: dict[str, Annotated[Tie, BeforeValidator(_in_full)]] = {}
    outputs: dict[str, Annotated[Tie, BeforeValidator(_in_full)]] = {}


def read_tie_table(path: Path | None) -> TieTable:
    return validate(read_toml(path), TieTable, path) if path else TieTable()


def _rates(name: str) -> Quantity:
    quantity = QUANTITIES[name]
    return replace(quantity, units=tuple(unit for unit in quantity.units if not unit.amount))


def _scaled(scales: dict[str, float]) -> Quantity:
    return Quantity("", tuple(MeterUnit(name, scale) for name, scale in scales.items()))


_AMOUNTS = tuple(unit for unit in QUANTITIES["heat_kw"].units if unit.amount)
_PLAIN = _scaled({"1": 1, "-": 1})
# By the end of our name. Of two that fit, the earlier holds.
_BY_ENDING = {
    "_c": QUANTITIES["supply_c"],
    "_k": QUANTITIES["drop_k"],
    "_kg_s": _rates("flow_kg_s"),
    "_kw": _rates("heat_kw"),
    "_kpa": QUANTITIES["differential_kpa"],
    "_w_m2": QUANTITIES["solar_w_m2"],
    "_kwh": Quantity("", (*_AMOUNTS, MeterUnit("J", 1 / 3.6e6), MeterUnit("kJ", 1 / 3600))),
    "_kvar": _scaled({"kvar": 1, "var": 1e-3, "Mvar": 1e3}),
    "_pu": _scaled({"pu": 1, "1": 1}),
    "_percent": _scaled({"%": 1, "1": 100}),
    "_eur_mwh": _scaled({"EUR/MWh": 1, "EUR/kWh": 1e3, "ct/kWh": 10}),
    "_eur_h": _scaled({"EUR/h": 1, "EUR/s": 3600}),
    "hour_of_day": _scaled({"h": 1, "s": 1 / 3600}),
}


def conversion(ours: str, unit: str | None, density_kg_m3: float) -> tuple[float, float]:
    """The offset and scale with which our value is `(theirs + offset) * scale`.

    Raises `ValueError` if `unit` is none of that quantity's.
    """
    if not unit:
        return 0.0, 1.0
    quantity = next((q for ending, q in _BY_ENDING.items() if ours.endswith(ending)), _PLAIN)
    if (found := unit_of(quantity, unit)) is None:
        known = ", ".join(unit.name for unit in quantity.units)
        raise ValueError(f"{unit!r} is not a unit of {ours}. Known here: {known}")
    return found.offset, found.scale * (density_kg_m3 if found.by_volume else 1)
