"""A predictor tied to the service's rows, and the unchanging view of it that requests read."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.quantities import METERED, STAND_INS
from agm_twin.core.wording import listed
from agm_twin.forecasting.pipes.predictor import PipePredictor, predictor_for
from agm_twin.forecasting.predictor import Forecast, Health, Outlook, Refit
from agm_twin.forecasting.replaying import skip_to
from agm_twin.live.heat_track import HeatTrack
from agm_twin.live.load import Setup
from agm_twin.live.refitter import RefitProcess
from agm_twin.live.signals import Selection, column_of
from agm_twin.live.weather import WeatherLog
from agm_twin.metering.readings import Readings

# The page shows this much of the past, beside what was forecast for it an hour before.
_RECENT_S, _MOST_RECENT_ROWS, _CHECK_LEAD_S = 86_400, 288, 3600
_MOST_REFITS = 10


@dataclass(frozen=True, eq=False)
class View:
    row: int  # the latest that the predictor has seen
    sensors: tuple[str, ...]
    forecast: Forecast
    outlook: Outlook
    model: AggregateModel | None
    model_row: int | None  # when it took over, unless it came from a file
    health: dict[str, Health]
    refits: list[Refit]  # the latest few, in the service's rows
    refit_count: int
    check_lead: int
    earlier_c: tuple[Array, ...]  # the forecasts at that lead; the last is for `row + check_lead`
    unread: Mask  # by node: its supply has had no usable reading for an hour
    window: Callable[[], Readings] | None  # the rows that the model is fitted on, for the advice
    unmetered: tuple[tuple[str, ...], Forecast] | None = None  # with pipes: the other nodes' supply
    cache: dict[str, bytes] = field(default_factory=dict)


class Track(HeatTrack):
    """The temperatures as well as the heat."""

    def __init__(
        self,
        setup: Setup,
        loads: tuple[str, ...],
        first_row: int,
        weather: WeatherLog,
        model: AggregateModel | None,
        refitter: RefitProcess,
    ) -> None:
        super().__init__(setup, loads, first_row, weather)
        self.predictor = predictor_for(
            setup.network,
            setup.sources,
            loads,
            setup.step_s,
            model=model,
            executor=refitter,
            **setup.predictor_options,
        )
        nodes = (*setup.sources, *loads)
        self._inputs = [*(f"{node}.{name}" for name in METERED for node in nodes), "ambient_c"]
        self._columns, self._pick = 0, Selection([], self._inputs)
        self._valves = setup.valves
        self._pick_valves = Selection([], self._valves)
        if setup.network and (strays := sorted({*loads} - {*setup.network.node_ids})):
            logging.getLogger("agm_twin.live").warning(
                "The network has no node for %s, so these are forecast without pipes",
                listed(strays),
            )
        self._ambient_c = np.nan if setup.mapping.ambient_c is None else setup.mapping.ambient_c
        self._forecast: Forecast | None = None
        self._model_row: int | None = None
        self._check_lead = min(max(1, round(_CHECK_LEAD_S / setup.step_s)), self.predictor.steps)
        self._earlier_c: deque[Array] = deque(maxlen=recent_rows(setup.step_s) + self._check_lead)

    @property
    def model(self) -> AggregateModel | None:
        return self.predictor.model

    def feed(self, cells: Array, columns: list[str]) -> None:
        """The next row, exactly as `replay` feeds one."""
        if len(columns) != self._columns:
            has_ambient = "ambient_c" in map(column_of, columns) or np.isfinite(self._ambient_c)
            self._inputs[-1] = "ambient_c" if has_ambient else STAND_INS["ambient_c"]
            self._columns, self._pick = len(columns), Selection(columns, self._inputs)
            self._pick_valves = Selection(columns, self._valves)
        values, before = self._pick(cells), self.predictor.model
        by_name = dict(zip(METERED, values[:-1].reshape(len(METERED), -1), strict=True))
        ambient_c = self._ambient_c if np.isnan(values[-1]) else values[-1]
        valves: dict[str, Any] = {"open": self._pick_valves(cells)} if self._valves else {}
        self.predictor.update(ambient_c=ambient_c, **by_name, **valves)
        self._forecast = self.predictor.forecast(heat_kw=self._heat_ahead(cells, columns))
        self._earlier_c.append(self._forecast.forecast_c[self._check_lead - 1].copy())
        if self.predictor.model is not before:
            self._model_row = self.next_row
        self.next_row += 1

    def skip(self, rows: int) -> None:
        skip_to(self.predictor, self.predictor.rows + rows)
        self.next_row += rows

    def view(self) -> View | None:
        if self._forecast is None:
            return None
        predictor, history = self.predictor, self.predictor.history
        first_row = self.next_row - predictor.rows
        advises, unmetered = self._setup.config.advice is not None, None
        if isinstance(predictor, PipePredictor):
            unmetered = predictor.unmetered, predictor.forecast_unmetered()
        return View(
            row=self.next_row - 1,
            sensors=predictor.sensors,
            forecast=self._forecast,
            outlook=predictor.outlook(),
            model=predictor.model,
            model_row=self._model_row,
            health=predictor.health(),
            refits=[r._replace(row=first_row + r.row) for r in predictor.refits[-_MOST_REFITS:]],
            refit_count=predictor.refit_count,
            check_lead=self._check_lead,
            earlier_c=tuple(self._earlier_c),
            unread=history.silent[: history.nodes] >= history.silence_rows,
            window=partial(history.readings, history.window()) if advises else None,
            unmetered=unmetered,
        )

    def snapshot(self) -> State:
        last = self._forecast
        return super().snapshot() | {
            "model_row": self._model_row,
            "forecast": last and [last.forecast_c, last.lower_c, last.upper_c],
            "earlier_c": np.array(self._earlier_c),
            "predictor": self.predictor.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.predictor.restore(state["predictor"])
        self._model_row = state["model_row"]
        self._forecast = None if state["forecast"] is None else Forecast(*state["forecast"])
        self._earlier_c.extend(state["earlier_c"])
        super().restore(state)


def recent_rows(step_s: int) -> int:
    return min(max(_RECENT_S // step_s, 24), _MOST_RECENT_ROWS)
