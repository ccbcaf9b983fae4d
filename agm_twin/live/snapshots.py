"""The predictor's state beside the database. It only saves time: the rows can rebuild it."""

import os
from pathlib import Path

from agm_twin.core.arrays import State
from agm_twin.io.state import state_from_bytes, write_state


class SnapshotFile:
    def __init__(self, database: Path) -> None:
        self.path = Path(f"{database}.snapshot")

    def read(self) -> State | None:
        return state_from_bytes(self.path.read_bytes(), self.path) if self.path.exists() else None

    def write(self, state: State) -> None:
        # A fixed name, so that crashes leave one scratch file behind and not one each.
        scratch = Path(f"{self.path}.new")
        try:
            with scratch.open("wb") as file:
                write_state(state, file)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(self.path)
        finally:
            scratch.unlink(missing_ok=True)
