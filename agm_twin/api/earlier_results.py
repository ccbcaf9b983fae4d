"""Which files of an output folder a new result takes the place of."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from agm_twin.io.output import check_not_input
from agm_twin.io.tables.write import FORMATS


def earlier_tables(folder: Path, tables: Sequence[str], witness: str) -> list[str]:
    """The tables of an earlier result, in the format in which it has the table `witness`.

    A file that only shares a table's name, such as a scenario's `buildings.csv`, is the user's.
    """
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
