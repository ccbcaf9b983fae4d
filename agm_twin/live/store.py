"""The service's SQLite file. What a transaction has written survives a crash or a power cut."""

import json
import sqlite3
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from filelock import FileLock, Timeout

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import bad_input

VERSION = 2
_APPLICATION_ID = int.from_bytes(b"AGMT")
_TABLES = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE columns (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE)",
    # `cells` are little-endian doubles by column id. Columns added later are simply absent.
    "CREATE TABLE closed_rows (row INTEGER PRIMARY KEY, cells BLOB NOT NULL)",
    "CREATE TABLE open_readings (row INTEGER, column_id INTEGER, time_ms INTEGER, value REAL,"
    " message INTEGER NOT NULL, PRIMARY KEY (row, column_id, time_ms)) WITHOUT ROWID",
)
# Since version 2. In that, `columns` names signals, and open readings are as they were sent.
_WEATHER = (
    "CREATE TABLE IF NOT EXISTS weather_forecasts (issued_ms INTEGER, from_row INTEGER,"
    " json TEXT NOT NULL, PRIMARY KEY (issued_ms, from_row))"
)
_LATEST_WEATHER = (
    "FROM weather_forecasts WHERE from_row <= ? ORDER BY issued_ms DESC, from_row DESC LIMIT ?"
)
_TAILS = "CREATE TABLE tails (column_id INTEGER PRIMARY KEY, times_ms BLOB, readings BLOB)"

# Row, column id, stamp, value (None or NaN if the meter had none), number of its message.
OpenReading: TypeAlias = tuple[int, int, int, Any, int]


class StoreError(OSError):
    """The database could not be read or written, as on a full disk. Nothing was changed."""


