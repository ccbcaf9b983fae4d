"""Streaming a recording through the predictor, and through any rivals beside it."""

from collections.abc import Iterable, Iterator
from typing import Any

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.panel import Panel
from agm_twin.forecasting.predictor import Predictor
from agm_twin.metering.readings import Readings

_ARGUMENTS = ("supply_c", "ambient_c", "return_c", "flow_kg_s", "heat_kw")  # of `update`


def skip_to(predictor: Predictor, row: int) -> None:
    """Let time pass unseen, so that `row` is the next one."""
    if row != predictor.rows:
        predictor.history.clock.go_to(row - 1)


def stream(predictor: Predictor, readings: Readings, plan_c: Array | None) -> Iterator[Forecast]:
    """The forecast after each row. `plan_c` has the sources' supply from the first row on."""
    return (forecast for forecast, _ in stream_with(predictor, None, readings, plan_c))


def stream_with(
    predictor: Predictor,
    panel: Panel | None,
    readings: Readings,
    plan_c: Array | None,
    rows: Iterable[int] | None = None,
    loads_kw: Iterator[Array] | None = None,
    closed: Mask | None = None,
) -> Iterator[tuple[Forecast, dict[str, Forecast]]]:
    """As `stream`, with the forecasts of the panel's models by name.

    `rows` may leave out whole days of a gap. `loads_kw` gives the load forecast after each.
    `closed` is rows by pipes, for a `PipePredictor`.
    """
    before = predictor.rows
    for at in range(len(readings)) if rows is None else rows:
        skip_to(predictor, before + at)
        raw: dict[str, Any] = {name: getattr(readings, name)[at] for name in _ARGUMENTS}
        valves: dict[str, Any] = {} if closed is None else {"open": ~closed[at]}
        predictor.update(**raw, **valves)
        given_c = None if plan_c is None else plan_c[at + 1 : at + 2 + predictor.steps]
        forecast = predictor.forecast(given_c, heat_kw=next(loads_kw) if loads_kw else None)
        yield (forecast, {}) if panel is None else panel.ask(raw, given_c)
