"""Pipes, sensors and unmetered flows fitted to readings, by Gauss-Newton steps on the simulator."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from agm_twin.calibration.equations import FitState, normal_equations
from agm_twin.calibration.metered import MeteredNetwork
from agm_twin.calibration.observations import Observations
from agm_twin.calibration.parameters import Parameters
from agm_twin.calibration.posterior import Departure, Priors, SparsePosterior, departures
from agm_twin.calibration.tracing import Tracer
from agm_twin.calibration.weighting import Weighting, smoothed
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import RunError
from agm_twin.metering.gaps import interpolated
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network

MOST_STEPS = 15
_STEPS_BEFORE_FAULTS = 2  # until then the misses are those of the whole drawing
_TRIALS = 3  # simulations in one step
# Damping counts in the precision of the priors.
_FIRST_DAMPING, _LEAST_DAMPING, _EASING, _STIFFENING = 1.0, 10.0, 4.0, 10.0
_SETTLED = 0.05  # a step's gain in `cost`, for each parameter that the data tells
_SETTLED_SHARE = 0.005  # or of the whole cost, which no longer changes the errors
_SCATTER_DRAWS, _FINAL_DRAWS = 48, 400
_PINNING_ROUNDS = 3
_PINNED = 1e-3  # of its prior's width, for a parameter that presses on its bound


@dataclass(frozen=True)
class PipeFit:
    """The most probable network, and how far the data leaves it open."""

    state: FitState
    parameters: Parameters
    priors: Priors
    faulty: Mask
    prior_sd: Array  # the wide one for a parameter that is taken as faulty
    draws: Array  # parameters by random departures from `state.x`
    departures: list[Departure]
    settled: bool

    @property
    def twin(self) -> MeteredNetwork:
        """Its offsets count from the sound sensors of the sources, whose own cannot be known."""
        twin, zero_k = self.state.twin, self.zero_of(self.state.x[self.parameters.at["offset"]])
        offset_k = {node: k - float(zero_k) for node, k in twin.offset_k.items()}
        return replace(twin, offset_k=offset_k)

    def zero_of(self, offsets_k: Array) -> Array:
        """The mean of the sound sources' offsets, weighted by their flows."""
        balance = self.state.twin.balance
        sound = ~self.faulty[self.parameters.at["offset"]][: balance.sources]
        weight = balance.typical_kg_s[: balance.sources] * sound
        return np.asarray(weight @ offsets_k[: balance.sources] / max(weight.sum(), 1e-12))


@dataclass(frozen=True)
class _Step:
    """The fit's problem, taken as linear around one state."""

    weighting: Weighting
    information: sparse.csr_array
    pull: Array
    departures: list[Departure]
    faulty: Mask
    prior_sd: Array  # narrow for what is pinned to its bound
    own_sd: Array
    posterior: SparsePosterior

    def cost(self, state: FitState) -> float:
        """Twice the negative logarithm of the state's probability, up to a constant."""
        misfit = self.weighting.misfit(state.misses)
        return float(misfit + np.sum((state.x / self.own_sd) ** 2))


