"""What no real network does, and set-points that were not met, each with place and time."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from agm_twin.core.arrays import Array, State
from agm_twin.core.state import Stateful
from agm_twin.core.water import Water
from agm_twin.core.wording import listed
from agm_twin.network.checks import components
from agm_twin.network.graph import Network
from agm_twin.network.hydraulics import gauge_pressures

MOST_M_S = 4.0  # the largest mains are designed for up to 3.5
MOST_HEAD_KPA = 1600.0  # between supply and return: the whole rating of a PN 16 network
MOST_KPA = 2500.0  # PN 25, the rating of usual pipes and valves
HOTTEST_C = 200.0
HOTTEST_AMBIENT_C = 60.0
MOST_PAPER_LOSS = 2.0  # as a multiple of the exact one
MISSED_SHARE = 0.01  # of a set-point
_MOST_PLACES = 1000  # that are remembered, for each kind

# What is wrong at {place} with its worst {value}, and what to do about it.
_KINDS = {
    "kelvin": ("The water at {place} is at {value:.0f} °C", "Is a temperature given in kelvin?"),
    "ambient": ("{place} is {value:.0f} °C", "Is it given in kelvin or °F?"),
    "vacuum": (
        "Vacuum at {place}: a gauge pressure of {value:,.0f} kPa",
        "Raise static_kpa, or check elevation_m.",
    ),
    "boiling": ("The water at {place} boils, at {value:.0f} °C", "Raise static_kpa, or cool it."),
    "ice": ("The water at {place} turns to ice, at {value:.1f} °C", "The model lets it flow on."),
    "speed": ("The water in pipe {place} runs at {value:.1f} m/s", "Check its diameter and flow."),
    "head": (
        "The pump head at {place} is {value:,.0f} kPa",
        "Check the diameters, or give the pump its pump_head_kpa.",
    ),
    "pressure": ("The pressure at {place} is {value:,.0f} kPa", "Usual pipes bear 2,500 kPa."),
    "differential": (
        "The pumps leave a differential pressure of only {value:,.0f} kPa at {place}",
        "Substations that need more go short.",
    ),
    "heating": (
        "The load {place} heats the network with {value:,.3g} kW",
        "Its return_c is above its supply. If that is meant, give it a negative heat_kw.",
    ),
    "unmet": (
        "The load {place} leaves {value:,.4g} kW unmet",
        "It gets too little water, or its supply is too near its return_c or min_return_c.",
    ),
    "flow_kg_s": ("The flow of {place} misses its set-point by {value:,.3g} kg/s", ""),
    "heat_kw": ("The heat of {place} misses its set-point by {value:,.4g} kW", ""),
    "differential_kpa": (
        "The differential at {place} misses its set-point by {value:,.0f} kPa",
        "",
    ),
    "supply_c": (
        "The supply of {place} is {value:.1f} K below its set-point",
        "Its units cannot give enough heat.",
    ),
    "stopped": (
        "The plant {place} stands still",
        "Its units are tripped or below their min_load, or no flow is left for it.",
    ),
    "clipped": (
        "The supply set-point of {place} is clipped to {value:g} °C",
        "That is the plant's min_supply_c or max_supply_c.",
    ),
    "unseen_low": (
        "The network's flow is below any that its model was fitted to, with {value:,.3g} kg/s",
        "Delays and losses are then extrapolated: see network.seen_flow_kg_s.",
    ),
    "unseen_high": (
        "The network's flow is above any that its model was fitted to, with {value:,.3g} kg/s",
        "Delays and losses are then extrapolated: see network.seen_flow_kg_s.",
    ),
    "booster": (
        "The booster in {place} gives {value:,.0f} kPa less than its curve",
        "At full speed it would drive water round a loop.",
    ),
    "paper": (
        "The paper's method loses {value:.1f} times the heat of the exact one, most in {place}",
        'It cools water for half a step too long: take a shorter step, or the method "exact".',
    ),
}


class Watch(Stateful):
    """Looks at a run's rows as they come. Each array has a row for each, from row `first` on."""

    stored = {"found": "_found"}

    def __init__(
        self, network: Network, water: Water, static_kpa: float, holders: Iterable[int]
    ) -> None:
        """`holders` are sources. The first in each connected part holds `static_kpa`."""
        self._network, self._water, self._static_kpa = network, water, static_kpa
        part = components(len(network.node_ids), network.pipe_from, network.pipe_to)
        known = not np.isnan(network.elevation_m).any()
        elevation_m = network.elevation_m if known else np.zeros(len(part))
        datum_m = elevation_m[np.unique(part, return_index=True)[1]]
        for node in network.source_nodes[list(holders)[::-1]]:
            datum_m[part[node]] = elevation_m[node]
        self._height_m = elevation_m - datum_m[part]
        self._kg_per_m = network.volume_m3 / network.length_m * water.density_kg_m3
        self._found: State = {}

    def gauges_kpa(self, supply_drop_kpa: Array, differential_kpa: Array) -> tuple[Array, Array]:
        """The supply and the return pressure at each node."""
        return gauge_pressures(
            supply_drop_kpa, differential_kpa, self._height_m, self._static_kpa, self._water
        )

    def see_water(self, first: int, sides_c: Sequence[Array], sides_kpa: Sequence[Array]) -> None:
        """The nodes' temperatures and pressures, each of the supply and the return."""
        nodes = self._network.node_ids
        hottest_c, coldest_c = np.maximum(*sides_c), np.minimum(*sides_c)
        highest_kpa, lowest_kpa = np.maximum(*sides_kpa), np.minimum(*sides_kpa)
        self.note("kelvin", first, nodes, hottest_c, hottest_c - HOTTEST_C)
        self.note("ice", first, nodes, coldest_c, -coldest_c - 1e-9)
        self.note("vacuum", first, nodes, lowest_kpa, -lowest_kpa - 1e-9)
        self.note("pressure", first, nodes, highest_kpa, highest_kpa - MOST_KPA)
        if hottest_c.max() > 100 or lowest_kpa.min() < 0:
            lacking_kpa = boiling_kpa(np.array(sides_c)) - sides_kpa
            boiling_c = np.where(lacking_kpa > 0, sides_c, -np.inf).max(axis=0)
            self.note("boiling", first, nodes, boiling_c, lacking_kpa.max(axis=0))

    def see_flows(
        self, first: int, pipe_kg_s: Array, differential_kpa: Array, needed_kpa: Array | float
    ) -> None:
        """`needed_kpa` is the least differential that each load should have."""
        network, speed_m_s = self._network, np.abs(pipe_kg_s) / self._kg_per_m
        head_kpa = differential_kpa[:, network.source_nodes]
        load_kpa = differential_kpa[:, network.load_nodes]
        self.note("speed", first, network.pipe_ids, speed_m_s, speed_m_s - MOST_M_S)
        self.note("head", first, network.source_ids, head_kpa, head_kpa - MOST_HEAD_KPA)
        lacking_kpa = np.where(load_kpa != 0, (1 - MISSED_SHARE) * needed_kpa - load_kpa, 0)
        self.note("differential", first, network.load_ids, load_kpa, lacking_kpa)

    def see_paper_step(self, first: int, pipe_kg_s: Array, step_s: float) -> None:
        """Compare the two methods' steady losses, at one temperature in all pipes."""
        network, flow_kg_s = self._network, np.maximum(np.abs(pipe_kg_s), 1e-30)
        cooling_kg_s = network.loss_w_per_m_k * network.length_m / self._water.heat_capacity_j_kg_k
        half_step = step_s / 2 * cooling_kg_s / (self._kg_per_m * network.length_m)
        exact = -flow_kg_s * np.expm1(-cooling_kg_s / flow_kg_s)
        paper = -flow_kg_s * np.expm1(-cooling_kg_s / flow_kg_s - half_step)
        times = paper.sum(axis=1, keepdims=True) / (exact.sum(axis=1, keepdims=True) + 1e-12)
        times = times * (paper - exact == (paper - exact).max(axis=1, keepdims=True))
        self.note("paper", first, network.pipe_ids, times, times - MOST_PAPER_LOSS)

    def see_setpoints(
        self, kind: str, first: int, places: Sequence[str], wanted: Array, got: Array
    ) -> None:
        """`wanted` is NaN where there is no set-point."""
        missed = np.abs(wanted - got)
        self.note(kind, first, places, missed, missed - MISSED_SHARE * np.abs(wanted) - 1e-9)

    def note(self, kind: str, first: int, places: Sequence[str], values: Array, by: Array) -> None:
        """Remember the rows and places in which `by` is above 0, and the value where it is most."""
        wrong = by > 0
        if not wrong.any():
            return
        rows = np.flatnonzero(wrong.any(axis=1))
        row, place = np.unravel_index(np.where(wrong, by, 0).argmax(), by.shape)
        fresh = {"first": first + int(rows[0]), "rows": 0, "by": 0.0, "places": []}
        found = self._found.setdefault(kind, fresh)
        found["rows"] += len(rows)
        named = (places[i] for i in np.flatnonzero(wrong.any(axis=0)).tolist())
        found["places"] = list(dict.fromkeys([*found["places"], *named]))[:_MOST_PLACES]
        if by[row, place] > found["by"] * (1 + 1e-9):  # of equals, the first
            found.update(by=float(by[row, place]), value=float(values[row, place]))
            found.update(row=first + int(row), place=places[int(place)])

    def warnings(self, time_of: Callable[[int], str]) -> dict[str, int]:
        """A few sentences on each kind, and its count of rows. `time_of` words a row's time."""
        said = {}
        for kind, (what, advice) in _KINDS.items():
            if found := self._found.get(kind):
                text = what.format(place=repr(found["place"]), value=found["value"])
                text += f" at {time_of(found['row'])}."
                if found["rows"] > 1:
                    text += (
                        f" This happens in {found['rows']:,} rows, from {time_of(found['first'])}."
                    )
                if others := [repr(one) for one in found["places"] if one != found["place"]]:
                    text += f" It also concerns {listed(others, 3, prose=True)}."
                said[f"{text} {advice}".rstrip()] = found["rows"]
        return said


def boiling_kpa(temperature_c: Array) -> Array:
    """The gauge pressure below which water boils, by Antoine's equation for 99 to 374 °C."""
    return 0.133322 * 10 ** (8.14019 - 1810.94 / (244.485 + np.maximum(temperature_c, 0))) - 101.325
