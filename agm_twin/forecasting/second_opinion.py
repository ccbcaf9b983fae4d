"""Chronos-2 as a `Forecaster` of temperatures."""

from collections import deque
from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.forecasting.contract import Ahead, Forecast, LatestRow
from agm_twin.forecasting.pretrained import Question, ask_chronos, load_chronos

CHRONOS = "chronos"  # its name among the scores
CONTEXT_ROWS = 672  # a week of quarter hours; the time of a forecast grows with it
_LEAST_ROWS = 16  # one of the model's patches
_TRIALS, _TRIALS_A_HORIZON = 32, 4  # under a minute, and spread so that their errors differ
_SENSORS_TOGETHER = 16  # they inform each other, at a cost that grows with their square


def trial_rows(rows: int, steps: int) -> range:
    """For a single forecast: the last of `rows`, and earlier ones that show the model's skill."""
    return range(rows - 1, -1, -(steps // _TRIALS_A_HORIZON + 1))[: _TRIALS + 1]


class SetUp(NamedTuple):
    """How the temperatures are put to the model."""

    drop: bool = True  # it forecasts the difference from the sources' supply, not the level
    masked: bool = True  # what a sensor reads while its node stands still is a gap

    def question(self, read_c: Array, standing: Mask, source_c: Array) -> tuple[Question, Array]:
        """The question, and by step what to add to its answer.

        `read_c` and `standing` are past rows by sensors. `source_c` also has the steps ahead.
        """
        base_c = self.drop * source_c.mean(axis=1, keepdims=True)
        past_k = np.where(standing & self.masked, np.nan, read_c - base_c[: len(read_c)])
        return Question(past_k, source_c), base_c[len(read_c) :]


class ChronosForecaster:
    """Answers after the rows in `asked`, counted from 0, since an answer takes about a second.

    With a plan it forecasts each load's drop from the sources' supply. Without one it forecasts
    the levels, from the supply that the predictor expects.
    """

    def __init__(self, loads: int, asked: range) -> None:
        load_chronos()  # so that a missing extra is told before any work is done
        self._loads, self._asked, self._row = loads, asked, -1
        self._past: deque[tuple[Array, Mask, Array]] = deque(maxlen=CONTEXT_ROWS)

    def learn(self, row: LatestRow) -> None:
        self._row += 1
        self._past.append((row.readings_c.copy(), row.standing.copy(), row.source_c.copy()))

    def predict(self, ahead: Ahead) -> Forecast | None:
        if self._row not in self._asked or len(self._past) < _LEAST_ROWS:
            return None
        read_c, standing, source_c = map(np.array, zip(*self._past, strict=True))
        source_c = np.concatenate([source_c, ahead.source_c])
        answers_c = np.full((len(Forecast._fields), len(ahead.source_c), read_c.shape[1]), np.nan)
        heard = np.flatnonzero((np.isfinite(read_c) & ~standing).any(axis=0))
        supplies, returns = heard[heard < self._loads], heard[heard >= self._loads]
        for sensors, drop in ((supplies, ahead.plan_c is not None), (returns, False)):
            for first in range(0, len(sensors), _SENSORS_TOGETHER):
                at = sensors[first : first + _SENSORS_TOGETHER]
                question, base_c = SetUp(drop).question(read_c[:, at], standing[:, at], source_c)
                answers_c[..., at] = ask_chronos([question])[0] + base_c
        return Forecast(*answers_c)
