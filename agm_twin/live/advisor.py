"""Advice from the latest forecast, in a thread of its own. It never writes to a plant."""

import logging
import math
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from agm_twin.control.advice.adviser import LOWEST, advice_from
from agm_twin.control.advice.limits import by_name, seen_range_c
from agm_twin.control.advice.wording import is_held_down, warnings_of
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError
from agm_twin.core.quantities import QUANTITIES, STAND_INS
from agm_twin.core.wording import listed
from agm_twin.live.answers import stored_values
from agm_twin.live.follower import Follower
from agm_twin.live.load import Setup
from agm_twin.live.signals import column_of
from agm_twin.live.store import Store
from agm_twin.live.track import View
from agm_twin.live.weather import WeatherLog
from agm_twin.report import words

log = logging.getLogger("agm_twin.live")

Answer = dict[str, Any]  # as `openapi.AdviceAnswer` describes it
_POLL_S = 1.0  # readings go stale without any event
_REST, _MOST_REST_STEPS = 4, 0.1  # while rows pour in, it takes a fifth of the time at most
_AIR_LASTS_S = 3 * 3600  # an older reading of the air is no basis for the curve
_MOST_SHORTFALLS = 1000


class Advisor:
    def __init__(
        self,
        setup: Setup,
        store: Store,
        weather: WeatherLog,
        follower: Follower,
        stale_s: Callable[[], float],
    ) -> None:
        """`stale_s` says how old the latest row is, or 0 while it is fresh."""
        assert setup.config.advice is not None and setup.minimums is not None
        self._setup, self._settings, self._minimums = setup, setup.config.advice, setup.minimums
        self._store, self._weather, self._clock = store, weather, weather.clock
        self._follower, self._stale_s = follower, stale_s
        self._woken, self._stopping = threading.Event(), threading.Event()
        self.answer: Answer | None = None
        self.listeners: list[Callable[[Answer], None]] = []
        self.thread = threading.Thread(target=self._run, name="advice", daemon=True)
        follower.listeners.append(lambda _: self._woken.set())

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()
        if self.thread.is_alive():
            self.thread.join()

    def _run(self) -> None:
        answered = None
        while not self._stopping.is_set():
            self._woken.clear()
            view, step_s, stale_s = self._follower.view, self._setup.step_s, self._stale_s()
            row = self._clock.row_of(round(1000 * time.time()))
            row = view.row + 1 + int(stale_s // step_s) if view else row
            if (asked := (view, row, bool(stale_s))) != answered:
                began_s, answered = time.monotonic(), asked
                self.answer = answer = self._answer(view, row, stale_s)
                for listener in self.listeners:
                    listener(answer)
                taken_s = time.monotonic() - began_s
                self._stopping.wait(min(_REST * taken_s, _MOST_REST_STEPS * step_s))
            if not self._stopping.is_set():
                self._woken.wait(_POLL_S)

    def _answer(self, view: View | None, row: int, stale_s: float) -> Answer:
        """`row` is the first of the plan."""
        steps = math.ceil(self._setup.config.horizon / self._setup.step_s - 1e-9)
        head = {
            "latest_row": view and self._clock.stamp(view.row),
            "time": [self._clock.stamp(row + step) for step in range(steps)],
            "confidence": self._settings.confidence,
        }
        if not (why := self._hindrance(view, stale_s)):
            assert view is not None
            try:
                if advised := self._advised(view):
                    return head | advised
                why = "The solver found no plan."
            except InputError as error:
                why = str(error)
            except Exception:  # forecasts and intake must go on
                log.exception("The advice failed on row %d", view.row)
                why = "The advice failed; see the log."
        return head | self._curve(row, steps, why)

    def _hindrance(self, view: View | None, stale_s: float) -> str | None:
        if stale_s:
            return f"The readings are stale: no row has come for {words.duration(stale_s)}."
        if view is None or view.outlook.model is None:
            return "There is no model yet."
        sources, unread = np.split(view.unread, [len(self._setup.sources)])
        if sources.any():
            dead = [f"{self._setup.sources[at]}.supply_c" for at in sources.nonzero()[0]]
            return f"There is no usable reading of {listed(dead, 4, prose=True)}."
        return "The readings are stale: no substation reports." if unread.all() else None

    def _advised(self, view: View) -> Answer | None:
        assert view.outlook.model is not None and view.window is not None
        settings, loads, window = self._settings, view.outlook.model.loads, cache(view.window)
        minimum_c, messages = self._minimums.of(loads, window)
        if strangers := self._minimums.strangers(loads):
            messages.append(f"The minimums name {listed(strangers, 4)}, which is no load here.")
        if np.isnan(seen_c := seen_range_c(window())).any():
            raise InputError("No source has been seen to run.")
        whole = settings.plant(self._setup.sources, seen_c)
        plant = whole.near(seen_c, settings.step_k)
        advice = advice_from(view.outlook, minimum_c, plant, settings.confidence, renewed=True)
        if advice is None:
            return None

        def when(step: int) -> str:
            return words.moment(self._clock.moment(view.row + 1 + step))

        messages += warnings_of(advice, loads, plant, when)
        stepping = (plant.lowest_c > whole.lowest_c).any()
        limited_by = ["step" if k == LOWEST and stepping else k for k in advice.limited_by]
        short = is_held_down(advice, plant)
        if "step" in limited_by or (short and (plant.highest_c < whole.highest_c).any()):
            messages.append(
                f"The advice goes no more than {settings.step_k:g} K beyond the supply that the "
                f"model has seen, {seen_c[0].min():.1f} to {seen_c[1].max():.1f} °C. It goes "
                "further once you have followed it."
            )
        elif short and not settings.plant_max_c:
            messages.append("Without plant_max_c, the advice stays under the highest supply seen.")
        return {
            "basis": "model",
            "messages": messages,
            "plan": self._by_source(advice.plan_c),
            "limited_by": limited_by,
            "substation": [loads[at] if at >= 0 else None for at in advice.tightest],
            "spare_k": advice.spare_k.round(2) + 0.0,
            "shortfalls": [
                {
                    "substation": loads[spell.load],
                    "start": self._clock.stamp(view.row + 1 + spell.first_row),
                    "end": self._clock.stamp(view.row + 1 + spell.end_row),
                    "short_k": round(spell.short_k, 2),
                    "cause": spell.cause,
                }
                for spell in advice.shortfalls[:_MOST_SHORTFALLS]
            ],
        }

    def _curve(self, row: int, steps: int, why: str) -> Answer:
        settings, sources = self._settings, self._setup.sources
        outdoor_c = self._weather.after(row - 1, steps)[0][:, 0]
        outdoor_c = np.where(np.isnan(outdoor_c), self._air_c(row), outdoor_c)
        unknown = np.isnan(outdoor_c)
        curve_c = np.where(unknown, max(settings.curve.supply_c), settings.curve(outdoor_c))
        plan_c = np.fmax(curve_c[:, None], by_name(settings.plant_min_c, sources))
        blind = "Where the outdoor temperature is unknown, it is the curve's highest supply."
        return {
            "basis": "curve",
            "messages": [why, "This is your heating curve.", *[blind] * bool(unknown.any())],
            "plan": self._by_source(np.fmin(plan_c, by_name(settings.plant_max_c, sources))),
            "limited_by": ["curve"] * steps,
            "substation": [None] * steps,
            "spare_k": [None] * steps,
            "shortfalls": [],
        }

    def _air_c(self, row: int) -> float:
        """The median of the latest three readings before `row`, as one may be wild. Or NaN."""
        name = "outdoor_c"
        name = name if name in map(column_of, self._store.columns()) else STAND_INS[name]
        rows = range(row - math.ceil(_AIR_LASTS_S / self._setup.step_s), row)
        read_c = stored_values(self._store, [name], rows)[:, 0]
        read_c = read_c[np.isfinite(read_c) & ~QUANTITIES[name].implausible(read_c)]
        return float(np.median(read_c[-3:])) if len(read_c) else math.nan

    def _by_source(self, plan_c: Array) -> dict[str, Array]:
        columns = zip(self._setup.sources, plan_c.T.round(2), strict=True)
        return {f"{source}.supply_c": column for source, column in columns}
