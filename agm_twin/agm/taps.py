"""The aggregate model at constant flow: each output is a weighted sum of earlier inputs."""

from dataclasses import dataclass, replace

import numpy as np

from agm_twin.core.arrays import Array, Indices, Mask

MOST_TAPS = 100_000_000  # sources times loads times lags: 800 MB a mapping


@dataclass(frozen=True)
class Evidence:
    """How well the data pinned down a fit of the paper's form. Margins span 90 % either way."""

    delay_margin_s: Array  # loads by sources; NaN where the data says nothing
    loss_margin: Array  # one a load
    identified: Mask  # loads by sources
    notes: list[list[str]]  # loads by sources


@dataclass(frozen=True)
class Taps:
    """The supply and return mappings, equations (5a) and (5b) of Lu et al.

    An output's taps and its ambient share sum to 1. A source whose return is not modelled has
    NaN for its ambient share.
    """

    supply: Array  # loads by sources by lags
    supply_ambient: Array
    supply_offset_k: Array
    back: Array  # sources by loads by lags
    back_ambient: Array
    back_offset_k: Array
    # How the ambient share is spread over lags (outputs by lags, rows sum to 1). None: all at 0.
    supply_ambient_spread: Array | None = None
    back_ambient_spread: Array | None = None

    def predict(
        self, source_supply_c: Array, load_return_c: Array, ambient_c: Array
    ) -> tuple[Array, Array]:
        """The loads' supply and the sources' return temperatures, row by row.

        Before the first row the inputs are taken as steady at that row's values. An output is
        NaN exactly where an input that it has a tap on is NaN.
        """
        supply_c = _mixed(self.supply, source_supply_c)
        supply_c += _ambient_part(self.supply_ambient, self.supply_ambient_spread, ambient_c)
        return_c = _mixed(self.back, load_return_c)
        return_c += _ambient_part(self.back_ambient, self.back_ambient_spread, ambient_c)
        return supply_c + self.supply_offset_k, return_c + self.back_offset_k

    def truncated(self, order: int) -> "Taps":
        """At most `order` adjacent taps for each pair. The others join the nearest one kept."""
        return replace(self, supply=_folded(self.supply, order), back=_folded(self.back, order))


def lagged(values: Array, lags: Indices) -> Array:
    """Lags by rows: `values` that many rows earlier, with the first value held before the start."""
    longest = int(lags.max(initial=0))
    padded = np.concatenate([np.full(longest, values[0]), values])
    return np.lib.stride_tricks.sliding_window_view(padded, len(values))[longest - lags]


def delayed(values: Array, taps: Array) -> Array:
    """`values` through one line of taps, with the first value held before the start."""
    lags = np.flatnonzero(taps)
    if not len(lags) or not values.any():
        return np.zeros(len(values))
    first, last = lags[0], lags[-1]
    padded = np.concatenate([np.full(last, values[0]), values])[: len(values) + last - first]
    used = taps[first : last + 1]
    missing = np.isnan(padded)
    if not missing.any():
        return np.convolve(padded, used, "valid")
    result = np.convolve(np.where(missing, 0.0, padded), used, "valid")
    result[np.convolve(missing, np.abs(used), "valid") > 0] = np.nan
    return result


def mean_lag(taps: Array) -> Array:
    """The centre of each line of taps along the last axis; NaN for a line of zeros."""
    total = taps.sum(axis=-1)
    return taps @ np.arange(taps.shape[-1]) / np.where(total > 0, total, np.nan)


def shares(taps: Array) -> Array:
    """Outputs by inputs: each input's part of all the taps of an output."""
    each = taps.sum(axis=2)
    total = each.sum(axis=1, keepdims=True)
    return each / np.where(total > 0, total, 1.0)


def heaviest_window(taps: Array, order: int) -> Indices:
    """For each line along the last axis, the first of the `order` adjacent taps that weigh most."""
    order = min(order, taps.shape[-1])
    running = taps.cumsum(axis=-1)
    sums = running[..., order - 1 :].copy()
    sums[..., 1:] -= running[..., :-order]
    return np.asarray(sums.argmax(axis=-1))


def _mixed(taps: Array, inputs: Array) -> Array:
    result = np.zeros((len(taps), len(inputs)))
    for output, column in zip(*np.nonzero(taps.any(axis=2)), strict=True):
        result[output] += delayed(inputs[:, column], taps[output, column])
    return result.T


def _ambient_part(share: Array, spread: Array | None, ambient_c: Array) -> Array:
    if spread is None:
        return np.where(share == 0, 0.0, ambient_c[:, None] * share)
    return _mixed((spread * share[:, None])[:, None, :], ambient_c[:, None])


def _folded(taps: Array, order: int) -> Array:
    first = heaviest_window(taps, order)[..., None]
    target = np.clip(np.arange(taps.shape[2]), first, first + order - 1)
    outputs, inputs = np.arange(len(taps))[:, None, None], np.arange(taps.shape[1])[:, None]
    result = np.zeros_like(taps)
    np.add.at(result, (outputs, inputs, target), taps)
    return result
