"""Type names that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# What `snapshot()` hands over and `restore()` takes back: dicts with text keys, lists, numeric
# arrays, numbers, text and None, nested at will. It shares no memory with the model.
State: TypeAlias = dict[str, Any]
