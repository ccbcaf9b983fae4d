"""Our forecast and other models' forecasts as one, weighted by recent skill. Any unit will do.

    blend = Σ weight · forecast / Σ weight,    weight = (our squared errors / its squared errors)²

Our own weight is 1, and both sums are over the rows that the other model forecast. So an equal gets
half, and a model with twice our error a seventeenth. Weights that ignore how errors correlate are
hard to beat on short records (Bates and Granger 1969; Smith and Wallis 2009).
"""

from collections.abc import Sequence

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.forecasting.clock import DAY_S, Clock, Span
from agm_twin.forecasting.stages.intervals import MISSES
from agm_twin.forecasting.state import Learning

_MEMORY = Span(7 * DAY_S, 100, 700)  # in rows that were scored: fewer would chase single errors
_PROOF_ROWS = 4  # after so many, a model gets half the weight that its errors earn it
_MOST_WEIGHT = 1e4  # keeps the weight of a model without errors finite
_GAIN, _MOST_STRETCH = 0.03, 2.0  # the interval is steered as in `stages.intervals`, within bounds
_TINY = 1e-30


class Blend(Learning):
    """Blends `count` signals of ours with those of so many `others`.

    For each of the clock's rows call `learn`, and then `mix`. A forecast is its value, lower bound
    and upper bound, each as steps by signals.
    """

    stored = {"waiting": "_waiting", "sums": "_sums", "stretch": "_stretch"}

    def __init__(self, clock: Clock, count: int, others: int) -> None:
        self._clock, self._keep = clock, 1 - clock.rate(_MEMORY)
        # [(the blend's lower and upper bound, ours, each other model), place in the rings, signal]
        self._waiting = np.full((3 + others, clock.waiting, count), np.nan)
        # [(rows, our squared errors, its squared errors), other model, anchor, signal]
        self._sums = np.zeros((3, others, len(clock.anchors), count))
        self._stretch = np.ones((len(clock.anchors), count))

    def learn(self, measured: Array) -> None:
        """Take the clock's row, with NaN for what is not to be learned from."""
        errors = self._waiting[:, self._clock.ring] - measured
        self._waiting[:, self._clock.ring] = np.nan
        lower, upper, ours, theirs = errors[0], errors[1], errors[2], errors[3:]
        scored = np.isfinite(theirs + ours)
        latest = np.array(np.broadcast_arrays(1.0, ours**2, theirs**2))
        np.copyto(self._sums, self._keep * self._sums + latest, where=scored)
        surprise = (((lower > 0) | (upper < 0)) - MISSES) * scored.any(axis=0)
        stretch = self._stretch * np.exp(_GAIN * surprise)
        self._stretch = stretch.clip(1 / _MOST_STRETCH, _MOST_STRETCH)

    def weights(self) -> Array:
        """[other model, step, signal], against a weight of 1 for our own forecast."""
        rows, ours, theirs = self._sums
        skill = np.minimum((ours + _TINY) / (theirs + _TINY), _MOST_WEIGHT**0.5) ** 2
        return self._clock.spread @ (skill * rows / (rows + _PROOF_ROWS))

    def mix(
        self, ours: Sequence[Array], theirs: Sequence[Sequence[Array] | None], issued: bool = True
    ) -> Array:
        """The blended forecast. Where no other model has a value, it is ours.

        A model may give None, NaN for any value, or NaN for its bounds alone. What is `issued`
        will be learned from.
        """
        own = np.array(ours)
        others = np.array([np.full_like(own, np.nan) if each is None else each for each in theirs])
        # Against ours: each model's value, and how far its bounds reach from that.
        value, reach = others[:, 0] - own[0], others[:, 1:] - others[:, :1] - (own[1:] - own[0])
        weights = np.where(np.isfinite(value), self.weights(), 0)
        shares = weights / (1 + weights.sum(axis=0))
        blend = own + (shares * np.nan_to_num(value)).sum(axis=0)
        blend[1:] += (shares[:, None] * np.nan_to_num(reach)).sum(axis=0)
        stretch = (self._clock.spread @ self._stretch - 1) * weights.any(axis=0)
        blend[1:] += stretch * (blend[1:] - blend[0])
        if issued:
            waiting = np.concatenate([blend[1:], own[:1], others[:, 0]])
            self._waiting[:, self._clock.ring] = waiting[:, self._clock.anchor_rows]
        return blend