class PipeFitter:
    """One network and its screened readings, which may be of any of its nodes.

    `closed` is rows by pipes. `on_step` is called after each step of a fit.
    """

    def __init__(
        self,
        network: Network,
        readings: Readings,
        closed: Mask | None = None,
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        self.readings, self.closed, self._on_step = readings, closed, on_step
        drawn = MeteredNetwork.as_drawn(network, readings)
        run = drawn.run(readings, closed)
        self.observations = Observations.of(drawn, readings, run)
        self.parameters = Parameters(drawn, self.observations)
        misses = self.observations.measured - self.observations.modelled(run)
        self.as_drawn = FitState(np.zeros(self.parameters.count), drawn, run, smoothed(misses.T).T)

    def fit(self, seen: Mask | bool = True, start: PipeFit | None = None) -> PipeFit:
        """Fit to the observations that are `seen`. A `start` is used if it has the same layout."""
        parameters, state, priors = self.parameters, self.as_drawn, self.parameters.priors()
        first, damping, settled = 0, _FIRST_DAMPING, False
        if start is not None and start.parameters.at == parameters.at:
            state = start.state if start.parameters is parameters else self.state_at(start.state.x)
            priors, first = start.priors, _STEPS_BEFORE_FAULTS
        for count in range(first, MOST_STEPS):
            step = self._step(state, seen, priors, with_faults=count >= _STEPS_BEFORE_FAULTS)
            variance = step.posterior.draws(_SCATTER_DRAWS).var(axis=1)
            if count:
                priors = parameters.relearned(priors, step.posterior.mean, variance, step.faulty)
            better, damping = self._descended(state, step, damping)
            gain = 0.0 if better is None else step.cost(state) - step.cost(better)
            state = better or state
            self._on_step()
            told = max(np.sum(1 - variance / step.prior_sd**2), 1.0)
            enough = max(_SETTLED * told, _SETTLED_SHARE * step.cost(state))
            if settled := bool(count > _STEPS_BEFORE_FAULTS and gain < enough):
                break
        draws = step.posterior.draws(_FINAL_DRAWS)
        return PipeFit(
            state, parameters, priors, step.faulty, step.own_sd, draws, step.departures, settled
        )

    def _step(
        self, state: FitState, seen: Mask | bool, priors: Priors, *, with_faults: bool
    ) -> _Step:
        misses = np.where(seen, state.misses, np.nan)
        weighting = Weighting.of(misses, self.observations.usual_error)
        # Gauges share their reference's noise and the flows' errors, so they count as one.
        gauges = weighting.weights[:, len(self.observations.nodes) :]
        gauges /= max(gauges.shape[1], 1)
        information, gradient = self._equations(state, weighting)
        pull = gradient + information @ state.x
        priors = self.parameters.wary_of_walls(priors, weighting.misfit(state.misses))
        posterior, pinned = self._within_bounds(information, pull, priors, state.x)
        found = departures(posterior, pinned) if with_faults else []
        faulty = np.zeros(len(pull), bool)
        faulty[[departure.parameters[0] for departure in found]] = True
        prior_sd, own_sd = (np.where(faulty, p.faulty_sd, p.sound_sd) for p in (pinned, priors))
        if found:
            posterior = SparsePosterior(information, pull, prior_sd)
        return _Step(weighting, information, pull, found, faulty, prior_sd, own_sd, posterior)

    def state_at(self, x: Array) -> FitState:
        twin, observations = self.parameters.network_at(x), self.observations
        run = twin.run(self.readings, self.closed)
        offsets_k = [twin.offset_k[node] for node in observations.nodes]
        offsets = np.concatenate([offsets_k, self.parameters.gauge_offsets_kpa(x)])
        misses = observations.measured - observations.modelled(run) - offsets
        return FitState(x, twin, run, smoothed(misses.T).T)

    def _equations(self, state: FitState, weighting: Weighting) -> tuple[sparse.csr_array, Array]:
        ambient_c = interpolated(self.readings.ambient_c)
        tracer = Tracer(state.twin.network, state.run, ambient_c, self.readings.step_s)
        return normal_equations(
            state, weighting, self.parameters, self.observations, tracer, self.closed
        )

    def _within_bounds(
        self, information: sparse.csr_array, pull: Array, priors: Priors, x: Array
    ) -> tuple[SparsePosterior, Priors]:
        """Walls and bypasses that are none, and would be less, are pinned by a narrow prior."""
        bounded = (self.parameters.each("lowest") == 0) & (x <= _PINNED * priors.sound_sd)
        posterior = SparsePosterior(information, pull, priors.sound_sd)
        for _ in range(_PINNING_ROUNDS):
            if not (below := bounded & (posterior.mean < 0)).any():
                break
            bounded &= ~below
            priors = replace(priors, sound_sd=np.where(below, _PINNED, 1.0) * priors.sound_sd)
            posterior = SparsePosterior(information, pull, priors.sound_sd)
        return posterior, priors

    def _descended(
        self, state: FitState, step: _Step, damping: float
    ) -> tuple[FitState | None, float]:
        """A more probable state if one is found, and the damping for the next step.

        This is Levenberg's method, but only parameters that act unevenly are held back.
        """
        uneven = self.parameters.each("uneven") / self.parameters.each("sd") ** 2
        for _ in range(_TRIALS):
            drag = damping * uneven
            information = sparse.csr_array(step.information + sparse.diags_array(drag))
            target = SparsePosterior(information, step.pull + drag * state.x, step.prior_sd).mean
            x = self.parameters.moved(state.x, target - state.x)
            with suppress(RunError):
                if step.cost(trial := self.state_at(x)) < step.cost(state):
                    return trial, damping / _EASING
            damping = max(_STIFFENING * damping, _LEAST_DAMPING)
        return None, damping
