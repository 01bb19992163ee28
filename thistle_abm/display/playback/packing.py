"""Arrays as short text. web/unpack.js reads what is written here.

Numbers become big-endian float32. All their first bytes are stored, then all their second bytes,
and so on, which compresses well; leaving out the last bytes rounds them.
"""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Floats

EXACT = 4  # bytes a number: whole numbers to 16 million
CLOSE = 3  # within 0.002%
ROUGH = 2  # whole numbers to 256, and the rest within 0.4%
_LARGEST = 3e38


def pack(values: NDArray[Any], precision: int) -> str:
    """An array, row by row, with `precision` bytes for each number."""
    bits = np.minimum(values, _LARGEST).astype(np.float32).ravel().view(np.uint32)
    half = np.uint32(1 << 8 * (EXACT - precision) >> 1)
    planes = (bits + half).astype(">u4").view(np.uint8).reshape(-1, EXACT).T[:precision]
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def unpack(text: str, shape: tuple[int, int]) -> Floats:
    """Undo `pack`."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    numbers = np.zeros((shape[0] * shape[1], EXACT), np.uint8)
    if numbers.size:
        numbers[:, : planes.size // len(numbers)] = planes.reshape(-1, len(numbers)).T
    return numbers.view(">f4").reshape(shape).astype(np.float64)
