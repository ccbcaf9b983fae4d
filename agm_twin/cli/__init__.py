"""The `agm-twin` command. Each module holds one `command` and imports heavy things inside it."""

import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

from agm_twin import __version__
from agm_twin.cli.terminal import write_on_any_console
from agm_twin.core.errors import InputError, RunError

# At Python's own 700, it searches the libraries' objects for garbage again and again as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_PANELS = {
    "Co-simulate": ["run", "init", "compare", "sim"],
    "Forecast from meters": ["replay", "fit", "predict", "forecast", "advise", "serve", "demo"],
    "Your own network": ["calibrate"],
    "Networks and files": ["check", "simulate", "derive", "convert"],
    "Dispatch heat and power": ["dispatch", "dispatch_case"],
}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _panel, _names in _PANELS.items():
    for _name in _names:
        _command = import_module(f"agm_twin.cli.{_name}").command
        app.command(_name.replace("_", "-"), rich_help_panel=_panel)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"agm-twin {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An open digital twin for district heating."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit status: 0 done, 2 bad input or usage, 1 a run that failed."""
    write_on_any_console()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(arguments, prog_name="agm-twin")
    except (InputError, RunError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("There is not enough memory. Take a shorter span or fewer columns.", file=sys.stderr)
        sys.exit(1)
