"""Laying square cells in metres over a map, and fitting other maps and points to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Indices
from thistle_abm.readers.raster_file import Raster
from thistle_abm.space.grid import Grid

_MOST_CELLS = 100_000_000
_AREA_ERROR = 0.05
_LOCAL_METRES = 'LOCAL_CS["metres",UNIT["metre",1]]'
DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class GridLayout:
    """`width` × `height` cells of `size` metres, from the corner (`west`, `north`) in `crs`.

    `own_crs` is the coordinate system of the original map, in which users give coordinates.
    """

    crs: Any
    own_crs: Any
    west: float
    north: float
    size: float
    width: int
    height: int

    @classmethod
    def over(
        cls,
        raster: Raster,
        notes: list[str],
        cell_size: float | None = None,
        cells: tuple[int, int] | None = None,
        window: Sequence[float] | None = None,
    ) -> "GridLayout":
        """The cells that cover a map, or part of it.

        Args:
            raster: The map.
            notes: Warnings for the user are added to this list.
            cell_size: In metres. By default the map's own.
            cells: The (width, height) to crop to, around the middle of the map or window.
            window: West, south, east and north, in the map's own coordinates.
        """
        from rasterio import transform, warp

        name, metric_transform = raster.name, raster.transform
        height, width = raster.values.shape
        metric = _metric_crs(name, raster.crs, metric_transform, raster.values.shape, notes)
        crs = raster.crs or metric
        extent = _extent(metric_transform, width, height)
        if metric != crs:
            bounds = transform.array_bounds(height, width, metric_transform)
            metric_transform, width, height = warp.calculate_default_transform(
                crs, metric, width, height, *bounds
            )
        size = cell_size or float(np.sqrt(abs(metric_transform.determinant)))
        west, south, east, north = _extent(metric_transform, width, height)
        asked = (east - west) * (north - south)
        if window is not None:
            kept = *np.maximum(window[:2], extent[:2]), *np.minimum(window[2:], extent[2:])
            if kept[0] >= kept[2] or kept[1] >= kept[3]:
                raise InputError(
                    f"{name}: the window {list(window)} holds none of the map. Give [west, south, "
                    f"east, north] within [{', '.join(f'{end:.9g}' for end in extent)}]."
                )
            kept = warp.transform_bounds(crs, metric, *kept) if metric != crs else kept
            asked = (kept[2] - kept[0]) * (kept[3] - kept[1])
            # Whole cells from the map's own corner, so that cells of its own size stay its own.
            west += round((kept[0] - west) / size) * size
            north -= round((north - kept[3]) / size) * size
            south, east = kept[1], kept[2]
        if size > max(east - west, north - south) * (1 + 1e-9):
            raise InputError(
                f"{name}: the map is {east - west:g} × {north - south:g} m, less than one cell of "
                f"{size:g} m. Choose a smaller --cell-size."
            )
        across, down = max(1, round((east - west) / size)), max(1, round((north - south) / size))
        width, height = cells or (across, down)
        if not cells and abs(across * down * size**2 / asked - 1) > _AREA_ERROR:
            notes.append(
                f"{name}: whole cells of {size:g} m cover {across * down * size**2 / asked:.0%} of "
                f"the area of the {'map' if window is None else 'window'}, which can change totals "
                "and when plants meet the edge. A smaller --cell-size fits it better."
            )
        if width * height > _MOST_CELLS:
            raise InputError(
                f"{name}: at {size:g} m the map has {width} × {height} cells, and the limit is "
                f"{_MOST_CELLS:,}. Choose a larger --cell-size, or crop it with --grid."
            )
        west, north = west + (across - width) // 2 * size, north - (down - height) // 2 * size
        return cls(metric, crs, float(west), float(north), size, width, height)

    def fit(self, raster: Raster, notes: list[str]) -> Floats:
        """A map of numbers averaged onto these cells, south first, with 0 where there is none."""
        values, crs = np.nan_to_num(raster.values), self._crs_of(raster, notes)
        if not self._is_grid_of(raster, crs):
            values = self._warp(raster, values, crs, "average")
            notes.append(self._resampling_note(raster, "averaged"))
        return np.array(values[::-1], order="C")

    def fit_classes(self, raster: Raster, notes: list[str]) -> Indices:
        """A map of classes on these cells, south first. In both, −1 is no class.

        A cell that takes in several of the map's has the commonest class, and any other the
        class under its middle.
        """
        values, crs = raster.values, self._crs_of(raster, notes)
        if self._is_grid_of(raster, crs):
            return values[::-1].copy()
        notes.append(self._resampling_note(raster, "resampled"))
        merges = self.merges(raster)
        if not merges and crs == self.crs and (under := self._cells_under(raster)):
            rows, columns = under
            padded = np.pad(values, (0, 1), constant_values=-1)  # An index of −1 finds the padding.
            return padded[rows[::-1]].take(columns, axis=1)
        gapped = np.where(values < 0, np.nan, values)
        fitted = self._warp(raster, gapped, crs, "mode" if merges else "nearest")
        return np.where(np.isnan(fitted), -1, fitted)[::-1].astype(values.dtype, order="C")

    def class_under(self, raster: Raster, x: float, y: float) -> int:
        """A map's own class at a point in the grid's metres; −1 if it has none."""
        from rasterio import warp

        if (crs := self._crs_of(raster, [])) != self.crs:
            (x,), (y,) = warp.transform(self.crs, crs, [x], [y])
        column, row = map(math.floor, _point(~raster.transform, x, y))
        rows, columns = raster.values.shape
        return int(raster.values[row, column]) if 0 <= row < rows and 0 <= column < columns else -1

    def merges(self, raster: Raster) -> bool:
        """Whether one of these cells takes in several of a map's."""
        return self._coarsening(raster) > 1.5

    @property
    def _transform(self) -> Any:
        from rasterio import Affine

        return Affine(self.size, 0, self.west, 0, -self.size, self.north)

    def _is_grid_of(self, raster: Raster, crs: Any) -> bool:
        alike = crs == self.crs and raster.values.shape == (self.height, self.width)
        return bool(alike and self._transform.almost_equals(raster.transform, 1e-6 * self.size))

    def _resampling_note(self, raster: Raster, how: str) -> str:
        return (
            f"{raster.name} was {how} onto {self.width} × {self.height} square cells of "
            f"{self.size:g} m."
        )

    def _cells_under(self, raster: Raster) -> list[Indices] | None:
        """The map's row under each of these rows, and column under each column; −1 beyond it.

        None if the map is turned, or a cell's middle lies on a line between two of the map's.
        """
        a, b, c, d, e, f = raster.transform[:6]
        rows = (self.north - f - (np.arange(self.height) + 0.5) * self.size) / (e or 1)
        columns = (self.west - c + (np.arange(self.width) + 0.5) * self.size) / (a or 1)
        if b or d or any((abs(each - each.round()) < 1e-6).any() for each in (rows, columns)):
            return None
        return [
            np.where((each > 0) & (each < side), each, -1).astype(np.intp)
            for each, side in zip((rows, columns), raster.values.shape, strict=True)
        ]

    def _warp(self, raster: Raster, values: Floats, crs: Any, how: str) -> Floats:
        """Resample `values`, which lie as the raster's do. The result is north first."""
        from rasterio import Affine, warp

        classes = how != "average"
        empty = np.nan if classes else 0.0
        # GDAL extends a map's edge into cells that overhang it, so give it an empty border.
        border = min(int(2 * self._coarsening(raster)) + 2, 2 * max(values.shape))
        a, b, _, d, e, _ = raster.transform[:6]
        c, f = _point(raster.transform, -border, -border)
        fitted = np.full((self.height, self.width), empty)
        warp.reproject(
            np.pad(values, border, constant_values=empty),
            fitted,
            src_transform=Affine(a, b, c, d, e, f),
            src_crs=crs,
            dst_transform=self._transform,
            dst_crs=self.crs,
            resampling=warp.Resampling[how],
            **({"src_nodata": empty, "dst_nodata": empty} if classes else {}),
        )
        return fitted

    def _coarsening(self, raster: Raster) -> float:
        """How many of a map's cells lie along one of these, at most."""
        from rasterio import warp

        crs, (rows, columns) = self._crs_of(raster, []), raster.values.shape
        steps = ((0, 0), (1, 0), (0, 1))
        x, y = np.transpose(
            [_point(raster.transform, columns / 2 + i, rows / 2 + j) for i, j in steps]
        )
        if crs != self.crs:
            x, y = np.array(warp.transform(crs, self.crs, x, y))
        return float(self.size / np.hypot(x[1:] - x[0], y[1:] - y[0]).min())

    def _crs_of(self, raster: Raster, notes: list[str]) -> Any:
        if not raster.crs and self.crs.is_projected:
            notes.append(f"{raster.name} has no coordinate system; the landscape's was assumed.")
        if raster.crs and raster.crs != self.crs and not self.crs.is_projected:
            raise InputError(
                f"{raster.name}: has a coordinate system, but the landscape has none, so they "
                "cannot be lined up. Save both with theirs."
            )
        return raster.crs or self.own_crs

    def metres(self, x: Floats, y: Floats, crs: Any = None) -> tuple[Floats, Floats]:
        """Convert points from `crs`, by default the map's own, to the grid's; inf on failure."""
        from rasterio import warp
        from rasterio._err import CPLE_BaseError

        if (crs or self.own_crs) == self.crs:
            return x, y
        points = []
        for east, north in zip(x, y, strict=True):
            try:
                points.append(
                    np.ravel(warp.transform(crs or self.own_crs, self.crs, [east], [north]))
                )
            except CPLE_BaseError:
                points.append(np.full(2, np.inf))
        return np.array(points)[:, 0], np.array(points)[:, 1]

    def grid(self, name: str, suitability: Floats, wrap: bool) -> Grid:
        """The grid of these cells, from the maps called `name`. `suitability` is not copied."""
        most = suitability.max()
        if not most:
            raise InputError(
                f"{name}: no cell of the grid is habitable. Check the map and any window or --grid."
            )
        middle = (
            self.west + (self.width // 2 + 0.5) * self.size,
            self.north - (self.height - self.height // 2 - 0.5) * self.size,
        )
        wkt = self.crs.to_wkt() if self.crs.is_projected else ""
        if most > 1:  # Averaging can pass 1 by a rounding error.
            suitability = suitability.clip(0, 1)
        return Grid(self.width, self.height, self.size, wrap, suitability, middle, wkt)


def _extent(transform: Any, width: int, height: int) -> list[float]:
    """West, south, east and north."""
    corners = np.array([_point(transform, x, y) for x in (0, width) for y in (0, height)])
    return [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()]


def _point(transform: Any, column: float, row: float) -> tuple[float, float]:
    """The map coordinates of a place in the raster. Releases of Affine differ in their operator."""
    a, b, c, d, e, f = transform[:6]
    return a * column + b * row + c, d * column + e * row + f


def _metric_crs(
    path: str, crs: Any, transform: Any, shape: tuple[int, ...], notes: list[str]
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
    (longitude,), (latitude,) = warp.transform(crs, DEGREES, [x], [y])
    zone = int((longitude + 180) // 6) % 60 + 1
    utm = CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)
    if crs.is_projected:
        east, north = warp.transform(crs, utm, [x, x + 1], [y, y])
        if abs(np.hypot(east[1] - east[0], north[1] - north[0]) - 1) < 0.02:
            return crs
    notes.append(f"{path} is not in metres on the ground, and was reprojected to {utm}.")
    return utm
