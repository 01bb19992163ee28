"""The grid that every engine shares, and its land cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thistle_abm.numeric import Floats, Indices, Value


@dataclass(frozen=True)
class CoverClass:
    """One class of land cover.

    Attributes:
        code: Its value in the raster, or its character in a drawing.
        name: What the user or the raster calls it; empty if neither does.
        colour: "#rrggbb" from the raster's colour table; empty without one.
        suitability: The chance, from 0 to 1, that a seed landing on it lives.
    """

    code: str
    name: str
    colour: str
    suitability: float


@dataclass(frozen=True, eq=False)
class LandCover:
    """The `classes`, and over (y, x) each cell's place among them, or −1 for nodata."""

    classes: tuple[CoverClass, ...]
    class_of: Indices

    @cached_property
    def has_nodata(self) -> bool:
        """Whether any cell lies beyond what the map knows."""
        return bool(self.class_of.min() < 0)


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells, with x rising to the east and y to the north. Cell number = y·width + x.

    Attributes:
        width: Cells from west to east.
        height: Cells from south to north.
        cell_size: The side of a cell, in metres.
        wrap: Whether seeds that leave come back on the other side, or are lost.
        suitability: The chance that a seed landing in each cell lives, over (y, x); None for 1.
        middle: The map coordinates (x, y) in metres of the middle of the centre cell.
        crs: The coordinate system of a raster, as WKT.
        origins: The cells that the front is measured from; None for the centre.
        land_cover: The class of each cell, for maps to show; None without a cover map.
        north: The bearing of true north, in degrees clockwise from the direction of rising y.
    """

    width: int
    height: int
    cell_size: float
    wrap: bool = False
    suitability: Floats | None = None
    middle: tuple[float, float] = (0.0, 0.0)
    crs: str = ""
    origins: Indices | None = None
    land_cover: LandCover | None = None
    north: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """(height, width)."""
        return self.height, self.width

    @property
    def cell_count(self) -> int:
        """How many cells there are."""
        return self.width * self.height

    @property
    def cell_area(self) -> float:
        """The area of one cell in m²."""
        return self.cell_size**2

    @property
    def centre(self) -> int:
        """The number of the centre cell."""
        return self.height // 2 * self.width + self.width // 2

    @property
    def sides(self) -> tuple[float, float]:
        """The metres from west to east, and from south to north."""
        return self.width * self.cell_size, self.height * self.cell_size

    @property
    def centre_point(self) -> tuple[float, float]:
        """The middle of the centre cell, in metres from the grid's south-west corner."""
        return (self.width // 2 + 0.5) * self.cell_size, (self.height // 2 + 0.5) * self.cell_size

    @property
    def corner(self) -> tuple[float, float]:
        """The map coordinates (x, y) of the grid's south-west corner, in metres."""
        east, north = self.centre_point
        return self.middle[0] - east, self.middle[1] - north

    @property
    def x(self) -> Floats:
        """The middle of each column, in metres."""
        return self.middle[0] + (np.arange(self.width) - self.width // 2) * self.cell_size

    @property
    def y(self) -> Floats:
        """The middle of each row, in metres."""
        return self.middle[1] + (np.arange(self.height) - self.height // 2) * self.cell_size

    @cached_property
    def habitable_area(self) -> float:
        """The m² of the cells where a plant can live."""
        cells = self.cell_count if self.suitability is None else np.count_nonzero(self.suitability)
        return int(cells) * self.cell_area

    def holds(self, points: Floats) -> Value:
        """Whether each of some points, in metres from the south-west corner, is on the grid."""
        return ((points >= 0) & (points < np.array(self.sides)[:, None])).all(axis=0)

    def habitable_cells(self) -> Indices:
        """The numbers of the cells where a plant can live."""
        if self.suitability is None:
            return np.arange(self.cell_count)
        return np.flatnonzero(self.suitability)

    def most_varied(self, width: int, height: int) -> "Grid":
        """The window of this size, with a habitable centre, in which the habitat varies most."""
        assert self.suitability is not None
        padded = np.pad(self.suitability, [(height // 2,) * 2, (width // 2,) * 2])
        centres = self.habitable_cells()
        y, x = np.divmod(centres[:: max(1, centres.size // 5000)], self.width)
        windows = np.lib.stride_tricks.sliding_window_view(padded, (height, width))[y, x]
        near = windows[:, height // 2 - 1 : height // 2 + 2, width // 2 - 1 : width // 2 + 2]
        best = (near.std(axis=(1, 2)) * near[:, 1, 1]).argmax()
        return Grid(width, height, self.cell_size, suitability=windows[best].copy())

    @cached_property
    def _from_origins(self) -> Floats:
        from scipy.ndimage import distance_transform_edt

        elsewhere = np.ones(self.cell_count, np.bool_)
        elsewhere[self.origins] = False
        return np.ravel(distance_transform_edt(elsewhere.reshape(self.shape), self.cell_size))

    def distance_from_start(self, cells: Indices) -> Floats:
        """Metres from the middle of each of `cells` to that of the nearest origin."""
        if self.origins is not None:
            return self._from_origins[cells]
        y = cells // self.width
        up, across = y - self.height // 2, cells - y * self.width - self.width // 2
        return np.asarray(np.sqrt(up * up + across * across) * self.cell_size)

    def farthest_from_start(self, cells: Indices) -> float:
        """The greatest `distance_from_start` of some sorted cells, or 0 if there are none."""
        if self.origins is None and cells.size > 2 * self.height:  # It is at the end of a row.
            firsts = cells.searchsorted(np.arange(self.height + 1) * self.width)
            cells = cells.take(np.concatenate([firsts, firsts - 1]), mode="clip")
        return float(self.distance_from_start(cells).max(initial=0))


def merge_cells(values: Value, factor: int) -> Floats:
    """Add up squares of cells along the first two axes."""
    for axis in (0, 1) if factor > 1 else ():
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], factor), axis)
    return np.asarray(values)
