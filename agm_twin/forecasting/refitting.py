"""When the model is fitted again, and whether the new one takes over."""

import math
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import numpy as np

from agm_twin.agm.estimation.estimate import estimate
from agm_twin.agm.estimation.flow_fit import estimate_flow
from agm_twin.agm.estimation.levenberg import UNEXPLAINED
from agm_twin.agm.estimation.sufficiency import least_rows
from agm_twin.agm.flow_form import DEFAULT_AMBIENT_C, with_stand_ins
from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import InputError
from agm_twin.forecasting import physics
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Span
from agm_twin.forecasting.history import History
from agm_twin.forecasting.model_merge import merged
from agm_twin.forecasting.state import Learning
from agm_twin.metering.flows import has_flows, held, standing
from agm_twin.metering.readings import Readings

ACCEPTED = "accepted"
MOST_RECORDS = 2000  # years of daily fits, and still a small snapshot
_DRIFT = 1.6  # the error of the last hours over that of the last days; noise alone stays below it
_CALM = 1.15  # the same ratio, below which no drift has begun
_LEAST_DRIFT_K = 0.05  # a smaller rise of the error is not worth a fit
_WILD_ERROR = 4  # times the usual error: the most that one row may count, so that it is no drift
_NEW_REGIME = 0.75  # of the error since a drift began, which a fit on those rows alone must beat
_ROWS_OF_PROOF = 80  # on fewer, a fit may explain a load's readings by chance
_HALF_LIFE = Span(4 * DAY_S, 48)  # of a row's weight in a fit, so that the whole week counts
_JUDGED = Span(8 * HOUR_S, 24)  # the same in a verdict, which is about the network as it is now
_RECENT, _USUAL = Span(3 * HOUR_S, 12), Span(2 * DAY_S, 100)  # the errors that show a drift
_FOR_EVER, _NOT_YET = -(10**9), -1  # rows
_SEARCH_EVERY = 21  # periodic refits; the others look only near the model in use, which is faster
_FLAT_K = 0.01  # a supply that varies less than a sensor resolves says nothing of delays
_VERDICT = Span(HOUR_S, 2, 60)  # time for a fit to run elsewhere, and rows that it has not seen
_PAUSE = Span(4 * HOUR_S, 16, 240)  # between two fits: fewer new rows would change nothing
_FROZEN = Span(DAY_S, 48, 1440)  # a model that is never refitted must see a whole day's flows
_GROWTH = 4  # a young model is refitted whenever its rows have grown by one part in this many,
_YOUNG_PERIODS = 3  # for this many refit periods
_MOST_PAUSES = 6  # between two tries at a first model: a day, at most
# A window's first rows hold water that left the sources before it. This many of the longest delay
# are left out, but at most one part in so many of the window.
_DELAYS_LEFT_OUT, _WINDOW_PARTS = 1.5, 8


class FitSettings(NamedTuple):
    form: str = "auto"
    order: int = 4
    refit_s: float | None = DAY_S


class Executor(Protocol):
    def submit(self, function: Any, /, *arguments: Any) -> Future[Any]: ...


class Refit(NamedTuple):
    """A fit and its verdict. Snapshots hold these fields in this order."""

    row: int  # in which it was judged
    reason: str  # "first", "learning", "periodic" or "drift"
    result: str  # "accepted", or why not
    error_before_k: float  # on recent rows, of the model in use; NaN if there was none
    error_after_k: float  # on the same rows, of the new one; NaN if there was none


class RecentError(NamedTuple):
    each_k: Array  # by load
    all_k: float


class Job(NamedTuple):
    """A fit under way. Snapshots hold these fields in this order."""

    due: int
    reason: str
    search: bool
    since: int  # the first row that counts
    window: Array


def fit_window(
    readings: Readings, start: AggregateModel | None, form: str, order: int, search: bool
) -> AggregateModel | str:
    """A new model, or why there is none. This is what an executor runs."""
    source_c = held(readings.supply_c[:, : len(readings.sources)])
    if start is not None and not (np.ptp(source_c, axis=0) > _FLAT_K).any():
        return "skipped: the supply temperature did not vary"
    try:
        if form == "paper" or (form == "auto" and not has_flows(readings)):
            if start is None and len(readings) * readings.step_s >= DAY_S / 2:
                # Coarse rows would take over a day to carry the whole order.
                while order > 1 and least_rows(len(readings.sources), order) > len(readings):
                    order -= 1
            return estimate(readings, form="paper", order=order, screened=True)
        half_life_s = max(_HALF_LIFE.seconds, _HALF_LIFE.least_rows * readings.step_s)
        before = None if start is None else start.flow
        flow = estimate_flow(readings, start=before, search=search, half_life_s=half_life_s)
        return AggregateModel.of_flow(flow)
    except InputError as error:
        return f"skipped: {error}"


