from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    name: Annotated[str, Argument(help="town, city, ring, seven-node or six-bus.")],
    folder: Annotated[Path, Argument(help="Where to put the copy.")],
) -> None:
    """Copy a bundled scenario out for editing."""
    from agm_twin.api.init import init

    print(f"Wrote {init(name, folder)} and the files beside it.")
