from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import MappingFile, ReadSettings, Timezone, reading
from agm_twin.cli.terminal import print_table

_MOST_ROWS = 40


def command(
    path: Annotated[
        Path, Argument(help="A scenario, network, series, mapping, model or service file.")
    ],
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
    draft: Annotated[
        Path | None, Option(help="Write a mapping, guessed from the headers, to this new file.")
    ] = None,
    source: Annotated[
        list[str] | None, Option(help="A source in the series. May be repeated.")
    ] = None,
    network: Annotated[
        Path | None, Option(help="Check the series as an input of `simulate` on this network.")
    ] = None,
    all_: Annotated[bool, Option("--all", help="Do not cut long tables short.")] = False,
) -> None:
    """List every problem in a file, or say what it holds."""
    from agm_twin.api.check import check
    from agm_twin.io.meters.review import shown

    settings = reading(mapping, timezone, read)
    checked = check(path, mapping=settings, source=source or (), network=network, draft=draft)
    print(f"{path}: {checked.kind}, ready to use")
    print_table([*checked.facts.items(), *(("note", note) for note in checked.notes)])
    columns = [
        (name, f"{rows:,}", *(f"{value:.5g}" if rows else "" for value in values))
        for name, rows, *values in checked.columns.itertuples(index=False)
    ]
    flags: list[tuple[str, ...]] = [
        (name, kind, f"{rows:,}", shown(start), shown(end))
        for name, kind, start, end, rows in checked.flags.itertuples(index=False)
    ]
    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {
        ("column", "rows", "lowest", "mean", "highest"): columns,
        ("left out of fits", "why", "rows", "first", "last"): flags,
    }
    for header, rows in tables.items():
        if rows:
            print()
            print_table(rows if all_ else rows[:_MOST_ROWS], header)
        if len(rows) > _MOST_ROWS and not all_:
            print(f"  and {len(rows) - _MOST_ROWS:,} more, which --all shows")
