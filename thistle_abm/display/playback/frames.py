"""A frame: the squares of a map that hold anything, packed."""

from dataclasses import dataclass

import numpy as np

from thistle_abm.display.map_cells import Cells
from thistle_abm.display.playback.packing import CLOSE, pack, pack_whole, unpack, unpack_whole
from thistle_abm.numeric import Indices

MOST_SQUARES = 512 * 512  # in a frame, so that scrubbing keeps up
_FAR_OUT = 3  # interquartile ranges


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
    def of(cls, squares: Cells, block: int, precision: int) -> "Frame":
        """Pack squares that are in the order that `Cells.merged` gives."""
        columns = int(squares.x.max(initial=0)) + 1
        steps = pack_whole(np.diff(squares.y * columns + squares.x, prepend=0))
        layers = [pack(layer, precision) for layer in squares.values]
        return cls(block, len(squares), columns, steps, layers)

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        return 70 + len(self.steps) + sum(len(layer) + 3 for layer in self.layers)

    def squares(self) -> Cells:
        """Undo `of`."""
        y, x = np.divmod(unpack_whole(self.steps, self.count).cumsum(), self.columns)
        return Cells(x, y, np.vstack([unpack(layer, (1, self.count)) for layer in self.layers]))


def coarser(block: int, excess: float) -> int:
    """The next block to try for maps that are `excess` times too large."""
    return max(block + 1, int(np.ceil(block * excess**0.5)))


def fitted_frame(cells: Cells, most_bytes: int, *, add: bool = False) -> Frame:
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
