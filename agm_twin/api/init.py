"""`init`: a bundled scenario, copied out for editing."""

import shutil
from pathlib import Path

from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.io.bundled import SCENARIO_FILE, bundled, named_scenarios
from agm_twin.io.output import staged_folder


def init(name: str, folder: str | Path) -> Path:
    """Copy a bundled scenario out for editing, overwriting nothing.

    Args:
        name: A bundled scenario, such as "town", or a standard case, such as "town-cold-v1".
        folder: Where to put the copy.

    Returns:
        The copy's TOML file.

    Raises:
        InputError: There is no such scenario, or a file is in the way.
    """
    known, folder = named_scenarios(), Path(folder)
    if name not in known:
        raise InputError(
            f"{name!r} is not a bundled scenario ({', '.join(bundled())})."
            + did_you_mean(name, known)
        )
    beside = sorted(known[name].parent.iterdir())
    files = {file.name: file for file in beside if file.is_file() and file.suffix != ".toml"}
    files[SCENARIO_FILE] = known[name]
    problems = Problems(folder)
    for file_name in sorted(files):
        if (folder / file_name).exists():
            problems.add(file_name, "is there already; choose another folder")
    problems.raise_if_any()
    with staged_folder(folder) as scratch:
        for file_name, file in files.items():
            shutil.copyfile(file, scratch / file_name)
    return folder / SCENARIO_FILE
