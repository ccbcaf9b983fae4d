"""What a fit may change, what is expected of it beforehand, and the network that results.

A pipe's loss is its drawn one times exp(level + kind) (1 + own): a factor for the whole network,
one for the pipes of its size, and its own departure. Volumes and roughness are built likewise. So
a pipe that no meter sees follows its like, and nothing moves without cause.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from agm_twin.calibration.metered import MeteredNetwork
from agm_twin.calibration.observations import Observations
from agm_twin.calibration.posterior import Priors
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.water import WATER
from agm_twin.network.graph import Network


@dataclass(frozen=True)
class Family:
    """Parameters with one prior. The scatter of the sound ones is learned, within `learned`."""

    sd: float
    faulty_sd: float = np.nan
    only_up: bool = False
    learned: tuple[float, float] | None = None
    lowest: float = -np.inf
    longest_step: float = np.inf  # over which the model is near enough to linear
    uneven: bool = True  # its effect may change abruptly, as when a flow turns round


FAMILIES = {
    "loss_level": Family(0.7, longest_step=0.7, uneven=False),
    "loss_kind": Family(0.1, longest_step=0.7, uneven=False),
    # Soaked foam conducts several times as much as dry foam.
    "loss": Family(0.2, 3.0, only_up=True, learned=(0.08, 0.35), lowest=-0.8, uneven=False),
    "volume_level": Family(0.2, longest_step=0.4),
    "volume_kind": Family(0.1, longest_step=0.4),
    # The next size of pipe holds about 60 % more.
    "volume": Family(0.2, 0.8, learned=(0.05, 0.4), longest_step=0.6),
    "wall": Family(0.7, lowest=0.0),  # in usual steel walls, for the pipes that are drawn without
    # Of the drawn walls. Fittings, the foam beside the steel and a sensor's pocket hold heat too.
    "wall_level": Family(0.7, longest_step=0.7),
    "roughness_level": Family(1.2, longest_step=1.0),
    "roughness": Family(0.5, 2.0, longest_step=1.0),
    # In K. A Pt100 of class B may be 0.7 K off at 80 °C (IEC 60751), and most are far closer.
    "offset": Family(0.4, 3.0, learned=(0.1, 0.7), uneven=False),
    "gauge_offset": Family(1.0, uneven=False),  # in each gauge's own `offset_sd_kpa`
    "size": Family(0.6, longest_step=0.7),  # the logarithm of an unmetered load's flow
    # Bypasses count in the flow of a median load.
    "bypass_level": Family(0.05, lowest=0.0),
    "bypass": Family(0.03, 0.5, only_up=True, lowest=0.0),
    "end_bypass": Family(0.15, lowest=0.0),
}
_FAULTS_EXPECTED = 0.3  # in each family, whatever the network's size
_KIND_WIDTH = 0.2  # of the logarithm of the diameter: about one nominal size
_LEAST_SURPLUS = 0.003  # of the flow: less shows no bypass
_PRIOR_WORTH = 4  # the parameters that a family's usual scatter counts for, beside the learned one
_WALL_MUST_GAIN = 0.03  # of the misfit, for walls e times as heavy as drawn
_STEEL_J_M3_K = 3.6e6
_LIMITS = {"diameter_m": (1e-3, 3), "loss_w_per_m_k": (0, 1e4), "roughness_mm": (0, 100)}


class Parameters:
    """The layout of one fit's vector `x`, which is 0 for the network as drawn."""

    def __init__(self, drawn: MeteredNetwork, observations: Observations) -> None:
        self.drawn, network, balance = drawn, drawn.network, drawn.balance
        self.sensor_nodes = network.source_ids + observations.nodes
        self.gauge_sd_kpa = np.array([gauge.offset_sd_kpa for gauge in observations.gauges])
        size = np.round(np.log(network.diameter_m) / _KIND_WIDTH)
        self._kind = np.unique(size, return_inverse=True)[1]
        # Steel service pipes have walls of about 2.5 mm and a hundredth of their bore (EN 253).
        steel_m2 = np.pi * network.diameter_m * (0.0025 + 0.01 * network.diameter_m)
        self._usual_wall_j_per_m_k = _STEEL_J_M3_K * steel_m2 * (network.wall_j_per_m_k == 0)
        drawing = ~balance.is_source & (balance.typical_kg_s > 0)
        self.bypass_unit_kg_s = np.median(balance.typical_kg_s[drawing]) if drawing.any() else 0.0
        fed_kg_s = np.bincount(balance.part, balance.typical_kg_s * balance.is_source)
        spare = (balance.surplus_kg_s > _LEAST_SURPLUS * fed_kg_s)[balance.part]
        open_to_bypass = spare & balance.metered & ~balance.is_source
        houses, street_ends = (
            np.flatnonzero(open_to_bypass & kind) for kind in (drawing, ~drawing)
        )
        self.bypassed = np.concatenate([houses, street_ends])
        pipes, gauged = len(size), bool(observations.gauges)
        counts = dict.fromkeys(FAMILIES, 1) | {
            **dict.fromkeys(("loss_kind", "volume_kind"), int(self._kind.max()) + 1),
            **dict.fromkeys(("loss", "volume"), pipes),
            "roughness": pipes * gauged,
            "roughness_level": int(gauged),
            "offset": len(self.sensor_nodes),
            "gauge_offset": len(observations.gauges),
            "size": int(balance.hidden.sum()),
            "bypass": len(houses),
            "end_bypass": len(street_ends),
        }
        self._counts = list(counts.values())
        ends = np.cumsum(self._counts).tolist()
        self.at = {
            name: slice(end - counts[name], end) for name, end in zip(counts, ends, strict=True)
        }
        self.count = ends[-1]

    def each(self, trait: str) -> Array:
        """A trait of the families, for every parameter."""
        return np.repeat([getattr(family, trait) for family in FAMILIES.values()], self._counts)

    def priors(self) -> Priors:
        # With few members, a fault in each is still no likelier than one in thirty.
        share = _FAULTS_EXPECTED / np.maximum(np.repeat(self._counts, self._counts), 10)
        only_up = self.each("only_up").astype(bool)
        return Priors(self.each("sd"), self.each("faulty_sd"), np.log(share), only_up)

    def relearned(self, priors: Priors, mean: Array, variance: Array, faulty: Mask) -> Priors:
        """With each family's scatter as its sound members show it (MacKay, 1992, equation 4.9)."""
        sound_sd = priors.sound_sd.copy()
        told = np.where(faulty, 0.0, 1 - variance / sound_sd**2)
        squares = np.where(faulty, 0.0, mean**2)
        for name, family in FAMILIES.items():
            if family.learned:
                at = self.at[name]
                total = squares[at].sum() + _PRIOR_WORTH * family.sd**2
                sd = np.sqrt(total / (max(told[at].sum(), 0) + _PRIOR_WORTH))
                sound_sd[at] = np.clip(sd, *family.learned)
        return replace(priors, sound_sd=sound_sd)

    def wary_of_walls(self, priors: Priors, misfit: float) -> Priors:
        """With a prior on the drawn walls that narrows as the readings grow in number.

        A heavier wall also smooths away the noise of the source's sensor. That gain is small but
        grows with the data, and a fixed prior would let it turn water into wall.
        """
        sound_sd = priors.sound_sd.copy()
        precision = max(FAMILIES["wall_level"].sd ** -2, _WALL_MUST_GAIN * misfit)
        sound_sd[self.at["wall_level"]] = precision**-0.5
        return replace(priors, sound_sd=sound_sd)

    def picks(self, name: str) -> sparse.csr_array:
        """The matrix that takes one family out of `x`."""
        return sparse.eye_array(self.count, format="csr")[self.at[name]]

    def log_factors(self, quantity: str, x: Array) -> sparse.csr_array:
        """Pipes by parameters: the derivative of the logarithm of loss, volume or roughness."""
        own, pipes = self.picks(quantity), len(self._kind)
        if not own.shape[0]:
            return sparse.csr_array((pipes, self.count))
        if quantity == "loss":
            own = sparse.diags_array(1 / (1 + x[self.at["loss"]])) @ own
        found = own + self.picks(f"{quantity}_level")[np.zeros(pipes, np.int64)]
        if quantity != "roughness":
            found += self.picks(f"{quantity}_kind")[self._kind]
        return sparse.csr_array(found)

    def moved(self, x: Array, change: Array) -> Array:
        """`x` after a step. Temperatures are near linear in the losses, so these move linearly."""
        longest, level, own = self.each("longest_step"), self.at["loss_level"], self.at["loss"]
        change = np.clip(change, -longest, longest)
        growth = 1 + self.log_factors("loss", x) @ change
        change[level], change[own] = np.log1p(change[level]), 0.0
        found = x + change
        found[own] = (1 + x[own]) * growth / np.exp(self.log_factors("loss", x) @ change) - 1
        return np.maximum(found, self.each("lowest"))

    def bypasses(self) -> sparse.csr_array:
        """`bypassed` by parameters: the flow in kg/s."""
        own = self.picks("bypass")
        houses = own + self.picks("bypass_level")[np.zeros(own.shape[0], np.int64)]
        both = sparse.vstack([houses, self.picks("end_bypass")], format="csr")
        return self.bypass_unit_kg_s * both

    def wall_derivatives_kg(self, network: Network) -> Array:
        """Of each wall of a fitted network, in kg of water: by `wall`, and by `wall_level`."""
        drawn_j_per_m_k = network.wall_j_per_m_k * (self._usual_wall_j_per_m_k == 0)
        per_j_per_m_k = network.length_m / WATER.heat_capacity_j_kg_k
        return np.array([self._usual_wall_j_per_m_k, drawn_j_per_m_k]) * per_j_per_m_k

    def gauge_offsets_kpa(self, x: Array) -> Array:
        return x[self.at["gauge_offset"]] * self.gauge_sd_kpa

    def network_at(self, x: Array) -> MeteredNetwork:
        network, balance = self.drawn.network, self.drawn.balance
        shared = x.copy()
        shared[self.at["loss"]] = 0
        loss, volume, roughness = (
            np.exp(self.log_factors(name, shared) @ shared)
            for name in ("loss", "volume", "roughness")
        )
        nodes, pipes = network.to_tables()
        pipes["loss_w_per_m_k"] = network.loss_w_per_m_k * loss * (1 + x[self.at["loss"]])
        pipes["diameter_m"] = network.diameter_m * np.sqrt(volume)
        pipes["roughness_mm"] = network.roughness_mm * roughness
        added_j_per_m_k = x[self.at["wall"]] * self._usual_wall_j_per_m_k
        drawn_j_per_m_k = np.exp(x[self.at["wall_level"]]) * network.wall_j_per_m_k
        pipes["wall_j_per_m_k"] = drawn_j_per_m_k + added_j_per_m_k
        for column, limits in _LIMITS.items():
            pipes[column] = pipes[column].clip(*limits)
        bypass_kg_s = np.zeros(len(balance.part))
        bypass_kg_s[self.bypassed] = self.bypasses() @ x
        return MeteredNetwork(
            Network.from_tables(nodes, pipes),
            balance.resized(np.exp(x[self.at["size"]]), bypass_kg_s),
            dict(zip(self.sensor_nodes, x[self.at["offset"]].tolist(), strict=True)),
        )
