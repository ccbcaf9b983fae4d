"""Meters as they are: noisy, now and then wildly wrong, and sometimes silent."""

from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.settings import Duration, Section, Share
from agm_twin.core.state import Stateful

OUTLIER_FACTORS = (0.3, 3.0)  # the salt-and-pepper noise of Lu et al.


class SensorSettings(Section):
    noise_k: Annotated[float, Field(ge=0, le=20)] = 0.15
    flow_noise: Share = 0.01  # relative, on flow and heat
    outliers: Share = 0.002
    dropouts: Annotated[float, Field(ge=0, lt=1)] = 0.005  # the share of the time
    dropout_length: Annotated[Duration, Field(gt=0)] = 3600.0


class Fault(NamedTuple):
    sensors: Mask
    kind: Literal["dead", "stuck", "offset"]
    offset: float = 0.0


class Sensors(Stateful):
    """A row's errors depend on the seed and the row alone, so every controller meets the same."""

    stored = {"silent": "_silent", "last": "_last"}

    def __init__(
        self, settings: SensorSettings, is_temperature: Mask, step_s: float, seed: int
    ) -> None:
        self._settings = settings
        self._is_temperature = is_temperature
        self._seed = seed
        self._recovers = min(step_s / settings.dropout_length, 1 - settings.dropouts)
        self._fails = self._recovers * settings.dropouts / (1 - settings.dropouts)
        self._silent = np.zeros(len(is_temperature), dtype=bool)
        self._last = np.full(len(is_temperature), np.nan)

    def read(self, row: int, truth: Array, faults: Iterable[Fault] = ()) -> Array:
        settings = self._settings
        random = np.random.default_rng([self._seed, 3, row])
        noise = random.standard_normal(len(truth))
        wild, dropout = random.random((2, len(truth)))
        values = truth + noise * np.where(
            self._is_temperature, settings.noise_k, settings.flow_noise * truth
        )
        good = values.copy()
        values[wild < settings.outliers / 2] *= OUTLIER_FACTORS[0]
        values[wild > 1 - settings.outliers / 2] *= OUTLIER_FACTORS[1]
        self._silent = np.where(self._silent, dropout >= self._recovers, dropout < self._fails)
        values[self._silent] = np.nan
        for fault in faults:
            if fault.kind == "stuck":
                values[fault.sensors] = good[fault.sensors] = self._last[fault.sensors]
            else:
                values[fault.sensors] += np.nan if fault.kind == "dead" else fault.offset
        self._last = good
        return values
