"""The terms of the load model, and how far each of four kinds of load trusts them.

    heat = Σ weight · driver · habit + noise

Weights are in units of a load's heat at about 0 °C. Only their ratios matter, so one table serves a
house and a city. `network` and `substation` were tuned on measured loads; the others are by design.
"""

from typing import NamedTuple

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.forecasting.heat.calendar import HABITS, WORKDAYS, waves
from agm_twin.forecasting.heat.drivers import DRIVERS, SUMMER_LOAD

# A whole network is smooth, a substation has sharp habits, a single building is noisy and may close
# at weekends, and `changing` takes over for a few days when any of them is run in a new way.
KINDS = ("network", "substation", "building", "changing")
ByKind = tuple[float, float, float, float]
NOISE: ByKind = (0.017, 0.047, 0.15, 0.03)  # the standard deviation in one period, at `size` 1
WILD: ByKind = (2.0, 3.0, 2.5, 5.0)  # times the mean surprise: more is taken for an outlier
_STEADY: ByKind = (0.0, 0.0, 0.0, 0.0)
_FALL = 0.45  # a harmonic's prior falls with this power of its order


class TermGroup(NamedTuple):
    """Terms with one prior. A weight either drifts at random, or fades back to 0."""

    drivers: tuple[str, ...]
    habits: dict[str, int]  # each with its harmonic order
    doubt: ByKind  # the standard deviation of a weight at first
    drift: ByKind = _STEADY  # and of its change in a day
    fades_h: float = np.inf
    usual: float = 0.0  # the weight to begin with


_ALWAYS = {"always": 1}


def _on(days: str, orders: int) -> dict[str, int]:
    return {f"{days} {name}": order for name, order in (_ALWAYS | waves(orders)).items()}


_INERTIA = ("cold 0h", "cold 3h", "cold 12h", "cold 48h")
_BENDS = ("chill 6h", "chill 24h", "frost", "cold 240h")
_MILD = ("mild 0h", "mild 6h", "mild 48h")
_SUN = ("sun 0h", "sun 3h", "sun 24h")
_SKY = ("swing 0h", "swing 3h", "swing 12h", "warming")
_SIZE, _WORKDAYS = ("size",), dict.fromkeys(WORKDAYS, 1)
GROUPS = {
    "base": TermGroup(
        ("one",), _ALWAYS, (0.3, 0.37, 0.4, 0.4), (0.007, 0.003, 0.006, 0.05), usual=SUMMER_LOAD
    ),
    "inertia": TermGroup(
        _INERTIA, _ALWAYS, (0.25, 0.08, 0.2, 0.25), (0.003, 0.002, 0.003, 0.006), usual=0.25
    ),
    "gain": TermGroup(("heating",), _ALWAYS, (0.25, 0.15, 0.3, 0.4), (0.007, 0.004, 0.008, 0.05)),
    "bends": TermGroup(_BENDS, _ALWAYS, (0.15, 0.08, 0.12, 0.15), (0.003, 0.002, 0.003, 0.006)),
    "mild": TermGroup(_MILD, _ALWAYS, (0.05, 0.04, 0.05, 0.05), (0.002, 0.001, 0.002, 0.004)),
    "sun": TermGroup(_SUN, _ALWAYS, (0.12, 0.1, 0.2, 0.15), (0.004, 0.004, 0.006, 0.008)),
    "sky": TermGroup(_SKY, _ALWAYS, (0.08, 0.06, 0.06, 0.08), (0.006, 0.004, 0.003, 0.008)),
    "sky by day": TermGroup(
        ("swing 12h",), {"afternoon": 1}, (0.08, 0.06, 0.06, 0.08), (0.006, 0.004, 0.003, 0.008)
    ),
    "day": TermGroup(("one",), waves(12), (0.033, 0.25, 0.2, 0.2), (0.0013, 0.005, 0.004, 0.02)),
    "cold day": TermGroup(
        ("cold 24h",), waves(12), (0.06, 0.13, 0.15, 0.15), (0.003, 0.0075, 0.005, 0.02)
    ),
    "these days": TermGroup(_SIZE, waves(4), (0.022, 0.008, 0.015, 0.03), fades_h=48),
    "colder day": TermGroup(
        ("colder",), waves(2), (0.03, 0.02, 0.03, 0.03), (0.002, 0.002, 0.002, 0.004)
    ),
    "weekend": TermGroup(
        _SIZE, _on("weekend", 4), (0.025, 0.012, 0.25, 0.05), (0.001, 0.0007, 0.005, 0.002)
    ),
    "sunday": TermGroup(
        _SIZE, _on("sunday", 2), (0.012, 0.006, 0.1, 0.02), (0.0005, 0.0004, 0.002, 0.001)
    ),
    "holiday": TermGroup(_SIZE, {"holiday": 1}, (0.02, 0.02, 0.1, 0.02)),
    "workdays": TermGroup(_SIZE, _WORKDAYS, (0.007, 0.007, 0.08, 0.01)),
    "these hours": TermGroup(_SIZE, _ALWAYS, (0.04, 0.032, 0.06, 0.04), fades_h=1.8),
    "today": TermGroup(_SIZE, _ALWAYS, (0.035, 0.022, 0.04, 0.06), fades_h=28),
    "this week": TermGroup(_SIZE, _ALWAYS, (0.03, 0.012, 0.03, 0.06), fades_h=70),
}


class Terms:
    """The groups, term by term, for periods of one length."""

    def __init__(self, period_h: float) -> None:
        terms = [
            (group, DRIVERS.index(driver), HABITS.index(habit), order**-_FALL)
            for group in GROUPS.values()
            for driver in group.drivers
            for habit, order in group.habits.items()
        ]
        groups, drivers, habits, scale = zip(*terms, strict=True)
        self._drivers: Indices = np.array(drivers)
        self._habits: Indices = np.array(habits)
        self.usual = np.array([group.usual for group in groups])
        self.kept = np.exp(-period_h / np.array([group.fades_h for group in groups]))  # a period
        # Kinds by terms: variances at first, and what a period adds to them.
        self.prior = (np.transpose([group.doubt for group in groups]) * scale) ** 2
        drift = (np.transpose([group.drift for group in groups]) * scale) ** 2
        self.added = drift * period_h / 24 + self.prior * (1 - self.kept**2)

    def of(self, drivers: Array, habits: Array) -> Array:
        """Periods by terms."""
        return drivers.take(self._drivers, axis=1) * habits.take(self._habits, axis=1)
