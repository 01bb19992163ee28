"""Maps that list only the cells that hold anything, and the tiles in which they are stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Floats, Indices

ROWS_AT_ONCE = 256  # when a whole map is read, so that memory stays small


@dataclass(frozen=True, eq=False)
class MapLayer:
    """A map with `values` in some numbered `cells`, and `empty` (0 or NaN) in the rest.

    Attributes:
        label: What a GIS lists it as.
        meaning: What a value is, in words.
        units: As the CF conventions write them: "m-2" for per m², and "1" for none.
    """

    label: str
    meaning: str
    units: str
    cells: Indices
    values: Floats
    empty: float = 0


def tile_runs(used: NDArray[np.bool_]) -> list[tuple[int, int, int]]:
    """Each unbroken run of tiles along a row: the row, its first column, and the one after it."""
    rows, ends = np.nonzero(np.diff(used, axis=1, prepend=False, append=False))
    return list(zip(rows[::2].tolist(), ends[::2].tolist(), ends[1::2].tolist(), strict=True))


def occupied_windows(
    y: Indices, x: Indices, shape: tuple[int, int], side: int, also: NDArray[np.bool_] | None = None
) -> Iterator[tuple[tuple[slice, slice], tuple[Indices, Indices], Indices]]:
    """Each run of tiles of `side` cells that holds any of the cells (y, x), or is in `also`.

    Yields its rows and columns, the cells' places within it, and which of the cells those are.
    """
    used = np.zeros([-(-length // side) for length in shape], np.bool_)
    tiles = y // side * used.shape[1] + x // side
    used.flat[tiles] = True
    if also is not None:
        used |= also
    order = np.argsort(tiles, kind="stable")
    runs = tile_runs(used)
    firsts = np.searchsorted(tiles[order], [row * used.shape[1] + west for row, west, _ in runs])
    for (row, west, east), chosen in zip(runs, np.split(order, firsts[1:]), strict=False):
        rows = slice(row * side, min((row + 1) * side, shape[0]))
        columns = slice(west * side, min(east * side, shape[1]))
        yield (rows, columns), (y[chosen] - rows.start, x[chosen] - columns.start), chosen


def filled_window(
    box: tuple[slice, slice], places: tuple[Indices, Indices], values: NDArray[Any], empty: float
) -> NDArray[Any]:
    """A window with `values` at some places. Their last axis becomes its rows and columns."""
    shape = [*values.shape[:-1], *(side.stop - side.start for side in box)]
    window = np.full(shape, empty, values.dtype)
    window[..., *places] = values
    return window
