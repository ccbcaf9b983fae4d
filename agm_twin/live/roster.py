"""Which nodes are loads, where the service's file does not say: those that keep reporting."""

from collections.abc import Sequence

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.live.signals import column_of, node_of
from agm_twin.live.store import Store

_TO_JOIN = 3  # rows with a supply temperature, so that one mistyped reading makes no load
_ROWS_AT_ONCE = 200


class Roster:
    """A node lapses after a day of silence, or after `keep` if it had reported for over a day.

    Only rows in which others reported count, so a summer without any reading changes nothing.
    """

    def __init__(self, store: Store, day_rows: int, keep_rows: float) -> None:
        self._store, self._day_rows, self._keep_rows = store, day_rows, keep_rows
        self._signals, self._supplies = 0, np.empty(0, np.int64)
        self._nodes: list[str] = []
        self._listed: list[str] | None = store.fact("nodes")
        stored = store.fact("roster")
        self._rows: int = stored["rows"] if stored else 0
        # By supply signal: in how many rows it was read, and for how many it has been silent.
        self._counts = np.array(stored["counts"] if stored else [[], []], dtype=np.int64)
        self._changed = False

    def count_stored_rows(self) -> None:
        """For rows that came in another way than through `note`."""
        signals, first = self._store.columns(), self._store.span().start
        while found := self._store.rows(first, _ROWS_AT_ONCE):
            for _, cells in found:
                self.note(cells, signals)
            first = found[-1][0] + 1

    def note(self, cells: Array, signals: Sequence[str]) -> None:
        if len(signals) != self._signals:
            self._signals = len(signals)
            own = [at for at, name in enumerate(signals) if column_of(name).endswith(".supply_c")]
            self._supplies = np.array(own, dtype=np.int64)
            self._nodes = [node_of(signals[at]) for at in own]
            self._counts = np.pad(self._counts, ((0, 0), (0, len(own) - self._counts.shape[1])))
        read = np.isfinite(np.r_[cells, [np.nan] * (len(signals) - len(cells))][self._supplies])
        rows, silent = self._counts
        silent[:] = np.where(read, 0, silent + 1)
        rows += read
        rows[silent > np.where(rows > self._day_rows, self._keep_rows, self._day_rows)] = 0
        self._rows += 1
        self._changed = True

    def save(self) -> None:
        if not self._changed:
            return
        self._store.set_fact("roster", {"rows": self._rows, "counts": self._counts.tolist()})
        # In the first rows, nobody can have reported more often.
        joined = self._counts[0] >= (_TO_JOIN if self._rows > _TO_JOIN else 1)
        listed = [*dict.fromkeys(self._nodes[at] for at in np.flatnonzero(joined))]
        if listed != self._listed:
            self._store.set_fact("nodes", listed)
        self._listed, self._changed = listed, False
