"""Reading a map of suitability onto a grid of square cells in metres."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.landscape.ascii_grid import read_ascii_grid
from thistle_abm.landscape.grid import Grid
from thistle_abm.numeric import Floats

_MOST_CELLS = 100_000_000
_LOCAL_METRES = 'LOCAL_CS["metres",UNIT["metre",1]]'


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
    import rasterio
    from rasterio.warp import Resampling, reproject

    values, transform, crs = _read(path)
    notes: list[str] = []
    metric = _metric_crs(path, crs, transform, values.shape, notes)
    crs = crs or metric
    flat, (height, width) = transform, values.shape
    if metric != crs:
        bounds = rasterio.transform.array_bounds(height, width, transform)
        flat, width, height = rasterio.warp.calculate_default_transform(
            crs, metric, width, height, *bounds
        )
    size = cell_size or float(np.sqrt(abs(flat.determinant)))
    corners = np.array([_point(flat, x, y) for x in (0, width) for y in (0, height)])
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    if size > max(east - west, north - south) * (1 + 1e-9):
        raise InputError(
            f"{path}: the map is {east - west:g} × {north - south:g} m, less than one cell of "
            f"{size:g} m. Choose a smaller --cell-size."
        )
    across, down = max(1, round((east - west) / size)), max(1, round((north - south) / size))
    width, height = cells or (across, down)
    if width * height > _MOST_CELLS:
        raise InputError(
            f"{path}: at {size:g} m the map has {width} × {height} cells, and the limit is "
            f"{_MOST_CELLS:,}. Choose a larger --cell-size, or crop it with --grid."
        )
    west, north = west + (across - width) // 2 * size, north - (down - height) // 2 * size
    target = rasterio.Affine(size, 0, west, 0, -size, north)
    if metric != crs or not target.almost_equals(transform) or (height, width) != values.shape:
        fitted = np.zeros((height, width))
        # GDAL extends a map's edge into cells that overhang it, so border it with no habitat.
        border = int(2 * size / min(np.hypot(flat.a, flat.d), np.hypot(flat.b, flat.e))) + 2
        (a, b, _, d, e, _), (c, f) = transform[:6], _point(transform, -border, -border)
        reproject(
            np.pad(values, border),
            fitted,
            src_transform=rasterio.Affine(a, b, c, d, e, f),
            src_crs=crs,
            dst_transform=target,
            dst_crs=metric,
            resampling=Resampling.average,
        )
        values = np.clip(fitted, 0, 1)
        notes.append(f"{path} was averaged onto {width} × {height} square cells of {size:g} m.")
    if not values.any():
        raise InputError(
            f"{path}: no cell of the grid is habitable. Check the map, and any --grid."
        )
    middle = west + (width // 2 + 0.5) * size, north - (height - height // 2 - 0.5) * size
    wkt = metric.to_wkt() if metric.is_projected else ""
    return Grid(width, height, size, wrap, values[::-1].copy(), middle, wkt), notes


def _point(transform: Any, column: float, row: float) -> tuple[float, float]:
    """The map coordinates of a place in the raster. Releases of Affine differ in their operator."""
    a, b, c, d, e, f = transform[:6]
    return a * column + b * row + c, d * column + e * row + f


def _read_geotiff(path: Path) -> tuple[Floats, Any, Any]:
    import rasterio

    try:
        # No other driver: some formats can refer to files elsewhere.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as raster,
        ):
            if raster.count != 1 or raster.width * raster.height > 4 * _MOST_CELLS:
                raise InputError(f"{path}: a landscape has one band of at most 400M cells.")
            band = raster.read(1, masked=True, out_dtype=np.float64)
            return (
                (band * raster.scales[0] + raster.offsets[0]).filled(np.nan),
                raster.transform,
                raster.crs,
            )
    except rasterio.errors.RasterioError:
        raise InputError(f"{path}: cannot be read as a GeoTIFF. Is it damaged?") from None


def _read(path: Path) -> tuple[Floats, Any, Any]:
    try:
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
    except FileNotFoundError:
        raise InputError(
            f"{path}: there is no such file. Check the path of the landscape."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    values, transform, crs = _read_geotiff(path) if is_tiff else read_ascii_grid(path)
    values = np.nan_to_num(values, nan=0)
    if values.min() < 0 or values.max() > 1:
        raise InputError(
            f"{path}: suitability must lie from 0 to 1, but runs from {values.min():g} to "
            f"{values.max():g}. Rescale the map, or declare its nodata value."
        )
    if transform.is_identity and not crs:
        raise InputError(f"{path}: the image has no coordinates, so its cell size is unknown.")
    return values, transform, crs


def _metric_crs(
    path: Path, crs: Any, transform: Any, shape: tuple[int, ...], notes: list[str]
) -> Any:
    """The map's own coordinate system if that is in true metres, else the local UTM zone."""
    from rasterio import CRS, warp

    x, y = _point(transform, shape[1] / 2, shape[0] / 2)
    if not crs or not (crs.is_projected or crs.is_geographic):
        if abs(transform.a) < 0.05 and abs(x) <= 360 and abs(y) <= 90:
            raise InputError(
                f"{path}: has no coordinate system, and its cells of {transform.a:g} look like "
                "degrees. Save it with its coordinate system (a .prj file for ESRI ASCII)."
            )
        notes.append(f"{path} has no coordinate system; its coordinates are taken as metres.")
        return crs or CRS.from_wkt(_LOCAL_METRES)
    (longitude,), (latitude,) = warp.transform(crs, "EPSG:4326", [x], [y])
    zone = int((longitude + 180) // 6) % 60 + 1
    utm = CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)
    if crs.is_projected:
        east, north = warp.transform(crs, utm, [x, x + 1], [y, y])
        if abs(np.hypot(east[1] - east[0], north[1] - north[0]) - 1) < 0.02:
            return crs
    notes.append(f"{path} is not in metres on the ground, and was reprojected to {utm}.")
    return utm
