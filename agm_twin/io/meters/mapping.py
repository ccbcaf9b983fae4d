"""The mapping file, which ties a user's columns to nodes, quantities and units."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.core.quantities import QUANTITIES, Quantity, quantity_names, quantity_of
from agm_twin.core.settings import Duration, Section
from agm_twin.core.water import WATER
from agm_twin.io.config import read_toml, validate
from agm_twin.io.meters.units import HeaderUnit, find_unit, header_unit, is_unit, unit_of
from agm_twin.io.tables.cells import key_of, tidy
from agm_twin.io.tables.settings import TableSettings
from agm_twin.metering.values import Target

VERSION = 1
NODE = "{node}"
_LONGEST_NAME = 500
_SHARED = quantity_names(per_node=False)
_PER_NODE = quantity_names(per_node=True)
_SAME_SCALE = 0.05  # a scale worked out by hand may hold another density
_SWITCH = "open"  # of a pipe: an input of `simulate`, but nothing that is measured


class Rule(Section):
    """Where one of the user's columns goes."""

    to: str
    unit: str | None = None
    counter: bool = True
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1.0
    missing: list[float] = Field(default_factory=list)
    sum: bool = False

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
        if self.sum and not (declared and any(unit.amount for unit in declared.units)):
            raise ValueError(f"only flows and heat add up, and {quantity} does not")
        if self.scale == 0:
            raise ValueError("a scale of 0 would wipe out the readings")
        return self


_AS_IT_IS = Rule(to=_SWITCH)
_TIED = re.compile(r"[^:]*\.(csv|tsv|txt|xlsx|parquet|dat|\*):", re.IGNORECASE)


class Mapping(TableSettings):
    version: Annotated[int, Field(ge=1, le=VERSION)] = VERSION
    files: str | None = None
    time: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = None
    node: str | None = None
    tag: str | None = None
    value: str | None = None
    stamp: Literal["start", "end"] = "start"
    step: Annotated[Duration, Field(ge=0.001, le=366 * 86400)] | None = None
    hold: Annotated[Duration, Field(ge=0, le=366 * 86400)] | None = None
    quality: str | None = None
    good: list[int | str] = Field(default_factory=list)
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

    def target(
        self, header: str, node: str | None = None, unit: str = "", file: str = ""
    ) -> Target | None:
        """Where a header or tag of this `file` goes. `node` and `unit` stand beside it."""
        said = header_unit(header)
        if found := self._rule_for(header, file):
            key, match = found
            own = match.groupdict().get("node")
            if said.bare and own and said.unit in re.split(r"[\s_.,-]", own):
                said = HeaderUnit(header)  # it is part of the node's name
            rule = self.columns[key]
            column = rule.to if rule.to in _SHARED or "." in rule.to else f"{NODE}.{rule.to}"
            if NODE in column and not (own or node):
                raise InputError(f'nothing says which node this is. Write it as "NAME.{rule.to}"')
            return self._converting(column.replace(NODE, own or node or ""), key, said, unit)
        if named := own_column(header, node):
            return self._converting(named, None, HeaderUnit(header), unit)
        named = own_column(said.name, node)
        return self._converting(named, None, said, unit) if named else None

    def has_rule(self, header: str) -> bool:
        return self._rule_for(header, "") is not None

    def _rule_for(self, header: str, file: str) -> tuple[str, re.Match[str]] | None:
        """A key that is tied to the file wins, and then one that is the very header."""
        names = list(dict.fromkeys([header_unit(header).name, header]))
        tied = [f"{file}:{name}" for name in names] if file else []
        exact = [key for key in (*tied[::-1], *names[::-1]) if key in self.columns]
        by_file = (key for key in self.columns if _TIED.match(key)) if file else ()
        for keys, texts in ((by_file, tied), (exact or self.columns, names)):
            for key in keys:
                if match := next(filter(None, (matching(key, text) for text in texts)), None):
                    return key, match
        return None

    def _converting(self, column: str, key: str | None, said: HeaderUnit, beside: str) -> Target:
        rule, quantity = self.columns.get(key or "", _AS_IT_IS), quantity_of(column)
        stated, bare = _stated(quantity, column, said, beside, ruled=key is not None)
        unit = unit_of(quantity, rule.unit or stated)
        if stated and unit is None:
            known = ", ".join(unit.name for unit in quantity.units) if quantity else "none"
            raise InputError(
                f"the unit {stated!r} does not fit {column}. If it is a multiple of a known one "
                f"({known}), give that as `unit` in the mapping, and the factor as `scale`"
            )
        if unit and unit.amount and key is None:
            raise InputError(
                f"its unit is given as {unit.name}, which is an amount. Add it to a mapping, with "
                "`counter = false` unless it is a running total"
            )
        factor = unit.scale * (self.density_kg_m3 if unit.by_volume else 1) if unit else 1.0
        if bare and not rule.unit and factor != 1 and abs(rule.scale / factor - 1) < _SAME_SCALE:
            factor = 1.0  # the mapping's scale is this very conversion
        return Target(
            self._renamed(column),
            key,
            amount=bool(unit and unit.amount),
            counter=bool(unit and unit.amount and rule.counter),
            scale=rule.scale * factor,
            offset=unit.offset * factor if unit else 0.0,
            missing=(*self._codes(), *rule.missing),
            summed=rule.sum,
            surely_counter=not bare or bool({"unit", "counter"} & rule.model_fields_set),
            note=_unit_note(quantity, rule, stated),
        )

    def _codes(self) -> tuple[float, ...]:
        texts = [code for code in self.missing if isinstance(code, str)]
        typed = [float(t.replace(",", ".")) for t in texts if re.fullmatch(r"-?\d+([.,]\d+)?", t)]
        return (*(code for code in self.missing if not isinstance(code, str)), *typed)

    def _renamed(self, column: str) -> str:
        node, _, quantity = column.rpartition(".")
        return f"{self.nodes[node]}.{quantity}" if node in self.nodes else column


