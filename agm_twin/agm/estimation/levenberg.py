"""Levenberg-Marquardt with bounds, priors and Huber's loss, for many loads at once."""

import numpy as np

from agm_twin.agm import plug_kernel as kernel
from agm_twin.agm.flow_form import LEAST_ROWS, Drive
from agm_twin.core.arrays import Array, Mask

UNEXPLAINED = 0.8  # a model that leaves this share of the variance has found nothing
_MOST_DELAY_S = 12 * 3600
_MOST_LAG_S = 2 * 3600
_HUBER = 2.0
_LEAST_SCALE_K = 1e-3
_LEAST_SHARE = 1e-4
_ROWS_PER_SAMPLE = 3.0  # errors persist, so this many rows count as one
_NUDGE_ROWS, _SMOOTHING_ROWS = 0.01, 0.3  # the steps of a derivative by a delay
_SETTLING_STEPS, _HALVED_AFTER = 40, 3  # steps that did not shrink would swing about a kink
_SETTLED_GAIN, _KINK = 1e-4, 10.0  # in the log of the posterior: nothing, and a deep kink
_SERVICE, _SERVICE_LOSS, _LAG, _OFFSET = range(4)


class ParameterLayout:
    """Where each of a load's parameters sits in its vector, with its bounds and its prior."""

    def __init__(self, sources: int, step_s: float, rows: int) -> None:
        self.sources = sources
        self.trunk = 4 + np.arange(sources)
        self.loss = self.trunk + sources
        self.share = self.loss + sources if sources > 1 else np.arange(0)
        self.longest = min(max(_MOST_DELAY_S / step_s, 24), rows / 2)
        hour = max(3600 / step_s, 1)
        most_lag = min(max(_MOST_LAG_S / step_s, 2), self.longest)
        far = max(2 * _MOST_DELAY_S / step_s, 48)
        table = [  # lowest, highest, expected, its uncertainty, the step of a derivative
            (LEAST_ROWS, far, 0.1 * hour, 1.0 * hour, _NUDGE_ROWS),
            (0, 1, 0.005, 0.05, 1e-5),
            (0, most_lag, 0.05 * hour, 0.25 * hour, _NUDGE_ROWS),
            (-30, 30, 0, 1.5, 1e-3),
            *[(LEAST_ROWS, far, 0.5 * hour, 3.0 * hour, _NUDGE_ROWS)] * sources,
            *[(0, 1, 0.01, 0.1, 1e-5)] * sources,
            *[(_LEAST_SHARE, 1, 1 / sources, 0.5, 1e-4)] * len(self.share),
        ]
        self.lowest, self.highest, self.expected, self.spread, self.nudge = np.array(table).T

    def packed(self, paths: Array, offset_k: Array) -> Array:
        own = paths[:, 0, [kernel.SERVICE, kernel.SERVICE_LOSS, kernel.LAG]]
        columns = [kernel.TRUNK, kernel.TRUNK_LOSS, kernel.WEIGHT][: 2 + (self.sources > 1)]
        return np.hstack([own, offset_k[:, None], *(paths[..., column] for column in columns)])

    def paths(self, x: Array) -> Array:
        paths = np.ones((len(x), self.sources, 6))
        paths[..., kernel.TRUNK], paths[..., kernel.TRUNK_LOSS] = x[:, self.trunk], x[:, self.loss]
        paths[..., [kernel.SERVICE, kernel.SERVICE_LOSS, kernel.LAG]] = x[:, None, :_OFFSET]
        if self.sources > 1:
            paths[..., kernel.WEIGHT] = x[:, self.share] / x[:, self.share].sum(axis=1)[:, None]
        return paths

    def offset_k(self, x: Array) -> Array:
        return x[:, _OFFSET]


