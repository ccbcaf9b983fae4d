"""`init`: a bundled scenario, copied out for editing."""

import shutil
from pathlib import Path

from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.io.bundled import SCENARIO_FILE, bundled
from agm_twin.io.output import staged_folder


def init(name: str, folder: str | Path) -> Path:
    """Copy a bundled scenario out for editing, overwriting nothing.

    Args:
        name: A bundled scenario, such as "town".
        folder: Where to put the copy.

    Returns:
        The copy's TOML file.

    Raises:
        InputError: There is no such scenario, or a file is in the way.
    """
    known, folder = bundled(), Path(folder)
    if name not in known:
        raise InputError(
            f"{name!r} is not a bundled scenario ({', '.join(known)}).{did_you_mean(name, known)}"
        )
    files = sorted(file for file in known[name].iterdir() if file.is_file())
    problems = Problems(folder)
    for file in files:
        if (folder / file.name).exists():
            problems.add(file.name, "is there already; choose another folder")
    problems.raise_if_any()
    with staged_folder(folder) as scratch:
        for file in files:
            shutil.copyfile(file, scratch / file.name)
    return folder / SCENARIO_FILE