class Store:
    """Safe to share between threads. One process at a time may hold a file."""

    def __init__(self, path: Path, step_s: int, origin_s: int) -> None:
        """`origin_s` counts only for a new file; `self.origin_s` is the one in force."""
        self.path = path
        self._lock = threading.RLock()
        with ExitStack() as opened:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
                opened.callback(self._db.close)
                self._is_new()  # before anything is put beside a file that is not ours
                opened.enter_context(_claim(path))
                self._prepare(step_s, origin_s)
            except (sqlite3.Error, OSError) as error:
                raise bad_input(path, "", f"cannot be used as the database: {error}") from None
            self._opened = opened.pop_all()

    def _is_new(self) -> bool:
        [(owner,)] = self._query("PRAGMA application_id")
        [(version,)] = self._query("PRAGMA user_version")
        if owner == 0 and not self._query("SELECT 1 FROM sqlite_master"):
            return True
        if owner != _APPLICATION_ID:
            raise bad_input(self.path, "", "this database belongs to another program")
        if version > VERSION:
            cause = f"{version} is from a newer agm-twin; please upgrade"
            raise bad_input(self.path, "version", cause)
        return False

    def _prepare(self, step_s: int, origin_s: int) -> None:
        is_backup = self._query("PRAGMA journal_mode") != [("wal",)]  # as VACUUM INTO leaves it
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA fullfsync = ON")  # on macOS, fsync stops at the drive's cache
        self._db.execute("PRAGMA journal_size_limit = 16000000")
        if self._is_new():
            with self.transaction():
                for statement in (*_TABLES, _TAILS):
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {VERSION}")
                self.set_fact("identity", uuid.uuid4().hex)
                self.set_fact("grid", {"step_s": step_s, "origin_s": origin_s})
        self._db.execute(_WEATHER)  # version 1 has none
        self.identity: str = self.fact("identity")
        grid = self.fact("grid")
        if grid["step_s"] != step_s:
            raise bad_input(
                self.path,
                "",
                f"holds rows of {grid['step_s']} s, but the step is now {step_s} s. "
                "Set the step back, or name a new database",
            )
        self.origin_s: int = grid["origin_s"]
        if self._query("PRAGMA user_version") == [(1,)]:
            with self.transaction():
                self._db.execute(_TAILS)
                self._db.execute(f"PRAGMA user_version = {VERSION}")
                self.set_fact("from_version_1", True)
                self.set_fact("session_of", None if is_backup else str(self.path.resolve()))

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All writes in the block are on the disk when it ends, or none is."""
        with self._lock:
            try:
                self._db.execute("BEGIN IMMEDIATE")
                try:
                    yield
                    self._db.execute("COMMIT")
                finally:
                    self._db.rollback()
            except sqlite3.Error as error:
                raise StoreError(f"{self.path.name} cannot be written: {error}") from error

    def _query(self, sql: str, *arguments: object) -> list[Any]:
        with self._lock:
            try:
                return self._db.execute(sql, arguments).fetchall()
            except sqlite3.Error as error:
                raise StoreError(f"{self.path.name} cannot be read: {error}") from error

    def fact(self, name: str) -> Any:
        found = self._query("SELECT json FROM facts WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def set_fact(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def columns(self) -> list[str]:
        """The signals' names by id. They are only ever added."""
        return [name for (name,) in self._query("SELECT name FROM columns ORDER BY id")]

    def add_column(self, column_id: int, name: str) -> None:
        self._db.execute("INSERT INTO columns VALUES (?, ?)", (column_id, name))

    def open_readings(self) -> list[OpenReading]:
        return self._query("SELECT row, column_id, time_ms, value, message FROM open_readings")

    def add_open_readings(self, readings: Iterable[OpenReading]) -> None:
        self._db.executemany("REPLACE INTO open_readings VALUES (?, ?, ?, ?, ?)", readings)

    def drop_readings(self, first_row: int, stop_row: int) -> None:
        sql = "DELETE FROM open_readings WHERE row >= ? AND row < ?"
        self._db.execute(sql, (first_row, stop_row))

    def move_stamps(self, column_ids: Collection[int], by_ms: int) -> None:
        moved, readings = set(column_ids), self.open_readings()
        self._db.execute("DELETE FROM open_readings")
        self.add_open_readings(
            (row, column, time_ms + by_ms * (column in moved), value, message)
            for row, column, time_ms, value, message in readings
        )

    def tails(self) -> dict[int, tuple[Indices, Array]]:
        """By column id: the stamps and values of earlier readings that are still needed."""
        return {
            column_id: (np.frombuffer(times_ms, "<i8"), np.frombuffer(readings, "<f8"))
            for column_id, times_ms, readings in self._query("SELECT * FROM tails")
        }

    def set_tail(self, column_id: int, times_ms: Indices, readings: Array) -> None:
        blobs = times_ms.astype("<i8").tobytes(), readings.astype("<f8").tobytes()
        self._db.execute("REPLACE INTO tails VALUES (?, ?, ?)", (column_id, *blobs))

    def drop_tail(self, column_id: int) -> None:
        self._db.execute("DELETE FROM tails WHERE column_id = ?", (column_id,))

    def set_row(self, row: int, cells: Array) -> None:
        blob = cells.astype("<f8").tobytes()
        self._db.execute("REPLACE INTO closed_rows VALUES (?, ?)", (row, blob))

    def cells(self, row: int, columns: int) -> Array:
        """A copy of one closed row, filled up with NaN."""
        cells = np.full(columns, np.nan)
        for (blob,) in self._query("SELECT cells FROM closed_rows WHERE row = ?", row):
            cells[: len(blob) // cells.itemsize] = np.frombuffer(blob, "<f8")
        return cells

    def rows(self, first: int, count: int) -> list[tuple[int, Array]]:
        """Up to `count` closed rows from `first` on. Rows without any reading are not stored."""
        sql = "SELECT row, cells FROM closed_rows WHERE row >= ? ORDER BY row LIMIT ?"
        return [(row, np.frombuffer(blob, "<f8")) for row, blob in self._query(sql, first, count)]

    def span(self) -> range:
        """From the oldest closed row to the newest."""
        [(first, last)] = self._query(
            "SELECT (SELECT min(row) FROM closed_rows), (SELECT max(row) FROM closed_rows)"
        )
        return range(0) if first is None else range(first, last + 1)

    def forget_before(self, row: int, model: Any) -> None:
        """Delete older rows, and keep the model that was learned with them."""
        with self.transaction():
            deleted = self._db.execute("DELETE FROM closed_rows WHERE row < ?", (row,)).rowcount
            if deleted and model is not None:
                self.set_fact("model", model)

    def add_weather(self, issued_ms: int, from_row: int, text: str) -> None:
        self._db.execute(
            "REPLACE INTO weather_forecasts VALUES (?, ?, ?)", (issued_ms, from_row, text)
        )

    def weather(self, row: int, most: int) -> list[tuple[int, str]]:
        """The latest weather forecasts that count at this row, the newest first."""
        return self._query(f"SELECT issued_ms, json {_LATEST_WEATHER}", row, most)

    def forget_weather(self, row: int, but: int) -> None:
        """Delete those that count at this row, `but` for so many of the latest."""
        sql = f"SELECT rowid {_LATEST_WEATHER} OFFSET ?"
        self._db.execute(f"DELETE FROM weather_forecasts WHERE rowid IN ({sql})", (row, -1, but))

    def size_bytes(self) -> int:
        [(pages,)], [(size,)] = self._query("PRAGMA page_count"), self._query("PRAGMA page_size")
        return pages * size


def _claim(path: Path) -> AbstractContextManager[object]:
    """A lock that ends with the process, however it ends, and lets backups read the database."""
    try:
        return FileLock(f"{path.resolve()}.lock", thread_local=False).acquire(timeout=0.5)
    except Timeout:
        raise bad_input(path, "", "another agm-twin service is using this database") from None
