"""The flow-aware aggregate model: delays counted in mass passed, losses in time spent.

Between a source and a load lie a trunk, which the network's flow empties, and a service pipe,
which the load's own flow empties. Water cools in each for as long as it stays. A first-order lag
stands for pipe walls and mixing, and an offset for the sensor. At constant flow this is a delay
and fixed taps that sum to one with the ambient share: the paper's model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agm_twin.agm import plug_kernel as kernel
from agm_twin.agm.taps import Taps
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.water import WATER
from agm_twin.metering.flows import flows_of, held
from agm_twin.metering.readings import Readings

DEFAULT_AMBIENT_C = 10.0
LEAST_ROWS = 0.005  # of a volume; its loss still needs a residence time to follow
_MOST_LAGS = 5000
Z90 = 1.645  # standard deviations that hold nine normal errors in ten

# What a model holds of each load, and of each of its paths.
OF_LOAD = ("service_kg", "service_loss_w_per_k", "lag_s", "offset_k", "rows")
OF_PATH = ("share", "trunk_kg", "trunk_loss_w_per_k", "delay_sd_s", "loss_sd")


class Drive(NamedTuple):
    """Inputs without gaps, as the kernel takes them: one node a line, flows relative."""

    source_c: Array
    ambient_c: Array
    trunk: Array
    service: Array


@dataclass(frozen=True, eq=False)
class FlowModel:
    sources: tuple[str, ...]
    loads: tuple[str, ...]
    step_s: float
    flow_kg_s: Array  # typical, of the sources and then the loads; 0 where it is not measured
    trunk_follows_loads: Mask  # by source: the trunk carries the loads' flow, or else its own
    share: Array  # loads by sources, at typical flows; so are the next four
    trunk_kg: Array
    trunk_loss_w_per_k: Array
    delay_sd_s: Array
    loss_sd: Array
    service_kg: Array  # by load, as are the next four
    service_loss_w_per_k: Array
    lag_s: Array
    offset_k: Array
    rows: Array  # that the load was fitted on
    return_offset_k: Array  # by source

    @cached_property
    def units_kg_s(self) -> tuple[Array, Array]:
        """The typical flow of each trunk and each service pipe."""
        own, loads = np.split(self.flow_kg_s, [len(self.sources)])
        trunk = np.where(self.trunk_follows_loads, loads.sum(), own)
        return np.where(trunk > 0, trunk, 1.0), np.where(loads > 0, loads, 1.0)

    @cached_property
    def paths(self) -> Array:
        """The parameters as the kernel takes them."""
        trunk_kg_s, service_kg_s = self.units_kg_s
        capacity = WATER.heat_capacity_j_kg_k
        paths = np.empty((*self.share.shape, 6))
        paths[..., kernel.TRUNK] = self.trunk_kg / (trunk_kg_s * self.step_s)
        paths[..., kernel.SERVICE] = (self.service_kg / (service_kg_s * self.step_s))[:, None]
        paths[..., :2] = np.maximum(paths[..., :2], LEAST_ROWS)
        paths[..., kernel.TRUNK_LOSS] = self.trunk_loss_w_per_k / (trunk_kg_s * capacity)
        service_loss = self.service_loss_w_per_k / (service_kg_s * capacity)
        paths[..., kernel.SERVICE_LOSS] = service_loss[:, None]
        paths[..., kernel.LAG] = self.lag_s[:, None] / self.step_s
        paths[..., kernel.WEIGHT] = self.share
        return paths

    @cached_property
    def delay_s(self) -> Array:
        """Loads by sources: the travel time at typical flows."""
        return self.delay_at(self.flow_kg_s)

    def delay_at(self, flow_kg_s: Array) -> Array:
        """Loads by sources: the travel time if these flows of the nodes were to last."""
        trunk, service = self.relative(flow_kg_s[None])
        rows = self.paths[..., kernel.TRUNK] / trunk.T + self.paths[..., kernel.SERVICE] / service
        return rows * self.step_s

    def relative(self, flow_kg_s: Array) -> tuple[Array, Array]:
        """The relative flows of the trunks and the service pipes, from rows by nodes."""
        out = np.empty(flow_kg_s.shape[::-1])
        flow_kg_s = np.require(flow_kg_s, float, ["C", "W"])
        kernel.relative(flow_kg_s, self.flow_kg_s, self.trunk_follows_loads, out)
        return out[: len(self.sources)], out[len(self.sources) :]

    def drive(self, source_c: Array, ambient_c: Array, flow_kg_s: Array) -> Drive:
        return Drive(
            np.array(source_c.T, order="C"), np.array(ambient_c), *self.relative(flow_kg_s)
        )

    def drive_of(self, readings: Readings) -> Drive:
        """The inputs in `readings`, each held through its gaps."""
        ambient_c = np.nan_to_num(held(readings.ambient_c), nan=DEFAULT_AMBIENT_C)
        source_c = with_stand_ins(held(readings.supply_c[:, : len(self.sources)]))
        return self.drive(source_c, ambient_c, held(flows_of(readings)))

    def supply(self, drive: Drive, first: int = 0) -> tuple[Array, Array]:
        """From row `first` on, rows by loads: the supply temperature and the share of heat kept."""
        supply_c, kept = kernel.mixed(*drive, self.paths, first, False)
        return supply_c.T + self.offset_k, kept.T

    def back(self, drive: Drive, load_return_c: Array, first: int = 0) -> Array:
        """From row `first` on, rows by sources: the return. NaN if no load's return is known."""
        return self.returning(drive, load_return_c, first)[0]

    def returning(self, drive: Drive, load_return_c: Array, first: int = 0) -> tuple[Array, Array]:
        """What `back` gives, and the share of heat kept."""
        known = np.isfinite(load_return_c[0])
        paths = self.paths.copy()
        paths[..., kernel.WEIGHT] *= (self._weights_kg_s * known)[:, None]
        inlet_c = np.array(load_return_c.T, order="C")
        return_c, kept = kernel.mixed(inlet_c, *drive[1:], paths, first, True)
        return return_c.T + self.return_offset_k, kept.T

    @cached_property
    def _weights_kg_s(self) -> Array:
        loads = self.flow_kg_s[len(self.sources) :]
        return np.where(loads > 0, loads, loads[loads > 0].mean() if loads.any() else 1.0)

    def predict(self, readings: Readings) -> tuple[Array, Array]:
        """The loads' supply and the sources' return. NaN in rows that lack a source's supply."""
        count = len(self.sources)
        drive = self.drive_of(readings)
        supply_c = self.supply(drive)[0]
        supply_c[np.isnan(readings.supply_c[:, :count]).any(axis=1)] = np.nan
        return_c = self.back(drive, held(readings.return_c[:, count:]))
        return_c[np.isnan(readings.return_c[:, count:]).all(axis=1)] = np.nan
        return supply_c, return_c

    def linear(self, flow_kg_s: Array | None = None) -> Taps:
        """The taps at these constant flows of the nodes, or at the typical ones."""
        flow_kg_s = self.flow_kg_s if flow_kg_s is None else np.asarray(flow_kg_s, dtype=float)
        trunk, service = self.relative(flow_kg_s[None])
        delay = self.delay_at(flow_kg_s) / self.step_s
        lag = self.lag_s / self.step_s
        lags = np.arange(min(int(delay.max() + 12 * lag.max()) + 3, _MOST_LAGS))
        plug = np.maximum(1 - np.abs(lags - np.minimum(delay, lags[-1])[..., None]), 0)
        fade = np.exp(-1 / np.maximum(lag, 1e-9))[:, None]
        shape, lagged = np.empty_like(plug), np.zeros_like(delay)
        for at in lags:
            shape[..., at] = plug[..., at] + lag[:, None] * (1 - fade) * (lagged - plug[..., at])
            lagged = plug[..., at] + fade * (lagged - plug[..., at])
        loss = self.paths[..., kernel.TRUNK_LOSS] / trunk.T
        loss = loss + self.paths[..., kernel.SERVICE_LOSS] / service
        shape *= (np.exp(-loss) / shape.sum(axis=2))[..., None]
        share = self.share * trunk.T
        supply = shape * (share / share.sum(axis=1, keepdims=True))[..., None]
        weight = self.share * self._weights_kg_s[:, None] * service
        back = (shape * (weight / weight.sum(axis=0))[..., None]).transpose(1, 0, 2)
        return Taps(
            supply=supply,
            supply_ambient=1 - supply.sum(axis=(1, 2)),
            supply_offset_k=self.offset_k,
            back=np.ascontiguousarray(back),
            back_ambient=1 - back.sum(axis=(1, 2)),
            back_offset_k=self.return_offset_k,
        )

    def summary(self) -> pd.DataFrame:
        """What was learned of each path at typical flows, with 90 % intervals."""
        count = len(self.sources)
        loss = -np.expm1(-self.paths[..., kernel.TRUNK_LOSS] - self.paths[..., kernel.SERVICE_LOSS])
        margin_s = Z90 * self.delay_sd_s
        notes = np.select(
            [
                np.broadcast_to(self.rows[:, None] == 0, loss.shape),
                self.share < 0.05,
                margin_s > np.maximum(0.5 * self.delay_s, self.step_s),
            ],
            [
                "no usable readings: these are the other loads' typical values",
                "next to no water comes from this source",
                "the supply temperature varied too little to fix the delay",
            ],
            "",
        )
        columns = {
            "load": np.repeat(np.array(self.loads, dtype=object), count),
            "source": np.tile(np.array(self.sources, dtype=object), len(self.loads)),
            "share": self.share,
            "delay_s": self.delay_s,
            "delay_low_s": np.maximum(self.delay_s - margin_s, 0),
            "delay_high_s": self.delay_s + margin_s,
            "loss_share": loss,
            "loss_low": np.maximum(loss - Z90 * self.loss_sd, 0),
            "loss_high": np.minimum(loss + Z90 * self.loss_sd, 1),
            "offset_k": np.repeat(self.offset_k, count),
            "identified": notes == "",
            "note": notes,
            "mass_kg": self.trunk_kg + self.service_kg[:, None],
            "lag_s": np.repeat(self.lag_s, count),
        }
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        count = len(self.sources)
        return {
            "sources": {
                source: {
                    "flow_kg_s": float(self.flow_kg_s[s]),
                    "trunk_carries": "loads" if self.trunk_follows_loads[s] else "source",
                    "return_offset_k": float(self.return_offset_k[s]),
                }
                for s, source in enumerate(self.sources)
            },
            "loads": {
                load: {
                    "flow_kg_s": float(self.flow_kg_s[count + v]),
                    **{key: float(getattr(self, key)[v]) for key in OF_LOAD},
                    "from": {
                        source: {key: float(getattr(self, key)[v, s]) for key in OF_PATH}
                        for s, source in enumerate(self.sources)
                    },
                }
                for v, load in enumerate(self.loads)
            },
        }

    @classmethod
    def from_dict(
        cls,
        content: dict[str, Any],
        sources: tuple[str, ...],
        loads: tuple[str, ...],
        step_s: float,
    ) -> "FlowModel":
        """Raises `KeyError`, `TypeError` or `ValueError` if `content` is not such a model."""
        at_sources = [content["sources"][source] for source in sources]
        at_loads = [content["loads"][load] for load in loads]
        listed = {
            "flow_kg_s": [node["flow_kg_s"] for node in at_sources + at_loads],
            "return_offset_k": [node["return_offset_k"] for node in at_sources],
            **{key: [node[key] for node in at_loads] for key in OF_LOAD},
            **{k: [[node["from"][s][k] for s in sources] for node in at_loads] for k in OF_PATH},
        }
        numbers = {key: np.array(values, dtype=float) for key, values in listed.items()}
        for key, values in numbers.items():
            least = -100 if key.endswith("offset_k") else 0
            if (
                values.ndim != 1 + (key in OF_PATH)
                or not ((values >= least) & (values < 1e12)).all()
            ):
                raise ValueError(f"every {key} must be a number from {least} to 1e12")
        if not np.allclose(numbers["share"].sum(axis=1), 1, atol=0.01):
            raise ValueError("the shares of each load must add up to 1")
        carried = [node["trunk_carries"] for node in at_sources]
        if not set(carried) <= {"loads", "source"}:
            raise ValueError("trunk_carries must be 'loads' or 'source'")
        follows = np.array(carried) == "loads"
        return cls(tuple(sources), tuple(loads), step_s, trunk_follows_loads=follows, **numbers)


def with_stand_ins(source_c: Array) -> Array:
    """Rows by sources, in which a source that is unknown takes the mean of the others."""
    known = np.isfinite(source_c)
    if known.all():
        return source_c
    count = known.sum(axis=1, keepdims=True)
    mean_c = np.where(known, source_c, 0).sum(axis=1, keepdims=True) / np.where(
        count, count, np.nan
    )
    return np.where(known, source_c, mean_c)
