"""The mapping file, which ties a user's columns to nodes, quantities and units."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.core.quantities import QUANTITIES, MeterUnit, quantity_names, quantity_of
from agm_twin.core.settings import Duration, Section
from agm_twin.core.water import WATER
from agm_twin.io.config import read_toml, validate
from agm_twin.io.meters.units import split_unit, unit_of
from agm_twin.io.tables.cells import key_of, tidy
from agm_twin.io.tables.settings import TableSettings
from agm_twin.metering.values import Target

VERSION = 1
NODE = "{node}"
_LONGEST_NAME = 500
_SHARED = quantity_names(per_node=False)
_PER_NODE = quantity_names(per_node=True)
_SWITCH = "open"  # of a pipe: an input of `simulate`, but nothing that is measured


class Rule(Section):
    """Where one of the user's columns goes."""

    to: str
    unit: str | None = None
    counter: bool = True
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1.0
    missing: list[float] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"to": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _fits(self) -> Self:
        node, _, quantity = self.to.rpartition(".")
        if quantity not in (*QUANTITIES, _SWITCH) or (node and quantity in _SHARED):
            raise ValueError(
                f"{self.to!r} must be {', '.join(_SHARED)}, "
                f"or end in one of {', '.join(_PER_NODE)}.{did_you_mean(quantity, QUANTITIES)}"
            )
        declared = QUANTITIES.get(quantity)
        if self.unit is not None and not unit_of(declared, self.unit):
            known = ", ".join(unit.name for unit in declared.units) if declared else "none"
            raise ValueError(f"{self.unit!r} is not a unit of {quantity}. Known: {known}")
        if self.scale == 0:
            raise ValueError("a scale of 0 would wipe out the readings")
        return self


class Mapping(TableSettings):
    version: Annotated[int, Field(ge=1, le=VERSION)] = VERSION
    files: str | None = None
    time: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = None
    node: str | None = None
    tag: str | None = None
    value: str | None = None
    stamp: Literal["start", "end"] = "start"
    step: Annotated[Duration, Field(ge=0.001, le=366 * 86400)] | None = None
    start: dt.datetime | None = None
    end: dt.datetime | None = None
    repeats: Literal["mean", "first", "last"] | None = None
    missing: list[float | str] = Field(default_factory=list)
    density_kg_m3: Annotated[float, Field(ge=500, le=2000)] = WATER.density_kg_m3
    ambient_c: Annotated[float, Field(ge=-60, le=60)] | None = None
    columns: dict[str, Rule] = Field(default_factory=dict)
    nodes: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)

    @field_validator("columns", mode="before")
    @classmethod
    def _one_node_each(cls, columns: Any) -> Any:
        for key in columns if isinstance(columns, dict) else ():
            _check_pattern(str(key))
        return columns

    @field_validator("files")
    @classmethod
    def _plain_name(cls, pattern: str | None) -> str | None:
        if pattern and re.search(r"[/\\]", pattern):
            raise ValueError("is a pattern for file names, and cannot name a folder")
        return pattern and _check_pattern(pattern)

    def target(self, header: str, node: str | None = None, unit: str = "") -> Target | None:
        """Where a header or tag goes. `node` and `unit` are what the file says beside it."""
        name, bracketed = split_unit(header)
        exact = [key for key in (header, name) if key in self.columns]
        for key in exact or self.columns:
            found = matching(key, header) or matching(key, name)
            if found is not None:
                return self._ruled(key, found.groupdict().get("node", node), bracketed or unit)
        column = own_column(name, node)
        if column is None:
            return None
        stated = unit_of(quantity_of(column), bracketed or unit)
        if stated and stated != MeterUnit(stated.name):
            raise InputError(
                f"its unit is given as {stated.name}. Add it to a mapping to convert it"
            )
        return Target(self._renamed(column), missing=self._codes())

    def _ruled(self, key: str, node: str | None, stated: str) -> Target:
        rule = self.columns[key]
        column = rule.to if rule.to in _SHARED or "." in rule.to else f"{NODE}.{rule.to}"
        if NODE in column and not node:
            raise InputError(f'nothing says which node this is. Write it as "NAME.{rule.to}"')
        column = column.replace(NODE, node or "")
        unit = unit_of(quantity_of(column), rule.unit or stated)
        if stated.strip("-") and unit is None:
            raise InputError(
                f"the unit {stated!r} does not fit {column}. Give `unit` in the mapping"
            )
        unit = unit or MeterUnit("")
        factor = unit.scale * (self.density_kg_m3 if unit.by_volume else 1)
        return Target(
            self._renamed(column),
            key,
            amount=unit.amount,
            counter=unit.amount and rule.counter,
            scale=rule.scale * factor,
            offset=unit.offset * factor,
            missing=(*self._codes(), *rule.missing),
        )

    def _codes(self) -> tuple[float, ...]:
        texts = [code for code in self.missing if isinstance(code, str)]
        typed = [float(t.replace(",", ".")) for t in texts if re.fullmatch(r"-?\d+([.,]\d+)?", t)]
        return (*(code for code in self.missing if not isinstance(code, str)), *typed)

    def _renamed(self, column: str) -> str:
        node, _, quantity = column.rpartition(".")
        return f"{self.nodes[node]}.{quantity}" if node in self.nodes else column