MappingLike: TypeAlias = Mapping | dict[str, Any] | Path | str | None


def _stated(
    quantity: Quantity | None, column: str, said: HeaderUnit, beside: str, *, ruled: bool
) -> tuple[str, bool]:
    """The unit that the file gives a column, and whether it is only a bare word of its header."""
    if is_unit(beside) or header_unit(beside).unit:
        beside = beside if find_unit(beside) else header_unit(beside).unit or beside
    elif not beside.strip("-") or (" " in beside and not ruled):
        beside = ""  # a description
    if quantity is None:
        return "", False
    unit = said.unit if said.unit.strip("-") else ""
    if said.bare and unit and not unit_of(quantity, unit):
        # MW is also the German for a mean, and a word before others may say anything.
        unit = (
            ""
            if (unit in said.name and "/" not in unit) or (unit.isalpha() and column.endswith("_c"))
            else unit
        )
    if said.bare and unit.casefold() == column.rpartition(".")[0].casefold():
        unit = ""  # the node's name
    if unit and beside and is_unit(beside) and unit_of(quantity, unit) != unit_of(quantity, beside):
        return (beside, False) if said.bare else (f"{unit} or {beside}", False)
    return unit or beside, said.bare and not beside and bool(unit)


def _unit_note(quantity: Quantity | None, rule: Rule, stated: str) -> str:
    if quantity is None:
        return ""
    ours, theirs = quantity.units[0], unit_of(quantity, stated)
    if rule.unit:
        overruled = stated and theirs != unit_of(quantity, rule.unit)
        return f"read as the mapping's {rule.unit}, not the file's {stated}" if overruled else ""
    if theirs:
        return f"converted from {theirs.name}" if theirs != ours else ""
    assumed = rule is not _AS_IT_IS and rule.scale == 1 and not quantity.name.endswith("_c")
    return f"taken to be in {ours.name}, since no unit is given" if assumed else ""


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
        elif key in ("missing", "good", "skip_rows"):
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
