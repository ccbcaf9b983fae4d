"""Whole files as text or JSON, within a limit of size."""

import codecs
import json
import re
from itertools import islice
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError, bad_input
from agm_twin.io.tables.text import decode

MOST_BYTES = 200_000_000
_HEAD_BYTES = 32_000


def check_size(name: object, size: int, most: int = MOST_BYTES, what: str = "") -> None:
    if size > most:
        raise bad_input(name, "", f"is over the limit of {most // 10**6} MB {what}".strip())


def read_text(path: Path) -> str:
    data = read_bytes(path)
    try:
        return decode(data, path).removeprefix("\ufeff")
    except InputError as error:  # its advice names an option that only tables have
        raise bad_input(path, error.problems[0].place, "is not UTF-8; save it as UTF-8") from None


def read_figures(path: Path) -> str:
    """A file of which only the numbers matter, so that its comments may be in any code page."""
    return _roughly_decoded(read_bytes(path))


def read_head(path: Path) -> str:
    """Enough of a file to recognise it by, and nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            return _roughly_decoded(file.read(_HEAD_BYTES))
    except OSError:
        return ""


def read_bytes(path: Path, most: int = MOST_BYTES, what: str = "") -> bytes:
    """`what` ends the message about the limit, as "for a model" does."""
    try:
        check_size(path, path.stat().st_size, most, what)
        with path.open("rb") as file:
            data = file.read(most + 1)  # a pipe has no size to go by
    except OSError as error:
        raise bad_input(path, "", f"cannot be read: {error.strerror}") from None
    check_size(path, len(data), most, what)
    return data


def has_more_lines(file: Path, most: int) -> bool:
    """Whether a text table has over `most` lines that are not empty, without reading it all."""
    if file.suffix.lower() not in (".csv", ".tsv"):
        return False
    try:
        with file.open("rb") as lines:
            filled = re.compile(rb"\w").search
            return any(islice((line for line in lines if filled(line)), most, None))
    except OSError:
        return False  # the table reader says what is wrong


def _roughly_decoded(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def parse_json(text: str) -> Any:
    """A whole number too long for 64 bits becomes a float, so that no arithmetic overflows."""
    return json.loads(text, parse_int=lambda n: int(n) if len(n) <= 18 else float(n))


def read_json(path: Path) -> dict[str, Any]:
    return parsed_object(read_text(path), path)


def parsed_object(text: str, path: Path) -> dict[str, Any]:
    """Plain data only: nothing that the file names is imported or built."""
    try:
        content = parse_json(text)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg}" if text.strip() else "is empty"
        raise bad_input(path, f"line {error.lineno}", cause) from None
    except RecursionError:
        raise bad_input(path, "", "is nested too deeply") from None
    if not isinstance(content, dict):
        raise bad_input(path, "", "holds no JSON object")
    return content
