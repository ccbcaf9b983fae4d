"""Ending a long-running command in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signal(stop: threading.Event | None) -> Iterator[threading.Event]:
    """Yield `stop`, or an event that Ctrl-C and SIGTERM set. A second signal acts as usual."""
    if stop is not None or threading.current_thread() is not threading.main_thread():
        yield stop or threading.Event()
        return
    event = threading.Event()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        # Not here: the interrupted code may hold the event's lock.
        threading.Thread(target=event.set).start()

    for number in before:
        signal.signal(number, handle)
    try:
        yield event
    finally:
        restore()
