"""The rows so far: as they passed the screen, and with their gaps bridged."""

import math

import numpy as np

from agm_twin.agm.flow_form import DEFAULT_AMBIENT_C, with_stand_ins
from agm_twin.core.arrays import Array, Mask, State
from agm_twin.core.water import WATER
from agm_twin.forecasting.clock import DAY_S, DAYS, HOUR_S, Clock, Span
from agm_twin.forecasting.physics import ModelInputs
from agm_twin.forecasting.row_screen import OK, SPIKE, STUCK, Screen
from agm_twin.forecasting.state import Learning, Tail
from agm_twin.metering.flows import STANDING_SHARE, flow_from
from agm_twin.metering.readings import Readings

_MOST_AMBIENT_C = 70.0  # above or below zero: beyond the weather of any town
_NO_AMBIENT_C = -39.9  # the only placeholder code that lies within that range
_AMBIENT_JUMP_K = 8.0  # from both readings before it; no weather changes so fast
_FLOW_SPIKE = 20.0  # times the running level, which is more than any valve opens
_SAME_HEAT = 0.4  # a heat within this share has not followed a flow that halved or doubled
_REACH = Span(DAY_S, 96, 1500)  # the model is run over: more than a delay, and bounded in cost
_RESTART = Span(HOUR_S / 2, 2)  # flushes a service pipe
_SILENCE = Span(HOUR_S, 2)  # a meter that misses more than this is not merely late
_LONG_AGO = 10**6  # rows


