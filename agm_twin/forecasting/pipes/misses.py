"""What the simulator misses at the sensors, and so how far it can be trusted where there is none.

    miss = reading − simulated,    forecast = simulated ahead + Σ weight · feature

The features are the misses of the last row, hour and day, and the simulated change, of which wrong
pipes give too much or too early. The weights are learned for each sensor and lead.
"""

import numpy as np

from agm_twin.agm.flow_form import Z90
from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Span
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.history import History
from agm_twin.forecasting.regression import OnlineRegression, Prior
from agm_twin.forecasting.state import Learning

_HOUR, _DAY = Span(HOUR_S, 3), Span(DAY_S, 24)
_LASTS_S = 4 * HOUR_S  # as a first guess, how long a miss stays
# No fit has seen a node without a meter. On made-up districts the miss there is twice that at the
# meters (docs/calibration.md). Before any miss is known, a drawing is good to about a kelvin.
_UNSEEN_FACTOR, _FIRST_MISS_K = 2.0, 1.0


class Misses(Learning):
    stored = {"means": "_means", "rows": "_rows", "regression": "_regression"}

    def __init__(self, history: History) -> None:
        self._history, clock = history, history.clock
        staying = np.exp(-clock.anchors * clock.step_s / _LASTS_S)
        priors = {
            "day": Prior(1.0, doubt=0.1),
            "hour": Prior(staying, doubt=0.3),
            "last": Prior(0.4 * staying**2, doubt=0.3),
            "change": Prior(doubt=0.1),
            "slope": Prior(doubt=0.1),
        }
        self._regression = OnlineRegression(clock, history.nodes, priors)
        self._rates = np.array([[1.0], [clock.rate(_HOUR)], [clock.rate(_DAY)], [clock.rate(_DAY)]])
        # By sensor: the last miss, its means over an hour and a day, and its day's mean square.
        self._means, self._rows = np.zeros((4, history.nodes)), np.zeros(history.nodes)

    def learn(self, running_c: Array, simulated_c: Array) -> None:
        self._regression.learn(running_c)
        self._note(running_c - simulated_c)

    def start_over(self, running_c: Array, misses_k: Array) -> None:
        """In place of `learn`, when other pipes take over: their misses in the window's rows."""
        self._regression.learn(running_c)
        self._means[:], self._rows[:] = 0, 0
        for miss_k in misses_k:
            self._note(miss_k)

    def _note(self, miss_k: Array) -> None:
        known = np.isfinite(miss_k)
        self._rows += known
        rates = np.maximum(self._rates, 1 / np.maximum(self._rows, 1))
        latest = np.array([miss_k, miss_k, miss_k, miss_k**2])
        self._means += np.where(known, rates * (latest - self._means), 0)

    def corrected_c(self, now_c: Array, ahead_c: Array, issued: bool) -> Array:
        """Steps by sensors: what they will read. What is `issued` is learned from."""
        history, (last_k, hour_k, day_k, _) = self._history, self._means
        changes_k = ahead_c - now_c, np.diff(ahead_c, axis=0, prepend=now_c[None])
        features = np.broadcast_arrays(day_k, hour_k - day_k, last_k - hour_k, *changes_k)
        stacked: np.ndarray = np.nan_to_num(np.array(features, np.float32))
        standing = history.standing[history.sensor_nodes]
        age: np.ndarray = history.silent[history.sensors]
        forecast_c = self._regression.predict(ahead_c, stacked, standing, age)
        if issued:
            self._regression.issue(
                ahead_c[history.clock.anchor_rows], stacked, forecast_c, standing
            )
        return forecast_c

    def unseen(self, ahead_c: Array) -> Forecast:
        """Simulated temperatures at nodes without a meter, with an interval from the others'."""
        loads = len(self._history.loads)
        if not (read := self._rows[:loads] > 0).any():
            half_k = Z90 * _UNSEEN_FACTOR * _FIRST_MISS_K
        else:
            ahead_k2 = (self._regression.error()[:, :loads][:, read] ** 2).mean(1, keepdims=True)
            half_k = Z90 * np.sqrt(
                _UNSEEN_FACTOR**2 * self._means[3, :loads][read].mean() + ahead_k2
            )
        return Forecast(ahead_c, ahead_c - half_k, ahead_c + half_k)
