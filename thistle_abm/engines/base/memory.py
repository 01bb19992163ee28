"""Asking the system for memory in the way that suits large runs."""

import ctypes
import mmap
import platform
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_WORTH_MAPPING = 1_000_000  # bytes
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # glibc's names for them begin with M_


def sparse_zeros(length: int, kind: DTypeLike) -> NDArray[Any]:
    """Zeros of which few will be written. Untouched pages cost no time and no memory."""
    size = length * np.dtype(kind).itemsize
    if size < _WORTH_MAPPING:
        return np.zeros(length, kind)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), kind)


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory, which it would give back and fault in anew each year.

    This holds for the whole process, so it is for the command, and not for a user's own program.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting, value in ((_MMAP_MAX, 0), (_TRIM_THRESHOLD, 2**31 - 1), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(setting, value)
