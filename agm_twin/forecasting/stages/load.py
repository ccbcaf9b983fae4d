"""Where a load forecast is given: the flows and the sources' returns follow from it.

Heat is c · flow · (supply − return). So from the first step on, a valve answers the load with

    Δ log flow = Δ log heat + thirst

and at a source the drop from supply to return makes up for what the flow does not. Both are offered
to the stages that forecast flows and returns from their own past, and taken as far as they help.
"""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.history import History
from agm_twin.forecasting.offers import Offers
from agm_twin.forecasting.signals import or_zero, within
from agm_twin.forecasting.state import Learning

_FLOW_SHARE, _RETURN_SHARE = 0.5, 0.0  # at first; a return mostly follows the buildings' radiators
_LEAST_SHARE = 0.2  # of a load's highest heat ahead; below it the load is off or starting
_MOST_LOG_CHANGE, _MOST_CHANGE_K, _UNIT_K = 1.0, 15.0, 20.0


class LoadStage(Learning):
    stored = {
        "log_change": "_log_change",
        "given": ["given", "_ever"],
        "flows": "_flows",
        "returns": "_returns",
    }

    def __init__(self, history: History) -> None:
        self._history, clock = history, history.clock
        self._log_change = np.full((clock.steps, history.nodes), np.nan)
        self._flows = Offers(clock, history.nodes, _FLOW_SHARE)
        self._returns = Offers(clock, len(history.sources), _RETURN_SHARE)
        self.given = False  # for the latest row
        self._ever = False

    def expect(self, heat_kw: Array | None) -> None:
        """Take the load forecast, steps by nodes with NaN where there is none."""
        self.given = heat_kw is not None
        if heat_kw is not None:
            running = heat_kw > _LEAST_SHARE * np.maximum(heat_kw.max(axis=0), 0)
            log_kw = np.log(np.where(running, heat_kw, np.nan))
            self._log_change[:], self._ever = log_kw - log_kw[0], True

    def learn(self) -> None:
        history, count, self.given = self._history, len(self._history.sources), False
        if self._ever:
            steady = ~(history.standing | history.restarting)
            self._flows.learn(np.log(np.where(steady, history.flow_kg_s, np.nan)))
            return_c = history.water_c[history.sensors[-count:]]
            self._returns.learn(np.where(steady[:count], return_c, np.nan))

    def flow_kg_s(self, own_kg_s: Array, answer: Array, variable: Array, issued: bool) -> Array:
        """`answer` is the log flow's to the supply, and `variable` how far a valve sets a flow."""
        own = np.log(own_kg_s)
        offer = or_zero(self._log_change + answer - answer[0] - (own - own[0])) * variable
        offer = within(offer, -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE)
        return np.exp(self._flows.taken(own, offer, 1.0, issued))

    def return_c(self, own_c: Array, plan_c: Array, flow_kg_s: Array, issued: bool) -> Array:
        sources = np.s_[:, : own_c.shape[1]]
        wider = np.exp(self._log_change[sources]) * flow_kg_s[sources][0] / flow_kg_s[sources]
        offer_k = or_zero(plan_c - (plan_c[0] - own_c[0]) * wider - own_c)
        offer_k = within(offer_k, -_MOST_CHANGE_K, _MOST_CHANGE_K)
        return self._returns.taken(own_c, offer_k, _UNIT_K, issued)
