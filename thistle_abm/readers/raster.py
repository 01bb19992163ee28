"""A map of suitability, on a grid of square cells in metres."""

from pathlib import Path

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.readers.frame import Frame
from thistle_abm.readers.raster_file import Raster, read_raster
from thistle_abm.space.grid import Grid


def read_landscape(
    path: Path, cells: tuple[int, int] | None, cell_size: float | None, wrap: bool
) -> tuple[Grid, list[str]]:
    """Read a GeoTIFF or ESRI ASCII grid of suitability from 0 to 1. Nodata is uninhabitable.

    Args:
        path: The raster.
        cells: The (width, height) to crop to, around the map's middle. By default, all of it.
        cell_size: The cell size in metres to average the map to. By default, its own.
        wrap: Whether the grid is a torus.

    Returns:
        The grid, and warnings that say how the map was changed.
    """
    raster, notes = read_suitability(path), list[str]()
    frame = Frame.over(raster, notes, cell_size, cells)
    return frame.grid(raster.name, frame.fit(raster, notes), wrap), notes


def read_suitability(path: Path) -> Raster:
    """Read a map whose values must lie from 0 to 1."""
    raster = read_raster(path)
    least, most = (end.reduce(raster.values, axis=None) for end in (np.fmin, np.fmax))
    if least < 0 or most > 1:
        raise InputError(
            f"{path}: suitability must lie from 0 to 1, but runs from {least:g} to "
            f"{most:g}. Rescale the map, or declare its nodata value. A map of land-cover "
            "classes needs an experiment file."
        )
    return raster
