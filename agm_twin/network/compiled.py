"""How the hot loops are compiled.

They allocate nothing, so numba's reference counting is off: it would cost more than the physics.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numba import njit
from numba.extending import register_jitable

Records: TypeAlias = Any  # a NumPy array of a structured type, or one element of it
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def _digest(module: str) -> str:
    """Of a file of kernels and of those that it imports."""
    source = (Path(__file__).parent / "kernels" / f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from agm_twin\.network\.kernels\.(\w+)", source, re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()[:8]


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba would not notice a change in a helper that lives in another file.
    function.__qualname__ += f"_{_digest(function.__module__.rpartition('.')[2])}"
    return njit(cache=True, **_OPTIONS)(function)


def helper(function: _Function) -> _Function:
    """Let kernels call a function."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@helper
def at(array: Records, index: int) -> Records:
    """`array[index]`, without the work of allowing for an index that counts from the end."""
    return array[np.uintp(index)]
