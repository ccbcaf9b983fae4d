"""Which files of an output folder a new result takes the place of."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from agm_twin.io.output import check_not_input, recover
from agm_twin.io.staging import WITNESSES
from agm_twin.io.tables.write import FORMATS

PARTIAL = "partial"  # the status of a run that did not end, and its folder beside a whole result


def is_partial(folder: Path) -> bool:
    try:
        return json.loads((folder / "kpis.json").read_bytes())["status"] == PARTIAL
    except (OSError, ValueError, KeyError, TypeError):
        return False


def place_for_partial(folder: Path) -> Path:
    """Where a run that did not end may leave its results: never in the place of whole ones."""
    taken = any((folder / name).exists() for name in WITNESSES) and not is_partial(folder)
    return place_for_partial(folder / PARTIAL) if taken else folder


def earlier_tables(folder: Path, tables: Sequence[str], witness: str) -> list[str]:
    """The tables of an earlier result, in the format in which it has the table `witness`.

    A file that only shares a table's name, such as a scenario's `buildings.csv`, is the user's.
    """
    recover(folder)
    return [
        f"{table}.{format}"
        for format in FORMATS
        if (folder / "kpis.json").is_file() and (folder / f"{witness}.{format}").is_file()
        for table in tables
    ]


def earlier_tables_and_model(folder: Path, tables: Sequence[str]) -> list[str]:
    """These tables of an earlier `run` or `replay`, and the model that it learned."""
    found = earlier_tables(folder, tables, "scores")
    return [*found, "model.json"] if found else []


def spare_inputs(
    folder: Path, files: Iterable[str], scenario: Path, inputs: Sequence[str | None]
) -> None:
    """Refuse to replace one of the `inputs` that a scenario names."""
    for file in files:
        check_not_input(folder / file, *(scenario.parent / name for name in inputs if name))
