"""One reader for every table."""

from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.errors import bad_input


def read_table(path: Path | str, *, settings: Any = None) -> pd.DataFrame:
    suffix = Path(path).suffix.lower()
    try:
        if suffix == ".parquet":
            frame = pd.read_parquet(path)
        elif suffix == ".xlsx":
            frame = pd.read_excel(path)
        else:
            text = dict.fromkeys(("id", "from", "to", "kind"), str)
            frame = pd.read_csv(
                path,
                dtype=text,
                keep_default_na=False,
                na_values=[""],
                float_precision="round_trip",
            )
    except (OSError, ValueError) as error:
        raise bad_input(path, "", f"cannot be read: {error}") from None
    return frame.set_axis(frame.index + 2)
