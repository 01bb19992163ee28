"""The axes of a map, in the coordinates that the landscape and the GeoTIFFs have."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import MaxNLocator

from thistle_abm.display.patches import grid_corner
from thistle_abm.display.style import label
from thistle_abm.readers.maps.coordinates import crs_name
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.space.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GROUND_COLOUR = "#f4f2ec"
_TICKS = {"steps": [1, 2, 5, 10], "min_n_ticks": 2}
_INCHES_A_LINE = 0.125
_INCHES_A_DIGIT = 0.085  # of a tick's label, with the room around it


@dataclass(frozen=True)
class MapAxes:
    """How the cells of a run lie in its coordinates.

    Attributes:
        corner: The coordinates in metres of the grid's south-west corner.
        has_landscape: Whether they are a map's own. If not, they are metres from the centre.
        system: The name of the coordinate system; empty if the map has none.
    """

    corner: tuple[float, float]
    cell_size: float
    has_landscape: bool
    system: str

    @classmethod
    def of(cls, maps: StoredMaps) -> "MapAxes":
        """The axes of a maps.nc."""
        system = _system_name(maps.crs)
        side = maps.cell_size
        return cls(grid_corner(maps), side, bool(system) or "suitability" in maps, system)

    @classmethod
    def of_grid(cls, grid: Grid) -> "MapAxes":
        """The axes of a grid that has not been run."""
        system = _system_name(grid.crs)
        return cls(grid.corner, grid.cell_size, grid.suitability is not None, system)

    @property
    def titles(self) -> tuple[str, str]:
        """What to call the x axis and the y axis."""
        if self.system:
            return f"Easting (m), {self.system}", "Northing (m)"
        origin = "" if self.has_landscape else " of the centre"
        return f"m east{origin}", f"m north{origin}"

    def extent(self, view: tuple[slice, slice]) -> tuple[float, float, float, float]:
        """The west, east, south and north limits of some rows and columns."""
        west, east, south, north = (
            low + end * self.cell_size
            for low, part in zip(self.corner, view[::-1], strict=True)
            for end in (part.start, part.stop)
        )
        return west, east, south, north

    def ticks(
        self, low: float, high: float, inches: float, *, upright: bool = False
    ) -> dict[float, str]:
        """Round coordinates along an axis of some `inches`, as many as fit, with their labels."""
        width = _INCHES_A_DIGIT * (max(len(f"{end:,.0f}") for end in (low, high)) + 1)
        wanted = int(inches / width * (1.5 if upright else 1))
        places = MaxNLocator(min(max(wanted, 2), 6), **_TICKS).tick_values(low, high)
        apart = inches * (places[1] - places[0]) / (high - low)
        step = math.ceil((_INCHES_A_LINE if upright else width) / apart)
        inside = [at for at in places if low <= at <= high]
        return {
            at: f"{round(at, 6) + 0.0:,.12g}".replace("-", "−")
            for at in inside[len(inside) // 2 % step :: step]
        }

    def mark(self, ax: "Axes", view: tuple[slice, slice], inches: float) -> None:
        """Limit axes that are drawn in coordinates to a view about `inches` wide, and mark them."""
        west, east, south, north = self.extent(view)
        scale = inches * min(1 / (east - west), 1.5 / (north - south))
        for axis, ticks in (
            (ax.xaxis, self.ticks(west, east, scale * (east - west))),
            (ax.yaxis, self.ticks(south, north, scale * (north - south), upright=True)),
        ):
            axis.set_ticks(list(ticks), list(ticks.values()))
        ax.set(xlim=(west, east), ylim=(south, north), facecolor=GROUND_COLOUR)
        ax.spines[:].set_visible(False)
        ax.tick_params(labelsize=8, length=2)

    def for_page(self) -> dict[str, Any]:
        """What the scripts of a page need."""
        return {"corner": self.corner, "hasLandscape": self.has_landscape, "system": self.system}


def _system_name(wkt: str) -> str:
    if not wkt:
        return ""
    from pyproj.exceptions import CRSError

    try:
        return label(crs_name(wkt), 70)
    except CRSError:
        return ""