class History(Learning):
    """Screens each row, and keeps the window for fits and the gapless past for forecasts.

    Nodes are the sources and then the loads. Water temperatures are held as the supply of every
    node and then the return of every node.
    """

    stored = {
        "screen": "screen",
        "window": "_window",
        "reach": "_reach",
        "water_c": "water_c",
        "last_c": "last_c",
        "silent": "silent",
        "bridged": "bridged",
        "flow_kg_s": "flow_kg_s",
        "flow_sums": ("_flow_mean", "_flow_square"),
        "flow_doubted": "_flow_doubted",
        "ambient_c": "ambient_c",
        "ambient_before_c": "_ambient_before_c",
        "standing": "standing",
        "since_standing": "_since_standing",
    }

    def __init__(
        self, clock: Clock, sources: tuple[str, ...], loads: tuple[str, ...], window: int
    ) -> None:
        self.clock, self.sources, self.loads = clock, sources, loads
        self.nodes = nodes = len(sources) + len(loads)
        # Where the temperatures that are forecast lie among the water's, and their nodes.
        self.sensors = np.arange(nodes) + len(sources)
        self.sensor_nodes = self.sensors % nodes
        self.screen = Screen(clock, 2 * nodes)
        self.restart_rows, self.silence_rows = clock.rows(_RESTART), clock.rows(_SILENCE)
        self._level_rate = clock.rate(DAYS)
        # Columns: the water, the flows and the ambient.
        self._window = Tail(window, 3 * nodes + 1, np.float32)
        # Columns: the sources' supply, the ambient, the flows and the loads' return.
        self._reach = Tail(clock.rows(_REACH), 2 * nodes + 1)
        # A flow's running level is its mean weighted by itself, which standstill does not lower.
        self._flow_mean, self._flow_square = np.zeros((2, nodes))
        self._flow_doubted = np.zeros(nodes, dtype=bool)
        self._ambient_before_c = np.full(2, np.nan)
        self._since_standing = np.full(nodes, _LONG_AGO, dtype=np.int64)
        # The latest row, NaN where it is missing or flagged.
        self.water_c = np.full(2 * nodes, np.nan)
        self.flow_kg_s = np.full(nodes, np.nan)
        self.ambient_c = np.full(1, np.nan)
        self.standing: Mask = np.zeros(nodes, dtype=bool)
        self.last_c = np.full(2 * nodes, np.nan)  # the latest reading that passed
        self.silent = np.zeros(2 * nodes, dtype=np.int64)  # rows since then
        self.bridged = np.zeros(2 * nodes, dtype=np.int64)
        self.past = self._gapless()

    @property
    def restarting(self) -> Mask:
        """By node: it stands still, or has so lately that stale water may still be arriving."""
        return self._since_standing <= self.restart_rows

    def read(
        self, water_c: Array, ambient_c: float, flow_kg_s: Array, heat_kw: Array, expected_c: Array
    ) -> None:
        """Take the next row. `expected_c` is what was forecast or planned for it, or NaN."""
        nodes = self.nodes
        belied = self._belied(flow_kg_s, heat_kw)
        self._read_flows(flow_from(flow_kg_s, heat_kw, water_c[:nodes], water_c[nodes:]), belied)
        settling = np.concatenate([self.restarting] * 2)
        before = self.screen.flags
        self.water_c = self.screen.passed(water_c, expected_c, settling)
        passed = self.screen.flags == OK
        # A flow that rests on a flagged temperature is no better than it.
        sound = (passed[:nodes] & passed[nodes:]) | (flow_kg_s >= 0) | self.standing
        self.flow_kg_s[~sound] = np.nan
        for at in (self.screen.flags == STUCK).nonzero()[0]:
            if before[at] != STUCK:
                self._window.rows[-int(self.screen.run[at]) :, at] = np.nan
        self.last_c = np.where(passed, water_c, self.last_c)
        self.silent = np.where(passed, 0, self.silent + 1)
        self.bridged += ~passed & np.isfinite(self.last_c)
        self._read_ambient(ambient_c)
        self._window.append(np.concatenate([self.water_c, self.flow_kg_s, self.ambient_c]))
        self._bridge(expected_c, before)
        self.past = self._gapless()

    def _belied(self, flow_kg_s: Array, heat_kw: Array) -> Mask:
        """Flows that have halved or doubled, while the heat has stayed as it was."""
        last_kg_s = self.past.flow_kg_s[-1:]
        jumped: Mask = ((flow_kg_s > 2 * last_kg_s) | (2 * flow_kg_s < last_kg_s)).sum(axis=0) > 0
        if not jumped.any():
            return jumped
        drop_k = self.last_c[: self.nodes] - self.last_c[self.nodes :]
        as_before_kw = last_kg_s[0] * WATER.heat_capacity_kj_kg_k * drop_k
        return jumped & (np.abs(heat_kw - as_before_kw) < _SAME_HEAT * as_before_kw)

    def _read_flows(self, flow_kg_s: Array, belied: Mask) -> None:
        """A flow that is wild or `belied` is held back for one row."""
        level = self._flow_square / np.maximum(self._flow_mean, 1e-300)
        wild = belied | ((flow_kg_s > _FLOW_SPIKE * level) & (level > 0))
        self._flow_doubted, wild = wild, wild & ~self._flow_doubted
        self.flow_kg_s = np.where(wild, np.nan, flow_kg_s)
        known = np.isfinite(self.flow_kg_s)
        self.standing = np.where(known, flow_kg_s <= STANDING_SHARE * level, self.standing)
        # A meter that falls silent must not leave its load standing for good.
        self._since_standing = np.where(known & self.standing, 0, self._since_standing + 1)
        self.standing &= self._since_standing <= self.silence_rows
        flow = np.where(known, flow_kg_s, 0.0)
        rate = self._level_rate * (flow > 0)
        self._flow_mean += rate * (flow - self._flow_mean)
        self._flow_square += rate * (flow * flow - self._flow_square)

    def _read_ambient(self, ambient_c: float) -> None:
        plausible = abs(ambient_c) < _MOST_AMBIENT_C and ambient_c != _NO_AMBIENT_C
        before_c = self._ambient_before_c.tolist()
        lone = all(abs(ambient_c - each_c) > _AMBIENT_JUMP_K for each_c in before_c)
        self.ambient_c[0] = ambient_c if plausible and not lone else np.nan
        if plausible:
            self._ambient_before_c[:] = before_c[-1], ambient_c

    def _bridge(self, expected_c: Array, flags_before: np.ndarray) -> None:
        """A source without a reading gets what was expected of it; all else holds its value."""
        count, nodes = len(self.sources), self.nodes
        flags, source_c = self.screen.flags[:count], self.last_c[:count]
        if flags.any():
            guessed = (flags != OK) & (flags != STUCK) & np.isfinite(expected_c[:count])
            source_c = with_stand_ins(np.where(guessed, expected_c[:count], source_c)[None])[0]
        return_c = self.last_c[nodes + count :]
        row = np.concatenate([source_c, self.ambient_c, self.flow_kg_s, return_c])
        rows = self._reach.rows
        if len(rows):
            row = np.where(np.isnan(row), rows[-1], row)
            new = np.isnan(rows[-1]) & np.isfinite(row)
            if new.any():
                rows[:, new] = row[new]
            # A jump that was held back, and has now proved to be a step, began a row ago.
            if flags_before[:count].any():
                step = (flags_before[:count] == SPIKE) & (flags == OK)
                rows[-1, :count][step] = source_c[step]
        self._reach.append(row)

    def _gapless(self) -> ModelInputs:
        """The latest rows without gaps, as views."""
        count, rows = len(self.sources), self._reach.rows
        ambient_c = rows[:, count]
        if len(rows) and math.isnan(ambient_c[-1]):
            ambient_c = np.full(len(rows), DEFAULT_AMBIENT_C)
        end = count + 1 + self.nodes  # of the flows
        return ModelInputs(rows[:, :count], ambient_c, rows[:, count + 1 : end], rows[:, end:])

    def window(self) -> Array:
        """A copy of the screened rows that a model is fitted on; see `readings`."""
        return self._window.rows.copy()

    def readings(self, window: Array) -> Readings:
        supply_c, return_c, flow_kg_s = np.split(window[:, :-1].astype(float), 3, axis=1)
        heat_kw, ambient_c = np.full_like(flow_kg_s, np.nan), window[:, -1].astype(float)
        names = self.sources, self.loads, self.clock.step_s
        return Readings(*names, supply_c, return_c, flow_kg_s, heat_kw, ambient_c)

    def restore(self, state: State) -> None:
        super().restore(state)
        self.past = self._gapless()
