"""Reading a GeoTIFF or an ESRI ASCII grid as it is, in its own coordinates."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats
from thistle_abm.readers.ascii_grid import read_ascii_grid

_MOST_CELLS = 400_000_000


@dataclass(frozen=True, eq=False)
class Raster:
    """A map's `values` with NaN for nodata, and the `transform` from (column, row) to its `crs`."""

    name: str
    values: Floats
    transform: Any
    crs: Any


def read_raster(path: Path) -> Raster:
    """Read either kind of file, whatever its ending."""
    try:
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path of the map.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    values, transform, crs = _read_geotiff(path) if is_tiff else read_ascii_grid(path)
    if transform.is_identity and not crs:
        raise InputError(f"{path}: the image has no coordinates, so its cell size is unknown.")
    return Raster(str(path), values, transform, crs)


def _read_geotiff(path: Path) -> tuple[Floats, Any, Any]:
    import rasterio

    try:
        # No other driver: some formats can refer to files elsewhere.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as raster,
        ):
            if raster.count != 1 or raster.width * raster.height > _MOST_CELLS:
                raise InputError(f"{path}: a landscape has one band of at most 400M cells.")
            band = raster.read(1, masked=True, out_dtype=np.float64)
            return (
                (band * raster.scales[0] + raster.offsets[0]).filled(np.nan),
                raster.transform,
                raster.crs,
            )
    except rasterio.errors.RasterioError:
        raise InputError(f"{path}: cannot be read as a GeoTIFF. Is it damaged?") from None
