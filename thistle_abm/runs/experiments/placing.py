"""Putting things on the grid: coordinates from a map, and a patch as a point, disc or polygon."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats
from thistle_abm.runs.experiments.land import Land
from thistle_abm.space.grid import Grid
from thistle_abm.space.outlines import Outline, polygons_of
from thistle_abm.space.squares import Squares

OFF_THE_MAP = "off the map"


class UnusableError(Exception):
    """No founder can be put there. The message says where it lies."""


@dataclass(frozen=True)
class Place:
    """Where founders go.

    Attributes:
        ground: An introduction there, as yet without its stage, count and years.
        habitat_m2: The area of habitat in it; 0 for a point.
        on_map: The share of a polygon that lies on the grid.
    """

    ground: Introduction
    habitat_m2: float = 0.0
    on_map: float = 1.0


def points_on_grid(land: Land, points: Floats, crs: Any, place: str) -> Floats:
    """A row of x and one of y, in metres from the south-west corner. No `crs` is the map's."""
    _check_on_earth(land, crs, place)
    if land.frame is None:
        return np.asarray(points - np.array(land.grid.corner)[:, None])
    return land.frame.points_on_grid(points, crs or land.frame.own_crs)


def shapes_on_grid(land: Land, shapes: NDArray[Any], crs: Any, place: str) -> NDArray[Any]:
    """The same for Shapely geometries."""
    import shapely

    _check_on_earth(land, crs, place)
    if land.frame is None:
        return np.asarray(shapely.transform(shapes, lambda xy: xy - land.grid.corner))
    return land.frame.shapes_on_grid(shapes, crs or land.frame.own_crs)


def _check_on_earth(land: Land, crs: Any, place: str) -> None:
    if crs and not land.grid.crs:
        kind = "longitude and latitude" if crs.is_geographic else "projected coordinates"
        raise InputError(
            f"{place}: {kind} need a map with a coordinate system. Give [landscape] a map that "
            "has one, or state its 'crs'."
        )


def place_disc(land: Land, x: float, y: float, radius: float, *, measured: bool) -> Place:
    """A point in metres from the grid's corner, or a disc, whose habitat may be `measured`."""
    grid, side = land.grid, land.grid.cell_size
    on_grid = 0 <= x < grid.sides[0] and 0 <= y < grid.sides[1]
    if on_grid:
        # Round-off must not move a point on the side of a cell into the next.
        x, y = (
            float(np.clip(at, int(at) + 1e-7, int(at) + 1 - 1e-7)) * side
            for at in (x / side, y / side)
        )
    disc = Introduction("", x, y, 0, radius)
    habitable = on_grid and (grid.suitability is None or grid.suitability.flat[disc.cell(grid)])
    if habitable and not (measured and radius):
        return Place(disc)
    if not (radius and np.isfinite([x, y]).all()):
        raise UnusableError(_ground_at(land, disc) if on_grid else OFF_THE_MAP)
    import shapely

    circle = shapely.Point(x, y).buffer(radius, quad_segs=64)
    place = place_polygon(grid, circle)
    area = place.habitat_m2 * np.pi * radius**2 / circle.area
    if not on_grid:
        return replace(place, habitat_m2=area)
    return Place(disc if habitable else replace(disc, outline=place.ground.outline), area)


def _ground_at(land: Land, point: Introduction) -> str:
    lost = land.lost_class(point.x, point.y)
    if lost and (entry := land.entries[land.classes.index(lost)]) and entry.suitability:
        return on_other_ground(lost, land)
    kind = -1 if land.class_of is None else land.class_of[point.cell(land.grid)]
    if kind >= 0 and (entry := land.entries[kind]) and entry.suitability:
        return "on ground where the suitability map is 0, or has no data"
    ground = f"class {land.classes[kind]!r}" if kind >= 0 else "nodata or on other ground"
    return f"on {ground} where nothing can live"


def on_other_ground(own: str, land: Land) -> str:
    """That a point's cell is not of the class that the cover map has there."""
    return (
        f"on class {own!r} in the cover map, but resampling to {land.grid.cell_size:.3g} m gave "
        "its cell another class, which can change whether it grows. Use a smaller --cell-size"
    )


def place_polygon(grid: Grid, polygon: Outline) -> Place:
    """The part of a polygon that lies on the grid, with a habitable point near its middle."""
    import shapely

    whole = shapely.box(0, 0, *grid.sides)
    if not (np.isfinite(polygon.bounds).all() and whole.intersects(polygon.envelope)):
        raise UnusableError(OFF_THE_MAP)
    polygon = polygons_of(polygon)
    if not polygon.area:
        raise UnusableError("a polygon with no area")
    outline = polygon if whole.covers(polygon) else polygons_of(polygon.intersection(whole))
    if not outline.area:
        raise UnusableError(OFF_THE_MAP)
    ground = Introduction("", 0, 0, 0, (outline.area / np.pi) ** 0.5, outline=outline)
    cells = Squares(grid)
    sites, shares = ground.covered(cells)
    if not sites.size:
        raise UnusableError("wholly on ground where nothing can live")
    middle = outline.centroid
    if not (outline.contains(middle) and cells.at(np.array(middle.xy))[0] in sites):
        middles = cells.middles(sites[shares >= shares.max() / 2])
        near = middles[:, np.hypot(*(middles - middle.xy)).argmin()]
        cell = shapely.box(*(near - grid.cell_size / 2), *(near + grid.cell_size / 2))
        middle = polygons_of(outline.intersection(cell)).point_on_surface()
    area = float(shares.sum() * grid.cell_area)
    return Place(replace(ground, x=middle.x, y=middle.y), area, outline.area / polygon.area)
