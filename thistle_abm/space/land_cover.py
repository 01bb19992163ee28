"""The land cover of a grid, as a map's legend describes it."""

from dataclasses import dataclass
from functools import cached_property

from thistle_abm.numeric import Indices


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
