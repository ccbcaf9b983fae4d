"""The other forecasters beside the predictor: they are told the same, and may be blended in."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.blend import Blend
from agm_twin.forecasting.contract import Ahead, Forecast, Forecaster, LatestRow
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.tracker import HUGE
from agm_twin.metering.screen import implausible

ALONE = "alone"  # the name of the predictor's own forecast, where a blend takes its place


class Panel:
    """`baselines` are our own code. `rivals` are anybody's, so one that fails harms nothing.

    To blend in a further model, such as a simulator of the pipes, add it to `rivals` and its name
    to `blended`.
    """

    def __init__(
        self,
        predictor: Predictor,
        baselines: Mapping[str, Forecaster],
        rivals: Mapping[str, Forecaster],
        blended: Sequence[str] = (),
    ) -> None:
        self._predictor, self.baselines, self.rivals = predictor, baselines, rivals
        self._blended, self._shape = blended, (predictor.steps, len(predictor.sensors))
        self._blend = Blend(predictor.history.clock, len(predictor.sensors), len(blended))
        self.scored = [*rivals, ALONE] if blended else [*rivals]  # each on the rows that it has
        self._failures, self._first_failure = Counter[str](), dict[str, str]()

    def ask(
        self, raw: dict[str, Any], plan_c: Array | None
    ) -> tuple[Forecast, dict[str, Forecast]]:
        """Once the predictor has issued its forecast: the one to use, and the others by name."""
        predictor, seen = self._predictor, self._predictor.history
        outlook = predictor.outlook()
        inputs = seen.water_c[: len(seen.sources)], seen.flow_kg_s, seen.ambient_c.item()
        row = LatestRow(predictor.readings_c, predictor.standing, *inputs, raw)
        ahead = Ahead(plan_c, outlook.plan_c, outlook.ambient_c, outlook.flow_kg_s)
        theirs = {name: self._answer(model, row, ahead) for name, model in self.baselines.items()}
        theirs |= {name: self._guarded(name, *deepcopy((row, ahead))) for name in self.rivals}
        if not self._blended:
            return outlook.forecast, theirs
        self._blend.learn(np.where(row.standing, np.nan, row.readings_c))
        opinions = [
            np.where(implausible(theirs[name].forecast_c), np.nan, theirs[name])
            for name in self._blended
        ]
        blend = Forecast(*self._blend.mix(outlook.forecast, [list(each) for each in opinions]))
        return blend, theirs | {ALONE: outlook.forecast}

    def _answer(self, model: Forecaster, row: LatestRow, ahead: Ahead) -> Forecast:
        model.learn(row)
        said, whole_c = model.predict(ahead), self._nothing()
        parts = () if said is None else said if isinstance(said, tuple) else (said,)
        for at, part in enumerate(parts):
            if np.shape(part) != self._shape:
                raise ValueError(f"it forecast the shape {np.shape(part)}, not {self._shape}")
            whole_c[at] = part
        return Forecast(*whole_c)

    def _guarded(self, name: str, row: LatestRow, ahead: Ahead) -> Forecast:
        try:
            said_c = np.array(self._answer(self.rivals[name], row, ahead))
        except Exception as error:  # whatever another's code raises
            self._failures[name] += 1
            first = f"row {self._predictor.rows:,} ({type(error).__name__}: {error})"
            self._first_failure.setdefault(name, first)
            return Forecast(*self._nothing())
        return Forecast(*np.where(np.abs(said_c) < HUGE, said_c, np.nan))

    def _nothing(self) -> Array:
        return np.full((len(Forecast._fields), *self._shape), np.nan)

    def notes(self) -> list[str]:
        """What was blended in and what failed, in sentences."""
        notes = [
            f"The model {name} failed in {rows:,} of the rows and gave no forecast there. "
            f"The first was {self._first_failure[name]}."
            for name, rows in self._failures.items()
        ]
        for name, weights in zip(self._blended, self._blend.weights(), strict=True):
            share = (weights / (1 + self._blend.weights().sum(axis=0))).mean()
            notes.append(f"The model {name} is blended in, by now with a share of {share:.0%}.")
        return notes
