"""What the priors and the meters say together, where the model is taken as linear.

Priors have heavy tails: each parameter is sound, with a narrow normal prior, or with a small
probability faulty, with a wide one (a spike and a slab; George and McCulloch, 1993). So one large
departure is preferred to many small ones, and is not shrunk.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import log_ndtr, logsumexp

from agm_twin.core.arrays import Array, Indices, Mask

_MOST_SUSPECTS = 400  # whose odds are worked out, of those that depart furthest
_MOST_FAULTS = 100
_LEAST_LOG_ODDS = -1.0  # below even, since rivals that cannot be told apart share the odds
_SWAP_ROUNDS = 2


@dataclass(frozen=True)
class Priors:
    """By parameter. All are centred on 0."""

    sound_sd: Array
    faulty_sd: Array  # NaN for one that cannot be faulty
    log_odds: Array  # of being faulty
    only_up: Mask  # a fault can only raise it


class Departure(NamedTuple):
    """Something that sound parameters do not explain, and rivals that would, likeliest first."""

    parameters: Indices
    probability: Array  # that it is this one. The rest is the chance that it is none
    value: Array  # if it is this one
    sd: Array


class SparsePosterior:
    """The normal distribution with this precision matrix, and with `pull` = precision @ mean."""

    def __init__(self, information: sparse.csr_array, pull: Array, prior_sd: Array) -> None:
        # In units of the priors, and the loosely coupled first, which on a tree fills nothing in.
        self._order = np.argsort(np.diff(information.indptr), kind="stable")
        self._scale = prior_sd[self._order, None]
        scale = sparse.diags_array(prior_sd)
        precision = sparse.csr_array(scale @ information @ scale + sparse.eye_array(len(pull)))
        self._factors = splu(
            sparse.csc_array(precision[self._order][:, self._order]),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self.mean = self.solve(pull[:, None])[:, 0]

    def solve(self, columns: Array) -> Array:
        """The covariance matrix times these columns."""
        return self._restored(self._factors.solve(self._scale * columns[self._order]))

    def draws(self, count: int) -> Array:
        """Parameters by `count` random departures from the mean, the same at every call."""
        factors = self._factors
        noise = np.random.default_rng(0).standard_normal((len(self.mean), count))
        noise /= noise.std(axis=1, keepdims=True)
        # With precision = L D L', the vector L sqrt(D) noise has the precision as its covariance.
        spread = factors.L @ (np.sqrt(np.abs(factors.U.diagonal()))[:, None] * noise)
        return self._restored(factors.solve(spread[factors.perm_r]))

    def _restored(self, columns: Array) -> Array:
        found = np.empty(columns.shape)
        found[self._order] = self._scale * columns
        return found


def departures(all_sound: SparsePosterior, priors: Priors) -> list[Departure]:
    """The faults that the data asks for, taken one by one while the odds favour another."""
    open_to_fault = np.flatnonzero(np.isfinite(priors.faulty_sd))
    distance = np.abs(all_sound.mean / priors.sound_sd)[open_to_fault]
    suspects = open_to_fault[np.argsort(-distance, kind="stable")[:_MOST_SUSPECTS]]
    picks = np.zeros((len(all_sound.mean), len(suspects)))
    picks[suspects, np.arange(len(suspects))] = 1
    search = _Search(suspects, all_sound.mean[suspects], all_sound.solve(picks)[suspects], priors)
    chosen: list[int] = []
    while len(chosen) < _MOST_FAULTS:
        log_odds = search.log_odds()
        if log_odds.max(initial=-np.inf) < _LEAST_LOG_ODDS:
            break
        chosen.append(int(log_odds.argmax()))
        search.switch(chosen[-1])
    found: list[Departure] = []
    # An early choice may look different beside the later ones, so each is made again.
    for _ in range(_SWAP_ROUNDS):
        found, earlier, chosen = [], chosen, []
        for suspect in earlier:
            search.switch(suspect)
            if (log_odds := search.log_odds()).max() < _LEAST_LOG_ODDS:
                continue
            chosen.append(int(log_odds.argmax()))
            found.append(search.take(chosen[-1]))
    return found


class _Search:
    """The suspects' joint distribution, as one after another is given its wide prior."""

    def __init__(self, suspects: Indices, mean: Array, covariance: Array, priors: Priors) -> None:
        self._suspects, self._mean, self._covariance = suspects, mean, covariance
        sound_sd, faulty_sd = priors.sound_sd[suspects], priors.faulty_sd[suspects]
        self._widening = faulty_sd**-2 - sound_sd**-2  # of the prior's precision
        self._prior_log_odds = priors.log_odds[suspects]
        self._log_narrowness = np.log(sound_sd / faulty_sd)
        self._only_up = priors.only_up[suspects]
        self._faulty = np.zeros(len(suspects), bool)

    def _if_faulty(self) -> tuple[Array, Array, Array]:
        """Each one's mean and standard deviation, and the factor by which its variance grows."""
        variance = np.maximum(self._covariance.diagonal(), 1e-300)
        growth = 1 / np.maximum(1 + self._widening * variance, 1e-12)
        return growth * self._mean, np.sqrt(growth * variance), growth

    def log_odds(self) -> Array:
        """That each is faulty too: the prior odds times the ratio of marginal likelihoods."""
        value, sd, growth = self._if_faulty()
        factor = self._log_narrowness + (np.log(growth) - self._widening * self._mean * value) / 2
        factor += np.where(self._only_up, np.log(2) + log_ndtr(value / sd), 0.0)
        return np.where(self._faulty, -np.inf, self._prior_log_odds + factor)

    def switch(self, suspect: int) -> None:
        """From sound to faulty or back, by the formula of Sherman and Morrison."""
        change = self._widening[suspect] * (-1 if self._faulty[suspect] else 1)
        column = self._covariance[:, suspect].copy()
        gain = change / max(1 + change * column[suspect], 1e-12)
        self._mean = self._mean - gain * self._mean[suspect] * column
        self._covariance -= gain * np.outer(column, column)
        self._faulty[suspect] ^= True

    def take(self, suspect: int) -> Departure:
        """Make one faulty. Its rivals are those that thereby lose most of their evidence."""
        before, (value, sd, _) = self.log_odds(), self._if_faulty()
        self.switch(suspect)
        open_before = np.flatnonzero(before > self._prior_log_odds)
        evidence, left = (
            (log_odds - self._prior_log_odds)[open_before] for log_odds in (before, self.log_odds())
        )
        rivals = np.union1d(open_before[left < evidence / 2], [suspect])
        rivals = rivals[np.argsort(-before[rivals], kind="stable")]
        probability = np.exp(before[rivals] - logsumexp([0.0, *before[rivals]]))
        return Departure(self._suspects[rivals], probability, value[rivals], sd[rivals])
