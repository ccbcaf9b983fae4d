"""The pipes, fitted again now and then to the predictor's window."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from agm_twin.calibration import mismatch
from agm_twin.calibration.fitting import PipeFitter
from agm_twin.calibration.flows import FlowBalance
from agm_twin.calibration.metered import MeteredNetwork
from agm_twin.calibration.trial import LEAST_ROWS
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.errors import InputError, RunError
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Span
from agm_twin.forecasting.history import History
from agm_twin.forecasting.refitting import ACCEPTED, Executor
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network

FITTED = ("loss_w_per_m_k", "diameter_m", "roughness_mm", "wall_j_per_m_k")
# The pause doubles from the first to the longest: a drawing is wrong at once, but pipes age slowly.
_FIRST, _LONGEST_PAUSE = Span(DAY_S / 2, LEAST_ROWS, 720), Span(7 * DAY_S, 4 * LEAST_ROWS)
_VERDICT = Span(HOUR_S, 2, 60)  # time for a fit to run elsewhere
_HELD_OUT = 1 / 8  # of the rows, the latest: the fit does not see them, and is judged on them
_MUST_GAIN = 0.95  # of the error, since a fit that gains less may have bent pipes to noise


class Verdict(NamedTuple):
    twin: MeteredNetwork | None  # None: the one in use stays
    result: str  # "accepted", or why not


def recalibrated(
    given: Network, in_use: MeteredNetwork, readings: Readings, closed: Mask
) -> Verdict:
    """The best of a new fit, the pipes in use and those given. This is what an executor runs."""
    try:
        mismatch.check_before(given, readings)
        fitter = PipeFitter(given, readings, closed)
        mismatch.check_enough(fitter.observations, readings.step_s)
        seen = np.arange(len(readings)) < (1 - _HELD_OUT) * len(readings)
        fit, nodes = fitter.fit(seen[:, None]), fitter.observations.nodes
        tried = [
            (in_use, in_use.run(readings, closed)),
            (fitter.as_drawn.twin, fitter.as_drawn.run),
        ]
    except InputError as error:
        return Verdict(None, error.problems[0].cause)
    except RunError as error:
        return Verdict(None, str(error))
    with suppress(InputError):  # a fit that no real pipes could have is not in the running
        mismatch.check_after(fit, fitter.observations)
        tried.append((fit.twin, fit.state.run))
    measured_c = fitter.observations.measured[~seen, : len(nodes)]
    errors_k = [
        np.sqrt(np.nansum((twin.read_c(run, nodes)[~seen] - measured_c) ** 2))
        for twin, run in tried
    ]
    best = int(np.argmin(errors_k))
    if not errors_k[best] < _MUST_GAIN * errors_k[0]:
        return Verdict(None, "it was no closer on the latest rows")
    return Verdict(tried[best][0], ACCEPTED)


class Recalibrator:
    """Starts a fit when one is due, and gives its verdict a fixed number of rows later."""

    def __init__(self, history: History, given: Network, executor: Executor | None) -> None:
        self._history, self._given, self._executor = history, given, executor
        self._pause = self._rows_left = history.clock.rows(_FIRST)
        self._job: tuple[Array, Mask, State] | None = None  # the window, its valves and the twin
        self._future: Future[Verdict] | None = None
        self.results: dict[str, int] = {}  # how many fits ended in each way

    def due(self) -> bool:
        """Count a row. If this says so, call `start`, or `verdict` if a fit is `under_way`."""
        self._rows_left -= 1
        return self._rows_left <= 0

    @property
    def under_way(self) -> bool:
        return self._job is not None

    def start(self, window: Array, closed: Mask, in_use: MeteredNetwork) -> None:
        self._job = window, closed, twin_state(in_use)
        self._rows_left = self._history.clock.rows(_VERDICT)
        if self._executor is not None:
            self._future = self._executor.submit(recalibrated, *self._arguments())

    def verdict(self) -> MeteredNetwork | None:
        """The twin that takes over, if any. A job that the executor has lost is done here."""
        future, clock = self._future, self._history.clock
        if future is None or future.cancelled() or future.exception() is not None:
            twin, result = recalibrated(*self._arguments())
        else:
            twin, result = future.result()
        self._job = self._future = None
        self._rows_left = self._pause - clock.rows(_VERDICT)
        self._pause = min(2 * self._pause, clock.rows(_LONGEST_PAUSE))
        self.results[result] = self.results.pop(result, 0) + 1
        return twin

    def _arguments(self) -> tuple[Network, MeteredNetwork, Readings, Mask]:
        assert self._job is not None
        window, closed, in_use = self._job
        return self._given, twin_from(in_use, self._given), self._history.readings(window), closed

    def snapshot(self) -> State:
        return {
            "rows": [self._pause, self._rows_left],
            "job": self._job and list(self._job),
            "results": [list(each) for each in self.results.items()],
        }

    def restore(self, state: State) -> None:
        self._pause, self._rows_left = map(int, state["rows"])
        self._job, self.results = state["job"] and tuple(state["job"]), dict(state["results"])


def twin_state(twin: MeteredNetwork) -> State:
    return {
        "pipes": {name: getattr(twin.network, name).copy() for name in FITTED},
        "flows": asdict(twin.balance),
        "offsets": [list(each) for each in twin.offset_k.items()],
    }


def twin_from(state: State, given: Network) -> MeteredNetwork:
    nodes, pipes = given.to_tables()
    network = Network.from_tables(nodes, pipes.assign(**state["pipes"]))
    return MeteredNetwork(network, FlowBalance(**state["flows"]), dict(state["offsets"]))
