"""`advise`: the coolest safe supply for the hours after a series' last row."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.api.forecast import check_history, recent_readings
from agm_twin.api.heat_forecast import HeatAhead
from agm_twin.control.advice.adviser import Advice, advice_from
from agm_twin.control.advice.limits import AdviceSettings, PlantLimits, seen_range_c
from agm_twin.control.advice.wording import BEYOND_K, beyond_k, is_held_down, warnings_of
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, RunError, bad_input
from agm_twin.core.settings import duration_s
from agm_twin.core.wording import listed
from agm_twin.forecasting.heat.history import by_node
from agm_twin.forecasting.predictor import WINDOW_S, Predictor
from agm_twin.forecasting.recorded_plan import recorded_plan
from agm_twin.forecasting.replaying import stream_with
from agm_twin.io.config import validate
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.minimums import MinimumsLike, read_minimums
from agm_twin.io.model import ModelLike, read_model
from agm_twin.io.output import check_not_input
from agm_twin.io.readings import to_readings
from agm_twin.io.tables.write import check_table_name, write_table
from agm_twin.metering.flows import held
from agm_twin.metering.screen import cleaned
from agm_twin.metering.timeseries import Series
from agm_twin.report import words


@dataclass(frozen=True)
class AdviceResult:
    """A supply plan, and where it falls short.

    Attributes:
        plan: A row for each step, with each source's `supply_c` in °C, as `forecast` takes a plan.
            `limited_by` says what keeps the hour's supply from being cooler: a `substation`, the
            `flow`, the plant's `lowest` supply or its `ramp`. `substation` has the least to spare
            of that hour's water, which is `spare_k` in K beyond its minimum and its margin.
        shortfalls: A row for each spell in which a `substation` is not safely at its minimum, the
            worst first, with its `start`, `end`, `short_k` in K and `cause`.
        notes: What was assumed and what cannot be met, in sentences.
    """

    plan: pd.DataFrame
    shortfalls: pd.DataFrame
    notes: list[str]


def advise(
    model: ModelLike,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    min_supply_c: MinimumsLike,
    horizon: str = "24h",
    weather: SeriesLike | None = None,
    confidence: float = 0.99,
    plant_min_c: float | Mapping[str, float] | None = None,
    plant_max_c: float | Mapping[str, float] | None = None,
    ramp_k_per_h: float = 12.0,
    max_flow_kg_s: float | None = None,
    holidays: str | None = None,
    mapping: MappingLike = None,
) -> AdviceResult:
    """The coolest supply plan that keeps every substation at its minimum, or else the best one.

    Args:
        model: A model from `replay`, `fit` or `derive`, or its file. It stays as it is.
        series: The meter readings up to now, at the model's step.
        output: A CSV or Parquet file for the plan. With None, nothing is written.
        min_supply_c: What the substations need in °C: one number, a dict by name with "*" for the
            rest, a table with `load` and `min_supply_c`, or "seen" for what each was seen to manage
            with in the last week.
        horizon: How far ahead to plan, as a duration such as "24h".
        weather: The weather forecast for the load: a series with `outdoor_c` in °C and perhaps
            `solar_w_m2` in W/m². Where it says nothing, the weather is carried on from its past.
        confidence: The chance, from 0.5 to 0.9999, that a substation has its minimum in a row.
        plant_min_c: The sources' lowest supply in °C, as one number or by source.
        plant_max_c: Their highest supply in °C, likewise. By default, the highest in the series.
        ramp_k_per_h: How fast the supply may change, in K/h.
        max_flow_kg_s: The greatest flow of all sources together, in kg/s.
        holidays: Whose public holidays the heat follows, as for `forecast`.
        mapping: How to read a meter export: a mapping file, or its settings.

    Returns:
        The plan in °C, and the substations and hours for which it falls short.

    Raises:
        InputError: With every problem in the settings, the model, the series and the weather.
        RunError: If the solver finds no plan.
    """
    problems = Problems()
    with problems.collecting():
        horizon_s = duration_s(horizon)
    with problems.collecting():
        minimums = read_minimums(min_supply_c)
    with problems.collecting():
        settings = advice_settings(
            confidence=confidence,
            plant_min_c=plant_min_c,
            plant_max_c=plant_max_c,
            ramp_k_per_h=ramp_k_per_h,
            max_flow_kg_s=max_flow_kg_s,
        )
    with problems.collecting():
        if output is not None:
            check_table_name(output)
            table = min_supply_c if isinstance(min_supply_c, str | Path) else None
            check_not_input(output, model, series, weather, table)
    with problems.collecting():
        found = read_model(model)
        nodes = found.sources + found.loads
        history = read_series(series, mapping, nodes=nodes, lone_step_s=found.step_s)
        check_history(found, history)
        screened = cleaned(to_readings(history, found.sources, found.loads))
    problems.raise_if_any()
    settings.check(found.sources, problems)
    with problems.collecting():
        minimums.check(found.loads)
    problems.raise_if_any()

    week = screened[-max(round(WINDOW_S / found.step_s), 1) :]
    minimum_c, notes = minimums.of(found.loads, lambda: week)
    seen_c = seen_range_c(screened)
    if np.isnan(seen_c).any():
        raise bad_input(history.name, "", "no source has a usable supply_c while it runs")
    plant = settings.plant(found.sources, seen_c)
    heat = HeatAhead(history, nodes, horizon_s, holidays)
    if weather is not None and heat.history.nodes:
        heat.take_weather(weather, mapping)
    elif weather is not None:
        notes.append("No heat is known, so the weather forecast has no effect.")
    predictor, heat_kw = _caught_up(found, history, horizon_s, heat)
    advice = _advice(predictor, heat_kw, minimum_c, plant, settings.confidence)
    if heat.history.nodes:
        heat.table()  # which tells what the load forecast assumed

    def when(row: int) -> str:
        return words.moment(history.times_at(np.array([len(history) + row]))[0])

    notes += _silent_sources(predictor) + warnings_of(advice, found.loads, plant, when)
    notes += _range_notes(advice, settings, plant, seen_c)
    for note in notes:
        logging.getLogger("agm_twin").warning(note)
    result = AdviceResult(*_tables(advice, found, history), notes)
    if output is not None:
        write_table(result.plan, output)
    return result


def advice_settings(**given: Any) -> AdviceSettings:
    """None leaves a setting at its default."""
    stated = {key: value for key, value in given.items() if value is not None}
    return validate(stated, AdviceSettings, "")


def _caught_up(
    model: AggregateModel, history: Series, horizon_s: float, heat: HeatAhead
) -> tuple[Predictor, Array | None]:
    """Its intervals are those of a known supply. It comes with the latest load forecast."""
    names = model.sources, model.loads, model.step_s
    predictor = Predictor(*names, horizon_s=horizon_s, refit_s=None, model=model)
    readings = recent_readings(model, history)
    plan_c = recorded_plan(readings, predictor.steps)[0]
    plan_c = np.vstack([plan_c, held(plan_c)[-1:].repeat(predictor.steps + 1, axis=0)])
    latest: deque[Array] = deque(maxlen=1)

    def heat_ahead() -> Iterator[Array]:
        nodes = model.sources + model.loads
        for heat_kw in by_node(heat.stream(len(readings)), heat.history, nodes):
            latest.append(heat_kw)
            yield heat_kw

    loads_kw = heat_ahead() if heat.history.nodes else None
    deque(stream_with(predictor, None, readings, plan_c, None, loads_kw), maxlen=0)
    if np.isnan(predictor.history.last_c[len(model.sources) : predictor.history.nodes]).all():
        raise bad_input(history.name, "", "no substation has a recent reading of its supply_c")
    return predictor, latest[0] if latest else None


def _advice(
    predictor: Predictor,
    heat_kw: Array | None,
    minimum_c: Array,
    plant: PlantLimits,
    confidence: float,
) -> Advice:
    """Corrections and intervals depend on the plan's slopes, so a first plan is forecast anew."""
    if first := advice_from(predictor.outlook(), minimum_c, plant, confidence):
        predictor.forecast(first.onward_c, heat_kw=heat_kw)
        if advice := advice_from(predictor.outlook(), minimum_c, plant, confidence):
            return advice
    raise RunError("The solver found no plan. Check that the model was made for this network.")


