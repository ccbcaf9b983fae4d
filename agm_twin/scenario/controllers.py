"""Finding a controller by its built-in name or as `my_file.py:MyController`."""

import importlib
import importlib.util
import inspect
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pydantic import ValidationError

from agm_twin.control.interface import Controller
from agm_twin.core.errors import InputError, bad_input, did_you_mean
from agm_twin.core.user_code import class_from_file, own_traceback
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.overrides import with_settings

BUILT_IN = {
    "constant": "rules:Constant",
    "heating-curve": "rules:FollowCurve",
    "feedback": "rules:Feedback",
    "price-follower": "price_follower:PriceFollower",
    "mpc": "mpc.controller:Predictive",
    "advice": "advice.controller:FollowAdvice",
}


def choose_controller(
    scenario: Scenario, wanted: str | Controller | None
) -> tuple[Controller, str]:
    """The controller for a run, and its name. The file's options are for the file's controller."""
    if isinstance(wanted, Controller):
        return _checked(wanted, type(wanted).__name__)
    if not isinstance(wanted, str | None):
        raise InputError(f"controller must be a name or an agm_twin.Controller, not {wanted!r}")
    section = scenario.file.controller
    name, options = wanted or section.name, section.options
    if name != section.name:
        keys = [key for key in scenario.settings if key.startswith("controller.options")]
        asked = with_settings(
            {"controller": {"options": {}}}, {key: scenario.settings[key] for key in keys}
        )
        options = asked["controller"]["options"]
    return _checked(make_controller(name, options), name)


def _checked(controller: Controller, name: str) -> tuple[Controller, str]:
    horizon_s: Any = controller.horizon_s
    if not (isinstance(horizon_s, Real) and math.isfinite(horizon_s)):
        raise InputError(f"controller {name!r}: horizon_s is {horizon_s!r}, not a count of seconds")
    return controller, name


def make_controller(name: str, options: Mapping[str, Any]) -> Controller:
    """A new controller. Naming a Python file runs that file."""
    kind = _built_in(name) if ":" not in name else _from_file(name)
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        known = ", ".join(inspect.signature(kind).parameters) or "none"
        raise InputError(f"controller {name!r} {error}. Its options are: {known}") from None
    try:
        return kind(**options)
    except ValidationError as error:
        causes = (
            f"{item['loc'][0]} is {item['input']!r}: {item['msg']}" for item in error.errors()
        )
        raise InputError(f"controller {name!r}: {'; '.join(causes)}") from None
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"controller {name!r} could not start:\n{own_traceback(error)}") from error


def short_name(controller: str) -> str:
    """A controller's name without the folder of its file."""
    return controller.replace("\\", "/").rpartition("/")[2]


def _built_in(name: str) -> type[Controller]:
    if name not in BUILT_IN:
        raise InputError(
            f"controller {name!r} is neither built in ({', '.join(BUILT_IN)}) nor of the form "
            f"my_file.py:MyController.{did_you_mean(name, BUILT_IN)}"
        )
    module, _, kind = BUILT_IN[name].partition(":")
    return getattr(importlib.import_module(f"agm_twin.control.{module}"), kind)


def _from_file(name: str) -> type[Controller]:
    kind = class_from_file(name)
    if not issubclass(kind, Controller):
        file, _, class_name = name.rpartition(":")
        raise bad_input(file, class_name, "must be a subclass of agm_twin.Controller")
    return kind
