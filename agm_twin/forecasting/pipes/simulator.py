"""The simulator, kept in step with the meters, and run ahead from there."""

from dataclasses import replace

import numpy as np

from agm_twin.calibration.metered import MeteredNetwork, places
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.errors import RunError
from agm_twin.forecasting.history import History
from agm_twin.forecasting.outlook import Outlook
from agm_twin.forecasting.pipes.recalibration import Recalibrator, twin_from, twin_state
from agm_twin.forecasting.refitting import Executor
from agm_twin.forecasting.state import Tail
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary, NetworkModel

_MOST_ROWS = 3000  # of the window, which bounds the time of a fit


class Simulator:
    """Its temperatures are the predictor's sensors, and then the supply of the `unmetered` nodes.

    They are NaN for a sensor that is not in the network, and while the simulator cannot run.
    """

    def __init__(self, history: History, given: Network, executor: Executor | None) -> None:
        self._history, self._given = history, given
        named = {*history.sources, *history.loads}
        self.unmetered = tuple(node for node in given.node_ids if node not in named)
        self._loads_at = places(given.node_ids, history.loads)
        self._sources_at = places(given.source_ids, history.sources)
        self._unmetered_at = places(given.node_ids, self.unmetered)
        self._closed = Tail(_MOST_ROWS, len(given.pipe_ids), np.bool_)
        self.closed: Mask = np.zeros(len(given.pipe_ids), bool)
        self._flow_read: Mask = np.zeros(history.nodes, bool)
        self.recalibrator = Recalibrator(history, given, executor)
        self.twin: MeteredNetwork | None = None
        self.now_c = self._nothing(1)[0]
        self.failed_rows, self.first_failure = 0, ""

    @property
    def offset_k(self) -> Array:
        """By load: what its sensor reads too high, by the latest fit."""
        known_k = self.twin.offset_k if self.twin else {}
        return np.array([known_k.get(load, 0.0) for load in self._history.loads])

    def follow(self, valves_open: Array) -> Array | None:
        """Take the history's latest row, in which a valve that is NaN stays as it was.

        If other pipes take over, this returns their temperatures for the rows of the window.
        """
        history, past = self._history, self._history.past
        self.closed = np.where(np.isnan(valves_open), self.closed, valves_open < 0.5)
        self._closed.append(self.closed.astype(float))
        self.now_c = self._nothing(1)[0]
        if not np.isfinite(past.source_c[-1]).all():
            return None
        try:
            if (other := self._other_twin()) is not None:
                return self._take_over(other)
            if self.twin is not None:
                row = past.source_c[-1:], past.ambient_c[-1:], history.flow_kg_s[None]
                self.now_c = self._stepped(self._model, self._boundaries(*row))[0]
        except RunError as error:
            self._note(error)
        return None

    def ahead_c(self, outlook: Outlook) -> Array:
        """Steps by temperatures, under the outlook's supply and flows. Valves stay as they are."""
        if np.isnan(self.now_c).all() or np.isnan(outlook.plan_c).any():
            return self._nothing(len(outlook.plan_c))
        drawing = np.roll(outlook.draw_probability, len(self._history.sources), axis=1)
        silent = np.isnan(self._history.flow_kg_s)  # the balance knows more of these than the past
        flow_kg_s = np.where(silent & ~silent.all(), np.nan, outlook.flow_kg_s * drawing)
        self._scout.restore(self._model.snapshot())
        try:
            boundaries = self._boundaries(outlook.plan_c, outlook.ambient_c, flow_kg_s)
            return self._stepped(self._scout, boundaries)
        except RunError as error:
            self._note(error)
            return self._nothing(len(outlook.plan_c))

    def _other_twin(self) -> MeteredNetwork | None:
        """A new fit, or the same pipes with other usual flows once a further meter reports."""
        fitter, drawing = self.recalibrator, self._history.flow_kg_s > 0
        if self.twin is not None and fitter.due():
            if not fitter.under_way:
                fitter.start(*self._window(), self.twin)
            elif (twin := fitter.verdict()) is not None:
                return twin
        if not (drawing & ~self._flow_read).any():
            return None
        self._flow_read = self._flow_read | drawing
        drawn = MeteredNetwork.as_drawn(self._given, self._history.readings(self._window()[0]))
        return drawn if self.twin is None else replace(self.twin, balance=drawn.balance)

    def _window(self) -> tuple[Array, Mask]:
        rows = self._history.window()[-len(self._closed.rows) :]
        return rows, self._closed.rows[-len(rows) :].astype(bool)

    def _take_over(self, twin: MeteredNetwork) -> Array:
        """The water in the pipes follows from running them through the window."""
        window, closed = self._window()
        readings, past = self._history.readings(window), self._history.past
        readings.supply_c[-1, : len(readings.sources)] = past.source_c[-1]
        readings.ambient_c[-1] = past.ambient_c[-1]
        boundaries, model = twin.boundaries(readings, closed), NetworkModel(twin.tapped)
        model.start(boundaries[0])
        run_c = self._stepped(model, boundaries)
        self._use(twin, model)
        self.now_c = run_c[-1]
        return run_c

    def _use(self, twin: MeteredNetwork, model: NetworkModel) -> None:
        self.twin, self._model, self._scout = twin, model, NetworkModel(twin.tapped)

    def _boundaries(self, source_c: Array, ambient_c: Array, flow_kg_s: Array) -> list[Boundary]:
        """Returns stay as they were last read."""
        assert self.twin is not None
        history, rows = self._history, len(source_c)
        unread = np.full((rows, history.nodes), np.nan)
        supply_c = np.hstack([source_c, unread[:, len(history.sources) :]])
        return_c = np.tile(history.last_c[history.nodes :], (rows, 1))
        names = history.sources, history.loads, history.clock.step_s
        readings = Readings(*names, supply_c, return_c, flow_kg_s, unread, ambient_c)
        return self.twin.boundaries(readings, np.tile(self.closed, (rows, 1)))

    def _stepped(self, model: NetworkModel, boundaries: list[Boundary]) -> Array:
        steps = [model.step(self._history.clock.step_s, boundary) for boundary in boundaries]
        supply_c = np.array([step.supply_c for step in steps])
        return_c = np.array([step.source_return_c for step in steps])[:, self._sources_at]
        loads_c = np.where(self._loads_at >= 0, supply_c[:, self._loads_at], np.nan)
        return np.hstack([loads_c, return_c, supply_c[:, self._unmetered_at]])

    def _nothing(self, rows: int) -> Array:
        return np.full((rows, self._history.nodes + len(self.unmetered)), np.nan)

    def _note(self, error: RunError) -> None:
        self.failed_rows += 1
        self.first_failure = self.first_failure or f"row {self._history.clock.row + 1:,}: {error}"

    def snapshot(self) -> State:
        return {
            "twin": self.twin and twin_state(self.twin),
            "water": self.twin and self._model.snapshot(),
            "closed": self._closed.snapshot(),
            "flow_read": self._flow_read.copy(),
            "now_c": self.now_c.copy(),
            "failures": [self.failed_rows, self.first_failure],
            "recalibrator": self.recalibrator.snapshot(),
        }

    def restore(self, state: State) -> None:
        if state["twin"] is not None:
            twin = twin_from(state["twin"], self._given)
            self._use(twin, NetworkModel(twin.tapped))
            self._model.restore(state["water"])
        self._closed.restore(state["closed"])
        self.closed = np.asarray(self._closed.rows[-1:].any(axis=0))
        self._flow_read, self.now_c = np.array(state["flow_read"]), np.array(state["now_c"])
        self.failed_rows, self.first_failure = state["failures"]
        self.recalibrator.restore(state["recalibrator"])
