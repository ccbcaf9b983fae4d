"""The scenarios that ship with the package."""

from pathlib import Path

from agm_twin.core.errors import bad_input, did_you_mean

SCENARIO_FILE = "scenario.toml"


def bundled() -> dict[str, Path]:
    """The folder of each bundled scenario, by name."""
    package = Path(__file__).parent.parent
    # A wheel holds them inside the package, a checkout beside it.
    root = (
        package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    )
    return {file.parent.name: file.parent for file in sorted(root.glob(f"*/{SCENARIO_FILE}"))}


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
    known = bundled()
    if str(scenario) in known:
        return known[str(scenario)] / SCENARIO_FILE
    raise bad_input(
        scenario,
        "",
        f"is neither a scenario file nor a bundled name ({', '.join(known)})."
        + did_you_mean(scenario, known),
    )
