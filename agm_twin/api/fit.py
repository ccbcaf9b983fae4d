"""The aggregate model from measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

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
    """Estimate the model. Every node with a `supply_c` that is not in `source` is a load.

    `form` is "paper", "flow", or "auto" for the flow-aware form wherever it is no worse. The
    paper's form has `order` adjacent taps from each source to each load (or with `sparse=False`
    one on every lag), found within `max_delay`, such as "6h". They and the ambient share sum to 1
    unless `normalise=False`, and `offset` allows for a sensor's constant error. `estimator` is
    "huber" or "lse". `screen` leaves out spikes, placeholders and stuck values. `report` names an
    HTML page to write. The result's `summary()` says what the data could identify.
    """
    sources = node_names(source)
    problems, max_delay_s = Problems(), None
    with problems.collecting():
        check_model_name(output, series)
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        problems.add("", "the report is a web page, so its name must end in .html", file=report)
    with problems.collecting():
        max_delay_s = None if max_delay is None else duration_s(max_delay)
    with problems.collecting():
        check_options(order, estimator, form, max_delay_s, len(sources))
    with problems.collecting():
        series = read_series(series, mapping, nodes=sources)
        readings = to_readings(series, sources)
    problems.raise_if_any()
    assert isinstance(series, Series)
    try:
        model = estimate(
            readings,
            order=order,
            estimator=estimator,
            form=form,
            normalise=normalise,
            sparse=sparse,
            offset=offset,
            max_delay_s=max_delay_s,
            screened=not screen,
            progress=progress,
        )
    except InputError as error:
        raise InputError(Problem(series.name, p.place, p.cause) for p in error.problems) from None
    if report is not None:
        _write_report(Path(report), model, series, assess(model, series, screen=screen))
    if output is not None:
        write_model(model, output)
    return model


def assess(model: AggregateModel, series: Series, *, screen: bool = True) -> Assessment:
    raw = to_readings(series, model.sources, model.loads)
    clean, flags = screen_readings(raw) if screen else (raw, [])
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
