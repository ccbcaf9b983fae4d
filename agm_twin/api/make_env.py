"""`make_env`: a scenario as a Gymnasium environment."""

from collections.abc import Mapping, Sequence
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
) -> "TwinEnv":
    """An environment whose actions run from -1 to 1 over the range of each of `controls`.

    The controls are `supply_c`, `differential_kpa`, `indoor_offset_k` and `tank_kw`. The reward is
    minus the step's cost in EUR, with `penalties_eur` (1,000 each by default) on every unit of
    `discomfort_kh`, `unmet_heat_mwh` and `grid_violation_h`. `reset(seed=n)` sets the scenario's
    seed.
    """
    import_extra("gymnasium", "gym")
    from agm_twin.twin.environment import TwinEnv

    return TwinEnv(scenario, settings or {}, controls, penalties_eur or {})
