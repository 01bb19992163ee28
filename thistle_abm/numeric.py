"""Names for the kinds of numbers that pass between modules."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Counts: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.integer[Any]]

# One number, or an array that broadcasts: over individuals, cells, sizes or parameter samples.
# The same rate serves a single Mesa agent and a million cells, so the type is left open.
Value: TypeAlias = Any

Mapper: TypeAlias = Callable[..., Iterable[Any]]  # It is called as `map` is, and may use threads.
