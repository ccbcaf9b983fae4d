"""A run's rows on disk while it runs, with the checkpoint from which it can resume."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import bad_input
from agm_twin.io.output import atomic_file, make_folder
from agm_twin.io.staging import locked
from agm_twin.io.state import state_from_bytes, write_state
from agm_twin.scenario.fingerprint import Fingerprint
from agm_twin.scenario.model import Scenario

FOLDER = ".unfinished"


class Spool:
    """Rows of several tables, written in numbered chunks."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._fingerprint = ""
        self._rows: dict[str, list[Array]] = {}
        self._chunks = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out of the folder."""
        existed = self.folder.parent.exists()
        make_folder(self.folder.parent)
        make_folder(self.folder)
        ours = False
        try:
            with locked(self.folder, self.folder.parent):
                ours = True
                yield
        finally:
            if ours and not (self.folder / "checkpoint.npz").exists():
                shutil.rmtree(self.folder, ignore_errors=True)
            if not existed:
                with suppress(OSError):  # it goes only if nothing was written to it
                    self.folder.parent.rmdir()

    def add(self, table: str, row: Array) -> None:
        self._rows.setdefault(table, []).append(row)

    def flush(self) -> None:
        if not self._chunks:
            self.clear()  # an earlier run's checkpoint must not outlive its rows
        self._write(f"{self._chunks:06}.npz", self._waiting())
        self._rows, self._chunks = {}, self._chunks + 1

    def checkpoint(self, state: State) -> None:
        """The rows reach the disk before the checkpoint that counts on them."""
        self.flush()
        self._write(
            "checkpoint.npz", {**state, "chunks": self._chunks, "fingerprint": self._fingerprint}
        )

    def begin(self, asked: Fingerprint, resume: bool) -> tuple[Scenario, State | None]:
        """The scenario to run, and with `resume` the last checkpoint, if there is one."""
        self._fingerprint = asked.digest
        if not (resume and (self.folder / "checkpoint.npz").exists()):
            return asked.scenario, None
        state = self._read("checkpoint.npz")
        if not (found := asked.matching(state.get("fingerprint"))):
            raise bad_input(
                self.folder.parent,
                "",
                "holds an unfinished run of another scenario or controller. "
                "Repeat that run's command with --resume, or leave --resume out to start afresh",
            )
        self._chunks, self._fingerprint = state["chunks"], found.digest
        for _ in self.chunks():  # damage must show now, not when the run has ended
            pass
        return found.scenario, state

    def chunks(self) -> Iterator[dict[str, Array]]:
        for number in range(self._chunks):
            yield self._read(f"{number:06}.npz")
        if self._rows:
            yield self._waiting()

    @property
    def has_checkpoint(self) -> bool:
        return self._chunks > 0 and (self.folder / "checkpoint.npz").exists()

    def clear(self) -> None:
        (self.folder / "checkpoint.npz").unlink(missing_ok=True)

    def _waiting(self) -> dict[str, Array]:
        return {table: np.array(rows) for table, rows in self._rows.items()}

    def _write(self, name: str, state: State) -> None:
        with atomic_file(self.folder / name) as scratch, scratch.open("wb") as file:
            write_state(state, file)

    def _read(self, name: str) -> State:
        path = self.folder / name
        if not path.is_file():
            raise bad_input(path, "", "is missing; leave --resume out to start afresh")
        return state_from_bytes(path.read_bytes(), path)
