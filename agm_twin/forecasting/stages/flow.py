"""Stage 2: each node's flow while it runs.

The logarithm of a flow is forecast as a `Signals`. A load's heat is c · flow · (supply − return),
so for the same heat a valve answers the supply that arrives with

    Δ log flow = −Δ log(supply − return)

which is the feature `thirst`.
"""

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array
from agm_twin.forecasting.history import History
from agm_twin.forecasting.physics import thirst
from agm_twin.forecasting.regression import Prior
from agm_twin.forecasting.signals import WILD, Occasion, Signals, within
from agm_twin.forecasting.stages.load import LoadStage

_PRIORS = {
    "thirst": Prior(0.8, doubt=0.4),
    "constant": Prior(doubt=0.05),
    "others": Prior(),
    "ambient_change": Prior(doubt=0.01),  # against its last days
}
# A flow that swings by less than the first share is set by a pump, and over the second by a valve.
_STEADY_SWING, _VARIABLE_SWING = 0.015, 0.05
_MOST_LOG_CHANGE = 2.0  # a forecast stays within e² of the last and the usual flow
_MOST_GAIN = 1.5  # 1 keeps the heat as it is; far more than that is a weight learned from noise


class FlowStage(Signals):
    def __init__(self, history: History) -> None:
        self._history, clock = history, history.clock
        super().__init__(clock, history.nodes, _PRIORS, daily=1.0, wild=WILD)
        self.load = LoadStage(history)

    def learn(self) -> None:
        self.load.learn()
        standing, flow_kg_s = self._history.standing, self._history.flow_kg_s
        self.observe(np.log(np.where(standing, np.nan, flow_kg_s)), self._history.restarting)

    def ahead(
        self, model: AggregateModel | None, plan_c: Array, warmer_k: float, occasion: Occasion
    ) -> tuple[Array, Array]:
        """Steps by nodes: the flows in kg/s, and how fully each makes up for a cooler supply.

        `warmer_k` is the ambient's last hour against its last days.
        """
        history, now, seen = self._history, self.now, self.seen
        variable = within((now.swing - _STEADY_SWING) / (_VARIABLE_SWING - _STEADY_SWING), 0, 1)
        gain = variable * within(self.weight_of("thirst", occasion.planned), 0, _MOST_GAIN)
        if not seen.any():
            return np.full(gain.shape, np.nan), gain
        features: dict[str, Array | float] = {
            "thirst": 0.0 if model is None else variable * thirst(model, history.past, plan_c),
            "constant": 1.0,
            "others": self.of_others(),
            "ambient_change": warmer_k,
        }
        log_flow = self.forecast(features, history.restarting, occasion)
        lowest = np.where(seen, np.minimum(now.slow, now.last) - _MOST_LOG_CHANGE, np.nan)
        highest = np.maximum(now.slow, now.last) + _MOST_LOG_CHANGE
        flow_kg_s = np.exp(within(log_flow, lowest, highest))
        if self.load.given:
            answer = gain * features["thirst"]
            flow_kg_s = self.load.flow_kg_s(flow_kg_s, answer, variable, occasion.issued)
        return flow_kg_s, gain
