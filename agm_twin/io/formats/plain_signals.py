"""Weather or prices in a table of our own: `time`, and columns named for what they hold."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from agm_twin.errors import bad_input
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, from_intervals


def parse_plain(
    table: pd.DataFrame, wanted: Collection[str], zone: str, file: object
) -> Recording | None:
    """A row holds from its stamp for one step. None if the table lacks the columns."""
    table = table.rename(columns=lambda name: str(name).strip().lower())
    names = [name for name in wanted if name in table.columns]
    if "time" not in table.columns or not names:
        return None
    from agm_twin.io.table_settings import TableSettings
    from agm_twin.io.table_times import parse_times

    times = parse_times(table["time"], file, TableSettings(timezone=zone))
    rows = pd.DataFrame({name: cells.numbers(table[name], file) for name in names}, table.index)
    rows = cells.in_order(rows.assign(time_s=cells.seconds(times)).dropna(subset="time_s"), file)
    if len(rows) < 2:
        raise bad_input(file, "", "needs at least two rows, to show its step")
    starts_s = rows["time_s"].to_numpy()
    step_s = float(np.median(np.diff(starts_s)))
    ends_s = np.minimum(starts_s + step_s, np.append(starts_s[1:], np.inf))
    signals = {name: from_intervals(starts_s, ends_s, rows[name].to_numpy()) for name in names}
    return Recording("table", "", signals)
