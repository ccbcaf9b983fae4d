"""The mosaik simulators. Start one as `{"python": "agm_twin.cosim:NetworkSimulator"}`."""

from agm_twin.cosim.simulators import (
    BuildingsSimulator,
    ControllerSimulator,
    GridSimulator,
    NetworkSimulator,
    PlantsSimulator,
    PredictorSimulator,
    SensorsSimulator,
    WeatherSimulator,
)

__all__ = [
    "BuildingsSimulator",
    "ControllerSimulator",
    "GridSimulator",
    "NetworkSimulator",
    "PlantsSimulator",
    "PredictorSimulator",
    "SensorsSimulator",
    "WeatherSimulator",
]
