"""Compiling loops with Numba.

Numba's cache does not notice a change to another file, so a compiled function may call only
compiled functions of its own file.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use, releasing the interpreter's lock, and keep the result on disk."""
    try:
        return cast(_Function, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # There is nowhere to write the cache.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))
