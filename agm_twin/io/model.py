"""Model files: versioned JSON, laid out for reading."""

import json
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from agm_twin.agm.document import FORMAT, VERSION, ModelDocument
from agm_twin.agm.model import AggregateModel, from_document
from agm_twin.core.errors import InputError, Problem, bad_input
from agm_twin.io.config import validate
from agm_twin.io.formats.files import read_bytes
from agm_twin.io.output import atomic_file, check_not_input, plain

ModelLike: TypeAlias = AggregateModel | str | PathLike[str]

MOST_BYTES = 500_000_000


def read_model(path: ModelLike) -> AggregateModel:
    """Read a model.

    Args:
        path: A file that `derive`, `fit` or `write_model` wrote. A model passes through.

    Returns:
        The checked model.

    Raises:
        InputError: The file is not a usable model, or is from a newer agm-twin.
    """
    if isinstance(path, AggregateModel):
        return path
    if not isinstance(path, str | PathLike):
        raise InputError(f"a model must be a path or an AggregateModel, not {type(path).__name__}")
    content = _read_json(Path(path))
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise bad_input(path, "", "this is not a model file; `fit` and `derive` write them")
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise bad_input(path, "version", f"{version} is from a newer agm-twin; please upgrade")
    try:
        return from_document(validate(content, ModelDocument, path))
    except InputError as error:
        raise InputError(Problem(str(path), p.place, p.cause) for p in error.problems) from None


def write_model(model: AggregateModel, path: str | PathLike[str]) -> None:
    """Write a model at full precision. A failure leaves what was there before.

    Args:
        model: The model.
        path: The JSON file to write.

    Raises:
        InputError: The path is a folder, or its folder cannot be written to.
    """
    text = _laid_out(plain(model.to_dict()))
    with atomic_file(Path(path)) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def check_model_name(output: str | PathLike[str] | None, *inputs: object) -> None:
    """Refuse, before any work is done, a name under which a model should not be written."""
    if output is None:
        return
    if Path(output).is_dir():
        raise bad_input(output, "", "this is a folder; name a file to write, such as model.json")
    check_not_input(output, *inputs)


def _read_json(path: Path) -> Any:
    data = read_bytes(path, MOST_BYTES, "for a model")
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        cause = f"a model file is JSON, and this is not: {error.msg}"
        raise bad_input(path, f"line {error.lineno}", cause) from None
    except (ValueError, RecursionError):
        raise bad_input(path, "", "a model file is JSON in UTF-8, and this is not") from None


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON with a key to a line and each list of plain values on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{_laid_out(key)}: {_laid_out(v, inner)}" for key, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + ",\n".join(inner + _laid_out(v, inner) for v in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)