MappingLike: TypeAlias = Mapping | dict[str, Any] | Path | str | None


def own_column(header: str, node: str | None = None) -> str | None:
    """A header in our own format as we spell it. A bare quantity belongs to `node`."""
    owner, _, quantity = header.rpartition(".")
    owner, quantity = owner.strip() or node or "", key_of(quantity)
    if key_of(header) in _SHARED:
        return key_of(header)
    return f"{owner}.{quantity}" if owner and quantity in (*_PER_NODE, _SWITCH) else None


def _check_pattern(pattern: str) -> str:
    if pattern.count(NODE) > 1 or pattern.count("*") > 2:
        raise ValueError(f"{pattern!r} may hold {NODE} once and * twice at most")
    return pattern


def matching(pattern: str, name: str) -> re.Match[str] | None:
    """`{node}` takes the node's name, `*` takes anything, and letter case does not count."""
    return _compiled(pattern).fullmatch(name) if len(name) <= _LONGEST_NAME else None


@lru_cache(maxsize=50_000)
def _compiled(pattern: str) -> re.Pattern[str]:
    literal = re.escape(tidy(pattern)).replace(r"\*", ".*")
    return re.compile(literal.replace(re.escape(NODE), "(?P<node>.+?)"), re.IGNORECASE | re.DOTALL)


def read_mapping(mapping: MappingLike) -> Mapping:
    """A mapping from its file, or from a dict with the same keys."""
    if isinstance(mapping, Mapping):
        return mapping
    if not isinstance(mapping, Path | str | dict | None):
        raise InputError(f"a mapping must be a path or a dict, not {type(mapping).__name__}")
    content = read_toml(Path(mapping)) if isinstance(mapping, Path | str) else mapping or {}
    file = mapping if isinstance(mapping, Path | str) else "the mapping"
    version = content.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        cause = f"is {version}, but this release reads up to {VERSION}. Upgrade agm-twin"
        raise bad_input(file, "version", cause)
    return validate(content, Mapping, file)


def from_options(path: Path | None, timezone: str | None, read: Sequence[str]) -> Mapping:
    """The mapping file, overruled by `--timezone` and by each `--read key=value`."""
    problems = Problems("--read")
    given: dict[str, Any] = {}
    for option in read:
        key, equals, value = option.partition("=")
        key = key.strip().replace("-", "_")
        if not equals:
            problems.add(option, "must be written as key=value")
        elif key == "missing":
            given.setdefault(key, []).append(value)
        else:
            given[key] = "\t" if key == "separator" and value in ("tab", r"\t") else value
    parts = []
    with problems.collecting():
        parts.append(read_mapping(path))
    with problems.collecting():
        parts.append(validate(given, Mapping, "--read"))
    with problems.collecting():
        parts.append(validate({"timezone": timezone} if timezone else {}, Mapping, "--timezone"))
    problems.raise_if_any()
    merged = {key: getattr(part, key) for part in parts for key in part.model_fields_set}
    return Mapping().model_copy(update=merged)
