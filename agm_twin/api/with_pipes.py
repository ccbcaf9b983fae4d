"""What `replay` and `forecast` share when they are given a network."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.wording import listed
from agm_twin.forecasting.contract import Forecast
from agm_twin.forecasting.pipes.predictor import PipePredictor, check_sources
from agm_twin.forecasting.predictor import Predictor
from agm_twin.io.network_meters import network_meters
from agm_twin.metering.timeseries import Series
from agm_twin.network.graph import Network


class KnownPipes(NamedTuple):
    network: Network
    closed: Mask | None  # rows by pipes, if any valve is reported
    notes: list[str]

    @classmethod
    def matched(
        cls, network: Network, series: Series, sources: Sequence[str], loads: Sequence[str]
    ) -> Self:
        """Raises an InputError if the network and the meters do not belong together."""
        check_sources(network, sources)
        _, closed, notes = network_meters(network, series, sources)
        flowing = {*series.nodes("flow_kg_s"), *series.nodes("heat_kw")}
        if unused := sorted(flowing & set(network.load_ids) - set(loads)):
            notes.append(
                f"The pipes take {listed(unused, 5)} as unmetered: a load's flow is used only if "
                "its supply_c is forecast too."
            )
        return cls(network, closed, notes)


def forecast_sensors(predictor: Predictor) -> tuple[str, ...]:
    """The sensors of a table of forecasts: the predictor's, and then any unmetered nodes."""
    return predictor.sensors + (predictor.unmetered if isinstance(predictor, PipePredictor) else ())


def forecast_columns(predictor: Predictor, forecast: Forecast, **more: Array) -> dict[str, Array]:
    """Steps by `forecast_sensors`. An unmetered node is taken to draw, and has none of `more`."""
    columns = forecast._asdict() | more | {"draw_probability": predictor.outlook().draw_probability}
    if not isinstance(predictor, PipePredictor):
        return columns
    own = predictor.forecast_unmetered()._asdict()
    own["draw_probability"] = ones = np.ones_like(own["forecast_c"])
    return {name: np.hstack([each, own.get(name, np.nan * ones)]) for name, each in columns.items()}
