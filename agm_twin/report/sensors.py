"""How pages name sensors, and which of them they offer."""

from collections.abc import Sequence

import numpy as np

MENU = "Substation"
MOST_OFFERED = 200


def is_supply(sensor: str) -> bool:
    return sensor.endswith(".supply_c")


def option(sensor: str) -> str:
    """A sensor in a menu: a substation's supply goes by the substation's name alone."""
    node = sensor.rpartition(".")[0]
    return node if is_supply(sensor) else f"{node} (return)"


def heading(sensor: str) -> str:
    side = "Supply" if is_supply(sensor) else "Return"
    return f"{side} temperature at {sensor.rpartition('.')[0]}"


def offered(names: Sequence[str]) -> list[str]:
    """All of them, or an even selection that includes the first and the last."""
    chosen = np.linspace(0, len(names) - 1, min(len(names), MOST_OFFERED)).round()
    return [names[int(index)] for index in chosen]


def offered_note(shown: int, total: int) -> str:
    return f"The menu offers {shown:,} of the {total:,} sensors." if shown < total else ""
