"""A frame: the part of a map that holds anything, coarsened if need be, and packed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.display.playback.packing import pack, unpack
from thistle_abm.numeric import Floats
from thistle_abm.space.grid import merge_cells

_FAR_OUT = 3  # interquartile ranges


@dataclass(frozen=True)
class Frame:
    """Layers over one rectangle of squares, each square being `block` cells on a side.

    Attributes:
        x: The rectangle's first column of squares, from the west.
        y: Its first row, from the south.
        layers: Each layer's packed values, from the southernmost row.
    """

    x: int
    y: int
    width: int
    height: int
    block: int
    layers: list[str]

    @classmethod
    def of(cls, layers: Sequence[NDArray[Any]], block: int, precision: int) -> "Frame":
        """Crop layers of squares, over (y, x), to where any of them is above zero."""
        rows, columns = occupied_box(layers)
        return cls(
            columns.start,
            rows.start,
            columns.stop - columns.start,
            rows.stop - rows.start,
            block,
            [pack(layer[rows, columns], precision) for layer in layers],
        )

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        return 70 + sum(len(layer) + 3 for layer in self.layers)

    def total(self, layers: Sequence[int]) -> Floats:
        """The sum of some layers, over (y, x)."""
        return np.asarray(sum(unpack(self.layers[n], (self.height, self.width)) for n in layers))


def occupied_box(layers: Sequence[NDArray[Any]]) -> tuple[slice, slice]:
    """The rows and columns that span everything above zero."""
    seen = np.logical_or.reduce([layer > 0 for layer in layers])
    rows, columns = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
    if not rows.size:
        return slice(0, 0), slice(0, 0)
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def body_box(occupied: NDArray[np.bool_]) -> tuple[slice, slice]:
    """The rows and columns that span the occupied squares, but for outliers by Tukey's fences."""
    spans = []
    for places in np.nonzero(occupied):
        if not places.size:
            return slice(0, 0), slice(0, 0)
        low, high = np.quantile(places, [0.25, 0.75], method="nearest")
        fence = _FAR_OUT * (high - low + 1)
        near = places[(places >= low - fence) & (places <= high + fence)]
        spans.append(slice(int(near.min()), int(near.max()) + 1))
    return spans[0], spans[1]


def cells_in_blocks(shape: tuple[int, int], block: int) -> Floats:
    """How many cells each square holds."""
    rows, columns = (np.minimum(block, side - np.arange(0, side, block)) for side in shape)
    return np.outer(rows, columns).astype(np.float64)


def mean_frame(values: NDArray[Any], most_squares: int, precision: int) -> Frame:
    """One map, averaged over as few cells as will fit. NaN is left out, and is stored as 0."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    block = block_for(occupied_box([values]), most_squares)
    means = merge_cells(values, block) / np.maximum(merge_cells(known.astype(np.int32), block), 1)
    return Frame.of([means], block, precision)


def block_for(box: tuple[slice, slice], most_squares: int) -> int:
    """The least block that brings a box of cells down to a number of squares a browser can hold."""
    height, width = (part.stop - part.start for part in box)
    longest_canvas = 8192
    least = max((width * height / most_squares) ** 0.5, max(width, height) / longest_canvas, 1)
    return int(np.ceil(least))