def residuals_k(model: AggregateModel, readings: Readings) -> Array:
    """Rows by loads: measured minus modelled supply, NaN where the load stands still."""
    count = len(readings.sources)
    inputs = physics.ModelInputs(
        with_stand_ins(held(readings.supply_c[:, :count])),
        np.nan_to_num(held(readings.ambient_c), nan=DEFAULT_AMBIENT_C),
        held(readings.flow_kg_s),
        readings.return_c[:, count:],
    )
    error_k = readings.supply_c[:, count:] - physics.run(model, inputs, len(readings)).supply_c
    return np.where(standing(readings)[:, count:], np.nan, error_k)


def _variance(values: Array) -> Array:
    """By column, without its NaN. 0 if there is nothing else."""
    rows = np.maximum(np.isfinite(values).sum(axis=0), 1)
    return np.nansum((values - np.nansum(values, axis=0) / rows) ** 2, axis=0) / rows


class Refitter(Learning):
    """A fit starts in one row and is judged a fixed number of rows later, wherever it ran.

    When the error drifts, the fit is on the rows since the drift began. If it is far better on
    them, a new regime has begun there, and all fits to come leave out what was before.
    """

    stored = {
        "count": "count",
        "started": "_started",
        "first_row": "_first_row",
        "regime_row": "_regime_row",
        "calm_row": "_calm_row",
        "since_search": "_since_search",
        "errors_k": ("_rows_watched", "_recent_error_k", "_usual_error_k"),
        "proven": "_proven",
    }

    def __init__(
        self,
        history: History,
        model: AggregateModel | None,
        settings: FitSettings,
        executor: Executor | None,
    ) -> None:
        self._clock = clock = history.clock
        self._history, self._executor = history, executor
        self._form, self._order, period_s = settings
        self._period = None if period_s is None else clock.rows(Span(period_s))
        self.model = model
        self.records: list[Refit] = []
        self.count = 0
        self._started = self._since_search = self._calm_row = 0
        self._regime_row = _FOR_EVER
        self._first_row = _NOT_YET if model is None else _FOR_EVER
        # The mean absolute residual of the last hours and of the last days, and its rows so far.
        self._recent_error_k = self._usual_error_k = self._rows_watched = 0.0
        self._rates = clock.rate(_RECENT), clock.rate(_USUAL)
        # By load: its model has explained its readings, and is not to be given up for noise.
        self._proven = np.full(len(history.loads), model is not None)
        self._wait, self._pause = clock.rows(_VERDICT), clock.rows(_PAUSE)
        self._job: Job | None = None
        self._future: Future[Any] | None = None

    def step(self, error_k: Array) -> Array | None:
        """Take the row's residuals. When a new model takes over, returns its own in the window."""
        self._watch(np.abs(error_k[np.isfinite(error_k)]))
        if self._job is None:
            if reason := self._reason():
                self._start(reason)
        elif self._clock.row >= self._job.due:
            return self._judge(self._job)
        return None

    def _watch(self, size_k: Array) -> None:
        if not len(size_k) or self._history.silent[: len(self._history.sources)].all():
            # A row that says nothing of the model does not count towards a drift.
            self._calm_row = min(self._calm_row + 1, self._clock.row)
            return
        mean_k = float(size_k.sum()) / len(size_k)
        if self._rows_watched:
            mean_k = min(mean_k, _WILD_ERROR * self._usual_error_k + _LEAST_DRIFT_K)
        self._rows_watched += 1
        recent, usual = (max(rate, 1 / self._rows_watched) for rate in self._rates)
        self._recent_error_k += recent * (mean_k - self._recent_error_k)
        self._usual_error_k += usual * (mean_k - self._usual_error_k)
        if self._recent_error_k <= _CALM * self._usual_error_k:
            self._calm_row = self._clock.row

    def _reason(self) -> str | None:
        clock = self._clock
        if self._first_row == _NOT_YET:
            if not np.isfinite(self._history.past.source_c[-1]).all():
                return None
            self._first_row = self._started = clock.row
        waited, least = clock.row - self._started, self._pause
        young = clock.row - max(self._first_row, self._regime_row)
        if self.model is None:
            needed = least if self._period else clock.rows(_FROZEN)
            patience = min(young // _GROWTH, _MOST_PAUSES * least)
            return "first" if young >= needed and waited >= patience else None
        if self._period is None:
            return None
        if waited >= self._period:
            return "periodic"
        if waited >= max(young // _GROWTH, least) and young < _YOUNG_PERIODS * self._period:
            return "learning"
        drifted = self._recent_error_k > _DRIFT * self._usual_error_k + _LEAST_DRIFT_K
        return "drift" if drifted and min(waited, clock.row - self._calm_row) >= least else None

    def _start(self, reason: str) -> None:
        self._since_search += 1
        search = reason != "periodic" or self._since_search >= _SEARCH_EVERY
        self._since_search *= not search
        self._started = self._clock.row
        since = self._calm_row + 1 if reason == "drift" else self._regime_row
        self._submit(Job(self._started + self._wait, reason, search, since, self._history.window()))

    def _arguments(self, job: Job) -> tuple[Any, ...]:
        readings = self._readings(job.window, job.due - self._wait + 1 - job.since)
        return readings, self.model, self._form, self._order, job.search

    def _readings(self, window: Array, rows: int) -> Readings:
        """The loads' supply counts in the last `rows` only. Earlier inputs are still arriving.

        Nor does it count where the water left the sources before the window.
        """
        readings, first = self._history.readings(window), max(len(window) - rows, 0)
        if self.model is not None:
            delay_rows = np.fmax(self.model.delay_s, 0).max() / readings.step_s
            unknown = min(int(_DELAYS_LEFT_OUT * delay_rows) + 1, len(window) // _WINDOW_PARTS)
            first = max(first, unknown)
        readings.supply_c[:first, len(readings.sources) :] = np.nan
        return readings

    def _submit(self, job: Job) -> None:
        self._job = job
        if self._executor is not None:
            self._future = self._executor.submit(fit_window, *self._arguments(job))

    def _judge(self, job: Job) -> Array | None:
        future, self._job, self._future = self._future, None, None
        # If the executor lost the job, doing it here gives the same model.
        lost = future is None or future.cancelled() or future.exception() is not None
        new = fit_window(*self._arguments(job)) if lost or future is None else future.result()
        if isinstance(new, str):
            self._record(job.reason, new, np.nan, np.nan)
            return None
        readings = self._readings(self._history.window(), job.due + 1 - job.since)
        after_k, result, all_before_k = residuals_k(new, readings), ACCEPTED, np.nan
        read_c = readings.supply_c[:, len(new.sources) :] + 0 * after_k
        explained = _variance(after_k) < UNEXPLAINED * _variance(read_c)
        if (old := self.model) is not None:
            before_k = residuals_k(old, readings)
            each_before_k, all_before_k = self._rmse(before_k)
            telling = explained | ~self._proven
            better = telling & ~(self._rmse(after_k).each_k > each_before_k)
            if better.any() and not better.all() and (both := merged(old, new, better)):
                new, after_k = both, np.where(better, after_k, before_k)
            result = self._verdict(job, before_k, after_k, telling.any())
        self._record(job.reason, result, all_before_k, self._rmse(after_k).all_k)
        if result != ACCEPTED:
            return None
        self.model, self._regime_row = new, job.since
        self._proven |= explained & (np.isfinite(after_k).sum(axis=0) >= _ROWS_OF_PROOF)
        self._recent_error_k = min(self._recent_error_k, self._usual_error_k)
        return after_k

    def _verdict(self, job: Job, before_k: Array, after_k: Array, telling: bool) -> str:
        def beats(share: float, rows: slice) -> bool:
            return self._rmse(after_k[rows]).all_k < share * self._rmse(before_k[rows]).all_k

        if not beats(1, np.s_[:]):
            return "rejected: no better on recent rows"
        if not telling:
            return "rejected: the supply temperature varied too little to judge it"
        # A fit on a few rows flatters itself, so it must also do well on those it has not seen.
        unseen = np.s_[-self._wait :]
        if job.reason == "drift" and not (beats(_NEW_REGIME, np.s_[:]) and beats(1, unseen)):
            return "rejected: not enough better since the drift began"
        return ACCEPTED

    def _rmse(self, error_k: Array) -> RecentError:
        """The root-mean-square error of each load and of all, with more weight on later rows."""
        weight = 0.5 ** (np.arange(len(error_k))[::-1] / self._clock.rows(_JUDGED))
        known = np.isfinite(error_k)
        squares, total = weight @ np.where(known, error_k, 0) ** 2, weight @ known
        with np.errstate(invalid="ignore"):
            return RecentError(np.sqrt(squares / total), math.sqrt(squares.sum() / total.sum()))

    def _record(self, reason: str, result: str, before_k: float, after_k: float) -> None:
        self.records.append(Refit(self._clock.row, reason, result, before_k, after_k))
        del self.records[:-MOST_RECORDS]
        self.count += 1

    def snapshot(self) -> State:
        return {
            **super().snapshot(),
            "model": None if self.model is None else self.model.to_dict(),
            "records": [list(record) for record in self.records],
            "job": None if self._job is None else [*self._job[:-1], self._job.window.copy()],
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.model = None if state["model"] is None else AggregateModel.from_dict(state["model"])
        self.records = [Refit(*record) for record in state["records"]]
        if state["job"] is not None:
            self._submit(Job(*state["job"]))
