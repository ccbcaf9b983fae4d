"""What a model must do to be scored beside the predictor, and what it is told.

Arrays by sensor hold each load's supply and then each source's return. Arrays by node hold the
sources and then the loads. What a forecaster is told may gain fields, so one that is written today
keeps working when there is more to tell.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from agm_twin.core.arrays import Array, Mask


class Forecast(NamedTuple):
    """Steps by sensors in °C, with a 90 % interval. The first step is the row after the latest."""

    forecast_c: Array
    lower_c: Array
    upper_c: Array


@dataclass(frozen=True)
class LatestRow:
    """The latest row as the predictor's screen passed it, with NaN for what is missing or flagged.

    Attributes:
        readings_c: By sensor, the temperatures that are to be forecast, in °C.
        standing: By sensor, whether its node stood still.
        source_c: By source, the supply temperature in °C.
        flow_kg_s: By node, the flow in kg/s, as measured or as it follows from the heat.
        ambient_c: The temperature around the pipes in °C.
        raw: The row before screening, as the arguments of `Predictor.update`.
    """

    readings_c: Array
    standing: Mask
    source_c: Array
    flow_kg_s: Array
    ambient_c: float
    raw: dict[str, Any]


@dataclass(frozen=True)
class Ahead:
    """What is known or expected of the rows to forecast.

    Attributes:
        plan_c: Steps by sources, the supply plan in °C as it was given, or None. It may have gaps,
            end early, or reach one row past the horizon.
        source_c: Steps by sources, the plan in °C with the predictor's own forecast in its gaps.
        ambient_c: By step, the ambient temperature that the predictor expects, in °C.
        flow_kg_s: Steps by nodes, the flow in kg/s that it expects of each node if that draws.
    """

    plan_c: Array | None
    source_c: Array
    ambient_c: Array
    flow_kg_s: Array


class Forecaster(Protocol):
    """An online model. For each row in turn, `learn` is called once and then `predict` once.

    A pretrained model only collects its context in `learn`, and a simulator steps its pipes there.
    """

    def learn(self, row: LatestRow) -> None:
        """Take the next row. Its arrays are shared, so copy what is to be kept or changed."""

    def predict(self, ahead: Ahead) -> Forecast | Array | None:
        """Steps by sensors in °C, of the water that each node gets if it draws.

        None or NaN stands for no forecast, so a slow model may answer after every nth row only.
        """
