"""The ground under a map: its land cover and suitability, and the legend of its classes."""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from thistle_abm.numeric import Indices
from thistle_abm.runs.results.layers import ROWS_AT_ONCE
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.space.grid import CoverClass, Grid, LandCover, merge_cells


@dataclass(frozen=True, eq=False)
class GroundPiece:
    """A rectangle of squares of `block` cells a side, from the cell (`x`, `y`), south first.

    Attributes:
        suitability: The mean in each square.
        classes: The class of each square's first cell, or −1; None without land cover.
    """

    x: int
    y: int
    block: int
    suitability: NDArray[np.float32]
    classes: Indices | None

    @classmethod
    def of(cls, grid: Grid, block: int) -> "GroundPiece | None":
        """A whole grid; None if it has no landscape."""
        if grid.suitability is None:
            return None
        cover = grid.land_cover.class_of[::block, ::block] if grid.land_cover else None
        return cls(0, 0, block, _means(grid.suitability, block).astype(np.float32), cover)


def _means(values: NDArray[Any], block: int) -> NDArray[Any]:
    return merge_cells(values, block) / merge_cells(np.ones_like(values), block)


def read_ground(maps: StoredMaps, view: tuple[slice, slice], block: int) -> GroundPiece:
    """Some rows and columns of a file that has `suitability`, a band of rows at a time."""
    rows, columns = view
    step, north = -(-ROWS_AT_ONCE // block) * block, min(rows.stop, maps.sizes["y"])
    means, classes = [], []
    for south in range(rows.start, north, step):
        band = slice(south, min(south + step, north)), columns
        values = maps.read("suitability", *band)
        means.append(_means(values, block))
        if "land_cover" in maps:
            classes.append(maps.read("land_cover", *band)[::block, ::block].copy())
    suitability = np.concatenate(means, dtype=np.float32)
    cover = np.concatenate(classes) if classes else None
    return GroundPiece(columns.start, rows.start, block, suitability, cover)


@dataclass(frozen=True)
class CoverLegend:
    """The classes of a map, each with a colour, and how many cells each covers.

    Attributes:
        nodata: How many cells have no class.
        own_colours: Whether the colours are the raster's.
    """

    classes: list[CoverClass]
    cells: list[int]
    nodata: int
    own_colours: bool

    @classmethod
    def of(cls, cover: LandCover) -> "CoverLegend":
        """The legend of a grid's land cover."""
        return _legend(cover.classes, cover.class_of)

    @property
    def rows(self) -> list[tuple[CoverClass, float]]:
        """The classes that lie on the grid, and the share of it that each covers."""
        total = sum(self.cells) + self.nodata
        return [(each, n / total) for each, n in zip(self.classes, self.cells, strict=True) if n]


def read_legend(maps: StoredMaps) -> CoverLegend | None:
    """The legend, or None if the run had no land cover or did not store it."""
    if "land_cover" not in maps:
        return None
    names = ("land_class", "class_name", "class_colour", "class_suitability")
    columns: list[Any] = [maps.read(name).tolist() for name in names]
    classes = [CoverClass(*row) for row in zip(*columns, strict=True)]
    return _legend(classes, maps.variables["land_cover"])


def _legend(classes: Sequence[CoverClass], class_of: Any) -> CoverLegend:
    cells = np.zeros(len(classes) + 1, np.int64)
    for south in range(0, class_of.shape[0], ROWS_AT_ONCE):
        band = np.asarray(class_of[south : south + ROWS_AT_ONCE])
        cells += np.bincount(band.ravel().astype(np.intp) + 1, minlength=cells.size)
    coloured = [
        replace(each, colour=to_hex(each.colour or _distinct_colour(n)))
        for n, each in enumerate(classes)
    ]
    return CoverLegend(coloured, cells[1:].tolist(), int(cells[0]), any(c.colour for c in classes))


def _distinct_colour(number: int) -> tuple[float, float, float]:
    """Muted colours from orange through green to blue, which leaves purple and red for plants."""
    hue = 0.06 + 0.58 * ((0.15 + 0.618 * number) % 1)
    return colorsys.hls_to_rgb(hue, (0.72, 0.48, 0.6)[number % 3], 0.4)
