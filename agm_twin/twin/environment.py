"""The twin as a Gymnasium environment."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from gymnasium.spaces import Box, Dict
from numpy.typing import ArrayLike

from agm_twin.control.interface import Action, Observation
from agm_twin.control.kpis import PENALTIES_EUR
from agm_twin.core.errors import InputError, did_you_mean
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.episode import Episode, LeanTwin
from agm_twin.twin.stepper import Twin

CONTROLS = ("supply_c", "differential_kpa", "indoor_offset_k", "tank_kw")
READINGS = ("supply_c", "return_c", "flow_kg_s", "heat_kw", "indoor_c", "voltage_pu")
FORECASTS = ("outdoor_c", "solar_w_m2", "price_eur_mwh", "grid_demand_kw")
FORECAST_HOURS = 24
BOUND = 1e9
RANDOM_DAYS = 365  # from the scenario's start, where no range is given


class TwinEnv(gymnasium.Env):
    """See `agm_twin.make_env`."""

    def __init__(
        self,
        scenario: str | Path,
        settings: Mapping[str, Any],
        controls: Sequence[str],
        penalties_eur: Mapping[str, float],
        start: Any = None,
        all_kpis: bool = True,
    ) -> None:
        for names, known in ((controls, CONTROLS), (penalties_eur, PENALTIES_EUR)):
            for name in names:
                if name not in known:
                    raise InputError(
                        f"{name!r} is not one of {', '.join(known)}.{did_you_mean(name, known)}"
                    )
        self._scenario, self._settings = scenario, dict(settings)
        self._weights = {"cost_eur": 1.0, **PENALTIES_EUR, **penalties_eur}
        self._seeded = False
        self._spent_eur = 0.0
        self._all_kpis = all_kpis
        self._twin = self._new_twin(self._settings)  # with which each episode begins
        self._playing, now = Episode(self._twin), self._twin.now
        site, self._own_start = now.site, pd.Timestamp(now.time)
        self._starts, self._episode = self._first_and_last(start), dict[str, Any]()
        for end in self._starts or ():  # so that a file which does not cover them is refused now
            load_scenario(scenario, {**settings, "start": end.to_pydatetime()})
        tanks = [plant.tank for plant in site.plants if plant.tank]
        self._tanks = [tank.name for tank in tanks]
        ranges = {
            "supply_c": [(plant.min_supply_c, plant.max_supply_c) for plant in site.plants],
            "differential_kpa": [site.differential_range_kpa],
            "indoor_offset_k": [(-site.max_offset_k, site.max_offset_k)],
            "tank_kw": [(-tank.heat_kw, tank.heat_kw) for tank in tanks],
        }
        self._names = np.array([name for name in controls for _ in ranges[name]])
        if not len(self._names):
            raise InputError("controls must name at least one thing that this scenario can set")
        self._low, self._high = np.array([span for name in controls for span in ranges[name]]).T
        self.action_space = Box(-1, 1, self._low.shape)
        self.observation_space = Dict(
            {key: Box(-BOUND, BOUND, seen.shape) for key, seen in _arrays(now).items()}
        )

    @property
    def twin(self) -> Twin:
        """The `Twin` inside. Whoever holds it may read anything, so it does all its work."""
        self._twin = self._playing.whole()
        return self._twin

    @twin.setter
    def twin(self, twin: Twin) -> None:
        self._twin, self._playing = twin, Episode(twin)

    def _new_twin(self, settings: Mapping[str, Any]) -> Twin:
        kind = LeanTwin if type(self) is TwinEnv else Twin  # a subclass may read `now.agm`
        return kind(self._scenario, settings=settings)

    def to_action(self, action: ArrayLike, now: Observation) -> Action:
        """The set-points that a vector of the action space stands for."""
        shares = (np.asarray(action, dtype=float) + 1) / 2
        if shares.shape != self._low.shape:
            raise InputError(f"an action has shape {self._low.shape}, not {shares.shape}")
        values = self._low + shares * (self._high - self._low)
        chosen = {name: values[self._names == name] for name in set(self._names)}
        return Action(
            chosen["supply_c"]
            if "supply_c" in chosen
            else now.site.heating_curve(now.outdoor_c[0]),
            differential_kpa=chosen.get("differential_kpa", [None])[0],
            indoor_offset_k=chosen.get("indoor_offset_k", 0.0),
            unit_heat_kw=dict(zip(self._tanks, chosen.get("tank_kw", ()), strict=False)),
        )

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        options = dict(options or {})
        starts = self._first_and_last(options.pop("start", None)) or self._starts
        for name in options:
            logging.getLogger(__name__).warning("reset has no option %r, only 'start'.", name)
        super().reset(seed=seed)
        if seed is None and self._seeded:
            seed = int(self.np_random.integers(2**31))
        self._seeded, self._spent_eur = seed is not None, 0.0
        episode: dict[str, Any] = {} if seed is None else {"seed": seed}
        if starts:
            first, last = starts
            days = int(self.np_random.integers((last.date() - first.date()).days + 1))
            start = (
                self._local(first.tz_localize(None) + pd.Timedelta(days=days)) if days else first
            )
            episode["start"] = start.to_pydatetime()
        if episode != self._episode:
            self._twin = self._new_twin(self._settings | episode)
            self._episode = episode
        now, self._playing = self._twin.reset(), Episode(self._twin)
        began = now.time
        while now.time_s < now.site.warm_up_s:
            now = self._playing.step(None)
        return _arrays(now), {"start": began.isoformat()}

    def _first_and_last(self, start: Any) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        if start is None:
            return None
        if isinstance(start, str) and start == "random":
            return self._own_start, self._own_start + pd.Timedelta(days=RANDOM_DAYS - 1)
        ends = start if isinstance(start, list | tuple) else (start, start)
        with suppress(ValueError):
            first, last = (self._local(end) for end in ends)
            if first <= last:
                return first, last
        raise InputError(
            f"start is {start!r}. Give a date such as '2026-03-01', a first and a last date to "
            "draw from, or 'random'"
        )

    def _local(self, time: Any) -> pd.Timestamp:
        """On the scenario's clock. An hour that it skips or repeats does not stop a training."""
        if not isinstance(time, date):
            time = datetime.fromisoformat(str(time))
        stamp, zone = pd.Timestamp(time), self._own_start.tz
        if stamp.tz is not None:
            return stamp.tz_convert(zone)
        return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        playing = self._playing
        now = playing.step(self.to_action(action, playing.now))
        kpis = playing.kpis() if self._all_kpis else playing.ledger_kpis()
        before_eur = self._spent_eur
        self._spent_eur = sum(weight * kpis[key] for key, weight in self._weights.items())
        return (
            _arrays(now),
            before_eur - self._spent_eur,
            False,
            playing.stepped.done,
            {"kpis": kpis},
        )


def _arrays(now: Observation) -> dict[str, Any]:
    rows = np.arange(FORECAST_HOURS) * 3600 // int(now.site.row_s)
    values = {
        **{name: getattr(now, name) for name in READINGS},
        **{name: getattr(now, name).take(rows, mode="clip") for name in FORECASTS},
        "hour_of_day": [now.time.hour + now.time.minute / 60],
        "tank_kwh": list(now.tank_kwh.values()) or [0.0],
    }
    joined = np.concatenate(list(values.values())).clip(-BOUND, BOUND).astype(np.float32)
    joined[np.isnan(joined)] = 0  # spaces cannot hold NaN
    ends = accumulate(map(len, values.values()))
    return {
        key: joined[end - len(values[key]) : end] for key, end in zip(values, ends, strict=True)
    }
