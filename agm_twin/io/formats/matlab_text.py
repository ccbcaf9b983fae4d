"""The numeric fields of a MATLAB struct, read from a script that is never run."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from agm_twin.core.errors import Problems

_TEXT_OR_COMMENT = re.compile(r"'[^']*'|\"[^\"]*\"|[%#].*|(?<=\.\.\.).*")
_FIELD = re.compile(r"\s*\w+\.(\w+)\s*(=|\(|\{)\s*(\[?)")
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?|inf|nan)", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    place: str
    values: list[float]


def read_fields(text: str, wanted: Collection[str], problems: Problems) -> dict[str, list[Row]]:
    """The rows of each `wanted` field. Code that would change one of them is a problem."""
    fields: dict[str, list[Row]] = {}
    inside = None  # the field whose brackets are open
    for number, line in _code_lines(text):
        while line.strip():
            if inside is not None:
                cells, closed, line = line.partition("]")
                fields[inside] += _rows(cells, number, problems)
                if closed and line.strip()[:1] not in ("", ";", ","):
                    problems.add(f"line {number}", _computed(inside))
                inside = None if closed else inside
                continue
            field = _FIELD.match(line)
            if field and field[1] in wanted and field[3]:
                inside, line = field[1], line[field.end() :]
                fields[inside] = []
                if field[2] != "=":
                    problems.add(f"line {number}", _computed(inside))
                continue
            statement, _, line = line.partition(";")
            if field and field[1] in wanted:
                value = statement[field.end() :].strip()
                if field[2] == "=" and _NUMBER.fullmatch(value):
                    fields[field[1]] = _rows(value, number, problems)
                else:
                    problems.add(f"line {number}", _computed(field[1]))
    if inside is not None:
        problems.add(inside, "has no closing ']'; is the file cut short?")
    return fields


def _computed(field: str) -> str:
    return (
        f"computes {field!r}, but the file is read as data; write it out with MATPOWER's savecase"
    )


def _code_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines without comments and quoted text, with continued lines joined."""
    lines: list[tuple[int, str]] = []
    commented, continued = 0, []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if line.strip() in ("%{", "%}"):
            commented = max(commented + (1 if "{" in line else -1), 0)
        elif not commented:
            code = _TEXT_OR_COMMENT.sub(lambda m: "'" if m[0][:1] in ("'", '"') else "", line)
            continued.append(code.removesuffix("..."))
            if not code.endswith("..."):
                lines.append((number, " ".join(continued)))
                continued = []
    return lines


def _rows(text: str, line: int, problems: Problems) -> list[Row]:
    rows = []
    for cells in filter(None, (part.replace(",", " ").split() for part in text.split(";"))):
        if wrong := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
            problems.add(f"line {line}", f"{wrong[0][:30]!r} is not a number")
        else:
            rows.append(
                Row(f"line {line}", [float(cell.lower().replace("d", "e")) for cell in cells])
            )
    return rows
