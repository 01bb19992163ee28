"""Compiling loops with Numba.

Numba's cache does not notice a change to another file, so a compiled function may call only
compiled functions of its own file.

Each of `min`, `max`, slice assignment and NumPy's functions adds to the time that a user's first
run spends compiling. So the engine's loops mostly spell them out.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from thistle_abm.progress import explain_wait

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use, releasing the interpreter's lock, and keep the result on disk."""
    try:
        return cast(_Function, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # There is nowhere to write the cache.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """Compile into each compiled caller, whose loop can then work on several items at once."""
    return cast(_Function, numba.njit(nogil=True, error_model="numpy", forceinline=True)(function))


class _ExplainCompiling(event.Listener):  # type: ignore[misc]
    """Numba calls this when it compiles, and not when it finds the code in its cache."""

    def on_start(self, started: Any) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("thistle_abm."):
            explain_wait("Compiling for this computer. It takes up to a minute, and is done once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _ExplainCompiling())
