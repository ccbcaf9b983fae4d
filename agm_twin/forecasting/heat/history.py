"""A recording of heat and weather, and its way through a forecaster."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.quantities import METERED, QUANTITIES
from agm_twin.forecasting.heat.forecaster import HeatForecaster
from agm_twin.forecasting.heat.readings import heat_from, usable_kw
from agm_twin.metering.timeseries import Series

WEATHER = ("outdoor_c", "solar_w_m2")


@dataclass(frozen=True)
class HeatHistory:
    """The nodes of a series whose heat is measured or follows from their readings."""

    nodes: tuple[str, ...]
    step_s: float
    start: datetime | None
    heat_kw: Array  # rows by nodes
    weather: Array  # rows by `WEATHER`
    negative: int  # readings below 0, which count as no heat

    @classmethod
    def of(
        cls, series: Series, first: tuple[str, ...] = (), rows: slice = np.s_[:]
    ) -> "HeatHistory":
        """The nodes `first` come before the others."""
        nodes = list(dict.fromkeys([*first, *series.nodes()]))
        read_kw = heat_from(**{name: series.array(nodes, name)[rows] for name in METERED})
        heat_kw = usable_kw(read_kw)
        known = np.isfinite(heat_kw).any(axis=0)
        columns = [series.column(name)[rows] for name in WEATHER]
        for name, column in zip(WEATHER, columns, strict=True):
            column[QUANTITIES[name].implausible(column)] = np.nan
        start = series.times[rows][0]
        return cls(
            tuple(node for node, has in zip(nodes, np.asarray(known), strict=True) if has),
            series.step_s,
            start if isinstance(start, pd.Timestamp) else None,
            heat_kw[:, known],
            np.column_stack(columns),
            int(np.count_nonzero((read_kw < 0) & (heat_kw == 0))),
        )

    def __len__(self) -> int:
        return len(self.heat_kw)

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(f"{node}.heat_kw" for node in self.nodes)

    def forecaster(self, horizon_s: float, holidays: str | None) -> HeatForecaster:
        """One that has seen nothing yet."""
        return HeatForecaster(
            self.sensors, self.step_s, horizon_s=horizon_s, start=self.start, holidays=holidays
        )


def by_node(
    forecasts_kw: Iterable[Array], history: HeatHistory, nodes: Sequence[str]
) -> Iterator[Array]:
    """Forecasts of the history's nodes as steps by `nodes`, with NaN for one without heat."""
    at = pd.Index(history.nodes).get_indexer(nodes)
    same, known = tuple(nodes) == history.nodes, at >= 0
    for heat_kw in forecasts_kw:
        yield heat_kw if same else np.where(known, heat_kw[:, at], np.nan)
