"""Writing results so that they are whole or absent, and a failure leaves what was there before."""

import errno
import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from agm_twin.core.errors import RunError, bad_input
from agm_twin.io import staging

_STAGING = ".staging"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(RunError, OSError):
    """A result could not be written. The earlier one is as it was."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise bad_input(folder, "", "a folder is needed here, but a file is in the way") from None
    except OSError as error:
        raise bad_input(folder, "", f"cannot make this folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise bad_input(folder, "", "this folder cannot be written to")


def check_not_input(output: str | os.PathLike[str], *inputs: object) -> None:
    """Refuse to write over one of the inputs that are paths."""
    paths = [Path(given) for given in inputs if isinstance(given, str | os.PathLike)]
    if Path(output).exists() and any(path.exists() and path.samefile(output) for path in paths):
        raise bad_input(output, "", "this is an input; name another output")


@contextmanager
def atomic_file(path: Path | str) -> Iterator[Path]:
    """Yield a scratch path with the same name, which replaces `path` if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise bad_input(path, "", "this is a folder; name a file to write")
    make_folder(path.parent)
    # The same name each time, so that the next writer clears up after one that was killed.
    scratch = path.with_name(f"{_STAGING}.{zlib.crc32(os.fsencode(path.name)):08x}")
    with _naming_a_full_disk(path), staging.workspace(scratch, path) as new:
        yield new / path.name
        staging.flush(new / path.name)
        try:
            (new / path.name).replace(path)
        except OSError as error:
            kept = _kept(new / path.name, path.with_stem(f"{path.stem}-new"))
            raise _not_replaced(path, error, kept) from None


@contextmanager
def staged_folder(folder: Path | str, *, supersedes: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder`, all or none, if the block succeeds.

    `supersedes` names files of an earlier result that must not stay beside the new one, such as
    the same table in another format. Other files in `folder` are left alone.
    """
    folder = Path(folder)
    existed = folder.exists()
    make_folder(folder)
    try:
        with _naming_a_full_disk(folder), staging.workspace(folder / _STAGING, folder) as new:
            yield new
            _publish(new, folder, supersedes)
    finally:
        if not existed:
            with suppress(OSError):  # it goes only if nothing was written to it
                folder.rmdir()


def recover(folder: Path) -> None:
    """Bring back the earlier result, if a writer was killed while it replaced that."""
    if (folder / _STAGING).is_dir():
        with staging.workspace(folder / _STAGING, folder):
            pass


def _publish(new: Path, folder: Path, supersedes: Iterable[str]) -> None:
    aside = folder / "new-results"
    for file in staging.files_in(new):
        staging.flush(new / file)
        if (folder / file).is_dir():
            cause = f"is a folder, where a file is to be written.{_kept(new, aside)}"
            raise bad_input(folder / file, "", cause)
    try:
        staging.swap(new.parent, supersedes)
    except OSError as error:
        ends = [Path(end) for end in (error.filename, error.filename2) if end]
        path = next((end for end in ends if new.parent not in end.parents), folder)
        staging.undo(new.parent)
        raise _not_replaced(path, error, _kept(new, aside)) from None


def _kept(new: Path, wanted: Path) -> str:
    """Move finished work to a free name, and say so."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{n}") if n > 1 else wanted for n in count(1))
    free = next(path for path in numbered if not os.path.lexists(path))
    try:
        new.rename(free)
    except OSError:
        return ""
    return f" The new result is kept as {free}."


def _not_replaced(path: Path, error: OSError, kept: str) -> WriteError:
    return WriteError(
        f"{path} cannot be replaced: {error.strerror or error}. Close any program that has it "
        f"open. The earlier result is unchanged.{kept}"
    )


@contextmanager
def _naming_a_full_disk(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        final = str(path).replace(f"{_STAGING}{os.sep}{staging.NEW}{os.sep}", "")
        raise WriteError(
            f"{final} cannot be written: {os.strerror(error.errno)}. Make room on that disk, or "
            "name an output on another. An earlier result there is unchanged."
        ) from None


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(content: Any, path: Path | str) -> None:
    with atomic_file(path) as scratch:
        text = json.dumps(plain(content), indent=2, ensure_ascii=False)
        scratch.write_text(text + "\n", encoding="utf-8")
