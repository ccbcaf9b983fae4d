"""The data of a page as compact JSON. `web/kit.js` unpacks it."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from agm_twin.io.output import plain


@dataclass(frozen=True)
class Packed:
    """Numbers rounded to `decimals`, in the fewest bytes that hold their range. NaN is a gap."""

    values: ArrayLike
    decimals: int = 2


def wall_clock_ms(times: pd.DatetimeIndex) -> np.ndarray:
    """Times as their own clock shows them, so that the reader's time zone plays no part."""
    return times.tz_localize(None).as_unit("ms").to_numpy().astype(np.int64)


class Packer:
    """Collects the arrays of one page. An array that several charts use is stored once."""

    def __init__(self) -> None:
        self._arrays: dict[tuple[Any, ...], int] = {}

    def dumps(self, content: Any) -> str:
        """JSON that is safe inside a script element."""
        packed = self._pack(content)
        text = json.dumps({"content": packed, "arrays": list(self._arrays)}, separators=(",", ":"))
        return text.replace("<", "\\u003c")

    def _pack(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        if isinstance(value, Packed):
            return {"$numbers": self._store(value.values, value.decimals)}
        if isinstance(value, pd.DatetimeIndex):
            return {"$times": self._store(wall_clock_ms(value) / 1000, 3)}
        if isinstance(value, dict):
            return {key: self._pack(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._pack(item) for item in value]
        return plain(value)

    def _store(self, values: ArrayLike, decimals: int) -> int:
        scaled = np.round(np.asarray(values, dtype=np.float64).ravel() * 10.0**decimals)
        present = np.isfinite(scaled)
        low, high = (scaled[present].min(), scaled[present].max()) if present.any() else (0, 0)
        # Code 0 is a gap, and the lowest value is code 1.
        sizes = (("u1", 2**8), ("u2", 2**16), ("u4", 2**32))
        kind = next((kind for kind, codes in sizes if high - low + 1 < codes), "f8")
        low = 1 if kind == "f8" else low
        gap = np.nan if kind == "f8" else 0
        codes = np.where(present, scaled - low + 1, gap).astype(f"<{kind}")
        entry = (kind, int(low) - 1, decimals, base64.b64encode(codes.tobytes()).decode())
        return self._arrays.setdefault(entry, len(self._arrays))
