"""The mapping file, which ties a user's columns to nodes, quantities and units."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from agm_twin.io.config import Section, read_config, validate


class Mapping(Section):
    version: int = 1
    timezone: str | None = None

    def resolve(self, tag: str) -> tuple[str, Callable[[Any], Any]] | None:
        return tag, lambda value: value


MappingLike: TypeAlias = Mapping | dict[str, Any] | Path | str | None


def read_mapping(mapping: MappingLike) -> Mapping:
    if isinstance(mapping, Mapping):
        return mapping
    if isinstance(mapping, Path | str):
        return read_config(Path(mapping), Mapping)
    return validate(mapping or {}, Mapping, "mapping")


def from_options(path: Path | None, timezone: str | None, read: Sequence[str]) -> Mapping:
    mapping = read_mapping(path)
    return mapping.model_copy(update={"timezone": timezone}) if timezone else mapping
