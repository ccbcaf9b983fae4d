"""TOML files checked against a schema, with every problem named by its key."""

import codecs
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from agm_twin.core.errors import InputError, Problems, bad_input, did_you_mean
from agm_twin.core.settings import Section
from agm_twin.io.formats.files import read_bytes

MOST_BYTES = 16_000_000
_IN_TOML_WORDS = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list, as in [1, 2] or [[repeated.tables]]",
    "string_type": "should be text in quotes",
}

S = TypeVar("S", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MOST_BYTES, "for a TOML file")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise bad_input(path, f"line {line}", "is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise bad_input(path, "", f"is not valid TOML: {error}") from None


def check_draft_name(path: Path) -> None:
    """Refuse a name under which a drafted mapping should not be written."""
    if path.exists():
        raise bad_input(path, "", "is there already, and may hold your edits. Name a new file")
    if path.suffix.lower() != ".toml":
        raise bad_input(path, "", "the name of a mapping must end in .toml")


def validate(content: Mapping[str, Any], schema: type[S], file: object) -> S:
    """`content` as an instance of `schema`, or an error that lists all that is wrong with it."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problems = Problems(file)
        for item in error.errors():
            # pydantic also calls a list too short when its items are there, but wrong.
            if item["type"] != "too_short" or len(item["input"]) < item["ctx"]["min_length"]:
                problems.add(key_path(item["loc"]), _cause(item, schema))
        raise InputError(problems.found) from None


def key_path(location: Sequence[str | int]) -> str:
    """A key as users see it. Repeated tables count from 1: `events[2].at`."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def _cause(item: Any, schema: type[Section]) -> str:
    if item["type"] == "extra_forbidden":
        known = _keys_at(schema, item["loc"][:-1])
        hint = did_you_mean(item["loc"][-1], known) or f" Known here: {', '.join(known)}."
        return f"unknown key.{hint}"
    if item["type"] == "missing":
        return "is missing"
    if item["type"] == "value_error":
        return str(item["ctx"]["error"])
    given = repr(item["input"])
    given = given if len(given) <= 40 else given[:37] + "..."
    return f"is {given}, but {_IN_TOML_WORDS.get(item['type'], item['msg'].removeprefix('Input '))}"


def _keys_at(schema: type[Section], location: Sequence[str | int]) -> list[str]:
    for part in location:
        fields = {field.alias or name: field for name, field in schema.model_fields.items()}
        if isinstance(part, str) and part in fields:
            schema = _section_in(fields[part].annotation) or schema
    return [field.alias or name for name, field in schema.model_fields.items() if not field.exclude]


def _section_in(annotation: Any) -> type[Section] | None:
    inner = typing.get_args(annotation)
    if not inner and isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, inner)), None)
