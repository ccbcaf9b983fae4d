"""Running cases side by side, so that one that crashes its process takes no other with it."""

import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any, TypeAlias

import loky

from agm_twin.core.errors import RunError, import_extra
from agm_twin.twin.cases import Case, run_case

Finished: TypeAlias = Iterator[tuple[int, dict[str, Any]]]  # each case's index and its result

# The cases fill the cores; threads inside them would only get in each other's way.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_S = 0.5


def on_local_processes(cases: Sequence[Case], workers: int | None) -> Finished:
    lanes = min(workers or loky.cpu_count(), len(cases))
    started: list[Any] = []
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def add_lane() -> None:
        follow = partial(_follow, os.getpid())
        started.append(loky.ProcessPoolExecutor(1, env=_ONE_THREAD, initializer=follow))
        idle.put(started[-1])

    def run(case: Case) -> dict[str, Any]:
        lane = idle.get()
        try:
            result = lane.submit(run_case, case).result()
        except Exception as error:
            add_lane()
            died = isinstance(error, loky.BrokenProcessPool)
            return {"failure": "its process died" if died else f"{type(error).__name__}: {error}"}
        idle.put(lane)
        return result

    for _ in range(lanes):
        add_lane()
    threads = ThreadPoolExecutor(lanes)
    try:
        futures = {threads.submit(run, case): index for index, case in enumerate(cases)}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for lane in started:
            lane.shutdown(kill_workers=True)


def on_cluster(cases: Sequence[Case], scheduler: str) -> Finished:
    """The workers need agm-twin, and the scenario's and controllers' files at the same paths."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(run_case, case, pure=False): i for i, case in enumerate(cases)}
        had_workers = True
        while futures:
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                logging.getLogger("agm_twin").warning(
                    f"The Dask scheduler at {scheduler} has no workers, so the cases wait. "
                    f"Start one with `dask worker {scheduler}`, or press Ctrl-C."
                )
            had_workers = has_workers
            time.sleep(_POLL_S)
            for future in [future for future in futures if future.done()]:
                try:
                    result = future.result()
                except Exception as error:
                    result = {"failure": f"{type(error).__name__}: {error}"}
                yield futures.pop(future), result


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere, the parent's id says nothing of its life
        threading.Thread(target=watch, daemon=True).start()
