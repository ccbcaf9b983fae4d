"""Runs refits in a child process of low priority, where they cannot slow down requests.

`ProcessPoolExecutor` would import the caller's script again, outlive a killed parent, and stay
broken once its worker has died. The pickles here pass only between a process and its own child.
"""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

log = logging.getLogger("agm_twin.live")


class RefitProcess:
    """The executor of a predictor, which does a job itself if its future has failed."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._stopped = False
        self.busy = False
        self._thread = threading.Thread(target=self._work, name="refitter", daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, partial(fn, *args)))
        return future

    def shutdown(self) -> None:
        """Abandons a running refit: the predictor's snapshot knows how to start it again."""
        with self._lock:
            self._stopped = True
            self._jobs.put(None)
            if self._child is not None:
                self._child.kill()
        self._thread.join()

    def _work(self) -> None:
        while (item := self._jobs.get()) is not None:
            self._settle(*item)
            del item  # a job holds a whole window of readings
        self._end_child()

    def _settle(self, future: Future[Any], job: Callable[[], Any]) -> None:
        self.busy = True
        try:
            future.set_result(self._run(job))
        except Exception as error:
            future.set_exception(error)
        finally:
            self.busy = False

    def _run(self, job: Callable[[], Any]) -> Any:
        try:
            child = self._running_child()
            assert child.stdin is not None and child.stdout is not None
            pickle.dump(job, child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            failed, result = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._end_child()
            if not self._stopped:
                log.warning("The refit's process was lost, so this refit runs in the service")
            raise
        if failed:
            raise result
        return result

    def _running_child(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._stopped:
                raise RuntimeError("the service is stopping")
            if self._child is None:
                # Its own session keeps Ctrl-C from it; -P keeps the user's folder off its path.
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )
            return self._child

    def _end_child(self) -> None:
        with self._lock:
            child, self._child = self._child, None
        if child is not None:
            with suppress(OSError), child:
                child.kill()


def _serve_parent() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    if hasattr(os, "nice"):
        os.nice(5)
    jobs: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent has gone, even if we are in the middle of a refit

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            answer = False, jobs.get()()
        except Exception as error:
            answer = True, error
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    _serve_parent()
