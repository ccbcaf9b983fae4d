"""The process in which a guest runs, so that a crash or a hang there cannot take the run with it.

It answers calls of mosaik's simulator API that arrive on its standard input. It imports little,
since every guest waits for it.
"""

import importlib
import inspect
import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

from agm_twin.core.errors import InputError, RunError
from agm_twin.core.user_code import class_from_file, own_traceback


def _find(name: str) -> type:
    place, _, class_name = name.rpartition(":")
    if place.endswith(".py"):
        return class_from_file(name)
    try:
        return getattr(importlib.import_module(place), class_name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"{name} cannot be imported: {error}") from None


def _init_parameters(simulator: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The table's, and those of our offers that `init` names."""
    signature = inspect.signature(simulator.init)
    offers = given.pop("offers")
    chosen = {key: value for key, value in offers.items() if key in signature.parameters} | given
    try:
        signature.bind("sid", **chosen)
    except TypeError as error:
        raise InputError(f"its init is {error}; set that under [init] in a table") from None
    return chosen


class _NoWorld:
    def __getattr__(self, name: str) -> Any:
        raise RunError(f"it calls mosaik's {name}, which needs a World; see agm_twin.Coupling")


def _serve(name: str, calls: "queue.SimpleQueue[Any]", answers: Any) -> None:
    simulator: Any = None
    method = ""
    while method != "finalize":
        method, arguments, keywords = calls.get()
        try:
            if simulator is None:
                simulator = _find(name)()
                if not all(hasattr(simulator, one) for one in ("init", "create", "get_data")):
                    raise InputError("it must be a subclass of mosaik_api_v3.Simulator")
                simulator.mosaik = _NoWorld()
                keywords = _init_parameters(simulator, keywords)
            result = getattr(simulator, method)(*arguments, **keywords)
            if inspect.isgenerator(result):
                result = _finished(result)
            answer = pickle.dumps((True, result))
        except (InputError, RunError) as error:
            answer = pickle.dumps((False, str(error)))
        except (Exception, SystemExit) as error:
            answer = pickle.dumps((False, f"it raised\n{own_traceback(error)}"))
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _finished(generator: Any) -> Any:
    """A method that may call back to mosaik is a generator, even if it never does."""
    try:
        next(generator)
    except StopIteration as end:
        return end.value
    raise RunError("it waits for mosaik, which needs a World; see agm_twin.Coupling")


def main() -> None:
    # The guest's own prints, also those of compiled code, must stay out of the answers.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the run, which then ends this
    name, sys.path[:] = pickle.load(requests)
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(requests))
        finally:
            os._exit(1)  # the run has gone, and the guest may be stuck

    threading.Thread(target=listen, daemon=True).start()
    _serve(name, calls, answers)
    os._exit(0)  # some FMUs crash or hang when their library is unloaded


if __name__ == "__main__":
    main()
