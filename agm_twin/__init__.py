"""An open digital twin for district heating.

The names in `__all__` are the public Python interface. They load on first use, so that importing
the package, and with it `agm-twin --help`, stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_COMMANDS = [
    "check",
    "compare",
    "convert",
    "derive",
    "dispatch",
    "dispatch_case",
    "fit",
    "forecast",
    "init",
    "predict",
    "replay",
    "run",
    "serve",
    "sim",
    "simulate",
]
_HOME = {
    **{name: f"api.{name}" for name in _COMMANDS},
    "Action": "control.interface",
    "AggregateModel": "agm.model",
    "Controller": "control.interface",
    "InputError": "core.errors",
    "Network": "network.graph",
    "Observation": "control.interface",
    "Predictor": "forecasting.predictor",
    "RunError": "core.errors",
    "Twin": "twin.stepper",
    "make_env": "api.make_env",
    "read_model": "io.model",
    "read_network": "io.network",
    "write_model": "io.model",
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'agm_twin' has no attribute {name!r}")
    return getattr(import_module(f"agm_twin.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
