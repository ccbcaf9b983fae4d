"""The online predictor: one row in, the hours ahead out."""

import logging
import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.errors import InputError, Problems
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock, Span
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.history import History
from agm_twin.forecasting.outlook import Outlook, as_numbers, padded
from agm_twin.forecasting.pipeline import Pipeline
from agm_twin.forecasting.refitting import Executor, FitSettings, Refit, Refitter
from agm_twin.forecasting.row_screen import FLAGS, MISSING, OK
from agm_twin.forecasting.stages.supply import SOURCES
from agm_twin.forecasting.state import Learning
from agm_twin.forecasting.tracker import HUGE
from agm_twin.metering.screen import implausible

__all__ = ["Forecast", "Health", "Outlook", "Predictor", "Refit"]

STATE_VERSION = 1
FORMS = ("auto", "flow", "paper")
MOST_STEPS = 3000  # memory and time grow with the horizon
MOST_WINDOW_ROWS = 20_160  # two weeks of minutes; this bounds the time of a fit
LEAST_WINDOW_ROWS = 24  # fewer cannot carry a fit
WINDOW_S, REFIT_S = 7 * DAY_S, DAY_S  # a fit sees every weekday, and pipes change slowly
_HEALTH = Span(6 * HOUR_S, 24)  # of a sensor's recent error: a fault shows within the shift


class Health(NamedTuple):
    """The state of one sensor."""

    # "ok", "standing", "missing", "dead" (missing for an hour), "placeholder", "spike", "stuck"
    flag: str
    error_k: float  # the recent root-mean-square error one step ahead; NaN if there is none
    bridged: int  # rows since its first reading that were missing or flagged


