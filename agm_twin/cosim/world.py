"""From a scenario to a mosaik world, and running it."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter, Starter

from agm_twin import __version__
from agm_twin.core.arrays import State
from agm_twin.core.errors import InputError
from agm_twin.cosim.relay import MODEL, RelaySimulator, connect_in_a_ring
from agm_twin.cosim.remote import RemoteStarter
from agm_twin.cosim.simulators import SIMULATORS
from agm_twin.io.bundled import bundled
from agm_twin.io.output import plain
from agm_twin.scenario.model import Scenario
from agm_twin.twin.aggregate import AggregatePart
from agm_twin.twin.controller import ControllerPart
from agm_twin.twin.network import NetworkPart
from agm_twin.twin.part import Part
from agm_twin.twin.predictor import PredictorPart
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.wiring import LOOKING_BACK, ORDER, build_part, wires


def cosimulate(
    scenario: Scenario,
    parts: Mapping[type[Part], Part],
    connect: Mapping[str, str],
    timeout_s: float,
    checkpoint: State | None = None,
) -> None:
    """Run to the scenario's end, from its start or from a checkpoint.

    `parts` holds the controller, the recorder, and any that has a stand-in.
    """
    controller, recorder = parts[ControllerPart], parts[RecorderPart]
    assert isinstance(controller, ControllerPart) and isinstance(recorder, RecorderPart)
    local = {
        kind: parts.get(kind) or build_part(kind, scenario, controller.controller)
        for kind in ORDER
        if kind.name not in connect
    }
    if not connect:
        run_coroutine(_run_relay(scenario, local, recorder, checkpoint))
        return
    starts: dict[str, tuple[Starter, dict[str, Any]]] = {}
    for kind in ORDER:
        if kind.name in connect:
            starter = RemoteStarter(connect[kind.name], scenario, timeout_s)
            starts[kind.name] = starter, _remote_parameters(kind, scenario, controller)
        else:
            starts[kind.name] = PythonStarter(partial(SIMULATORS[kind.name], local[kind])), {}  # type: ignore[arg-type]
    run_coroutine(run_world(scenario, starts, recorder, checkpoint))


async def _run_relay(
    scenario: Scenario,
    parts: Mapping[type[Part], Part],
    recorder: RecorderPart,
    checkpoint: State | None,
) -> None:
    start_s, saved = (checkpoint["time_s"], checkpoint["parts"]) if checkpoint else (0, {})
    async with _world() as world:
        entities = []
        for kind in ORDER:
            run = _joining(kind, scenario, recorder, checkpoint)
            relay = partial(
                RelaySimulator,
                parts[kind],
                scenario.network_step_s,
                run,
                early=kind in LOOKING_BACK,
            )
            factory = await world.start(PythonStarter(relay), kind.name)  # type: ignore[arg-type]
            entities.append(await getattr(factory, MODEL)())
        sent = {name: v for part in saved.values() for name, v in part.get("sent", {}).items()}
        connect_in_a_ring(world, entities, sent)
        # In a ring nobody can run ahead, so nobody has to wait for those that follow.
        await world.run(scenario.end_s - start_s + 1, print_progress=False, lazy_stepping=False)


async def run_world(
    scenario: Scenario,
    starts: Mapping[str, tuple[Starter, dict[str, Any]]],
    recorder: RecorderPart,
    checkpoint: State | None = None,
) -> None:
    """With a connection for every attribute, as simulators in other processes need."""
    start_s, saved = (checkpoint["time_s"], checkpoint["parts"]) if checkpoint else (0, {})
    async with _world() as world:
        roots = {}
        for kind in ORDER:
            run = _joining(kind, scenario, recorder, checkpoint)
            starter, parameters = starts[kind.name]
            factory = await world.start(starter, kind.name, _run=run, **parameters)
            root = roots[kind.name] = await getattr(factory, kind.name.title())()
            if f"{kind.name}_checkpoint" not in root.model_mock.output_attrs:
                if checkpoint:
                    raise InputError(f"the {kind.name} simulator is not ours, so it cannot resume")
                recorder.all_ours = False
        connect_parts(world, roots, roots, saved)
        for name in roots.keys() - {recorder.name} if recorder.all_ours else ():
            _shifted(world, roots[name], roots[recorder.name], {f"{name}_checkpoint": None})
        await world.run(until=scenario.end_s - start_s + 1, print_progress=False)


def _joining(
    kind: type[Part], scenario: Scenario, recorder: RecorderPart, checkpoint: State | None
) -> dict[str, Any]:
    run = run_settings(kind, scenario) | {"start_s": 0, "state": None}
    if checkpoint:
        state = checkpoint["parts"].get(kind.name, {}).get("state")
        run |= {"start_s": checkpoint["time_s"], "state": state}
    # The recorder gathers the checkpoints, and adds its own state itself.
    if recorder.all_ours and kind is not RecorderPart:
        run["checkpoint_s"] = recorder.checkpoint_s
    return run


@asynccontextmanager
async def _world() -> AsyncIterator[AsyncWorld]:
    # A tick is a second, as most simulators of others take for granted. The cache is off, since its
    # pruning can drop the last output of a slow simulator too early.
    world = AsyncWorld({}, cache=False, configure_logging=False, skip_greetings=True)
    try:
        yield world
    finally:
        # After a failure, mosaik leaves the other simulators' tasks waiting.
        waiting = asyncio.all_tasks() - {asyncio.current_task()}
        for task in waiting:
            task.cancel()
        await asyncio.gather(*waiting, return_exceptions=True)
        await world.shutdown()


def run_settings(kind: type[Part], scenario: Scenario) -> dict[str, Any]:
    """What a simulator of ours is told of the run that it joins."""
    shifted = {a for w in wires() if w.shifted and w.sender == kind.name for a in w.attributes}
    return {
        "version": __version__,
        "open": False,
        "last_s": scenario.end_s if kind in LOOKING_BACK else scenario.end_s - 1,
        "shifted": sorted(shifted),
    }


def connect_parts(
    world: Any, senders: Mapping[str, Any], receivers: Mapping[str, Any], saved: State
) -> None:
    """Every wire whose two ends exist: somebody else's simulator need not have them all."""
    for wire in wires():
        sender, receiver = senders[wire.sender], receivers[wire.receiver]
        names = [
            name
            for name in wire.attributes
            if name in sender.model_mock.output_attrs and name in receiver.model_mock.input_attrs
        ]
        if wire.shifted:
            sent = saved.get(wire.sender, {}).get("sent", {})
            _shifted(world, sender, receiver, {name: sent.get(name) for name in names})
        else:
            world.connect(sender, receiver, *names)


def _shifted(world: Any, sender: Any, receiver: Any, first: dict[str, Any]) -> None:
    world.connect(sender, receiver, *first, time_shifted=1, initial_data=first)


def _remote_parameters(
    kind: type[Part], scenario: Scenario, controller: ControllerPart
) -> dict[str, Any]:
    """The network and the predictor are sent all they need. The others read the scenario."""
    if kind is NetworkPart:
        return (AggregatePart if scenario.model else NetworkPart).arguments(scenario)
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
