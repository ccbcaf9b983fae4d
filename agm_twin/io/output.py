"""Writing results so that a failure leaves what was there before."""

import json
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agm_twin.core.errors import bad_input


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
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise bad_input(path, "", "this is a folder; name a file to write")
    make_folder(path.parent)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def staged_folder(
    folder: Path | str, *, supersedes: Iterable[str] = (), within: Path | None = None
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds.

    `supersedes` names files of an earlier result that must not stay beside the new one, such as
    the same table in another format. Other files in `folder` are left alone. `within` is where the
    scratch folder goes, if not in `folder` itself.
    """
    folder = Path(folder)
    existed = folder.exists()
    make_folder(folder)
    scratch = Path(tempfile.mkdtemp(prefix=".staging-", dir=within or folder))
    try:
        yield scratch
        _publish(scratch, folder, supersedes)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not existed and not any(folder.iterdir()):
            folder.rmdir()


def _publish(scratch: Path, folder: Path, supersedes: Iterable[str]) -> None:
    """Move every file under `scratch` to the same place under `folder`."""
    files = sorted(path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file())
    for file in files:
        if (folder / file).is_dir():
            raise bad_input(folder / file, "", "is a folder, where a file is to be written")
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (scratch / file).replace(folder / file)
    for stale in {Path(name) for name in supersedes} - set(files):
        (folder / stale).unlink(missing_ok=True)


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
