"""Arrays as short text. web/unpack.js reads what is written here.

Numbers become big-endian float32. All their first bytes are stored, then all their second bytes,
and so on, which compresses well; leaving out the last bytes rounds them. Whole numbers are
stored likewise from their last bytes, for as many as the largest needs.
"""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Floats, Indices

EXACT = 4  # bytes a number: whole numbers to 16 million
CLOSE = 3  # within 0.002%
ROUGH = 2  # whole numbers to 256, and the rest within 0.4%
_LARGEST = 3e38


def pack(values: NDArray[Any], precision: int) -> str:
    """An array, row by row, with `precision` bytes for each number."""
    bits = np.minimum(values, _LARGEST).astype(np.float32).ravel().view(np.uint32)
    half = np.uint32(1 << 8 * (EXACT - precision) >> 1)
    planes = (bits + half).astype(">u4").view(np.uint8).reshape(-1, EXACT).T[:precision]
    return _as_text(planes)


def pack_whole(values: Indices) -> str:
    """An array of whole numbers from 0 to 2³² − 1, row by row."""
    needed = max(-(-int(values.max(initial=0)).bit_length() // 8), 1)
    return _as_text(values.astype("<u4").ravel().view(np.uint8).reshape(-1, 4).T[:needed])


def _as_text(planes: NDArray[np.uint8]) -> str:
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def unpack(text: str, shape: tuple[int, int]) -> Floats:
    """Undo `pack`."""
    return _bytes_of(text, shape[0] * shape[1]).view(">f4").reshape(shape).astype(np.float64)


def unpack_whole(text: str, count: int) -> Indices:
    """Undo `pack_whole`."""
    return _bytes_of(text, count).view("<u4").ravel().astype(np.int64)


def _bytes_of(text: str, count: int) -> NDArray[np.uint8]:
    """Four bytes for each number, with 0 for those that were left out."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    numbers = np.zeros((count, 4), np.uint8)
    if count:
        numbers[:, : planes.size // count] = planes.reshape(-1, count).T
    return numbers
