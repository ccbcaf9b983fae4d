"""A place for numba's compiled code, also for a user who can write neither install nor home."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_VARIABLE = "NUMBA_CACHE_DIR"


def ensure_code_cache() -> None:
    """Call this before a kernel is defined: numba fails there if none of its places will do."""
    if any(map(_is_writable, _numbas_places())):
        return
    if folder := next(filter(_is_writable, _private_places()), None):
        os.environ[_VARIABLE] = str(folder)
        if "numba" in sys.modules:
            sys.modules["numba"].config.reload_config()


def _numbas_places() -> Iterator[Path]:
    if named := os.environ.get(_VARIABLE):
        yield Path(named)
    yield Path(__file__).with_name("__pycache__")
    usual = {"win32": ("LOCALAPPDATA", "~/AppData/Local"), "darwin": ("", "~/Library/Caches")}
    variable, default = usual.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get(variable) or default, "numba").expanduser()


def _private_places() -> Iterator[Path]:
    """numba runs what it finds in its cache, so nobody else may be able to write there."""
    import atexit
    import shutil
    import tempfile

    # A container with a read-only root may have nothing but shared memory.
    for root in (tempfile.gettempdir, lambda: "/dev/shm"):
        with suppress(OSError):
            if sys.platform != "win32":
                lasting = Path(root(), f"agm-twin-{os.getuid()}")
                lasting.mkdir(mode=0o700, exist_ok=True)
                found = lasting.lstat()
                if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                    yield lasting
            fresh = tempfile.mkdtemp(prefix="agm-twin-", dir=root())
            atexit.register(shutil.rmtree, fresh, ignore_errors=True)
            yield Path(fresh)


def _is_writable(folder: Path) -> bool:
    """By trying, since on Windows `os.access` ignores a folder's permissions."""
    probe = folder / f"probe-{os.urandom(8).hex()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True
