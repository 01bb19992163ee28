"""Frames: the squares of a map that hold anything, packed as short text for web/unpack.js.

Numbers become big-endian float32. All their first bytes are stored, then all their second bytes,
and so on, which compresses well; leaving out the last bytes rounds them. Whole numbers are
stored likewise from their last bytes, for as many as the largest needs.
"""

import base64
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.numeric import Floats, Indices

EXACT = 4  # bytes a number: whole numbers to 16 million
CLOSE = 3  # within 0.002%
ROUGH = 2  # whole numbers to 256, and the rest within 0.4%
_LARGEST = 3e38
MOST_SQUARES = 512 * 512  # in a frame, so that scrubbing keeps up
_FAR_OUT = 3  # interquartile ranges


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


@dataclass(frozen=True)
class Frame:
    """Layers of values for `count` squares, each being `block` cells on a side.

    Attributes:
        columns: A square's number is its row, from the south, times this, plus its column.
        steps: The packed steps from 0 to the first square's number, and from each to the next.
        layers: Each layer's packed values.
    """

    block: int
    count: int
    columns: int
    steps: str
    layers: list[str]

    @classmethod
    def of(cls, squares: OccupiedCells, block: int, precision: int) -> "Frame":
        """Pack squares that are in the order that `OccupiedCells.merged` gives."""
        columns = int(squares.x.max(initial=0)) + 1
        steps = pack_whole(np.diff(squares.y * columns + squares.x, prepend=0))
        layers = [pack(layer, precision) for layer in squares.values]
        return cls(block, len(squares), columns, steps, layers)

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        return 70 + len(self.steps) + sum(len(layer) + 3 for layer in self.layers)

    def squares(self) -> OccupiedCells:
        """Undo `of`."""
        y, x = np.divmod(unpack_whole(self.steps, self.count).cumsum(), self.columns)
        return OccupiedCells(
            x, y, np.vstack([unpack(layer, (1, self.count)) for layer in self.layers])
        )


def coarser(block: int, excess: float) -> int:
    """The next block to try for maps that are `excess` times too large."""
    return max(block + 1, int(np.ceil(block * excess**0.5)))


def fitted_frame(cells: OccupiedCells, most_bytes: int, *, add: bool = False) -> Frame:
    """The finest frame that fits. A square has the mean of its listed cells, or their sum."""
    block = 1
    while True:
        squares = cells.merged(block) if add else cells.averaged(block)
        excess = len(squares) / MOST_SQUARES
        if excess <= 1:
            frame = Frame.of(squares, block, CLOSE)
            excess = frame.size / most_bytes
            if excess <= 1 or len(squares) <= 1:
                return frame
        block = coarser(block, excess)


def body_span(places: Indices) -> tuple[int, int]:
    """The least of some rows or columns, and one past the greatest, within Tukey's far fences."""
    low, high = np.quantile(places, [0.25, 0.75], method="nearest")
    fence = _FAR_OUT * (high - low + 1)
    near = places[(places >= low - fence) & (places <= high + fence)]
    return int(near.min()), int(near.max()) + 1