class PathFit:
    """The fit of some loads' paths. Arrays hold one load a line."""

    def __init__(
        self,
        layout: ParameterLayout,
        drive: Drive,
        measured_c: Array,
        weight: Array,
        metered: Mask,
        robust: bool,
    ) -> None:
        self._layout, self._drive, self._measured_c = layout, drive, measured_c
        self._huber = _HUBER if robust else np.inf
        self._weight = weight
        self._highest = np.tile(layout.highest, (len(weight), 1))
        self._highest[~metered, :_LAG] = layout.lowest[:_LAG]
        self._all = np.arange(len(weight))

    def solve(self, before: Array, known: Mask, search: bool) -> Array:
        """The best parameters. Those `before` are the start and the prior where `known`."""
        layout = self._layout
        self._prior = self._bounded(np.where(known[:, None], before, layout.expected), self._all)
        self._prior[:, _OFFSET] = 0.0
        x = self._bounded(np.where(known[:, None], before, layout.expected), self._all)
        if not search:
            return self._descended(x, 1)
        if not known.all():
            # Where the flow varies, a wrong loss can hide the right delay from the search.
            x = self._descended(x, 3)
        return self._descended(self._searched(x), 25)

    def settled(self, x: Array) -> Array:
        """`x` moved to where the slope of the smoothed cost vanishes.

        Fronts of water give the cost small kinks, at any of which a descent may stop, so that one
        reading more or less can move its result. Steps that ask for no gain pass over them.
        """
        moved, loads = x.copy(), self._all
        for done in range(_SETTLING_STEPS):
            now, error_k = moved[loads], self._errors(moved[loads], loads)
            scale_k = self._scale_k(error_k, loads)
            curvature, slope = self._linearised(now, error_k, scale_k, loads, smoothed=True)
            free = self._free(now, slope, loads)
            matrix = curvature * (free[:, :, None] & free[:, None, :])
            matrix += np.eye(x.shape[1]) * ~free[:, None]
            step = np.linalg.solve(matrix, (slope * free)[..., None])[..., 0]
            share = _HALVED_AFTER / (_HALVED_AFTER + done)
            moved[loads] = self._bounded(now + share * step, loads)
            loads = loads[(step * slope).sum(axis=1) > _SETTLED_GAIN]
            if not len(loads):
                break
        errors_k, scale_k = self._errors(moved, self._all), self._scale_k(self._errors_k, self._all)
        before = self._cost(x, self._errors_k, scale_k, self._all)
        sound = self._cost(moved, errors_k, scale_k, self._all) < before + _KINK
        self._errors_k: Array = np.where(sound[:, None], errors_k, self._errors_k)
        return np.where(sound[:, None], moved, x)

    def mean_square_k2(self) -> Array:
        return (self._weight * self._errors_k**2).sum(axis=1) / self._weight.sum(axis=1) + 1e-12

    def uncertainty(self) -> tuple[Array, Array]:
        """Loads by sources: the standard deviation of the delay, in rows, and of the loss."""
        prior = np.diag(self._layout.spread**-2.0)
        worth = np.minimum(_ROWS_PER_SAMPLE / self._rows_per_sample(), 1)[:, None, None]
        covariance = np.linalg.inv(prior + worth * (self._curvature - prior))

        def of_sum(own: int, trunk: np.ndarray) -> Array:
            shared = covariance[:, own, own][:, None] + 2 * covariance[:, own, trunk]
            return np.sqrt(np.maximum(shared + covariance[:, trunk, trunk], 0))

        # Noise in a flat supply curves the cost too, but what explains nothing has fixed no delay.
        total = self._weight.sum(axis=1, keepdims=True)
        mean_c = (self._weight * self._measured_c).sum(axis=1, keepdims=True) / total
        variance_k2 = (self._weight * (self._measured_c - mean_c) ** 2 / total).sum(axis=1)
        blind = self.mean_square_k2() > UNEXPLAINED * variance_k2
        unknown = blind[:, None] * self._layout.spread[self._layout.trunk]
        delay_sd = np.maximum(of_sum(_SERVICE, self._layout.trunk), unknown)
        return delay_sd, of_sum(_SERVICE_LOSS, self._layout.loss)

    def _rows_per_sample(self) -> Array:
        """How many rows count as one, going by how alike the errors of neighbouring rows are."""
        error_k = self._errors_k * np.sqrt(self._weight)
        alike = (error_k[:, 1:] * error_k[:, :-1]).sum(axis=1) / ((error_k**2).sum(axis=1) + 1e-12)
        alike = alike.clip(0, 0.98)
        return (1 + alike) / (1 - alike)

    def _bounded(self, x: Array, loads: np.ndarray) -> Array:
        return np.clip(x, self._layout.lowest, self._highest[loads])

    def _errors(self, x: Array, loads: np.ndarray) -> Array:
        drive = self._drive._replace(service=self._drive.service[loads])
        supply_c = kernel.mixed(*drive, self._layout.paths(x), 0, False)[0]
        error_k = self._measured_c[loads] - supply_c
        error_k -= x[:, _OFFSET, None]
        return error_k

    def _searched(self, x: Array) -> Array:
        """The best of a ladder of delays, tried one source at a time."""
        layout = self._layout
        best = self._misfit(x)
        ladder = [0.3]
        while ladder[-1] < layout.longest:
            ladder.append(ladder[-1] + max(0.7, 0.15 * ladder[-1]))
        for trunk in np.tile(layout.trunk, min(layout.sources, 2)):
            start = x.copy()
            for rows in ladder:
                trial = start.copy()
                if layout.sources == 1:
                    trial[:, _SERVICE] = np.minimum(0.15 * rows, self._highest[:, _SERVICE])
                    trial[:, _LAG] = layout.expected[_LAG]
                trial[:, trunk] = np.maximum(rows - trial[:, _SERVICE], LEAST_ROWS)
                misfit = self._misfit(trial)
                x = np.where((misfit < best)[:, None], trial, x)
                best = np.minimum(misfit, best)
        return x

    def _misfit(self, x: Array) -> Array:
        """The negative log posterior for heavy-tailed errors, whatever their mean and scale."""
        error_k, total = self._errors(x, self._all), self._weight.sum(axis=1)
        mean_k = (self._weight * error_k).sum(axis=1) / total
        spread_k = (self._weight * np.abs(error_k - mean_k[:, None])).sum(axis=1) / total
        surprise = 0.5 * np.square((x - self._prior) / self._layout.spread).sum(axis=1)
        return total / _ROWS_PER_SAMPLE * np.log(spread_k + _LEAST_SCALE_K) + surprise

    def _descended(self, x: Array, iterations: int) -> Array:
        loads = self._all
        self._errors_k = errors_k = self._errors(x, loads)
        damping = np.full(len(x), 1e-3)
        self._curvature = np.zeros((len(x), x.shape[1], x.shape[1]))
        for _ in range(iterations):
            now, error_k = x[loads], errors_k[loads]
            scale_k = self._scale_k(error_k, loads)
            curvature, slope = self._linearised(now, error_k, scale_k, loads)
            self._curvature[loads] = curvature
            free = self._free(now, slope, loads)
            diagonal = np.einsum("lii->li", curvature)[:, None] * np.eye(x.shape[1])
            cost = self._cost(now, error_k, scale_k, loads)
            gain = np.zeros(len(loads))
            left = np.arange(len(loads))
            for _ in range(4):
                these = loads[left]
                matrix = curvature[left] * (free[left, :, None] & free[left, None, :])
                matrix += diagonal[left] * (damping[these, None] + ~free[left])[:, None]
                step = np.linalg.solve(matrix, (slope * free)[left, :, None])[..., 0]
                trial = self._bounded(now[left] + step, these)
                trial_k = self._errors(trial, these)
                gain[left] = cost[left] - self._cost(trial, trial_k, scale_k[left], these)
                better = gain[left] > 0
                x[these[better]], errors_k[these[better]] = trial[better], trial_k[better]
                damping[these] = np.maximum(damping[these] * np.where(better, 0.1, 15), 1e-7)
                left = left[~better]
                if not len(left):
                    break
            loads = loads[gain > 0.1]
            if not len(loads):
                break
        return x

    def _free(self, x: Array, slope: Array, loads: np.ndarray) -> Mask:
        """The parameters that do not press against a bound."""
        low, high = x <= self._layout.lowest, x >= self._highest[loads]
        return ~((low & (slope < 0)) | (high & (slope > 0)))

    def _scale_k(self, error_k: Array, loads: np.ndarray) -> Array:
        weight = self._weight[loads]
        mean_k = (weight * np.abs(error_k)).sum(axis=1) / weight.sum(axis=1)
        return (1.25 * mean_k + _LEAST_SCALE_K)[:, None]

    def _cost(self, x: Array, error_k: Array, scale_k: Array, loads: np.ndarray) -> Array:
        size = np.abs(error_k) / scale_k
        within = np.minimum(size, self._huber)
        data = (self._weight[loads] * within * (size - 0.5 * within)).sum(axis=1) / _ROWS_PER_SAMPLE
        return data + 0.5 * np.square((x - self._prior[loads]) / self._layout.spread).sum(axis=1)

    def _linearised(
        self, x: Array, error_k: Array, scale_k: Array, loads: np.ndarray, smoothed: bool = False
    ) -> tuple[Array, Array]:
        """The cost's Gauss-Newton curvature, and the direction in which it falls."""
        layout = self._layout
        jacobian = np.empty((len(x), x.shape[1], error_k.shape[1]))
        for at, nudge in enumerate(layout.nudge):
            if at == _OFFSET:
                jacobian[:, at] = 1
                continue
            moved, below, below_k = x.copy(), x, error_k
            if smoothed and nudge == _NUDGE_ROWS:
                nudge, below = _SMOOTHING_ROWS, x.copy()
                below[:, at] = np.maximum(x[:, at] - nudge, layout.lowest[at])
                below_k = self._errors(below, loads)
            moved[:, at] += nudge
            jacobian[:, at] = (below_k - self._errors(moved, loads)) / (
                nudge + (x - below)[:, at, None]
            )
        trust = 1 / np.maximum(np.abs(error_k) / (self._huber * scale_k), 1)
        weighted = (
            jacobian * (self._weight[loads] * trust / (_ROWS_PER_SAMPLE * scale_k**2))[:, None]
        )
        curvature = weighted @ jacobian.transpose(0, 2, 1) + np.diag(layout.spread**-2.0)
        slope = (weighted @ error_k[..., None])[..., 0] - (
            x - self._prior[loads]
        ) / layout.spread**2
        return curvature, slope
