"""Whether readings are enough to fit a model on, and if not, what would be."""

import numpy as np

from agm_twin.agm.estimation.tap_regression import rows_needed
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import Problems
from agm_twin.metering.readings import Readings

LEAST_SWING_K = 0.2
_HISTORY_ROWS = 4  # besides the taps: the rows that the first delays look back on


def least_rows(sources: int, order: int) -> int:
    return rows_needed(sources, order) + order + _HISTORY_ROWS


def varies(source_c: Array) -> Mask:
    """For each column with readings, whether it moves enough to be followed."""
    return np.fmax.reduce(source_c, axis=0) - np.fmin.reduce(source_c, axis=0) > LEAST_SWING_K


def check_enough(readings: Readings, running_c: Array, order: int) -> None:
    """Raise an InputError unless one load at least can be fitted.

    `running_c` holds the supply temperatures of the rows in which water flows.
    """
    count, problems = len(readings.sources), Problems()
    needed = least_rows(count, order)
    if len(readings) < needed:
        problems.add(
            "",
            f"too few rows: there are {len(readings)}, and a fit of order {order} with {count} "
            f"source{'s' * (count > 1)} needs at least {needed}, more where delays are long. "
            "A few days of readings are usually enough",
        )
        problems.raise_if_any()
    read = np.isfinite(running_c)
    for source, rows in zip(
        readings.sources, np.isfinite(readings.supply_c).sum(axis=0), strict=False
    ):
        if rows < needed:
            problems.add(
                f"{source}.supply_c",
                f"too few rows: {rows} have a usable reading (the rest are empty, placeholders or "
                f"stuck on one constant value), and at least {needed} are needed, in which it "
                "changes by 2 K or more",
            )
    if not np.isfinite(readings.ambient_c).any():
        problems.add("ambient_c", "has no usable reading; a constant such as 10 will do")
    problems.raise_if_any()
    active = read[:, :count].sum(axis=0) >= needed
    together = read[:, :count][:, active].all(axis=1) & active.any()
    if not (read[together, count:].sum(axis=0) >= rows_needed(count, order)).any():
        problems.add(
            "", no_overlap(readings, int(read[together, count:].sum(axis=0).max()), needed)
        )
    elif not varies(running_c[:, :count]).any():
        for source in readings.sources:
            problems.add(
                f"{source}.supply_c",
                f"is constant (it moves by {LEAST_SWING_K} K at most), so it shows no delay. Rows "
                "in which it changes by 2 K or more, and the hours after, would be enough",
            )
    problems.raise_if_any()


def no_overlap(readings: Readings, rows: int, needed: int) -> str:
    return (
        f"too little overlap between the sensors: no load has more than {rows} usable rows in "
        f"which {' and '.join(readings.sources)} can be read too and water flows. At least "
        f"{needed} such rows are needed, in stretches longer than the delay"
    )