def _silent_sources(predictor: Predictor) -> list[str]:
    health = predictor.health()
    dead = [name for name in predictor.sources if health[f"{name}.supply_c"].flag == "dead"]
    text = f"The series ends without readings of {listed(dead)}, so the present supply is a guess."
    return [text] * bool(dead)


def _range_notes(
    advice: Advice, settings: AdviceSettings, plant: PlantLimits, seen_c: Array
) -> list[str]:
    notes = []
    if not settings.plant_max_c and is_held_down(advice, plant):
        notes.append(
            f"The plan stays under {seen_c[1].max():.1f} °C, the highest supply that the series "
            "shows. If the network bears more, give --plant-max-c."
        )
    if (most_k := beyond_k(advice.plan_c, seen_c).max()) > BEYOND_K:
        notes.append(
            f"The plan goes up to {most_k:.1f} K beyond the supply that the series shows, "
            f"{seen_c[0].min():.1f} to {seen_c[1].max():.1f} °C. That is extrapolation: go there "
            "in small steps."
        )
    return notes


def _tables(
    advice: Advice, model: AggregateModel, history: Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    def times(rows: Any) -> pd.Index:
        return history.times_at(len(history) + np.asarray(rows, dtype=np.int64))

    names, steps = np.array([*model.loads, None], dtype=object), times(range(len(advice.plan_c)))
    supply_c = zip(model.sources, advice.plan_c.T.round(2), strict=True)
    plan = {
        steps.name: steps,
        **{f"{source}.supply_c": column for source, column in supply_c},
        "limited_by": advice.limited_by,
        "substation": names[advice.tightest],
        "spare_k": advice.spare_k.round(2) + 0.0,
    }
    spells = advice.shortfalls
    shortfalls = {
        "substation": [model.loads[spell.load] for spell in spells],
        "start": times([spell.first_row for spell in spells]),
        "end": times([spell.end_row for spell in spells]),
        "short_k": [spell.short_k for spell in spells],
        "cause": [spell.cause for spell in spells],
    }
    return pd.DataFrame(plan), pd.DataFrame(shortfalls)
