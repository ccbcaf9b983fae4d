"""Running the same code under an installed release and under this checkout."""

import argparse
import inspect
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

RELEASE = "b912f93"
ROOT = Path(__file__).resolve().parent.parent
# A ratio should compare our code, so a fresh installation gets this environment's numerics.
SHARED = ("numpy", "scipy", "pandas", "numba", "mosaik")
_PROGRAM = """
import os, numpy, agm_twin
{source}
if {warm_up!r} is not None:
    {name}(**{warm_up!r})
began_s = sum(os.times()[:4])
values = {name}(**{arguments!r}) or dict()
numpy.savez("measured.npz", cpu_s=sum(os.times()[:4]) - began_s, **values)
"""


class Measured(NamedTuple):
    cpu_s: float  # of the process and its finished children
    values: dict[str, np.ndarray]


def add_release_option(parser: argparse.ArgumentParser) -> None:
    about = f"the Python of an installed release; by default {RELEASE} is installed from git"
    parser.add_argument("--release", type=Path, metavar="PYTHON", help=about)


@contextmanager
def release_python(given: Path | None) -> Iterator[Path]:
    """`given`, or else the Python of a temporary environment that holds the release."""
    if given:
        yield given.absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts/python.exe" if os.name == "nt" else "bin/python")
        source = Path(folder, "release.tar.gz")
        subprocess.run(
            ["git", "archive", "--prefix=r/", "-o", source, RELEASE], cwd=ROOT, check=True
        )
        pins = [f"{name}=={version(name)}" for name in SHARED]
        subprocess.run([python, "-m", "pip", "install", "-q", source, *pins], check=True)
        yield python


def measure(
    function: Callable[..., Any],
    arguments: dict[str, Any],
    *,
    python: Path | None = None,
    warm_up: dict[str, Any] | None = None,
) -> Measured:
    """Time `function(**arguments)` in a new process: the release's `python`, or this checkout's.

    The function travels as source, so it may use `agm_twin`, `numpy` and what it imports itself.
    Its arguments are literals, and it returns arrays by name or nothing. A call with `warm_up`
    comes first and is not timed, which keeps imports and compilation out of the figure.
    """
    program = _PROGRAM.format(
        source=inspect.getsource(function),
        name=function.__name__,
        arguments=arguments,
        warm_up=warm_up,
    )
    command = [python, "-I"] if python else [sys.executable]  # -I ignores PYTHONPATH
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "measure.py")
        script.write_text(program, encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        subprocess.run([*command, script], cwd=folder, env=environment, check=True)
        with np.load(Path(folder, "measured.npz")) as file:
            values = dict(file)
    return Measured(float(values.pop("cpu_s")), values)
