"""Starting a new database from a recorded series."""

import time

import numpy as np
import pandas as pd

from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.meters.series import read_series
from agm_twin.live.clock import StampClock
from agm_twin.live.intake import Intake
from agm_twin.live.load import Setup
from agm_twin.live.messages import is_wanted


def import_history(setup: Setup, clock: StampClock, intake: Intake) -> None:
    assert setup.history is not None
    series = read_series(setup.history, setup.mapping)
    problems = Problems(setup.history)
    if series.step_s != setup.step_s:
        problems.add("", f"its step is {series.step_s:g} s, but the service's is {setup.step_s} s")
    known = series.nodes("supply_c")
    for source in (source for source in setup.sources if source not in known):
        problems.add("", f"has no {source}.supply_c.{did_you_mean(source, known)}")
    first = series.times[0]
    if isinstance(first, pd.Timestamp) and first.tz is None:
        problems.add("", "its times have no offset; set timezone in the service's file")
    problems.raise_if_any()
    first_s = first.timestamp() if isinstance(first, pd.Timestamp) else float(first)
    if not 0 <= first_s <= time.time() + setup.config.ahead - (len(series) - 1) * setup.step_s:
        raise bad_input(setup.history, "", "its times must lie between 1970 and now")
    nodes = None if setup.loads is None else {*setup.sources, *setup.loads}
    columns = [name for name in series.values.columns if is_wanted(name, nodes, setup.valves)]
    values = np.asarray(series.values[columns], dtype=np.float64)
    try:
        intake.preload(columns, clock.row_of(round(1000 * first_s)), values)
    except ValueError as error:
        raise bad_input(setup.history, "", str(error)) from None
