"""Writing the maps that a GIS opens over the landscape."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.results.arrivals import reach_layers
from thistle_abm.results.folder import replacing
from thistle_abm.results.maps import filled_window, occupied_windows
from thistle_abm.space.grid import Grid

_TILE = 128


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
        "compress": "deflate",
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
    }
    y, x = np.divmod(reach["cells"], grid.width)
    windows = list(occupied_windows(grid.height - 1 - y, x, grid.shape, _TILE))
    for name, (values, empty) in reach_layers(reach, replicates).items():
        # Made in memory, since GDAL does not report a full disk.
        with rasterio.MemoryFile() as memory:
            # GDAL fills the tiles that were not written with nodata, so that is declared last.
            with memory.open(**profile, nodata=empty) as raster:
                for box, places, chosen in windows:
                    window = filled_window(box, places, values[chosen].astype(np.float32), empty)
                    raster.write(window, 1, window=rasterio.windows.Window.from_slices(*box))
                raster.set_band_description(1, name)
            with rasterio.open(memory.name, "r+") as raster:
                raster.nodata = np.nan
            with replacing(folder / f"{name}.tif") as scratch:
                scratch.write_bytes(memory.getbuffer())
