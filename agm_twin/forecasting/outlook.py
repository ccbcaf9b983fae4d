"""The hours ahead as they look from one row, to try plans on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import InputError
from agm_twin.forecasting import physics
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.physics import ModelInputs, thirst
from agm_twin.metering.flows import held

_ROUNDING = 1e-11  # what is left where two equal temperatures are subtracted
# The fields with a row for each step. They are public, so they can serve as the stored names.
BY_STEP = (
    "plan_c",
    "flow_kg_s",
    "ambient_c",
    "correction_k",
    "flow_gain",
    "return_gain",
    "draw_probability",
)


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast, and what it takes to redo it for another plan. Nothing here changes anything.

    The learned corrections stay as they are for `plan_c`, so that the whole effect of another
    plan on the loads comes from the physical model.
    """

    model: AggregateModel | None
    forecast: Forecast  # for `plan_c`
    plan_c: Array  # steps by sources
    flow_kg_s: Array  # steps by nodes, under `plan_c` and while they run; NaN if not measured
    ambient_c: Array  # by step
    past: ModelInputs
    correction_k: Array  # steps by loads
    flow_gain: Array  # steps by nodes: how fully a flow makes up for a smaller temperature drop
    return_gain: Array  # steps by sources: the kelvin of return for one of supply
    draw_probability: Array  # steps by sensors: the chance that the node draws water in that row

    def flows_under(self, plan_c: ArrayLike) -> Array:
        """Steps by nodes: the flows to expect in kg/s, as valves open for a cooler supply.

        Args:
            plan_c: The sources' supply temperature in °C, steps by sources.
        """
        if self.model is None:
            return self.flow_kg_s
        change = thirst(self.model, self.past, self._whole(plan_c))
        change -= thirst(self.model, self.past, self.plan_c)
        return self.flow_kg_s * np.exp(self.flow_gain * change)

    def what_if(self, plan_c: ArrayLike, flow_kg_s: ArrayLike | None = None) -> Forecast:
        """The forecast for another plan.

        Args:
            plan_c: The sources' supply temperature in °C, steps by sources. A plan that has gaps
                or ends early holds its latest value.
            flow_kg_s: The flows in kg/s, by node or steps by nodes. By default, `flows_under` it.
        """
        whole_c = self._whole(plan_c)
        if self.model is None:
            return self.forecast
        flows = self.flows_under(whole_c) if flow_kg_s is None else self._flows(flow_kg_s)
        loads = self.correction_k.shape[1]
        supply_c = self._supply_c(whole_c, flows) + self.correction_k
        return_k = self.return_gain * (whole_c - self.plan_c)
        change_k = np.hstack([supply_c - self.forecast.forecast_c[:, :loads], return_k])
        return Forecast(*(values + change_k for values in self.forecast))

    def response(self, flow_kg_s: ArrayLike | None = None) -> tuple[Array, Array]:
        """The loads' supply as an affine function of the plan.

        Args:
            flow_kg_s: The flows in kg/s, by node or steps by nodes. By default, those forecast.

        Returns:
            `matrix[steps, loads, steps, sources]` in K/K, and `constant_c[steps, loads]` in °C.
        """
        steps, loads = self.correction_k.shape
        matrix = np.zeros((steps, loads, *self.plan_c.shape))
        if self.model is None:
            return matrix, self.forecast.forecast_c[:, :loads].copy()
        flows = self.flow_kg_s if flow_kg_s is None else self._flows(flow_kg_s)
        planned_c = self._supply_c(self.plan_c, flows)
        for step, source in np.ndindex(self.plan_c.shape):
            moved_c = self.plan_c.copy()
            moved_c[step, source] += 1
            matrix[:, :, step, source] = self._supply_c(moved_c, flows) - planned_c
        matrix[np.abs(matrix) < _ROUNDING] = 0
        return matrix, planned_c + self.correction_k - np.tensordot(matrix, self.plan_c, 2)

    def _supply_c(self, plan_c: Array, flow_kg_s: Array) -> Array:
        assert self.model is not None
        inputs = self.past.then(plan_c, self.ambient_c, flow_kg_s)
        return physics.run(self.model, inputs, len(plan_c)).supply_c

    def _whole(self, plan_c: ArrayLike) -> Array:
        given_c = padded(plan_c, *self.plan_c.shape)
        return np.where(np.isfinite(given_c).cumsum(axis=0) > 0, held(given_c), self.plan_c)

    def _flows(self, flow_kg_s: ArrayLike) -> Array:
        flows = as_numbers("The flows", flow_kg_s)
        if flows.shape not in (self.flow_kg_s.shape, self.flow_kg_s.shape[1:]):
            raise InputError(f"The flows have the shape {flows.shape}, not {self.flow_kg_s.shape}.")
        return np.where(np.isfinite(flows), np.maximum(flows, 0), self.flow_kg_s)

    def to_state(self) -> State:
        state = {name: getattr(self, name) for name in BY_STEP}
        state["model"] = None if self.model is None else self.model.to_dict()
        return {**state, "forecast": list(self.forecast), "past": list(self.past)}

    @classmethod
    def from_state(cls, state: State) -> "Outlook":
        model = None if state["model"] is None else AggregateModel.from_dict(state["model"])
        state = {"draw_probability": np.ones_like(state["forecast"][0]), **state}  # 0.1.0 had none
        arrays = {name: state[name] for name in BY_STEP}
        return cls(model, Forecast(*state["forecast"]), past=ModelInputs(*state["past"]), **arrays)


def as_numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def padded(plan_c: ArrayLike, steps: int, sources: int) -> Array:
    """A plan as steps by sources, cut to the horizon or filled up to it with NaN."""
    given_c = as_numbers("A plan", plan_c)
    if given_c.ndim == 1 and sources == 1:
        given_c = given_c[:, None]
    if given_c.ndim != 2 or given_c.shape[1] != sources:
        raise InputError(
            f"A plan has a row for each step and {sources} column(s), one for each source, "
            f"but this one has the shape {given_c.shape}."
        )
    whole_c = np.full((steps, sources), np.nan)
    whole_c[: len(given_c)] = given_c[:steps]
    whole_c[np.isinf(whole_c)] = np.nan
    return whole_c
