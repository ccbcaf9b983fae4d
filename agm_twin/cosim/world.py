"""From a scenario to a mosaik world, and running it."""

import asyncio
import math
from collections.abc import Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter, Starter

from agm_twin import __version__
from agm_twin.core.arrays import State
from agm_twin.core.errors import RunError
from agm_twin.cosim.remote import RemoteStarter
from agm_twin.cosim.simulators import SIMULATORS
from agm_twin.io.bundled import bundled
from agm_twin.io.output import plain
from agm_twin.scenario.model import Scenario
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.wiring import LOOKING_BACK, ORDER, build_part, wires


def cosimulate(
    scenario: Scenario,
    controller: ControllerPart,
    recorder: RecorderPart,
    *,
    connect: Mapping[str, str],
    checkpoint: State | None = None,
) -> None:
    """Run to the scenario's end, from its start or from a checkpoint."""
    starts: dict[str, tuple[Starter, dict[str, Any]]] = {}
    for kind in ORDER:
        if kind.name in connect:
            parameters = _remote_parameters(kind, scenario, controller)
            starts[kind.name] = RemoteStarter(connect[kind.name]), parameters
            continue
        own = {ControllerPart.name: controller, RecorderPart.name: recorder}.get(kind.name)
        part = own or build_part(kind, scenario, controller.controller)
        starts[kind.name] = PythonStarter(partial(SIMULATORS[kind.name], part)), {}  # type: ignore[arg-type]
    run_coroutine(run_world(scenario, starts, recorder.checkpoint_s, checkpoint))
    if recorder.recorded_s < scenario.end_s:
        raise RunError(f"mosaik stopped at {scenario.time_at(recorder.recorded_s)}, before the end")


async def run_world(
    scenario: Scenario,
    starts: Mapping[str, tuple[Starter, dict[str, Any]]],
    checkpoint_s: int,
    checkpoint: State | None = None,
) -> None:
    start_s = checkpoint["time_s"] if checkpoint else 0
    saved = checkpoint["parts"] if checkpoint else {}
    tick_s = scenario.network_step_s
    # Without the cache, whose pruning can drop the last output of a slow simulator too early.
    world = AsyncWorld(
        {}, time_resolution=tick_s, cache=False, configure_logging=False, skip_greetings=True
    )
    try:
        roots = {}
        for kind in ORDER:
            shifted = {
                a for w in wires() if w.shifted and w.sender == kind.name for a in w.attributes
            }
            run = {
                "version": __version__,
                "open": False,
                "start_s": start_s,
                "last_s": scenario.end_s if kind in LOOKING_BACK else scenario.end_s - 1,
                # The recorder gathers the checkpoints, and adds its own state itself.
                "checkpoint_s": math.inf if kind is RecorderPart else checkpoint_s,
                "shifted": sorted(shifted),
                "state": saved.get(kind.name, {}).get("state"),
            }
            starter, parameters = starts[kind.name]
            factory = await world.start(starter, kind.name, _run=run, **parameters)
            roots[kind.name] = await getattr(factory, kind.name.title())()
        _connect(world, roots, saved)
        await world.run(until=(scenario.end_s - start_s) // tick_s + 1, print_progress=False)
    finally:
        # After a failure, mosaik leaves the other simulators' tasks waiting.
        waiting = asyncio.all_tasks() - {asyncio.current_task()}
        for task in waiting:
            task.cancel()
        await asyncio.gather(*waiting, return_exceptions=True)
        await world.shutdown()


def _connect(world: AsyncWorld, roots: dict[str, Any], saved: State) -> None:
    def shifted(sender: str, receiver: str, first: dict[str, Any]) -> None:
        world.connect(roots[sender], roots[receiver], *first, time_shifted=1, initial_data=first)

    for wire in wires():
        if wire.shifted:
            sent = saved.get(wire.sender, {}).get("sent", {})
            shifted(wire.sender, wire.receiver, {name: sent.get(name) for name in wire.attributes})
        else:
            world.connect(roots[wire.sender], roots[wire.receiver], *wire.attributes)
    for name in roots.keys() - {RecorderPart.name}:
        shifted(name, RecorderPart.name, {f"{name}_checkpoint": None})


def _remote_parameters(
    kind: type[Part], scenario: Scenario, controller: ControllerPart
) -> dict[str, Any]:
    """The network and the predictor are sent all they need. The others read the scenario."""
    if kind is NetworkPart:
        return NetworkPart.arguments(scenario)
    if kind is PredictorPart:
        return PredictorPart.arguments(scenario, controller.controller)
    names = {folder: name for name, folder in bundled().items()}
    settings = {
        key: v.isoformat() if hasattr(v, "isoformat") else plain(v)
        for key, v in scenario.settings.items()
    }
    return {
        "scenario": names.get(scenario.path.parent, str(scenario.path.resolve())),
        "settings": settings,
    }


def run_coroutine(coroutine: Coroutine[Any, Any, None]) -> None:
    """Run it to its end, also from a notebook, where an event loop is running already."""
    if not _loop_is_running():
        return asyncio.run(coroutine)
    with closing(asyncio.new_event_loop()) as loop, ThreadPoolExecutor(1) as thread:
        task = loop.create_task(coroutine)
        try:
            return thread.submit(loop.run_until_complete, task).result()
        except KeyboardInterrupt:
            loop.call_soon_threadsafe(task.cancel)
            raise


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
