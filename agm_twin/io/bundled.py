"""The scenarios that ship with the package."""

from pathlib import Path

from agm_twin.core.errors import bad_input, did_you_mean

SCENARIO_FILE = "scenario.toml"


def _root() -> Path:
    """A wheel holds the scenarios inside the package, a checkout beside it."""
    package = Path(__file__).parent.parent
    inside = package / "scenarios"
    return inside if inside.is_dir() else package.parent / "scenarios"


def bundled() -> dict[str, Path]:
    """The folder of each bundled scenario, by name."""
    return {file.parent.name: file.parent for file in sorted(_root().glob(f"*/{SCENARIO_FILE}"))}


def standard_cases() -> dict[str, Path]:
    """The file of each standard case, by a name such as "town-cold-v1". These never change."""
    files = sorted(_root().glob("standard/*/*/*.toml"))
    return {f"{file.parent.name}-{file.stem}-{file.parent.parent.name}": file for file in files}


def named_scenarios() -> dict[str, Path]:
    """The file of each bundled scenario and each standard case."""
    return {name: folder / SCENARIO_FILE for name, folder in bundled().items()} | standard_cases()


def name_of(file: Path) -> str | None:
    """The name under which any installation finds this file, if it has one."""
    return next((name for name, own in named_scenarios().items() if own == file), None)


def earlier_editions(file: Path) -> list[Path]:
    """A bundled scenario as releases shipped it, so that their unfinished runs can go on.

    Before you edit a bundled scenario, copy its files to `earlier/LAST_RELEASE/` in its folder.
    """
    is_bundled = file.parent in bundled().values()
    return sorted(file.parent.glob(f"earlier/*/{SCENARIO_FILE}")) if is_bundled else []


def find_scenario(scenario: str | Path) -> Path:
    """The TOML file meant by a path, a folder that holds `scenario.toml`, or a bundled name."""
    for path in (Path(scenario), Path(scenario) / SCENARIO_FILE):
        if path.is_file():
            return path
    known = named_scenarios()
    if str(scenario) in known:
        return known[str(scenario)]
    raise bad_input(
        scenario,
        "",
        f"is neither a scenario file nor a bundled name ({', '.join(bundled())})."
        + did_you_mean(scenario, known),
    )
