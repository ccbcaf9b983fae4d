"""The heating curve: the colder it is outside, the hotter the supply."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from agm_twin.core.arrays import Array
from agm_twin.core.settings import Section, WaterC


class HeatingCurve(Section):
    """Straight lines between the points, level beyond them."""

    outdoor_c: Annotated[tuple[float, ...], Field(min_length=1)] = (-12.0, 10.0)
    supply_c: tuple[WaterC, ...] = (95.0, 72.0)

    def __call__(self, outdoor_c: ArrayLike) -> Array:
        return np.interp(np.asarray(outdoor_c, dtype=float), self.outdoor_c, self.supply_c)

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.outdoor_c) != len(self.supply_c):
            raise ValueError("outdoor_c and supply_c must list the same number of points")
        if (np.diff(self.outdoor_c) <= 0).any():
            raise ValueError("outdoor_c must rise from point to point")
        return self
