from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import MappingFile, OutputFile, ReadSettings, Timezone, reading
from agm_twin.cli.terminal import progress_bar

_PAPER = "The paper's form"


def command(
    series: Annotated[Path, Argument(help="The measurements.")],
    source: Annotated[
        list[str], Option(metavar="ID", help="A node that feeds heat in; repeat for more.")
    ],
    output: OutputFile,
    estimator: Annotated[
        str, Option(metavar="huber|lse", help="Huber's robust loss, or least squares.")
    ] = "huber",
    form: Annotated[
        str, Option(metavar="auto|paper|flow", help="auto: flow-aware wherever it is no worse.")
    ] = "auto",
    screen: Annotated[bool, Option(help="Leave out spikes, placeholders and stuck values.")] = True,
    report: Annotated[Path | None, Option(help="Also write this HTML page.")] = None,
    order: Annotated[
        int, Option(help="Taps from each source to each load.", rich_help_panel=_PAPER)
    ] = 4,
    max_delay: Annotated[
        str | None,
        Option(help="How far to search, such as 30h.", show_default="18h", rich_help_panel=_PAPER),
    ] = None,
    normalise: Annotated[
        bool, Option(help="Taps and ambient share sum to 1.", rich_help_panel=_PAPER)
    ] = True,
    sparse: Annotated[
        bool, Option(help="Only adjacent taps, not every lag.", rich_help_panel=_PAPER)
    ] = True,
    offset: Annotated[
        bool, Option(help="Allow for a sensor's constant error.", rich_help_panel=_PAPER)
    ] = True,
    mapping: MappingFile = None,
    timezone: Timezone = None,
    read: ReadSettings = None,
) -> None:
    """Estimate the aggregate model from measurements, with no pipe data."""
    from agm_twin.api.fit import fit_and_assess
    from agm_twin.cli.model_summary import print_flags, print_model

    with progress_bar("Fitting") as progress:
        model, assessment = fit_and_assess(
            series, source, output, report, reading(mapping, timezone, read), screen, max_delay,
            order=order, estimator=estimator, form=form,
            normalise=normalise, sparse=sparse, offset=offset, progress=progress,
        )  # fmt: skip
    found = assessment()
    print_model(model, found.scores)
    print_flags(found.flags)
    print(f"Wrote {output}" + (f" and {report}" if report else "; --report PAGE.html adds charts"))
