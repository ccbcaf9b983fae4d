"""Streaming a recording through the predictor, and through any rivals beside it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError
from agm_twin.forecasting.contract import Ahead, Forecast, Forecaster, LatestRow
from agm_twin.forecasting.predictor import Predictor
from agm_twin.metering.readings import Readings

_ARGUMENTS = ("supply_c", "ambient_c", "return_c", "flow_kg_s", "heat_kw")  # of `update`


def skip_to(predictor: Predictor, row: int) -> None:
    """Let time pass unseen, so that `row` is the next one."""
    if row != predictor.rows:
        predictor.history.clock.go_to(row - 1)


def stream(predictor: Predictor, readings: Readings, plan_c: Array | None) -> Iterator[Forecast]:
    """The forecast after each row. `plan_c` has the sources' supply from the first row on."""
    return (forecast for forecast, _ in stream_with(predictor, {}, readings, plan_c))


def stream_with(
    predictor: Predictor,
    rivals: Mapping[str, Forecaster],
    readings: Readings,
    plan_c: Array | None,
    rows: Iterable[int] | None = None,
) -> Iterator[tuple[Forecast, dict[str, Array]]]:
    """As `stream`, with each rival's forecast by name. All are told the same.

    `rows` may leave out whole days of a gap.
    """
    before = predictor.rows
    for at in range(len(readings)) if rows is None else rows:
        skip_to(predictor, before + at)
        raw: dict[str, Any] = {name: getattr(readings, name)[at] for name in _ARGUMENTS}
        predictor.update(**raw)
        given_c = None if plan_c is None else plan_c[at + 1 : at + 2 + predictor.steps]
        forecast, theirs = predictor.forecast(given_c), {}
        if rivals:
            seen, outlook = predictor.history, predictor.outlook()
            inputs = seen.water_c[: len(seen.sources)], seen.flow_kg_s, seen.ambient_c.item()
            row = LatestRow(predictor.readings_c, predictor.standing, *inputs, raw)
            ahead = Ahead(given_c, outlook.plan_c, outlook.ambient_c)
        for name, rival in rivals.items():
            rival.learn(row)
            said = rival.predict(ahead)
            theirs[name] = said.forecast_c if isinstance(said, Forecast) else said
            if (shape := theirs[name].shape) != (needed := forecast.forecast_c.shape):
                raise InputError(f"{name} forecasts the shape {shape}, not {needed}.")
        yield forecast, theirs
