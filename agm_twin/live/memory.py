"""Keeping a service's memory level through a winter."""

import ctypes
import sys


def release_freed_memory() -> None:
    """glibc keeps the holes that large arrays leave in its heaps, unless it is asked not to."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
