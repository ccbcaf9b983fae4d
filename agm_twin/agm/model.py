"""The aggregate model: a network as seen from its sources and loads, with nothing of its pipes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from agm_twin.agm import document
from agm_twin.agm.flow_form import FlowModel
from agm_twin.agm.taps import Evidence, Taps, mean_lag, shares
from agm_twin.core.arrays import Array
from agm_twin.core.water import WATER
from agm_twin.metering.readings import Readings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class AggregateModel:
    """Maps the sources' supply temperatures to the loads', and the loads' returns to the sources'.

    Get one from `derive`, `fit` or `read_model`. It has either fixed `taps` (the paper's form)
    or a `flow` model, whose delays and losses follow the flows. "Nodes" are the sources, then the
    loads.

    Attributes:
        sources: The ids of the plants' nodes.
        loads: The ids of the substations' nodes.
        step_s: The time between two rows, in seconds. Inputs must have this step.
        taps: The fixed weights of the paper's form, or None for a flow-aware model.
        flow: The parameters of the flow-aware form, or None for the paper's.
        evidence: The margins of a fit of the paper's form, which `summary` shows. Otherwise None.
        heat_capacity_j_kg_k: Of the water, in J/(kg K). It turns flows into heat.
    """

    sources: tuple[str, ...]
    loads: tuple[str, ...]
    step_s: float
    taps: Taps | None = None
    flow: FlowModel | None = None
    evidence: Evidence | None = None
    heat_capacity_j_kg_k: float = WATER.heat_capacity_j_kg_k

    @classmethod
    def of_flow(cls, flow: FlowModel) -> "AggregateModel":
        """The model of a flow-aware form.

        Args:
            flow: Its parameters, which also name the nodes and the step.

        Returns:
            A model whose `form` is "flow".
        """
        return cls(tuple(flow.sources), tuple(flow.loads), flow.step_s, flow=flow)

    def __repr__(self) -> str:
        return (
            f"AggregateModel(form={self.form!r}, {len(self.sources)} sources, "
            f"{len(self.loads)} loads, step_s={self.step_s:g})"
        )

    @property
    def form(self) -> Literal["paper", "flow"]:
        """Whether the delays and losses are fixed ("paper") or follow the flows ("flow")."""
        return "paper" if self.flow is None else "flow"

    @cached_property
    def delay_s(self) -> Array:
        """The mean travel times in seconds, loads by sources. NaN where no water goes."""
        if self.flow is not None:
            return self.flow.delay_s
        return mean_lag(self.linear().supply) * self.step_s

    def linear(self, flow_kg_s: Array | None = None) -> Taps:
        """The model as fixed weights on earlier temperatures, as an optimiser needs it.

        Args:
            flow_kg_s: A constant flow for each node, in kg/s. None takes the typical flows of the
                fit. The paper's form knows one set of flows only, and ignores this.

        Returns:
            The taps. `supply` is loads by sources by lags, `back` is sources by loads by lags, and
            a lag is one step. With its share of the ambient temperature, an output's taps sum to 1.
        """
        if self.flow is not None:
            return self.flow.linear(flow_kg_s)
        assert self.taps is not None
        return self.taps

    def at_mean_flow(self) -> "AggregateModel":
        """This model in the paper's form.

        Returns:
            A model with the taps of `linear()`, which needs no flows to predict.
        """
        return replace(self, taps=self.linear(), flow=None)

    def predict(self, readings: Readings) -> tuple[Array, Array]:
        """The loads' supply and the sources' return temperatures.

        Nothing is screened or bridged here: an output is NaN where an input it needs is.
        `agm_twin.predict` does both, and takes files and DataFrames.

        Args:
            readings: Rows at the model's step, with its nodes in its order. It reads the sources'
                `supply_c`, the loads' `return_c` and `ambient_c`, all in °C. A flow-aware model
                also reads `flow_kg_s`, or infers it from `heat_kw`.

        Returns:
            The supply temperatures, rows by loads, and the return temperatures, rows by sources,
            both in °C.
        """
        if self.flow is not None:
            return self.flow.predict(readings)
        count = len(self.sources)
        return self.linear().predict(
            readings.supply_c[:, :count], readings.return_c[:, count:], readings.ambient_c
        )

    def summary(self) -> "pd.DataFrame":
        """One row for each load and source: share, delay, loss, and how sure they are.

        Returns:
            A table with `load` and `source`; the `share` of the load's water that comes from the
            source, from 0 to 1; `delay_s` in seconds; `loss_share`, the part of the water's excess
            over the ambient temperature that is lost on the way; the sensor's `offset_k` in K;
            whether the data `identified` the path; and a `note`. `delay_low_s`, `delay_high_s`,
            `loss_low` and `loss_high` bound 90 % intervals. A flow-aware model adds the water on
            the path, `mass_kg`, and the time constant that smooths a front, `lag_s`.
        """
        import pandas as pd

        if self.flow is not None:
            return self.flow.summary()
        taps, count = self.linear(), len(self.sources)
        evidence = self.evidence or self._certain()
        delay_s, delay_margin_s = self.delay_s.ravel(), evidence.delay_margin_s.ravel()
        loss = taps.supply_ambient.repeat(count)
        loss_margin = evidence.loss_margin.repeat(count)
        return pd.DataFrame(
            {
                "load": [load for load in self.loads for _ in self.sources],
                "source": list(self.sources) * len(self.loads),
                "share": shares(taps.supply).ravel(),
                "delay_s": delay_s,
                "delay_low_s": np.maximum(delay_s - delay_margin_s, 0.0),
                "delay_high_s": delay_s + delay_margin_s,
                "loss_share": loss,
                "loss_low": np.maximum(loss - loss_margin, 0.0),
                "loss_high": np.minimum(loss + loss_margin, 1.0),
                "offset_k": taps.supply_offset_k.repeat(count),
                "identified": evidence.identified.ravel(),
                "note": [note for notes in evidence.notes for note in notes],
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of a model file.

        A flow-aware model also states its taps at mean flow, for those who need a linear one.

        Returns:
            Plain dicts, lists, numbers and text, at full precision.
        """
        content = {
            "format": document.FORMAT,
            "version": document.VERSION,
            "form": self.form,
            "step_s": float(self.step_s),
            "heat_capacity_j_kg_k": float(self.heat_capacity_j_kg_k),
            "sources": list(self.sources),
            "loads": list(self.loads),
            **document.describe_taps(self.linear(), self.sources, self.loads, self.step_s),
        }
        if self.evidence is not None:
            content["evidence"] = document.describe_evidence(
                self.evidence, self.sources, self.loads
            )
        if self.flow is not None:
            content["flow"] = self.flow.to_dict()
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "AggregateModel":
        """The reverse of `to_dict`.

        Args:
            content: What `to_dict` returned, or the parsed JSON of a model file.

        Returns:
            The model.

        Raises:
            ValueError: If `content` is anything else.
        """
        return from_document(document.ModelDocument.model_validate(content))

    def _certain(self) -> Evidence:
        reached = np.isfinite(self.delay_s)
        notes = np.where(reached, "", "no water from this source").tolist()
        return Evidence(np.zeros(reached.shape), np.zeros(len(self.loads)), reached, notes)


def from_document(stored: document.ModelDocument) -> AggregateModel:
    document.check_names(stored)
    if stored.form == "flow":
        return AggregateModel.of_flow(document.flow_in(stored))
    return AggregateModel(
        tuple(stored.sources),
        tuple(stored.loads),
        stored.step_s,
        taps=document.taps_in(stored),
        evidence=document.evidence_in(stored),
        heat_capacity_j_kg_k=stored.heat_capacity_j_kg_k,
    )
