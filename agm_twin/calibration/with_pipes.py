"""A drawn network, calibrated: checked against its meters, put on trial, and fitted to them all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agm_twin.calibration import mismatch
from agm_twin.calibration.fitting import PipeFit, PipeFitter
from agm_twin.calibration.metered import MeteredNetwork, MeteredRun
from agm_twin.calibration.trial import Trial, first_unseen_row
from agm_twin.core.arrays import Mask
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network

_FOLDS = 3  # of a snapshot's meters
_NO_WORSE = 1.02
_CLEAR_GAIN = 3.0  # standard errors. Three, since neighbouring meters share their errors


@dataclass(frozen=True)
class CalibratedPipes:
    drawn: MeteredNetwork
    twin: MeteredNetwork  # the one to use: fitted, or else as drawn
    fit: PipeFit | None  # None if it was no better than the drawing on trial
    trial: Trial
    drawn_run: MeteredRun
    run: MeteredRun  # of the twin
    audience: np.ndarray  # by pipe: equal for pipes that lead to the same sensors, 0 if to none


def calibrate_pipes(
    network: Network,
    readings: Readings,
    closed: Mask | None = None,
    on_step: Callable[[], None] = lambda: None,
) -> CalibratedPipes:
    """Fit a network to screened readings. One row is a snapshot, and is taken as steady.

    Raises an InputError if the readings are too few, or if this network cannot have given them.
    """
    mismatch.check_before(network, readings)
    fitter = PipeFitter(network, readings, closed, on_step)
    mismatch.check_enough(fitter.observations, readings.step_s)
    trial, start = _on_trial(fitter)
    fit = fitter.fit(start=start)
    mismatch.check_after(fit, fitter.observations)
    drawn, audience = fitter.as_drawn, fitter.observations.audience
    if _is_better(trial):
        return CalibratedPipes(drawn.twin, fit.twin, fit, trial, drawn.run, fit.state.run, audience)
    return CalibratedPipes(drawn.twin, drawn.twin, None, trial, drawn.run, drawn.run, audience)


def _on_trial(fitter: PipeFitter) -> tuple[Trial, PipeFit | None]:
    """Hold out the last rows, or of a snapshot each third of the meters in turn."""
    observations, drawn = fitter.observations, fitter.as_drawn
    nodes, (rows, columns) = observations.nodes, observations.measured.shape
    measured_c = observations.measured[:, : len(nodes)]
    before_c = drawn.twin.read_c(drawn.run, nodes)
    if rows > 1:
        seen = np.arange(rows)[:, None] < first_unseen_row(measured_c)
        fit = fitter.fit(seen)
        after_c = fit.state.twin.read_c(fit.state.run, nodes)
        return Trial(nodes, measured_c, before_c, after_c, ~seen), fit
    after_c, folds = before_c.copy(), np.arange(columns) % _FOLDS
    for fold in range(min(_FOLDS, len(nodes))):
        state, unseen = fitter.fit(folds != fold).state, folds[: len(nodes)] == fold
        after_c[:, unseen] = state.twin.read_c(state.run, nodes)[:, unseen]
    return Trial(nodes, measured_c, before_c, after_c, np.ones((1, 1), bool)), None


def _is_better(trial: Trial) -> bool:
    """A recording has to do no harm. A snapshot shows so little that it must clearly gain."""
    if len(trial.measured_c) > 1:
        kpis = trial.kpis()
        return kpis["rmse_after_k"] <= _NO_WORSE * kpis["rmse_before_k"]
    before_k, after_k = np.abs(trial.misses_k())
    gain_k = (before_k - after_k)[np.isfinite(before_k)]
    clear = gain_k.mean() > _CLEAR_GAIN * gain_k.std() / np.sqrt(max(len(gain_k) - 1, 1))
    return bool(len(gain_k) >= _FOLDS and clear and np.nanmedian(after_k) < np.nanmedian(before_k))
