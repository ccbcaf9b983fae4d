"""Putting a set of new files in the place of old ones: all of them, or none.

A swap works in a scratch folder beside the results. It first moves every old file into `old`, and
then every file of `new` into place, so the two sets never stand together. As long as `old` exists
the swap counts as not done, and `undo` can take it back, also after the process was killed.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from agm_twin.core.errors import bad_input

NEW = "new"
_OLD, _PLANNED, _REPLACED = "old", "planned", "replaced"
# These vouch for the other files, so they are the first to leave and the last to arrive.
WITNESSES = ("kpis.json", "report.html")


@contextmanager
def locked(scratch: Path, shown: Path) -> Iterator[None]:
    """Keep other writers out. The lock goes with the process, however that ends."""
    lock = FileLock(scratch / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        kind = "folder" if shown.is_dir() else "file"
        raise bad_input(shown, "", f"another run is writing to this {kind}") from None
    except NotImplementedError:  # some network drives have no locks
        pass
    try:
        yield
    finally:
        lock.release()


@contextmanager
def workspace(scratch: Path, shown: Path) -> Iterator[Path]:
    """Yield an empty folder in `scratch`, once what a killed writer left there is dealt with."""
    # Not mkdtemp: on Windows its files stay their owner's alone, wherever they are moved.
    scratch.mkdir(exist_ok=True)
    ours = False
    try:
        with locked(scratch, shown):
            ours = True
            undo(scratch)
            _empty(scratch)
            try:
                (scratch / NEW).mkdir()
                yield scratch / NEW
            finally:
                if not (scratch / _OLD).exists():
                    _empty(scratch)
    finally:
        if ours:
            with suppress(OSError):
                (scratch / "lock").unlink(missing_ok=True)
                scratch.rmdir()


def _empty(scratch: Path) -> None:
    for name in (_PLANNED, NEW, _REPLACED):
        shutil.rmtree(scratch / name, ignore_errors=True)


def files_in(folder: Path) -> list[Path]:
    """Relative to it, in the order in which they arrive."""
    return _in_order(path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())


def _in_order(files: Iterable[Path]) -> list[Path]:
    return sorted(files, key=lambda file: (file.name in WITNESSES, file.name == WITNESSES[0], file))


def flush(file: Path) -> None:
    """Without this, a power cut can leave an empty file under the new name."""
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


def swap(scratch: Path, supersedes: Iterable[str]) -> None:
    """Move the new files into the folder that holds `scratch`. An OSError has changed nothing."""
    folder, new = scratch.parent, files_in(scratch / NEW)
    old = _in_order(file for file in {*new, *map(Path, supersedes)} if (folder / file).is_file())
    for file in old:
        # Fails on Windows while a program has the file open, and otherwise does nothing.
        (folder / file).replace(folder / file)
    for file in new:
        (scratch / _PLANNED / file).parent.mkdir(parents=True, exist_ok=True)
        (scratch / _PLANNED / file).touch()
    (scratch / _OLD).mkdir()
    try:
        _move(reversed(old), folder, scratch / _OLD)
        _move(new, scratch / NEW, folder)
        (scratch / _OLD).rename(scratch / _REPLACED)
    finally:
        undo(scratch)
    for emptied in {file.parent for file in old} - {Path()}:
        with suppress(OSError):
            (folder / emptied).rmdir()


def undo(scratch: Path) -> None:
    """Take back a swap that did not end."""
    if not (scratch / _OLD).exists():
        return
    folder = scratch.parent
    gone = [file for file in files_in(scratch / _PLANNED) if not (scratch / NEW / file).exists()]
    _move((file for file in reversed(gone) if (folder / file).is_file()), folder, scratch / NEW)
    _move(files_in(scratch / _OLD), scratch / _OLD, folder)
    shutil.rmtree(scratch / _OLD)


def _move(files: Iterable[Path], source: Path, target: Path) -> None:
    for file in files:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        (source / file).replace(target / file)
