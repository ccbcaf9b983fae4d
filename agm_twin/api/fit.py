"""The aggregate model from measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.estimation.estimate import check_options, estimate
from agm_twin.agm.metrics import Score, score
from agm_twin.agm.model import AggregateModel
from agm_twin.core.errors import InputError, Problem, Problems
from agm_twin.core.settings import duration_s
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import check_model_name, write_model
from agm_twin.io.readings import flag_table, node_names, to_readings
from agm_twin.metering.bridging import bridged
from agm_twin.metering.flows import standing
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import Flag
from agm_twin.metering.screen import screen as screen_readings
from agm_twin.metering.timeseries import Series


@dataclass(frozen=True)
class Assessment:
    """A model beside the rows that it was fitted to."""

    measured: pd.DataFrame  # a column a sensor, as it was read
    predicted: pd.DataFrame
    scores: pd.DataFrame  # a row a sensor
    flags: pd.DataFrame


def fit(
    series: SeriesLike,
    source: str | Sequence[str],
    output: Path | str | None = None,
    *,
    order: int = 4,
    estimator: str = "huber",
    form: str = "auto",
    normalise: bool = True,
    sparse: bool = True,
    offset: bool = True,
    screen: bool = True,
    max_delay: str | None = None,
    report: Path | str | None = None,
    mapping: MappingLike = None,
    progress: Callable[[int, int], None] | None = None,
) -> AggregateModel:
    """Estimate the aggregate model from measurements, with no pipe data.

    `order`, `normalise`, `sparse`, `offset` and `max_delay` shape only the paper's form.

    Args:
        series: The measurements, as a file or DataFrame. Every node with a `supply_c` that is not a
            source is a load.
        source: The node or nodes that feed heat in.
        output: A JSON file to write the model to.
        order: How many adjacent taps, one row apart, lead from each source to each load.
        estimator: "huber" for Huber's robust loss, or "lse" for least squares.
        form: "paper", "flow", or "auto" for the flow-aware form wherever it is no worse.
        normalise: Make the taps and the ambient share sum to 1.
        sparse: Keep to adjacent taps. Otherwise there is one on every lag.
        offset: Allow for a sensor's constant error.
        screen: Leave out spikes, placeholders and stuck values.
        max_delay: The longest delay to search, as a duration such as "30h". The default is 18 h or
            24 rows, whichever is longer, but at most a third of the series.
        report: An HTML page to write, with charts of the fit.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.
        progress: Called as `progress(done, total)` with a count of the work on the paper's form.

    Returns:
        The model. Its `summary()` says what the data could identify.

    Raises:
        InputError: The input cannot be used, or has too few usable rows.
    """
    model, _ = fit_and_assess(
        series, source, output, report, mapping, screen, max_delay,
        order=order, estimator=estimator, form=form,
        normalise=normalise, sparse=sparse, offset=offset, progress=progress,
    )  # fmt: skip
    return model


def fit_and_assess(
    series: SeriesLike,
    source: str | Sequence[str],
    output: Path | str | None,
    report: Path | str | None,
    mapping: MappingLike,
    screen: bool,
    max_delay: str | None,
    **options: Any,
) -> tuple[AggregateModel, Callable[[], Assessment]]:
    """The model, and its assessment for whoever asks. The `options` are those of `estimate`."""
    sources = node_names(source)
    problems, max_delay_s = Problems(), None
    with problems.collecting():
        check_model_name(output, series)
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        problems.add("", "the report is a web page, so its name must end in .html", file=report)
    with problems.collecting():
        max_delay_s = None if max_delay is None else duration_s(max_delay)
    with problems.collecting():
        check_options(
            options["order"], options["estimator"], options["form"], max_delay_s, len(sources)
        )
    with problems.collecting():
        series = read_series(series, mapping, nodes=sources)
        readings = to_readings(series, sources)
    problems.raise_if_any()
    assert isinstance(series, Series)
    clean, flags = screen_readings(readings) if screen else (readings, [])
    try:
        model = estimate(clean, max_delay_s=max_delay_s, screened=True, **options)
    except InputError as error:
        raise InputError(Problem(series.name, p.place, p.cause) for p in error.problems) from None
    assessment = cache(partial(assess, model, series, readings, clean, flags))
    if report is not None:
        _write_report(Path(report), model, series, assessment())
    if output is not None:
        write_model(model, output)
    return model, assessment


def assess(
    model: AggregateModel, series: Series, raw: Readings, clean: Readings, flags: list[Flag]
) -> Assessment:
    """`raw` is the series' readings; `clean` and `flags` are what the screen made of them."""
    count, still = len(model.sources), standing(clean)
    sensors = [f"{load}.supply_c" for load in model.loads]
    sensors += [f"{source}.return_c" for source in model.sources]
    measured_c = np.hstack([clean.supply_c[:, count:], clean.return_c[:, :count]])
    measured_c[np.roll(still, -count, axis=1) | still[:, :count].all(1, keepdims=True)] = np.nan
    predicted_c = np.hstack(model.predict(bridged(clean, raw)[0]))
    scores = pd.DataFrame(map(score, predicted_c.T, measured_c.T), columns=Score._fields)
    scores.insert(0, "sensor", sensors)
    read_c = np.hstack(
        [raw.supply_c[:, count:], np.where(still, np.nan, raw.return_c)[:, :count]],
    )
    return Assessment(
        pd.DataFrame(read_c, columns=sensors),
        pd.DataFrame(predicted_c, columns=sensors),
        scores[scores["rows"] > 0].reset_index(drop=True),
        flag_table(series, flags),
    )


def _write_report(path: Path, model: AggregateModel, series: Series, found: Assessment) -> None:
    from agm_twin.report.fit import write_fit_report

    title = "/".join(Path(series.name).parts[-2:]) or "Measurements"
    write_fit_report(path, title=title, model=model, times=series.times, **vars(found))