class Predictor(Learning):
    """Forecasts every load's supply and every source's return from meters alone.

    Call `update` with each row in turn, gaps included, and `forecast` after it.

    A forecast and its interval are of the water that a load gets if it draws any. The chance that
    it does is `outlook().draw_probability`.

    Args:
        sources: The names of the nodes that feed the network.
        loads: The names of the substations.
        step_s: The length of a row in seconds.
        horizon_s: How far ahead to forecast, in seconds. It is rounded up to whole steps, of which
            there may be 3,000.
        window_s: How much of the past a fit uses, in seconds. It is kept within 24 to 20,160 rows.
        refit_s: The seconds between two fits. A drifting error brings one sooner. With None, the
            model is fitted once, or never if `model` is given.
        form: "flow" for the flow-aware model, "paper" for the constant-flow one, or "auto" for the
            first wherever a flow is known.
        order: The order of the paper's form, from 1 to 100: over how many rows it spreads a change.
        model: A model to start from, made for the same nodes and step.
        executor: Anything with `submit`, such as a process pool, to run the fits elsewhere. It
            changes no result.

    Attributes:
        sensors: What is forecast: each load's `supply_c` and then each source's `return_c`.
        steps: How many rows a forecast has.

    Raises:
        InputError: With every setting that is wrong.
    """

    stored = {
        "meters": "history",
        "forecaster": "_pipeline",
        "planned": "_planned",
        "issued": ["_plan_c", "_next_c", "_error_sums"],
        "refitter": "_refitter",  # last, as restoring it may start a fit
    }

    def __init__(
        self,
        sources: Sequence[str],
        loads: Sequence[str],
        step_s: float,
        *,
        horizon_s: float = 6 * HOUR_S,
        window_s: float = WINDOW_S,
        refit_s: float | None = REFIT_S,
        form: str = "auto",
        order: int = 4,
        model: AggregateModel | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.sources, self.loads, self.step_s = tuple(sources), tuple(loads), float(step_s)
        durations_s = {"horizon": horizon_s, "window": window_s, "refit period": refit_s}
        _check(self, durations_s, form, order, model)
        self.steps = max(math.ceil(horizon_s / step_s - 1e-9), 1)
        self.sensors = (
            *(f"{load}.supply_c" for load in self.loads),
            *(f"{source}.return_c" for source in self.sources),
        )
        self._settings = window_s, FitSettings(form, order, refit_s), executor
        self._start(model)

    def _start(self, model: AggregateModel | None) -> None:
        """Make all that is learned afresh."""
        window_s, settings, executor = self._settings
        self._clock = clock = Clock(self.step_s, self.steps)
        window = clock.rows(Span(window_s, LEAST_WINDOW_ROWS, MOST_WINDOW_ROWS))
        self.history = History(clock, self.sources, self.loads, window)
        self._refitter = Refitter(self.history, model, settings, executor)
        self._pipeline = Pipeline(self.history)
        self._plan_c = np.full((self.steps + 1, len(self.sources)), np.nan)  # as last issued
        self._planned = self._told_of_plan = False
        self._outlook: Outlook | None = None
        self._next_c = np.full(len(self.sensors), np.nan)
        # The running weight of the errors one step ahead, and their weighted squares in K².
        self._error_sums = np.zeros((2, len(self.sensors)))

    @property
    def rows(self) -> int:
        """How many rows it has taken."""
        return self._clock.row + 1

    @property
    def model(self) -> AggregateModel | None:
        """The model in use: the last one that was accepted."""
        return self._refitter.model

    @property
    def refits(self) -> list[Refit]:
        """The latest 2,000 refits, oldest first."""
        return self._refitter.records

    @property
    def refit_count(self) -> int:
        """How many refits there have been in all, whatever their result."""
        return self._refitter.count

    @property
    def readings_c(self) -> Array:
        """By sensor: the latest row, with NaN for what was missing or flagged."""
        return self.history.water_c[self.history.sensors]

    @property
    def standing(self) -> Mask:
        """By sensor: whether its node stood still in the latest row."""
        return self.history.standing[self.history.sensor_nodes]

    def update(
        self,
        supply_c: ArrayLike,
        ambient_c: float | None,
        *,
        return_c: ArrayLike | None = None,
        flow_kg_s: ArrayLike | None = None,
        heat_kw: ArrayLike | None = None,
    ) -> None:
        """Take the next row. Arrays hold the sources and then the loads, with NaN for a gap.

        Args:
            supply_c: The supply temperatures in °C.
            ambient_c: The temperature around the pipes in °C, or None if it is unknown.
            return_c: The return temperatures in °C.
            flow_kg_s: The mass flows in kg/s.
            heat_kw: The heat in kW. With both temperatures, it stands in for a missing flow.

        Raises:
            InputError: If an array has another length or holds no numbers. No row is taken then.
        """
        count = len(self.sources)
        water_c = np.concatenate([self._row("supply_c", supply_c), self._row("return_c", return_c)])
        flows = self._row("flow_kg_s", flow_kg_s), self._row("heat_kw", heat_kw)
        ambient_c = math.nan if ambient_c is None else float(ambient_c)
        expected_c = np.full(len(water_c), np.nan)
        planned_c, own_c = self._plan_c[0], self._pipeline.supply.ahead_c[0, SOURCES]
        expected_c[:count] = np.where(np.isnan(planned_c), own_c, planned_c)
        expected_c[self.history.sensors] = self._next_c
        self._clock.go_to(self._clock.row + 1)
        self._outlook = None
        self.history.read(water_c, ambient_c, *flows, expected_c)
        self._note_errors()
        self._plan_c = np.concatenate([self._plan_c[1:], np.full((1, count), np.nan)])
        first = self.model is None
        residuals_k = self._refitter.step(self._pipeline.learn(self.model))
        if residuals_k is not None:
            self._pipeline.change_model(residuals_k, first)

    def forecast(
        self, plan_c: ArrayLike | None = None, *, heat_kw: ArrayLike | None = None
    ) -> Forecast:
        """Issue the forecast for the rows after the latest. It learns from what it has issued.

        Args:
            plan_c: The sources' supply temperature in °C, steps by sources. Where there is none,
                or it is NaN or has ended, the supply is forecast too. One row past the horizon is
                used if it is given. Every value that water can have is taken as it is.
            heat_kw: The load forecast in kW, as `HeatForecaster` gives it: steps by the sources
                and then the loads, with NaN where there is none. Flows and returns follow from it.

        Returns:
            The forecast and the bounds of its 90 % interval in °C, each as `steps` by `sensors`.
        """
        self._need_a_row()
        self._pipeline.load.expect(None if heat_kw is None else self._heat_ahead(heat_kw))
        if plan_c is None:
            self._plan_c = np.full_like(self._plan_c, np.nan)
        else:
            self._plan_c = self._possible(padded(plan_c, *self._plan_c.shape))
        self._planned = plan_c is not None
        self._outlook = self._look(issue=True)
        forecast = Forecast(*(values.copy() for values in self._outlook.forecast))
        self._next_c = self._outlook.forecast.forecast_c[0].copy()
        return forecast

    def _possible(self, plan_c: Array) -> Array:
        """The plan as it is, but for values that no water has. The first of those is reported."""
        impossible = implausible(plan_c)
        if impossible.any() and not self._told_of_plan:
            self._told_of_plan = True
            logging.getLogger("agm_twin").warning(
                f"The plan holds {plan_c[impossible][0]:g} °C, but water must be over 0 and at "
                "most 200 °C. Wherever a plan is outside that range, the supply is forecast."
            )
        return np.where(impossible, np.nan, plan_c)

    def outlook(self) -> Outlook:
        """The hours ahead under what is left of the last plan issued.

        Returns:
            The forecast, with `what_if`, `flows_under` and `response` to try other plans on.
        """
        self._need_a_row()
        if self._outlook is None:
            self._outlook = self._look(issue=False)
        return self._outlook

    def _look(self, issue: bool) -> Outlook:
        return self._pipeline.look(self.model, self._plan_c if self._planned else None, issue)

    def health(self) -> dict[str, Health]:
        """The state of each source's supply sensor, and then of each of `sensors`.

        Returns:
            By the sensor's name: its `flag`, its recent `error_k` in K, and its rows `bridged`.
        """
        meters, count = self.history, len(self.sources)
        names = [*(f"{source}.supply_c" for source in self.sources), *self.sensors]
        weight, squares = self._error_sums
        error_k = np.r_[[np.nan] * count, np.sqrt(squares / np.where(weight > 0, weight, np.nan))]
        flags = np.array(FLAGS, dtype=object)[meters.screen.flags]
        flags[(meters.screen.flags == OK) & np.tile(meters.standing, 2)] = "standing"
        long = meters.silent >= meters.silence_rows
        flags[(meters.screen.flags == MISSING) & long] = "dead"
        return {
            name: Health(flags[at], float(error_k[at]), int(meters.bridged[at]))
            for at, name in enumerate(names)
        }

    def snapshot(self) -> State:
        """All that it has learned. A refit under way is started again by `restore`.

        Returns:
            Plain data and arrays, with the version of their format.
        """
        head = {"version": STATE_VERSION, "shape": self._shape(), "row": self._clock.row}
        return head | super().snapshot()

    def restore(self, state: State) -> None:
        """Carry on from a snapshot, which may be of an earlier release.

        Args:
            state: The `snapshot` of a predictor with the same nodes, step and horizon.

        Raises:
            InputError: If it is of another predictor, or damaged. Nothing has changed then.
        """
        if state.get("version", STATE_VERSION) != STATE_VERSION:
            raise InputError("This predictor's snapshot is from a newer agm-twin; please upgrade.")
        if state.get("shape") != self._shape():
            raise InputError("This snapshot is of other nodes, another step or another horizon.")
        fresh = copy(self)
        fresh._start(None)
        try:
            fresh._clock.go_to(int(state["row"]))
            Learning.restore(fresh, state)
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"This predictor's snapshot is damaged: {error}") from None
        vars(self).update(vars(fresh))

    def _shape(self) -> list[object]:
        return [list(self.sources), list(self.loads), self.step_s, self.steps]

    def _row(self, name: str, values: ArrayLike | None) -> Array:
        nodes = len(self.sources) + len(self.loads)
        row = np.full(nodes, np.nan) if values is None else as_numbers(name, values)
        if row.shape != (nodes,):
            raise InputError(
                f"{name} needs {nodes} values, the sources' and then the loads', "
                f"but has the shape {row.shape}."
            )
        return np.where(np.abs(row) < HUGE, row, np.nan)

    def _heat_ahead(self, values: ArrayLike) -> Array:
        heat_kw, shape = as_numbers("heat_kw", values), (self.steps, self.history.nodes)
        if heat_kw.shape[1:] != shape[1:] or len(heat_kw) < self.steps:
            raise InputError(f"heat_kw needs the shape {shape}, but has {heat_kw.shape}.")
        return heat_kw[: self.steps]

    def _need_a_row(self) -> None:
        if not self.rows:
            raise InputError("There is nothing to forecast from yet: call update() first.")

    def _note_errors(self) -> None:
        error_k = self.readings_c - self._next_c
        scored = np.isfinite(error_k) & ~self.standing
        latest = np.array([scored, np.where(scored, error_k, 0) ** 2])
        self._error_sums += scored * self._clock.rate(_HEALTH) * (latest - self._error_sums)
        self._next_c.fill(np.nan)


