"""Reading a published file whose faults lie outside the days that a run needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from agm_twin.core.errors import InputError
from agm_twin.io.formats import cells
from agm_twin.io.formats.recording import Recording, Span, outside_note
from agm_twin.io.tables.cells import Table, key_of

_STAMPS = ("mess_datum", "datum", "start_date", "date", "mtu", "time")  # how their headers begin
_DATES = {
    r"\d{8}": "%Y%m%d",
    r"\d\d\.\d\d\.\d{4}": "%d.%m.%Y",
    r"\d\d/\d\d/\d{4}": "%d/%m/%Y",
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    r"[A-Z][a-z]{2} \d\d?, \d{4}": "%b %d, %Y",
}
_ANY_ZONE = pd.Timedelta(days=1)


def parsed_for_run(
    parse: Callable[[list[Table]], Recording | None], tables: list[Table], needed: Span | None
) -> Recording | None:
    """All that the tables hold. A fault outside the `needed` span costs only the rows outside."""
    try:
        return parse(tables)
    except InputError as error:
        parts = [_within(table, needed) for table in tables] if needed else []
        if not (parts := [part for part in parts if len(part.rows)]):
            raise
        recording = parse(parts)  # what it still finds is in the run's way
        return recording and replace(recording, notes=(*recording.notes, outside_note(error)))


def _within(table: Table, needed: Span) -> Table:
    header = next((h for s in _STAMPS for h in table.columns if key_of(h).startswith(s)), None)
    if header is None:
        return table
    stamps = cells.texts(table, header)
    days = pd.Series(pd.NaT, stamps.index, dtype="datetime64[s]")
    for pattern, form in _DATES.items():
        dates = stamps.str.extract(f"^({pattern})", expand=False)
        days = days.fillna(pd.to_datetime(dates, format=form, errors="coerce").dt.as_unit("s"))
    first, last = (pd.Timestamp(time).tz_localize(None).normalize() for time in needed)
    span = first - _ANY_ZONE, last + _ANY_ZONE
    # A row without a date is where its neighbours are.
    inside = days.ffill().between(*span) | days.bfill().between(*span)
    return table.take(np.flatnonzero(inside))
