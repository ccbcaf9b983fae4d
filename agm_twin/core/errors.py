"""The two ways to fail: bad input (exit status 2) and a run that broke (exit status 1)."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

_MOST_LISTED_PER_FILE = 100


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input: the file, the place in it (such as "row 7"), the cause.

    `advice` names the options that would help, so that a caller without them can leave it out.
    """

    file: str
    place: str
    cause: str
    advice: str = ""

    @property
    def text(self) -> str:
        return f"{self.cause}. {self.advice}" if self.advice else self.cause


class InputError(ValueError):
    """The input cannot be used. A command ends with exit status 2.

    Args:
        problems: A message, or all that is wrong with the input.

    Attributes:
        problems: A list of what is wrong, each entry with its `file`, `place` and `cause`.
    """

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        found = [Problem("", "", problems)] if isinstance(problems, str) else problems
        self.problems = list(dict.fromkeys(found))
        super().__init__(describe(self.problems))

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (self.problems,)


class RunError(RuntimeError):
    """The input was accepted, but the run could not finish. A command ends with exit status 1."""


class Problems:
    """Collects problems, so that the user hears of all of them at once."""

    def __init__(self, file: object = "") -> None:
        self.file = str(file)
        self.found: list[Problem] = []

    def __bool__(self) -> bool:
        return bool(self.found)

    def add(self, place: str, cause: str, advice: str = "", *, file: object = None) -> None:
        self.found.append(Problem(self.file if file is None else str(file), place, cause, advice))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Take over the problems of an `InputError` raised in the block, and carry on."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.found.append(replace(problem, file=problem.file or self.file))

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(self.found)


def bad_input(file: object, place: str, cause: str, advice: str = "") -> InputError:
    """The error for a single problem that stops all further checks."""
    return InputError([Problem(str(file), place, cause, advice)])


def describe(problems: Iterable[Problem]) -> str:
    """The problems as one message, grouped by file."""
    by_file: dict[str, list[Problem]] = {}
    for problem in problems:
        by_file.setdefault(problem.file, []).append(problem)
    lines = []
    for file, found in by_file.items():
        if len(found) == 1:
            lines.append(": ".join(filter(None, (file, found[0].place, found[0].text))))
            continue
        listed = found[:_MOST_LISTED_PER_FILE]
        width = max(len(problem.place) for problem in listed)
        lines.append(f"{file or 'The input'} has {len(found)} problems:")
        lines += ["  " + f"{p.place:<{width}}  {p.text}".lstrip() for p in listed]
        if len(found) > len(listed):
            lines.append(f"  and {len(found) - len(listed)} more")
    return "\n".join(lines)


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """A sentence to append that names the nearest known word, or nothing if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({error}). "
            f'In your copy of agm-twin, run: pip install ".[{extra}]"'
        ) from error