def check_form(form: str, problems: Problems) -> None:
    if form not in FORMS:
        problems.add("form", f"is {form!r}, but must be one of {', '.join(FORMS)}")


def _check(
    predictor: Predictor,
    durations_s: dict[str, float | None],
    form: str,
    order: int,
    model: AggregateModel | None,
) -> None:
    problems = Problems()
    nodes, step_s = predictor.sources + predictor.loads, predictor.step_s
    if not predictor.sources or not predictor.loads or len(set(nodes)) < len(nodes):
        problems.add("nodes", "at least one source and one load are needed, each named once")
    for name, value_s in {"step": step_s, **durations_s}.items():
        if value_s is not None and not 0 < value_s < 1e10:
            problems.add(name, f"is {value_s:g} s, but must be positive and under 300 years")
    if not problems and (horizon_s := durations_s["horizon"] or 0) > MOST_STEPS * step_s:
        problems.add(
            "horizon",
            f"is {horizon_s / step_s:,.0f} steps of {step_s:g} s, and the limit is {MOST_STEPS:,}. "
            "Shorten it, or use a longer step",
        )
    check_form(form, problems)
    if not 1 <= order <= 100:
        problems.add("order", f"is {order}, but must be from 1 to 100")
    mine = predictor.sources, predictor.loads
    if model is not None and ((model.sources, model.loads) != mine or model.step_s != step_s):
        problems.add("model", "was made for other nodes or another step")
    problems.raise_if_any()
