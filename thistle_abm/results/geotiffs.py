"""Writing the maps that a GIS opens over the landscape."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.results.arrivals import reach_layers
from thistle_abm.results.folder import replacing
from thistle_abm.space.grid import Grid


def write_geotiffs(folder: Path, grid: Grid, reach: Mapping[str, Any], replicates: int) -> None:
    """Write each of `reach_layers` as NAME.tif, north up, in the grid's coordinate system."""
    import rasterio

    side = grid.cell_size
    profile = {
        "driver": "GTiff",
        "width": grid.width,
        "height": grid.height,
        "count": 1,
        "dtype": "float32",
        "crs": grid.crs or None,
        "transform": rasterio.Affine(
            side, 0, grid.x[0] - side / 2, 0, -side, grid.y[-1] + side / 2
        ),
        "nodata": np.nan,
        "compress": "deflate",
    }
    for name, (values, empty) in reach_layers(reach, replicates).items():
        layer = np.full(grid.cell_count, empty, np.float32)
        layer[reach["cells"]] = values
        # Made in memory, since GDAL does not report a full disk.
        with rasterio.MemoryFile() as memory:
            with memory.open(**profile) as raster:
                raster.write(layer.reshape(grid.shape)[::-1], 1)
                raster.set_band_description(1, name)
            with replacing(folder / f"{name}.tif") as scratch:
                scratch.write_bytes(memory.read())
