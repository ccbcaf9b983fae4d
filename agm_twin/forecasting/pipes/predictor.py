"""The online predictor, for an operator who knows the pipes."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.forecasting.blend import Blend
from agm_twin.forecasting.contract import Ahead, Forecast, LatestRow
from agm_twin.forecasting.outlook import Outlook, as_numbers
from agm_twin.forecasting.pipes.misses import Misses
from agm_twin.forecasting.pipes.recalibration import FITTED
from agm_twin.forecasting.pipes.simulator import Simulator
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.refitting import ACCEPTED
from agm_twin.forecasting.state import AS_NEW
from agm_twin.metering.flows import standing
from agm_twin.metering.screen import implausible
from agm_twin.network.graph import Network

OPINIONS = PIPES, AGGREGATE = "pipes", "aggregate"  # the two forecasts that are blended
_PARTS = {"pipes": "_simulator", "pipe_misses": "_misses", "pipe_blend": "_blend"}


class PipePredictor(Predictor):
    """A `Predictor` that also simulates the pipes, and blends the two forecasts by recent skill.

    The simulator follows the meters' flows and the valves. It is calibrated after half a day, and
    then at growing intervals of up to a week.

    Args:
        network: The pipes, as drawn or as calibrated.
        sources: The names of the nodes that feed the network, which must be all of its sources.
        loads: The names of the nodes with a meter.
        step_s: The length of a row in seconds.
        **options: Those of `Predictor`.

    Attributes:
        unmetered: The `supply_c` of the network's other nodes, which `forecast_unmetered` gives.

    Raises:
        InputError: With every setting that is wrong.
    """

    stored = _PARTS | Predictor.stored
    added = dict.fromkeys(_PARTS, AS_NEW)  # so pipes can join a predictor that has had none

    def __init__(
        self,
        network: Network,
        sources: Sequence[str],
        loads: Sequence[str],
        step_s: float,
        **options: Any,
    ) -> None:
        check_sources(network, sources)
        self.network = network
        super().__init__(sources, loads, step_s, **options)
        self.unmetered = tuple(f"{node}.supply_c" for node in self._simulator.unmetered)

    def _start(self, model: AggregateModel | None) -> None:
        super()._start(model)
        self._simulator = Simulator(self.history, self.network, self._settings[2])
        self._misses = Misses(self.history)
        self._blend = Blend(self._clock, len(self.sensors), 1)
        self.opinions: dict[str, Forecast | Array] = {}  # behind the latest outlook

    def update(
        self,
        supply_c: ArrayLike,
        ambient_c: float | None,
        *,
        open: ArrayLike | None = None,
        **others: ArrayLike | None,
    ) -> None:
        """Take the next row.

        Args:
            supply_c: The supply temperatures in °C: the sources' and then the loads'.
            ambient_c: The temperature around the pipes in °C, or None if it is unknown.
            open: For each of the network's `pipe_ids`, 1 if it was open in this row and 0 if it
                was closed. With NaN it stays as it was, which at first is open.
            **others: `return_c`, `flow_kg_s` and `heat_kw`, as for `Predictor.update`.

        Raises:
            InputError: If an array has another length or holds no numbers. No row is taken then.
        """
        pipes, count = len(self.network.pipe_ids), len(self.sensors)
        valves = np.full(pipes, np.nan) if open is None else as_numbers("open", open)
        if valves.shape != (pipes,):
            raise InputError(f"open needs {pipes} values, but has the shape {valves.shape}.")
        super().update(supply_c, ambient_c, **others)
        running_c = np.where(self.standing, np.nan, self.readings_c)
        self._blend.learn(running_c)
        if (window_c := self._simulator.follow(valves)) is None:
            self._misses.learn(running_c, self._as_read_c(self._simulator.now_c))
        else:
            history = self.history
            window = history.window()[-len(window_c) :]
            still = standing(history.readings(window))[:, history.sensor_nodes]
            read_c = np.where(still, np.nan, window[:, history.sensors])
            self._misses.start_over(running_c, read_c - self._as_read_c(window_c)[:, :count])

    def _as_read_c(self, simulated_c: Array) -> Array:
        offset_k = np.r_[self._simulator.offset_k, np.zeros(len(self.sources))]
        return simulated_c[..., : len(self.sensors)] + offset_k

    def _look(self, issue: bool) -> Outlook:
        own, loads, count = super()._look(issue), len(self.loads), len(self.sensors)
        ahead_c = self._simulator.ahead_c(own)
        now_c = self._as_read_c(self._simulator.now_c)
        pipes_c = self._misses.corrected_c(now_c, self._as_read_c(ahead_c), issue)
        pipes_c[implausible(pipes_c)] = np.nan
        no_bound_c = np.full_like(pipes_c, np.nan)
        blend_c = self._blend.mix(own.forecast, [[pipes_c, no_bound_c, no_bound_c]], issue)
        unseen_c = np.array(self._misses.unseen(ahead_c))
        # The aggregate model can only guess at a load that was never read.
        never_read = np.isnan(self.history.last_c[self.history.sensors[:loads]])
        known = never_read & np.isfinite(ahead_c[:, :loads])
        np.copyto(blend_c[..., :loads], unseen_c[..., :loads], where=known)
        self._unmetered = Forecast(*unseen_c[..., count:])
        self.opinions = {PIPES: pipes_c, AGGREGATE: own.forecast}
        # Other plans are tried on the aggregate model, from the level of the blend.
        shift_k = np.nan_to_num(blend_c[0] - own.forecast.forecast_c)[:, :loads]
        return replace(own, forecast=Forecast(*blend_c), correction_k=own.correction_k + shift_k)

    def forecast_unmetered(self) -> Forecast:
        """The simulator's forecast for the nodes without a meter, under the last plan issued.

        Returns:
            The forecast and the bounds of its interval in °C, each as `steps` by `unmetered`.
        """
        self.outlook()
        return self._unmetered

    def notes(self) -> list[str]:
        """What became of the pipes.

        Returns:
            Sentences on their share in the forecast, their fits, and any failure.
        """
        simulator = self._simulator
        if simulator.twin is None and not simulator.failed_rows:
            return ["The pipes were not used, since no meter showed a flow and a source's supply."]
        weights = self._blend.weights()[0, :, : len(self.loads)]
        results = simulator.recalibrator.results
        share = np.mean(weights / (1 + weights))
        notes = [
            f"The pipes are blended in, by now with a share of {share:.0%}. "
            f"Of {sum(results.values())} calibrations, {results.get(ACCEPTED, 0)} took over."
        ]
        if refused := [result for result in results if result != ACCEPTED]:
            notes.append(f"The last calibration that did not take over: {refused[-1]}.")
        if simulator.failed_rows:
            notes.append(
                f"The simulator failed {simulator.failed_rows:,} times, and the forecast did "
                f"without it there. The first was {simulator.first_failure}."
            )
        return notes

    def snapshot(self) -> State:
        """All that it has learned, with the fitted pipes and the water in them.

        Returns:
            Plain data and arrays, with the version of their format.
        """
        return super().snapshot() | {"network": network_digest(self.network)}

    def restore(self, state: State) -> None:
        """Carry on from a snapshot. If that was made without pipes, they start afresh.

        Args:
            state: The `snapshot` of a predictor with the same nodes, step, horizon and network.

        Raises:
            InputError: If it is of another predictor, or damaged. Nothing has changed then.
        """
        if state.get("network") not in (None, network_digest(self.network)):
            raise InputError("This snapshot is of a predictor with other pipes.")
        super().restore(state)


class Opinion:
    """One of the forecasts that a `PipePredictor` blends, as a `Forecaster` to be scored."""

    def __init__(self, predictor: PipePredictor, name: str) -> None:
        self._predictor, self._name = predictor, name

    def learn(self, row: LatestRow) -> None:
        """The predictor has had the row."""

    def predict(self, ahead: Ahead) -> Forecast | Array:
        return self._predictor.opinions[self._name]


def predictor_for(network: Network | None, *nodes_and_step: Any, **options: Any) -> Predictor:
    """A `PipePredictor` if there are pipes, and else a plain one."""
    if network is None:
        return Predictor(*nodes_and_step, **options)
    return PipePredictor(network, *nodes_and_step, **options)


def check_sources(network: Network, sources: Sequence[str]) -> None:
    problems = Problems()
    for source in sources:
        if source not in network.source_ids:
            hint = did_you_mean(source, network.source_ids)
            problems.add("network", f"{source!r} is not one of its sources.{hint}")
    if unnamed := [source for source in network.source_ids if source not in sources]:
        cause = "The simulator needs the supply of each source, so name them all"
        problems.add("network", f"it is also fed from {listed(unnamed, prose=True)}. {cause}")
    problems.raise_if_any()


def network_digest(network: Network) -> str:
    digest = hashlib.sha256(repr((network.node_ids, network.pipe_ids, network.load_ids)).encode())
    for name in ("pipe_from", "pipe_to", "length_m", *FITTED):
        digest.update(getattr(network, name).astype("<f4").tobytes())
    return digest.hexdigest()[:16]
