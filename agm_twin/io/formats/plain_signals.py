"""Weather or prices in a table of our own: `time`, and columns named for what they hold."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from agm_twin.core.errors import bad_input
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, from_intervals
from agm_twin.io.tables.cells import Table
from agm_twin.io.tables.settings import TableSettings
from agm_twin.io.tables.times import read_times


def parse_plain(table: Table, wanted: Collection[str], zone: str) -> Recording | None:
    """A row holds from its stamp for one step. None if the table lacks the columns."""
    headers = {name: header for name in wanted if (header := table.find([name]))}
    time = table.find(["time"])
    if time is None or not headers:
        return None
    rows = pd.DataFrame({name: cells.numbers(table, h) for name, h in headers.items()}, table.rows)
    times = read_times(table, [time], TableSettings())
    rows["time_s"] = cells.instants_s(times, zone, table, rows.to_numpy())
    rows = cells.in_order(rows, table.file)
    if len(rows) < 2:
        raise bad_input(table.file, "", "needs at least two rows, to show its step")
    starts_s = rows["time_s"].to_numpy()
    step_s = float(np.median(np.diff(starts_s)))
    signals = {
        name: from_intervals(starts_s, starts_s + step_s, rows[name].to_numpy()) for name in headers
    }
    return Recording("table", "", signals)
