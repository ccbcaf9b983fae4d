"""The advice's side of `replay`: what it would have saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.flow_form import Z90
from agm_twin.agm.model import AggregateModel
from agm_twin.api.advise import advice_settings
from agm_twin.control.advice.adviser import delays_s
from agm_twin.control.advice.hindsight import Hindsight, hindsight
from agm_twin.control.advice.limits import seen_range_c
from agm_twin.control.advice.wording import BEYOND_K, beyond_k
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.wording import listed
from agm_twin.io.minimums import MinimumsLike, read_minimums
from agm_twin.metering.flows import flows_of, held
from agm_twin.metering.readings import Readings
from agm_twin.metering.timeseries import Series
from agm_twin.report import words


@dataclass(frozen=True)
class Saving:
    kpis: dict[str, Any]
    table: pd.DataFrame | None
    notes: list[str]


class SavingReplay:
    """Made before the replay, so that wrong settings are refused at once."""

    def __init__(self, min_supply_c: MinimumsLike, limits: Mapping[str, Any]) -> None:
        problems = Problems()
        with problems.collecting():
            self._minimums = read_minimums(min_supply_c)
        with problems.collecting():
            self._settings = advice_settings(**limits)
        problems.raise_if_any()

    def check(self, sources: Sequence[str], loads: Sequence[str]) -> None:
        problems = Problems()
        self._settings.check(sources, problems)
        with problems.collecting():
            self._minimums.check(loads)
        problems.raise_if_any()

    def estimate(
        self, series: Series, screened: Readings, model: AggregateModel | None, scores: pd.DataFrame
    ) -> Saving:
        if model is None:
            return Saving({}, None, ["No saving is estimated, as that needs a model."])
        try:
            minimum_c, notes = self._minimums.of(model.loads, lambda: screened)
        except InputError as error:  # the replay itself is sound
            return Saving({}, None, [f"No saving is estimated. {error}"])
        seen_c, confidence = seen_range_c(screened), self._settings.confidence
        plant = self._settings.plant(model.sources, seen_c)
        below_k = Z90 * _errors_k(model, screened, scores)
        found = hindsight(model, screened, minimum_c, plant, confidence, below_k, seen_c)
        outside_k = beyond_k(found.plans_c[0], seen_c)
        counted = np.isfinite(found.recorded_c).any(axis=1)
        kpis = {"saving_extrapolated": float((outside_k[counted] > BEYOND_K).mean())}
        estimates = {
            "supply{}_k": found.cooler_k,
            "loss{}_mwh": found.saved_loss_mwh,
            "extra_flow{}": found.extra_flow,
        }
        for name, estimate in estimates.items():
            for end, value in zip(("", "_low", "_high"), estimate or (), strict=False):
                kpis[f"saving_{name.format(end)}"] = value
        if kpis["saving_extrapolated"]:
            notes.append(
                f"In {words.percent(kpis['saving_extrapolated'])} of the rows the advice lies "
                f"beyond the recorded supply of {seen_c[0].min():.1f} to {seen_c[1].max():.1f} °C, "
                f"by up to {outside_k.max():.1f} K. There the saving is extrapolation, and the "
                "table `advised_supply` marks those rows."
            )
        if found.saved_loss_mwh is None:
            notes.append("The meters show no flow or no loss, so only the supply is estimated.")
        if (rows := found.short.sum(axis=0)).any():
            worst = [
                f"{model.loads[at]} for {words.duration(rows[at] * model.step_s)}"
                for at in np.argsort(-rows)[: np.count_nonzero(rows)]
            ]
            notes.append(
                "Within the limits, the advice would not have kept these safely at their minimum: "
                f"{listed(worst, 5, prose=True)}."
            )
        return Saving(kpis, _table(series, model, found, outside_k), notes)


def _errors_k(model: AggregateModel, screened: Readings, scores: pd.DataFrame) -> Array:
    """By load: the forecasts' error when its water leaves the plant. NaN if it was never scored."""
    lead = delays_s(model, held(flows_of(screened))) / model.step_s
    by_sensor = dict(iter(scores.dropna(subset="rmse_k").groupby("sensor")))
    errors_k = np.full(len(model.loads), np.nan)
    for at, load in enumerate(model.loads):
        if (own := by_sensor.get(f"{load}.supply_c")) is not None:
            errors_k[at] = np.interp(lead[at], own["lead"], own["rmse_k"])
    return np.where(np.isnan(errors_k), np.fmax.reduce(errors_k), errors_k)


def _table(
    series: Series, model: AggregateModel, found: Hindsight, outside_k: Array
) -> pd.DataFrame:
    values = {
        "recorded_c": found.recorded_c,
        "advised_c": found.plans_c[0],
        "lower_c": found.plans_c.min(axis=0),
        "upper_c": found.plans_c.max(axis=0),
    }
    row, source = np.nonzero(np.isfinite(found.recorded_c))
    times = series.times_at(row)
    return pd.DataFrame(
        {
            times.name: times,
            "source": pd.Index(model.sources)[source],
            **{name: column[row, source] for name, column in values.items()},
            "extrapolated": outside_k[row] > BEYOND_K,
        }
    )
