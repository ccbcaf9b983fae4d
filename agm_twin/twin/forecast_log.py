"""The predictor's record in a run: its forecasts, errors, refits and learned delays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.agm.taps import mean_lag
from agm_twin.core.arrays import State
from agm_twin.forecasting.baselines import SameDrop
from agm_twin.forecasting.predictor import Forecast
from agm_twin.forecasting.refitting import ACCEPTED
from agm_twin.forecasting.scoring import Scorer
from agm_twin.forecasting.thinning import kept_leads, nearest_lead
from agm_twin.network.paths import travel
from agm_twin.scenario.model import Scenario
from agm_twin.twin.part import Values
from agm_twin.twin.spool import Spool

HEADLINE_LEAD_S = 3600
DELAY_SAMPLES = 120
LEAST_DELAY_PERIOD_S = 3 * 3600


class ForecastLog:
    inputs = ("forecast_c", "lower_c", "upper_c", "frozen_c", "new_refits", "outlook")

    def __init__(self, scenario: Scenario, spool: Spool | None) -> None:
        self._scenario, self._spool = scenario, spool
        network, row_s = scenario.network, scenario.row_s
        self.sensors = [f"{load}.supply_c" for load in network.load_ids]
        self.sensors += [f"{source}.return_c" for source in network.source_ids]
        rows, steps = scenario.end_s // row_s, math.ceil(scenario.file.predictor.horizon / row_s)
        self.leads = kept_leads(rows, steps, len(self.sensors), row_s)
        self._headline = nearest_lead(HEADLINE_LEAD_S, row_s, steps)
        self._delay_rows = math.ceil(max(rows / DELAY_SAMPLES, LEAST_DELAY_PERIOD_S / row_s))
        # Errors are against the truth. Intervals are of what a sensor will read, and judged so.
        self._baselines = ["frozen"] if scenario.file.predictor.frozen else []
        self._scorers = {
            "true": Scorer(self.sensors, self.leads.tolist(), [*self._baselines, "plan"]),
            "read": Scorer(self.sensors, self.leads.tolist(), self._baselines),
        }
        self._same_drop = SameDrop(len(self.sensors), len(network.source_ids))
        self._flow_sums: dict[str, Any] = {}
        self.refits: list[dict[str, Any]] = []
        self.model: AggregateModel | None = None

    def add(self, index: int, row: Mapping[str, Any], inputs: Values) -> None:
        count = len(row["source_flow_kg_s"])
        true_c = np.concatenate([row["load_supply_c"], row["source_return_c"]])
        read_c = np.concatenate(
            [inputs["measured_supply_c"][count:], inputs["measured_return_c"][:count]]
        )
        standing = np.concatenate([row["load_flow_kg_s"], row["source_flow_kg_s"]]) <= 0
        forecast = Forecast(*(inputs[name] for name in Forecast._fields))
        baselines_c = [inputs[f"{name}_c"] for name in self._baselines]
        for scorer, values_c in zip(self._scorers.values(), (true_c, read_c), strict=True):
            scorer.observe(values_c, standing)
        self._same_drop.measure(true_c, standing, row["source_supply_c"])
        planned_c = self._same_drop.under(inputs["outlook"].plan_c)
        self._scorers["true"].issue(forecast, *baselines_c, planned_c)
        self._scorers["read"].issue(forecast, *baselines_c)
        self.refits += inputs["new_refits"]
        self.model = inputs["outlook"].model
        if self._spool:
            kept = [values[self.leads - 1] for values in (*forecast, *baselines_c)]
            self._spool.add("forecasts", np.array(kept))
            self._spool.add("draws", inputs["outlook"].draw_probability[self.leads - 1])
            self._compare_delays(index, row, self._spool)

    def _compare_delays(self, index: int, row: Mapping[str, Any], spool: Spool) -> None:
        """Learned and true delays, both at the mean flows since the last comparison."""
        for name in ("pipe_flow_kg_s", "source_flow_kg_s", "load_flow_kg_s"):
            self._flow_sums[name] = self._flow_sums.get(name, 0) + row[name] / self._delay_rows
        if (index + 1) % self._delay_rows:
            return
        (pipe_kg_s, source_kg_s, load_kg_s), self._flow_sums = self._flow_sums.values(), {}
        scenario = self._scenario
        if scenario.model and (flow := scenario.model.flow):
            true_s = flow.delay_at(np.concatenate([source_kg_s, load_kg_s]))
        else:
            _, true_s = travel(scenario.network, pipe_kg_s, source_kg_s, scenario.water)
        learned_s = np.full_like(true_s, np.nan)
        if self.model is not None:
            taps = self.model.linear(np.concatenate([source_kg_s, load_kg_s]))
            learned_s = mean_lag(taps.supply) * self._scenario.row_s
        spool.add("delays", np.array([np.full_like(true_s, index), learned_s, true_s]))

    def scores(self) -> pd.DataFrame:
        errors, covered = (scorer.table() for scorer in self._scorers.values())
        keys, intervals = ["sensor", "lead"], ["coverage", "interval_score_k"]
        return errors.drop(columns=intervals).merge(covered[keys + intervals], "left", keys)

    def kpis(self) -> dict[str, Any]:
        true, read = (scorer.overall(self._headline) for scorer in self._scorers.values())
        figures = {
            "forecast_rmse_k": true["rmse_k"],
            "forecast_persistence_rmse_k": true["persistence_rmse_k"],
            "forecast_plan_rmse_k": true["plan_rmse_k"],
            **{f"forecast_{name}_rmse_k": true[f"{name}_rmse_k"] for name in self._baselines},
            "forecast_coverage": read["coverage"],
        }
        return {
            **{key: None if math.isnan(value) else value for key, value in figures.items()},
            "forecast_lead_s": self._headline * self._scenario.row_s,
            "refits": sum(refit["result"] == ACCEPTED for refit in self.refits),
        }

    def snapshot(self) -> State:
        return {
            "scorers": {name: scorer.snapshot() for name, scorer in self._scorers.items()},
            "same_drop": self._same_drop.snapshot(),
            "flow_sums": dict(self._flow_sums),
            "refits": list(self.refits),
        }

    def restore(self, state: State) -> None:
        for name, scorer in self._scorers.items():
            scorer.restore(state["scorers"][name])
        self._same_drop.restore(state.get("same_drop", self._same_drop.snapshot()))
        self._flow_sums, self.refits = dict(state["flow_sums"]), list(state["refits"])
