"""Changing a scenario's keys from the command line or from Python, without editing the file."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from agm_twin.core.errors import InputError


def parse_value(text: str) -> Any:
    """A TOML value, or the text itself, so that `6h` needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def split_pairs(pairs: Iterable[str], option: str, form: str = "KEY=VALUE") -> dict[str, str]:
    parts = [pair.partition("=") for pair in pairs]
    for key, equals, _ in parts:
        if not (key and equals):
            raise InputError(f"{option} takes {form}, not {key + equals!r}")
    return {key.strip(): value.strip() for key, _, value in parts}


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in split_pairs(pairs, "--set").items()}


def with_settings(content: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `content` with keys such as `plants[1].tank.capacity_kwh` set."""
    content = copy.deepcopy(content)
    for key, value in settings.items():
        parts = re.findall(r"\[(\d+)\]|([^.\[\]]+)", key)
        path: list[Any] = [int(number) - 1 if number else name for number, name in parts]
        try:
            if -1 in path:
                raise IndexError
            table: Any = content
            for part in path[:-1]:
                table = table.setdefault(part, {}) if isinstance(part, str) else table[part]
            table[path[-1]] = copy.deepcopy(value)
        except (AttributeError, IndexError, KeyError, TypeError):
            raise InputError(
                f"cannot set {key!r}: the scenario has no such place. "
                "Repeated tables count from 1, as in plants[1].max_supply_c"
            ) from None
    return content


def parse_sweep(pairs: Iterable[str]) -> dict[str, list[Any]]:
    sweep = {}
    for key, text in split_pairs(pairs, "--sweep", "KEY=A,B,C").items():
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(value.strip()) for value in text.split(",")]
        sweep[key] = values
    return sweep
