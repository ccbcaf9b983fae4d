"""How the hot loops are compiled.

They allocate nothing, so numba's reference counting is off: it would cost more than the physics.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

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


def _digest() -> str:
    sources = sorted((Path(__file__).parent / "kernels").glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


_DIGEST = _digest()


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba would not notice a change in a helper that lives in another file.
    function.__qualname__ += f"_{_DIGEST}"
    return njit(cache=True, **_OPTIONS)(function)


def helper(function: _Function) -> _Function:
    """Let kernels call a function."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
