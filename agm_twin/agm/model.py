"""The aggregate model: a network as seen from its sources and loads, with nothing of its pipes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from agm_twin.agm.flow_form import FlowModel
from agm_twin.agm.taps import Taps, mean_lag, shares
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.water import WATER
from agm_twin.metering.readings import Readings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Evidence:
    """How well the data pinned down a fit of the paper's form. Margins span 90 % either way."""

    delay_margin_s: Array  # loads by sources; NaN where the data says nothing
    loss_margin: Array  # one a load
    identified: Mask  # loads by sources
    notes: list[list[str]]  # loads by sources


@dataclass(frozen=True, eq=False)
class AggregateModel:
    """Maps the sources' supply temperatures to the loads', and the loads' returns to the sources'.

    Get one from `derive`, `fit` or `read_model`. It has either fixed `taps` (the paper's form)
    or a `flow` model, whose delays and losses follow the flows.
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
        return cls(tuple(flow.sources), tuple(flow.loads), flow.step_s, flow=flow)

    def __repr__(self) -> str:
        return (
            f"AggregateModel(form={self.form!r}, {len(self.sources)} sources, "
            f"{len(self.loads)} loads, step_s={self.step_s:g})"
        )

    @property
    def form(self) -> Literal["paper", "flow"]:
        return "paper" if self.flow is None else "flow"

    @cached_property
    def delay_s(self) -> Array:
        """Loads by sources: the mean travel time, NaN where no water goes."""
        if self.flow is not None:
            return self.flow.delay_s
        return mean_lag(self.linear().supply) * self.step_s

    def linear(self, flow_kg_s: Array | None = None) -> Taps:
        """The taps at these constant flows of the nodes, or at those of the fit.

        The paper's form knows one set of flows only, and gives the same taps for any.
        """
        if self.flow is not None:
            return self.flow.linear(flow_kg_s)
        assert self.taps is not None
        return self.taps

    def at_mean_flow(self) -> "AggregateModel":
        """This model in the paper's form."""
        return replace(self, taps=self.linear(), flow=None)

    def predict(self, readings: Readings) -> tuple[Array, Array]:
        """The loads' supply and the sources' return temperatures, rows by nodes.

        Nothing is screened or bridged here: an output is NaN where an input it needs is.
        """
        if self.flow is not None:
            return self.flow.predict(readings)
        count = len(self.sources)
        return self.linear().predict(
            readings.supply_c[:, :count], readings.return_c[:, count:], readings.ambient_c
        )

    def summary(self) -> "pd.DataFrame":
        """One row for each load and source: share, delay, loss, and how sure they are."""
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
        """The content of a model file."""
        from agm_twin.agm.document import to_document

        return to_document(self)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "AggregateModel":
        """The model in `to_dict`'s result. Anything else raises a ValueError."""
        from agm_twin.agm.document import ModelDocument, from_document

        return from_document(ModelDocument.model_validate(content))

    def _certain(self) -> Evidence:
        reached = np.isfinite(self.delay_s)
        notes = np.where(reached, "", "no water from this source").tolist()
        return Evidence(np.zeros(reached.shape), np.zeros(len(self.loads)), reached, notes)
