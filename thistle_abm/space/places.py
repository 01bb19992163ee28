"""The parts of an invasion that a manager might aim at: its front, its core and its outliers."""

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Indices
from thistle_abm.space.grid import Grid

PLACES = ("everywhere", "occupied", "front", "core", "outliers")
_MAIN_SHARE = 0.1  # assumed: a patch with less than this share of the largest's cells is an outlier


def lie_in(place: str, grid: Grid, cells: Indices, width: float) -> NDArray[np.bool_]:
    """Which of the cells that hold plants lie in a place.

    Cells join one patch across gaps of up to about `width` metres. The front is the cells of the
    main patches within `width` of their outer edge, and the core is the rest of those patches.
    The edge of the grid is no edge of a patch, and nor is a hole within one.
    """
    from scipy import ndimage

    if place == "occupied" or not cells.size:
        return np.ones(cells.size, np.bool_)
    band = max(width / grid.cell_size, 1)
    y, x = np.divmod(cells, grid.width)
    margin = int(band / 2) + 2
    south, west = max(y.min() - margin, 0), max(x.min() - margin, 0)
    north, east = min(y.max() + margin + 1, grid.height), min(x.max() + margin + 1, grid.width)
    empty, spots = np.ones((north - south, east - west), np.bool_), (y - south, x - west)
    empty[spots] = False
    joined = ndimage.binary_fill_holes(ndimage.distance_transform_edt(empty) <= band / 2)
    patch = ndimage.label(joined, np.ones((3, 3)))[0][spots]
    sizes = np.bincount(patch)
    main = np.asarray(sizes[patch] >= _MAIN_SHARE * sizes.max())
    if place == "outliers":
        return ~main
    depth = np.inf if joined.all() else ndimage.distance_transform_edt(joined)[spots]
    return np.asarray(main & ((depth - int(band / 2) <= band) == (place == "front")))
