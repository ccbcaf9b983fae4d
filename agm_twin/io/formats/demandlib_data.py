"""The data files that demandlib ships."""

from importlib.util import find_spec
from pathlib import Path

from agm_twin.core.errors import InputError


def demandlib_file(name: str) -> Path:
    """Found without importing demandlib, whose profile classes change the warning filters."""
    spec = find_spec("demandlib")
    path = Path(spec.origin).parent / name if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError(f"demandlib's {name} is missing. Run: pip install demandlib==0.2.2")
    return path
