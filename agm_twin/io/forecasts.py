"""Forecasts as a table, and supply plans from a series."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.io.meters.series import spoken
from agm_twin.metering.screen import implausible
from agm_twin.metering.timeseries import Series


def forecast_table(
    series: Series,
    first_row: int,
    leads: Indices,
    sensors: Sequence[str],
    columns: Mapping[str, Array],
) -> pd.DataFrame:
    """One row for each finite value of the first column. Each is [row of issue, lead, sensor]."""
    kept = np.isfinite(next(iter(columns.values())))
    issued, lead, sensor = np.nonzero(kept)
    times = series.times_at(first_row + np.arange(len(kept) + leads[-1]))
    return pd.DataFrame(
        {
            times.name: times[issued + leads[lead]],
            "lead": leads[lead],
            "sensor": pd.Index(sensors)[sensor],
            **{name: values[kept] for name, values in columns.items()},
        }
    )


def plan_after(plan: Series, series: Series, sources: Sequence[str], steps: int) -> Array:
    """Steps by sources: the plan's means over the rows after `series`, NaN where it has none."""
    problems = Problems(plan.name)
    planned = plan.nodes("supply_c")
    if not set(planned) & set(sources):
        hint = did_you_mean(sources[0], planned)
        problems.add(f"{sources[0]}.supply_c", f"a plan needs this column.{hint}")
    values_c = plan.array(sources, "supply_c")
    for row, at in np.argwhere(implausible(values_c)):
        cause = f"{sources[at]}.supply_c is {values_c[row, at]:g}, but must be from 0 to 200 °C"
        problems.add(plan.place(row), cause)
    problems.raise_if_any()
    first = series.times_at(np.array([len(series)]))[0]
    times_s = _seconds_after(plan, first) + np.arange(len(plan)) * plan.step_s
    signals = (Signal(times_s, column, plan.step_s) for column in values_c.T)
    plan_c = np.column_stack([means_by_row(signal, series.step_s, steps) for signal in signals])
    known = np.isfinite(plan_c)
    if not known.any():
        raise bad_input(
            plan.name,
            "",
            f"the plan runs from {plan.times[0]} to {plan.times[-1]}, and so has no value for the "
            f"{steps} rows from {first} on, which follow {series.name}",
        )
    lacking = zip(sources, (~known).sum(axis=0), strict=True)
    if gaps := [f"{source}.supply_c in {rows:,}" for source, rows in lacking if rows]:
        logging.getLogger("agm_twin").warning(
            f"{plan.name} has no {listed(gaps)} of the {steps:,} rows ahead, so there the supply "
            f"is forecast. Each row of this plan holds for {spoken(plan.step_s)}."
        )
    return plan_c


def means_by_row(signal: Signal, step_s: float, steps: int) -> Array:
    """Its means over the rows from time 0 on, and NaN for a row of which it lacks over half."""
    own_edges_s, edges_s = np.r_[signal.times_s, signal.end_s], np.arange(steps + 1) * step_s

    def integral(values: Array) -> Array:
        running = np.r_[0, np.cumsum(values * np.diff(own_edges_s))]
        return np.diff(np.interp(edges_s, own_edges_s, running))

    covered_s = integral(1.0 * np.isfinite(signal.values))
    total = integral(np.nan_to_num(signal.values))
    return total / np.where(covered_s > 0.499 * step_s, covered_s, np.nan)


def _seconds_after(plan: Series, first: pd.Timestamp | float) -> float:
    try:
        gap = plan.times[0] - first
        return gap.total_seconds() if isinstance(first, pd.Timestamp) else float(gap)
    except (TypeError, AttributeError):
        cause = (
            "the plan and the series need the same kind of time column: both time_s, or both time, "
            "and then both with a zone or both without. --timezone gives plain times a zone"
        )
        raise bad_input(plan.name, str(plan.times.name), cause) from None
