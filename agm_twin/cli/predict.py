import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading


def command(
    model: Annotated[Path, Argument(help="A model from `fit` or `derive`.")],
    series: Annotated[Path, Argument(help="The inputs; no measured outputs are needed.")],
    output: OutputFile,
    screen: Annotated[bool, Option(help="Bridge placeholders and gross spikes.")] = True,
    min_return_c: Annotated[
        float, Option(help="The lowest return of a load that gives heat_kw instead.")
    ] = 30.0,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Compute the loads' supply and the sources' return temperatures with a model."""
    from agm_twin.api.predict import predict

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Rows left empty")  # it is among the notes
        table = predict(
            model,
            series,
            output,
            screen=screen,
            min_return_c=min_return_c,
            mapping=reading(mapping, timezone, read),
        )
    for note in table.attrs["notes"]:
        print(note, file=sys.stderr)
    print(f"Wrote {len(table):,} rows of {table.shape[1] - 1:,} temperatures to {output}")
