"""What a user can say about a table that is ambiguous, and the limits of size."""

import os
import re
import sys
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from pathlib import Path, PurePath
from typing import Annotated, Literal

from pydantic import Field, field_validator

from agm_twin.core.settings import Section, named_zone

MOST_BYTES = 2_000_000_000
MOST_WORKBOOK_BYTES = 500_000_000  # unpacked
MOST_COLUMNS = 100_000  # each takes about 11 kB to read, however short it is
MOST_GRID_ROWS = 20_000_000
MOST_FILES = 5_000
_LEAST_BYTES_A_CELL = 32  # at the peak of loading the plainest table; see benchmarks/load_meters.py


def most_cells(memory_bytes: int | None) -> int:
    """More would not fit in this memory. None stands for a size that is not known."""
    most = 250_000_000
    return min(most, memory_bytes // _LEAST_BYTES_A_CELL) if memory_bytes else most


def _memory_bytes() -> int | None:
    """The machine's, or its container's if that is less."""
    sizes: list[int] = []
    if sys.platform != "win32":
        with suppress(OSError, ValueError):  # a container without a limit says "max"
            sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
            sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return min((size for size in sizes if size > 0), default=None)


MOST_CELLS = most_cells(_memory_bytes())


class TableSettings(Section):
    """Whatever is left at None is found from the file."""

    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r"^[\t !#-/:-@|~^]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1, le=1000)] | None = None
    sheet: str | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    skip_rows: list[int | Annotated[str, Field(pattern=r"^(.+:)?\d{1,10}$")]] = Field(
        default_factory=list
    )

    def skipped_in(self, file: str) -> list[int]:
        """The rows to leave out of this file, which are given as 17 or as "march.csv:17"."""
        places = (str(row).rpartition(":") for row in self.skip_rows)
        return [int(row) for name, _, row in places if name in ("", PurePath(file).name)]

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as 'cp1250' or 'gbk'") from None
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_of(name)
        return name


def zone_of(name: str) -> tzinfo:
    """The zone meant by a name such as "Europe/Berlin", or by a fixed offset such as "+01:00"."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    return named_zone(name)


def setting(*choices: str) -> str:
    """How to give a setting, for messages.

    Only meter data, weather and prices take settings. A message that other tables can get says
    first how to mend the file.
    """
    return " or ".join(f"--read {choice}" for choice in choices) + " (or that key in a mapping)"


SKIP_ADVICE = "Mend the row, or for meter data leave it out: " + setting("skip_rows=ROW")
