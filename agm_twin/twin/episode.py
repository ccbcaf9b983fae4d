"""An environment's episode, which works out only what an agent sees and is rewarded for.

An agent sees no forecast of the predictor, and neither that nor the warnings act on the physics. So
a lean twin steps without them, and the actions are noted. If somebody asks for more, a whole twin
takes the same actions, which gives the very numbers that it would have had all along.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from agm_twin.control.interface import Action, Observation
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, RunError
from agm_twin.core.later import Later, PartlyLater
from agm_twin.scenario.controllers import choose_controller
from agm_twin.scenario.model import Scenario
from agm_twin.twin.columns import Columns
from agm_twin.twin.forecast_log import ForecastLog
from agm_twin.twin.part import Part
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.stepper import Twin
from agm_twin.twin.watch import RunWatch


class _NoLog(ForecastLog):
    def add(self, *_: Any, **__: Any) -> None:
        pass


class _NoWatch(RunWatch):
    def see(self, *_: Any, **__: Any) -> None:
        pass


class _NoColumns(Columns):
    def values(self, *_: Any, **__: Any) -> Array:
        return np.empty(0)


class _LeanRecorder(RecorderPart):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.forecasts, self._watch = _NoLog(scenario, None), _NoWatch(scenario)
        self.columns = _NoColumns(scenario)


class LeanTwin(Twin):
    """It has no forecasts, no warnings and no `row`, so it must be given its actions."""

    _recorder_kind = _LeanRecorder

    def _advance(self, kinds: Iterable[type[Part]]) -> None:
        super()._advance([kind for kind in kinds if kind is not PredictorPart])

    def whole(self) -> Twin:
        """A twin of the same scenario at its start. The scenario's files are not read again."""
        twin = object.__new__(Twin)
        twin._asked, twin._given_controller = self._asked, None
        twin._build(self._asked, *choose_controller(self._asked.scenario, None))
        return twin


class Episode:
    """Begins at the start of `twin`, and steps it."""

    def __init__(self, twin: Twin) -> None:
        self.stepped = twin
        self._actions: list[Action | None] = []  # those that only a lean twin has taken
        # The KPIs that are handed out and still held by someone, by the count of those actions.
        self._owed: WeakValueDictionary[int, Later] = WeakValueDictionary()
        self._now: Observation | None = None

    @property
    def now(self) -> Observation:
        is_ours_alone = isinstance(self.stepped, LeanTwin)
        return self._now if is_ours_alone and self._now else self.stepped.now

    def step(self, action: Action | None) -> Observation:
        """No action is for the warm-up, in which the controller is not asked."""
        if isinstance(self.stepped, LeanTwin):
            self._actions.append(action)
        self._now = self.stepped.step(action)
        return self._now

    def ledger_kpis(self) -> dict[str, Any]:
        """Those that say nothing of forecasts and warnings."""
        return self.stepped._recorder._ledger.kpis()

    def kpis(self) -> dict[str, Any]:
        """All of `Twin.kpis` as of now, whenever they are read."""
        if not isinstance(self.stepped, LeanTwin):
            return self.stepped.kpis()
        rest = self._owed.setdefault(len(self._actions), Later(self.whole))
        return PartlyLater(self.ledger_kpis(), rest)

    def whole(self) -> Twin:
        """The whole twin at this moment. From here on it is the one that is stepped."""
        if isinstance(self.stepped, LeanTwin):
            twin = self.stepped.whole()
            for count, action in enumerate(self._actions, start=1):
                with suppress(InputError, RunError):  # it was raised when the action was taken
                    twin.step(action)
                if owed := self._owed.get(count):
                    owed.give(twin.kpis())
            self.stepped, self._actions = twin, []
        return self.stepped

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_owed": None, "_now": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _owed=WeakValueDictionary())
