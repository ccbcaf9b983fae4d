"""Phrases that messages and reports share."""

from collections.abc import Iterable


def listed(names: Iterable[object], most: int = 8, *, prose: bool = False) -> str:
    """The first few names, each once: "a, b, c", in prose "a, b and c", or "a, b and 7 more"."""
    shown = list(dict.fromkeys(map(str, names)))
    if len(shown) > most:
        shown[most:], prose = [f"{len(shown) - most:,} more"], True
    if prose and len(shown) > 1:
        return f"{', '.join(shown[:-1])} and {shown[-1]}"
    return ", ".join(shown)
