"""The online predictor: one row in, the hours ahead out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.errors import InputError, Problems
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock
from agm_twin.forecasting.history import Meters
from agm_twin.forecasting.outlook import Forecast, Outlook, as_numbers, padded
from agm_twin.forecasting.pipeline import Forecaster
from agm_twin.forecasting.refitting import Executor, Refit, Refitter
from agm_twin.forecasting.row_screen import FLAGS, MISSING, OK, without_spikes

__all__ = ["Forecast", "Health", "Outlook", "Predictor", "Refit"]

STATE_VERSION = 1
FORMS = ("auto", "flow", "paper")
MOST_STEPS = 3000
MOST_WINDOW_ROWS = 20_160
LEAST_WINDOW_ROWS = 24
WINDOW_S = 7 * DAY_S
REFIT_S = DAY_S


class Health(NamedTuple):
    # "ok", "standing", "missing", "dead" (missing for an hour), "placeholder", "spike", "stuck"
    flag: str
    error_k: float  # the recent root-mean-square error one step ahead; NaN if there is none
    bridged: int  # rows since its first reading that were missing or flagged


class Predictor:
    """Forecasts every load's supply and every source's return from meters alone.

    Call `update` with each row in turn, gaps included, and `forecast` after it. The model is
    fitted on the last `window_s`, again every `refit_s` and when its error drifts. With
    `refit_s=None` it is fitted once, or never if a `model` is given. An `executor` (anything with
    `submit`) runs the fits elsewhere and changes no result.

    A forecast is of the water that a load gets if it draws any. Its interval is of what the sensor
    will read, and so is wide when the load is likely to stand still.
    """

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
        _check(
            self,
            {"horizon": horizon_s, "window": window_s, "refit period": refit_s},
            form,
            order,
            model,
        )
        self.steps = max(math.ceil(horizon_s / step_s - 1e-9), 1)
        self.sensors = (
            *(f"{load}.supply_c" for load in self.loads),
            *(f"{source}.return_c" for source in self.sources),
        )
        self._clock = clock = Clock(self.step_s, self.steps)
        window = min(clock.rows(window_s, LEAST_WINDOW_ROWS), MOST_WINDOW_ROWS)
        self._meters = Meters(clock, self.sources, self.loads, window)
        self._refitter = Refitter(clock, self._meters, model, (form, order, refit_s), executor)
        self._forecaster = Forecaster(clock, self._meters, len(self.sources), len(self.loads))
        self._plan_c = np.full((self.steps + 1, len(self.sources)), np.nan)  # as last issued
        self._planned = False
        self._outlook: Outlook | None = None
        self._next_c = np.full(len(self.sensors), np.nan)
        self._errors_k2 = np.zeros((2, len(self.sensors)))  # weight and sum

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
        return self._meters.water_c[self._forecaster.sensors]

    @property
    def standing(self) -> Mask:
        """By sensor: whether its node stood still in the latest row."""
        return self._meters.standing[self._forecaster.sensor_nodes]

    def update(
        self,
        supply_c: ArrayLike,
        ambient_c: float | None,
        *,
        return_c: ArrayLike | None = None,
        flow_kg_s: ArrayLike | None = None,
        heat_kw: ArrayLike | None = None,
    ) -> None:
        """Take the next row. Arrays hold the sources and then the loads; NaN is missing."""
        count = len(self.sources)
        water_c = np.concatenate([self._row("supply_c", supply_c), self._row("return_c", return_c)])
        flows = self._row("flow_kg_s", flow_kg_s), self._row("heat_kw", heat_kw)
        ambient_c = math.nan if ambient_c is None else float(ambient_c)
        expected_c = np.full(len(water_c), np.nan)
        planned_c = self._plan_c[0]
        expected_c[:count] = np.where(
            np.isnan(planned_c), self._forecaster.own_plan_c[0], planned_c
        )
        expected_c[self._forecaster.sensors] = self._next_c
        self._clock.go_to(self._clock.row + 1)
        self._outlook = None
        self._meters.read(water_c, ambient_c, *flows, expected_c)
        self._note_errors()
        self._plan_c = np.concatenate([self._plan_c[1:], np.full((1, count), np.nan)])
        first = self.model is None
        residuals_k = self._refitter.step(self._forecaster.observe(self.model))
        if residuals_k is not None:
            self._forecaster.change_model(residuals_k, first)

    def forecast(self, plan_c: ArrayLike | None = None) -> Forecast:
        """Issue the forecast for the rows after the latest. It learns from what it has issued.

        `plan_c` is the sources' supply temperature, steps by sources. Where there is none, or it
        is NaN or has ended, the supply is forecast too. One row past the horizon is used if given.
        """
        self._need_a_row()
        if plan_c is None:
            self._plan_c = np.full_like(self._plan_c, np.nan)
        else:
            last_c = self._meters.past().source_c[-1]
            self._plan_c = without_spikes(padded(plan_c, *self._plan_c.shape), last_c)
        self._planned = plan_c is not None
        self._outlook = self._look(issue=True)
        forecast = Forecast(*(values.copy() for values in self._outlook.forecast))
        self._next_c = self._outlook.forecast.forecast_c[0].copy()
        return forecast

    def outlook(self) -> Outlook:
        """The hours ahead under what is left of the last plan issued, to try other plans on."""
        self._need_a_row()
        if self._outlook is None:
            self._outlook = self._look(issue=False)
        return self._outlook

    def _look(self, issue: bool) -> Outlook:
        return self._forecaster.look(self.model, self._plan_c if self._planned else None, issue)

    def health(self) -> dict[str, Health]:
        """The state of each source's supply sensor, and then of each of `sensors`."""
        meters, count = self._meters, len(self.sources)
        names = [*(f"{source}.supply_c" for source in self.sources), *self.sensors]
        weight, squares = self._errors_k2
        error_k = np.r_[[np.nan] * count, np.sqrt(squares / np.where(weight > 0, weight, np.nan))]
        flags = np.array(FLAGS, dtype=object)[meters.screen.flags]
        flags[(meters.screen.flags == OK) & np.tile(meters.standing, 2)] = "standing"
        long = meters.silent >= self._clock.rows(HOUR_S, 2)
        flags[(meters.screen.flags == MISSING) & long] = "dead"
        return {
            name: Health(flags[at], float(error_k[at]), int(meters.bridged[at]))
            for at, name in enumerate(names)
        }

    def snapshot(self) -> State:
        """All that it has learned. A refit under way is started again by `restore`."""
        return {
            "version": STATE_VERSION,
            "shape": self._shape(),
            "row": self._clock.row,
            "meters": self._meters.snapshot(),
            "refitter": self._refitter.snapshot(),
            "forecaster": self._forecaster.snapshot(),
            "planned": self._planned,
            "issued": [self._plan_c.copy(), self._next_c.copy(), self._errors_k2.copy()],
        }

    def restore(self, state: State) -> None:
        """Carry on from a snapshot of a predictor with the same nodes, step and horizon."""
        if state.get("version", STATE_VERSION) != STATE_VERSION:
            raise InputError("This predictor's snapshot is from a newer agm-twin; please upgrade.")
        if state.get("shape") != self._shape():
            raise InputError("This snapshot is of other nodes, another step or another horizon.")
        before = self.snapshot()
        try:
            self._take(state)
        except (KeyError, TypeError, ValueError) as error:
            self._take(before)
            raise InputError(f"This predictor's snapshot is damaged: {error}") from None

    def _take(self, state: State) -> None:
        self._clock.go_to(int(state["row"]))
        self._meters.restore(state["meters"])
        self._forecaster.restore(state["forecaster"])
        self._plan_c, self._next_c, self._errors_k2 = map(np.array, state["issued"])
        self._planned, self._outlook = bool(state["planned"]), None
        self._refitter.restore(state["refitter"])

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
        return np.where(np.abs(row) < 1e15, row, np.nan)

    def _need_a_row(self) -> None:
        if not self.rows:
            raise InputError("There is nothing to forecast from yet: call update() first.")

    def _note_errors(self) -> None:
        error_k = self.readings_c - self._next_c
        scored = np.isfinite(error_k) & ~self.standing
        latest = np.array([scored, np.where(scored, error_k, 0) ** 2])
        self._errors_k2 += scored * self._clock.rate(6 * HOUR_S, 24) * (latest - self._errors_k2)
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
