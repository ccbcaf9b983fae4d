"""A first mapping, guessed from headers. What cannot be guessed is left as a comment."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems
from agm_twin.core.quantities import (
    PRESSURE_UNITS,
    PRICE,
    QUANTITIES,
    TEMPERATURE_UNITS,
    MeterUnit,
    quantity_names,
)
from agm_twin.io.meters.layout import MeterTable, open_tables
from agm_twin.io.meters.mapping import NODE, VERSION, Mapping, matching, own_column
from agm_twin.io.meters.units import find_unit, header_unit, is_unit, split_unit
from agm_twin.io.tables.numbers import Numbers
from agm_twin.metering.readings import FIELDS

_TEMPERATURE = r"t|temp\w*"
_FILLERS = (
    rf"{_TEMPERATURE}|prim(ary|är|aer)?|pri|mass|vol|rate|counter|total|z(ä|ae)hler\w*|air|pv"
    r"|mean|av(era)?ge?|sum|overall|actual|current|measured|value|net(work)?|water|thermal|demand"
    r"|output|of|the|at|in|for|ist(wert)?|mittel\w*|mittlere[rs]?|gesamt\w*|summe|aktuell\w*|wert"
    r"|netz|der|des|am|middel|samlet|aktuel"
)
_LOAD = r"(?<=heat[ _])load|(?<=thermal[ _])load|(?<=total[ _])load"  # else it names a node
_GROUND = r"ground|soil|boden\w*|erd\w*|jord\w*"
_NOT_OURS = r"sec(ondary)?|sek\w*|set(point)?|soll\w*|sp|ref|valve|status|quality"
_PRESSURE = r"pressure|\w*druck"
_KELVIN_ABOVE = 220  # hotter than any water in °C, colder than any air in K
_WORD = re.compile(r"[^\W_]+")


@dataclass(frozen=True)
class _Guess:
    key: str  # the header, with {node} for the node's name if it holds one
    to: str
    unit: str = ""
    counter: bool = True
    doubt: str = ""  # why the line is commented out


def draft_mapping(source: pd.DataFrame | Path, given: Mapping) -> str:
    """The text of a mapping file, which keeps the settings that were `given`."""
    problems = Problems()
    tables = open_tables(source, given, problems)
    problems.raise_if_any()
    guesses = _guesses(tables, given)
    lines = [
        "# Drafted from the headers: read every line before you rely on it.",
        f"version = {VERSION}",
    ]
    settings = given.model_dump(
        mode="json", exclude_unset=True, exclude={"version", "columns", "nodes"}
    )
    settings |= {
        key: f"{settings[key]:f}s" for key in ("step", "hold") if settings.get(key) is not None
    }
    lines += [f"{key} = {_toml(value)}" for key, value in settings.items() if value is not None]
    if given.timezone is None:
        lines.append('# timezone = "Europe/Berlin"  # needed if the times follow summer time')
    if given.ambient_c is None and not any(g.to == "ambient_c" for g in guesses.values()):
        lines.append(
            "# ambient_c = 10  # around the pipes; needed, since no column seems to hold it"
        )
    lines += ["", "[columns]", *dict.fromkeys(_line(guess) for guess in _shortened(guesses))]
    return "\n".join(lines) + "\n"


def guessed_quantities(tables: list[MeterTable], given: Mapping) -> set[str]:
    """What the headers speak of."""
    named = (g.to for g in _guesses(tables, given).values() if not g.doubt.startswith("looks"))
    return {to.rpartition(".")[2] for to in named if to}


def _guesses(tables: list[MeterTable], given: Mapping) -> dict[str, _Guess]:
    guesses: dict[str, _Guess] = {}
    for meters in tables:
        numbers = Numbers(meters.table, given.decimal, meters.time)
        read: dict[str, Array] = {}
        for group in meters.groups:
            for name, column in group.signals.items():
                if name not in guesses:
                    read[column] = read[column] if column in read else numbers.read(column)[0]
                    values = read[column][group.rows]
                    guesses[name] = _guess(
                        name, group.units.get(name, ""), values[np.isfinite(values)]
                    )
    if any(g.to == "ambient_c" and re.search(_GROUND, h, re.I) for h, g in guesses.items()):
        for header, guess in guesses.items():
            if guess.to == "ambient_c" and not re.search(f"{_GROUND}|ambient_c", header, re.I):
                guesses[header] = replace(guess, to="outdoor_c")
    return guesses


def _guess(header: str, stated: str, values: Array) -> _Guess:
    name, bracketed = _split(header)
    # The models need `ambient_c`, and the outdoor air is the usual stand-in for it.
    if (own := own_column(name)) and own != "outdoor_c" and not (bracketed or stated):
        return _Guess(name, own)
    bare, said = split_unit(header)
    said = bracketed or header_unit(stated).unit or stated or said
    unit = find_unit(stated) or find_unit(said)
    words = [word for word in _WORD.finditer(name, 0, len(bare)) if word[0] != said]
    words = [word for word in words if not re.compile(_LOAD, re.I).match(name, word.start())]
    if unit is None and is_unit(said):
        return _Guess(name, "", doubt=f"not used: its unit is {_toml(said)}")
    counts = _counts(values)
    foreign = _NOT_OURS if unit in PRESSURE_UNITS else f"{_NOT_OURS}|{_PRESSURE}"
    if not len(values) or any(_is(foreign, word[0]) for word in words):
        return _Guess(name, "", doubt="not used")
    quantity = _quantity([word[0] for word in words], unit)
    if (
        quantity is None
        and counts
        and not any(_is(QUANTITIES[PRICE].words, word[0]) for word in words)
    ):
        doubt = "looks like a counter: of energy, and in which unit?"
        return _Guess(name, "heat_kw", "?", doubt=doubt)
    if quantity is None:
        return _Guess(name, "", doubt="not used")
    known = "|".join([*(QUANTITIES[q].words for q in (*FIELDS, quantity)), _FILLERS])
    known += f"|p|{_PRESSURE}" * (unit in PRESSURE_UNITS)
    guess = _with_node(name, quantity, words, [not _is(known, word[0]) for word in words])
    if unit is None and quantity.endswith("_c"):
        return replace(guess, unit="K" if np.median(values) > _KELVIN_ABOVE else "")
    if unit is None:
        return replace(guess, unit="?", doubt="a counter: " * counts + "in which unit?")
    rising = counts or np.ptp(values) == 0
    return replace(guess, unit=unit.name * (unit.name != "°C"), counter=rising or not unit.amount)


def _split(header: str) -> tuple[str, str]:
    """A unit in brackets is no part of a key."""
    said = header_unit(header)
    return (header, "") if said.bare else said[:2]


def _is(pattern: str, word: str) -> bool:
    return bool(re.fullmatch(pattern, word, re.IGNORECASE))


def _quantity(words: list[str], unit: MeterUnit | None) -> str | None:
    """Beyond what the models take, a quantity is guessed only from a unit that it can have."""
    temperature = unit is None or unit in TEMPERATURE_UNITS
    among = [
        q for q in QUANTITIES.values() if (q.name in FIELDS if temperature else unit in q.units)
    ]
    parts = [part for word in words for part in (word, *re.findall(r"[A-Z][a-z]+", word))]
    found = next((q.name for q in among if any(_is(q.words, part) for part in parts)), None)
    if not temperature:
        return among[0].name if len(among) == 1 else found
    if found and not found.endswith("_c") and (unit or any(_is(r"temp\w*", p) for p in parts)):
        return "supply_c" if found == "flow_kg_s" else None
    return found


def _counts(values: Array) -> bool:
    """Whether the readings only ever go one way, since the file may be newest first."""
    moves = np.sign(np.diff(values[values > 0]))
    return bool(np.any(moves) and abs(moves.sum()) >= 0.9 * np.abs(moves).sum())


def _with_node(name: str, quantity: str, words: list[re.Match[str]], unknown: list[bool]) -> _Guess:
    """The words that say nothing of the quantity name the node."""
    own = [
        word
        for word, is_unknown in zip(words, unknown, strict=True)
        if is_unknown and _quantity([word[0]], None) is None
    ]
    if not QUANTITIES[quantity].per_node or not own:
        return _Guess(name, quantity)
    start, end = own[0].start(), own[-1].end()
    start = name.rfind("/", start, end) + 1 or start  # of a path, only the last level
    return _Guess(name[:start] + NODE + name[end:], f"{name[start:end]}.{quantity}")


def _shortened(guesses: dict[str, _Guess]) -> list[_Guess]:
    """Headers that differ only in their node share a line, if that catches no other header."""
    general = {
        header: replace(guess, to=guess.to.rpartition(".")[2]) for header, guess in guesses.items()
    }
    names = {header: _split(header)[0] for header in guesses}
    safe = {
        guess
        for guess, count in Counter(general.values()).items()
        if NODE in guess.key
        and count > 1
        and all(general[h] == guess for h, name in names.items() if matching(guess.key, name))
    }
    lines, taken = [], {"": ""}
    repeated = {name for name, count in Counter(names.values()).items() if count > 1}
    for header, guess in guesses.items():
        key = header if names[header] in repeated else names[header]
        line = general[header] if general[header] in safe else replace(guess, key=key)
        if (
            not line.doubt
            and guess.to not in quantity_names(per_node=False)
            and taken.setdefault(guess.to, line.key) != line.key
        ):
            line = replace(line, doubt=f"instead of {taken[guess.to]!r}?")
        lines.append(line)
    return sorted(lines, key=lambda line: (not line.to, bool(line.doubt)))


def _line(guess: _Guess) -> str:
    key = guess.key if re.fullmatch(r"[\w-]+", guess.key, re.ASCII) else _toml(guess.key)
    if not guess.to:
        return f"# {key}: {guess.doubt}"
    parts = [f"to = {_toml(guess.to)}", f"unit = {_toml(guess.unit)}"]
    parts += ["counter = false"] * (not guess.counter)
    line = f"{key} = {{ {', '.join(parts)} }}" if guess.unit else f"{key} = {_toml(guess.to)}"
    return f"# {line}  # {guess.doubt}" if guess.doubt else line


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
