"""The heat side of `replay`: a recording, streamed through the load forecast and scored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import bad_input
from agm_twin.core.wording import listed
from agm_twin.forecasting.clock import DAY_S
from agm_twin.forecasting.heat.baselines import Ridge, Yesterday
from agm_twin.forecasting.heat.forecaster import HeatForecast
from agm_twin.forecasting.heat.history import HeatHistory
from agm_twin.forecasting.heat.scores import HeatScorer, pooled
from agm_twin.forecasting.heat.second_opinion import HeatOpinion
from agm_twin.forecasting.panel import ALONE
from agm_twin.forecasting.second_opinion import CHRONOS
from agm_twin.forecasting.thinning import kept_leads, nearest_lead, rows_to_forecast
from agm_twin.io.forecasts import forecast_table
from agm_twin.io.heat import heat_notes
from agm_twin.metering.timeseries import Series
from agm_twin.report.heat import HeatTracks

_PART_ROWS = 500_000


@dataclass(frozen=True)
class HeatOptions:
    horizon_s: float
    known_weather: bool
    holidays: str | None
    all_leads: bool
    chronos_every: int | None  # None without Chronos-2


class HeatReplay:
    """`history` has the `sources` first. A forecast is issued after each of `rows`, if given."""

    def __init__(
        self,
        series: Series,
        history: HeatHistory,
        sources: Sequence[str],
        rows: Indices | None,
        options: HeatOptions,
    ) -> None:
        if options.known_weather and np.isnan(history.weather[:, 0]).all():
            raise bad_input(series.name, "outdoor_c", "--known-weather needs this column")
        self._series, self._history, self._options = series, history, options
        self._forecaster = forecaster = history.forecaster(options.horizon_s, options.holidays)
        count, steps, step_s = len(history.nodes), forecaster.steps, history.step_s
        if rows is None:
            read = np.asarray(np.isfinite(history.heat_kw).any(axis=1))
            rows = rows_to_forecast(read, steps, step_s)
        self.rows = rows
        self._yesterday = Yesterday(count, step_s, steps)
        self._ridge = Ridge(forecaster.calendar, count, step_s, steps)
        self._opinion = HeatOpinion(history, forecaster) if options.chronos_every else None
        rivals = ["yesterday", "ridge", *([ALONE, CHRONOS] if self._opinion else [])]
        self._scorer = HeatScorer(history.sensors, steps, rivals)
        self._sources = len(set(sources) & set(history.nodes))
        self._load_leads = every = np.arange(1, steps + 1)
        self._day = nearest_lead(DAY_S, step_s, steps)
        if not options.all_leads:
            self._load_leads = kept_leads(len(rows), steps, count - self._sources, step_s)
        self._groups = (np.s_[: self._sources], every), (np.s_[self._sources :], self._load_leads)
        self._per_row = steps * self._sources + len(self._load_leads) * (count - self._sources)
        self.forecast_rows = len(rows) * self._per_row
        self.tracks = HeatTracks(history, forecaster.steps)

    def stream(self, keep: Callable[[pd.DataFrame], None]) -> Iterator[Array]:
        """Each row's forecast, steps by nodes. `keep` gets the table of forecasts, part by part."""
        rows, waiting = self.rows.tolist(), []
        for done, row in enumerate(rows, 1):
            forecast = self._issue(row)
            waiting.append([[kw[leads - 1, at] for kw in forecast] for at, leads in self._groups])
            ends = done == len(rows) or rows[done] != row + 1
            if ends or len(waiting) * self._per_row >= _PART_ROWS:
                for (at, leads), issued in zip(
                    self._groups, zip(*waiting, strict=True), strict=True
                ):
                    columns = dict(
                        zip(HeatForecast._fields, np.swapaxes(issued, 0, 1), strict=True)
                    )
                    if sensors := self._history.sensors[at]:
                        first = row + 1 - len(waiting)
                        keep(forecast_table(self._series, first, leads, sensors, columns))
                waiting = []
            yield forecast.forecast_kw

    def _issue(self, row: int) -> HeatForecast:
        history, forecaster, options = self._history, self._forecaster, self._options
        heat_kw, weather = history.heat_kw[row], history.weather[row]
        ahead = np.s_[row + 1 : row + 1 + forecaster.steps]
        given = history.weather[ahead if options.known_weather else np.s_[:0]]
        forecaster.skip_to(row)
        forecaster.update(heat_kw, *weather)
        self._yesterday.learn(row, heat_kw)
        self._ridge.learn(row, heat_kw, weather)
        forecast = forecaster.forecast(*given.T)
        theirs = {
            "yesterday": self._yesterday.predict(row),
            "ridge": self._ridge.predict(row, given),
        }
        if self._opinion and options.chronos_every:
            theirs[ALONE], ask = forecast.forecast_kw, (row + 1) % options.chronos_every == 0
            forecast, theirs[CHRONOS] = self._opinion.mix(row, forecast, given, ask)
        self._scorer.add(history.heat_kw[ahead], forecast, theirs)
        self.tracks.add(row, forecast)
        return forecast

    def scores(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The table, and the headline: the sources' heat, or else all, up to a day ahead."""
        scores, history = self._scorer.table(), self._history
        leading = history.sensors[: self._sources or None]
        figures = pooled(scores[scores["sensor"].isin(leading) & (scores["lead"] <= self._day)])
        return scores, {
            "known_weather": self._options.known_weather,
            "heat_scored": "sources" if self._sources else "loads",
            "heat_lead_s": self._day * history.step_s,
            **{f"heat_{name}": value for name, value in figures.mean().items()},
        }

    def notes(self) -> list[str]:
        notes = heat_notes(self._series, self._history, self._options.holidays)
        if len(self._load_leads) < self._forecaster.steps:
            notes.append(
                f"Of the loads' heat, the table keeps only the leads "
                f"{listed(self._load_leads, prose=True)}. --all-leads keeps all."
            )
        if self._opinion:
            notes.append("Heat is scored, and blended, only where Chronos-2 was asked.")
        return notes
