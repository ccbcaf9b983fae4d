"""`make_env`: a scenario as a Gymnasium environment."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agm_twin.core.errors import import_extra

if TYPE_CHECKING:
    from agm_twin.twin.environment import TwinEnv


def make_env(
    scenario: str | Path = "town",
    *,
    settings: Mapping[str, Any] | None = None,
    controls: Sequence[str] = ("supply_c",),
    penalties_eur: Mapping[str, float] | None = None,
    start: str | date | tuple[str | date, str | date] | None = None,
    all_kpis: bool = True,
) -> "TwinEnv":
    """Make a Gymnasium environment of a scenario. This needs the extra `gym`.

    Args:
        scenario: A scenario file, or a bundled name such as "town".
        settings: Values that replace keys of the scenario, as in `{"sensors.noise_k": 0.5}`.
        controls: What an action sets, each from -1 to 1 over its range: any of "supply_c",
            "differential_kpa", "indoor_offset_k" and "tank_kw".
        penalties_eur: The price in EUR of one unit of "discomfort_kh" (K h), "unmet_heat_mwh" (MWh)
            and "grid_violation_h" (h). Each is 1,000 by default.
        start: When each episode starts: a date or time, a first and a last date between which a day
            is drawn, or "random" for any day of the year from the scenario's start. By default it
            is the scenario's. `reset(options={"start": ...})` takes the same, for one episode.
        all_kpis: Whether `info["kpis"]` also has the figures of the predictor and the warnings.
            They are worked out when they are read, which vector environments do in every step.

    Returns:
        An environment whose reward is minus the step's cost and penalties, in EUR. Its
        `reset(seed=n)` sets the scenario's seed, and its `twin` is the `Twin` inside.

    Raises:
        InputError: The input cannot be used, or Gymnasium is not installed.
    """
    import_extra("gymnasium", "gym")
    from agm_twin.twin.environment import TwinEnv

    return TwinEnv(scenario, settings or {}, controls, penalties_eur or {}, start, all_kpis)
