"""The mapping file, which ties the layers and columns of a network's files to ours."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from agm_twin.core.errors import InputError, did_you_mean
from agm_twin.core.settings import Section, readable_version
from agm_twin.io.config import read_toml, validate
from agm_twin.io.importer.fields import COLUMNS
from agm_twin.io.tables.settings import TableSettings

VERSION = 1
MOST_SNAP_M = 100
Holds = Literal["pipes", "return pipes", "nodes", "loads", "sources", "nothing"]
_NO_DEFAULT = ("id", "name", "from", "to", "node", "kind", "side", "status")


class ColumnRule(Section):
    """Where one of the user's columns goes."""

    to: str
    unit: str | None = None
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1.0
    values: dict[str, str] = Field(default_factory=dict)  # theirs, and ours for each

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"to": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.to not in COLUMNS:
            raise ValueError(f"{self.to!r} is not a column of ours.{_hint(self.to)}")
        column = COLUMNS[self.to]
        if self.unit is not None and not column.unit(self.unit):
            known = ", ".join(unit.name for unit in column.units) or "none"
            raise ValueError(f"{self.unit!r} is not a unit of {self.to}. Known: {known}")
        for value in self.values.values():
            if column.choices and value not in column.choices:
                raise ValueError(f"{value!r} is not one of {', '.join(column.choices)}")
        return self


def _hint(name: str) -> str:
    return did_you_mean(name, COLUMNS) or f" Known: {', '.join(COLUMNS)}."


class LayerRules(Section):
    holds: Holds
    columns: dict[str, ColumnRule] = Field(default_factory=dict)


class NetworkMapping(Section):
    version: Annotated[int, Field(ge=1), readable_version(VERSION)] = VERSION
    crs: str | None = None
    snap_m: Annotated[float, Field(gt=0, le=MOST_SNAP_M)] | None = None
    service_m: Annotated[float, Field(ge=0, le=10_000)] = 100.0
    size_pa_m: Annotated[float, Field(ge=10, le=2000)] | None = None
    unreached: Literal["refuse", "leave out"] = "refuse"
    sources: list[str] = Field(default_factory=list)
    loads: list[str] = Field(default_factory=list)
    free_ends_are_loads: bool | None = None
    tables: TableSettings = TableSettings()
    defaults: dict[str, float | str] = Field(default_factory=dict)
    layers: dict[str, LayerRules] = Field(default_factory=dict)

    @field_validator("sources", "loads", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str | int) else given
        return [str(name) for name in names] if isinstance(names, list | tuple) else given

    @field_validator("defaults")
    @classmethod
    def _known(cls, defaults: dict[str, float | str]) -> dict[str, float | str]:
        for name, value in defaults.items():
            if name not in COLUMNS or name in _NO_DEFAULT:
                raise ValueError(f"{name!r} cannot have a default.{_hint(name)}")
            if COLUMNS[name].units and isinstance(value, str):
                raise ValueError(f"{name} is {value!r}, but must be a number")
        return defaults


NetworkMappingLike: TypeAlias = NetworkMapping | dict[str, Any] | Path | str


def read_network_mapping(mapping: NetworkMappingLike) -> NetworkMapping:
    """A mapping from its file, or from a dict with the same keys."""
    if isinstance(mapping, NetworkMapping):
        return mapping
    if isinstance(mapping, Path | str):
        return validate(read_toml(Path(mapping)), NetworkMapping, mapping)
    if not isinstance(mapping, dict):
        raise InputError(f"a mapping must be a path or a dict, not {type(mapping).__name__}")
    return validate(mapping, NetworkMapping, "the mapping")
