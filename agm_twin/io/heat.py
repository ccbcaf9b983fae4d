"""What a user is told of the heat and the weather in a series."""

from collections.abc import Sequence

import numpy as np

from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.forecasting.heat.calendar import NO_HOLIDAYS, holiday_region
from agm_twin.forecasting.heat.history import HeatHistory
from agm_twin.metering.timeseries import Series


def is_heat_alone(series: Series, history: HeatHistory, sources: Sequence[str]) -> bool:
    """Whether heat is all that can be forecast. Raises if a source then lacks it."""
    metered = set(series.nodes("supply_c"))
    if not sources or not history.nodes or (set(sources) < metered):
        return False
    lacking = [source for source in sources if source not in history.nodes]
    if not lacking or len(metered) > 1:
        return not lacking  # with several supply meters, a wrong name is the likelier fault
    problems = Problems(series.name)
    for source in lacking:
        known = f" Nodes that have one: {', '.join(history.nodes[:20])}."
        hint = did_you_mean(source, history.nodes) or known
        problems.add(f"{source}.heat_kw", f"the source {source!r} needs this column.{hint}")
    problems.raise_if_any()
    return True


def heat_notes(series: Series, history: HeatHistory, holidays: str | None) -> list[str]:
    """What the forecast of heat assumes or lacks, in sentences."""
    notes, air_c = [], history.weather[:, 0]
    if np.isnan(air_c).all() or (len(air_c) > 1 and np.nanmin(air_c) == np.nanmax(air_c)):
        notes.append("There is no outdoor_c that varies, so heat is forecast from habits alone.")
    else:
        notes += [f"For the heat, {note}." for note in series.stand_in_notes("outdoor_c")]
    if history.negative:
        notes.append(f"{history.negative:,} readings of negative heat count as no heat.")
    region = holiday_region(history.start, holidays)
    if history.start is None:
        notes.append("The rows have no dates, so for the heat the first is a Monday's midnight.")
    elif holidays is None and region:
        notes.append(
            f"The heat follows the public holidays of {region}, the time zone's country. "
            f"--holidays names another region, or {NO_HOLIDAYS}."
        )
    elif holidays is None:
        notes.append("The heat follows no public holidays. --holidays names a region, such as DK.")
    return notes
