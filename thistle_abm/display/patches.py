"""The places where a run was given founders, and the numbered patches that grow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.errors import InputError, check_number
from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.results.stored_maps import StoredMaps

_LEAST_EXTENT = 5.0  # cells, so that a patch of one cell is seen with the ground around it
_BODY = 0.9  # the share of a patch's cells that its extent takes in
_MOST_CORNERS = 40_000  # of all outlines together, so that a page stays small

Rings: TypeAlias = tuple[list[list[float]], ...]


@dataclass(frozen=True)
class FoundingSite:
    """One of run.json's introductions, in cells from the south-west corner of the grid.

    Attributes:
        year: That of its first arrival.
        exact: Whether its point is known, or only its cell.
        name: The user's name for it, if any.
        outline: The rings of its polygon, if it has one, each a list of (x, y).
    """

    x: float
    y: float
    radius: float
    year: int
    count: float
    exact: bool = False
    name: str = ""
    outline: Rings = ()


@dataclass(frozen=True)
class Patch:
    """What grows from the introductions at one place. Lengths are in cells.

    Attributes:
        radius: That of the disc in which founders were put.
        year: When the first of them came.
        extent: Half the side of a square around it that holds all but its outliers.
        name: The names of its introductions.
        outline: The rings of its polygons, if any. `radius` is then that of a disc of equal area.
    """

    x: float
    y: float
    radius: float
    year: int
    extent: float = _LEAST_EXTENT
    name: str = ""
    outline: Rings = ()


def grid_corner(maps: StoredMaps) -> tuple[float, float]:
    """The coordinates in metres of the grid's south-west corner."""
    half = maps.cell_size / 2
    return float(maps.read("x", 0)) - half, float(maps.read("y", 0)) - half


def read_founding_sites(
    settings: Mapping[str, Any], corner: tuple[float, float], place: str
) -> list[FoundingSite]:
    """The introductions, in their order. `place` names the file in errors."""
    width, height = settings["grid"]
    ends = {"x": width - 1, "y": height - 1, "year": 1e9, "count": 1e300}
    listed = settings.get("introductions") or []
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InputError(f"{place}: introductions: must be a list of x, y, stage, count and year.")
    founding_sites = []
    corners = _MOST_CORNERS // max(sum("outline" in each for each in listed), 1)
    for n, each in enumerate(listed, 1):
        name = f"{place}: introduction {n}"
        x, y, year, count = (
            check_number(f"{name}: {key}", each.get(key), 0, end) for key, end in ends.items()
        )
        if "x_m" not in each:
            founding_sites.append(FoundingSite(int(x) + 0.5, int(y) + 0.5, 0, int(year), count))
            continue
        side = settings["cell_size"]
        x, y = (
            _in_cells(f"{name}: {key}", each.get(key), low, cells, side)
            for key, low, cells in zip(("x_m", "y_m"), corner, (width, height), strict=True)
        )
        radius = check_number(f"{name}: radius_m", each.get("radius_m"), 0, 1e300) / side
        rings = _rings(name, each["outline"], side, corners) if each.get("outline") else ()
        disc, called = (x, y, min(radius, width + height)), str(each.get("name", ""))
        founding_sites.append(FoundingSite(*disc, int(year), count, True, called, rings))
    return founding_sites


def _rings(name: str, wkb: Any, side: float, corners: int) -> Rings:
    """An outline in cells, simplified to about so many corners; or its box, if it cannot be."""
    import shapely

    try:
        outline = shapely.from_wkb(wkb)
    except (shapely.errors.ShapelyError, TypeError):
        raise InputError(
            f"{name}: outline: is not a polygon in WKB. The file is damaged."
        ) from None
    simpler = (outline.simplify(share * outline.area**0.5) for share in (0.001, 0.01, 0.1))
    shown = next(
        (s for s in simpler if shapely.get_num_coordinates(s) <= corners), outline.envelope
    )
    rings = shapely.get_rings(shapely.get_parts(shown))
    return tuple((shapely.get_coordinates(ring) / side).round(3).tolist() for ring in rings)


def _in_cells(name: str, metres: Any, low: float, cells: int, side: float) -> float:
    """A coordinate from the grid's edge; rounded, so that the middle of a cell stays exactly so."""
    return round((check_number(name, metres, low - side, low + (cells + 1) * side) - low) / side, 7)


def find_patches(founding_sites: Sequence[FoundingSite], reached: OccupiedCells) -> list[Patch]:
    """A patch for each distinct point and radius, in their order; the first is number 1.

    Where only cells are known, those that touch make one patch.
    """
    sites: dict[tuple[float, float, float], list[FoundingSite]] = {}
    for each in founding_sites:
        sites.setdefault((each.x, each.y, each.radius), []).append(each)
    patches = [
        Patch(
            *disc,
            min(each.year for each in own),
            name="; ".join(dict.fromkeys(each.name for each in own if each.name)),
            outline=tuple(ring for each in own for ring in each.outline),
        )
        for disc, own in sites.items()
    ]
    if not patches:
        return []
    if not founding_sites[0].exact:
        patches = [_joined([patches[n] for n in group]) for group in touching(_points(patches), 1)]
    nearest = nearest_patch(patches, reached)
    offsets = abs(np.column_stack([reached.x, reached.y]) + 0.5 - _points(patches)[nearest])
    groups = _members(nearest, len(patches))
    bodies = [
        np.quantile(offsets[group].max(axis=1), _BODY) if group.size else 0 for group in groups
    ]
    return [
        replace(
            patch, extent=float(max(1.2 * max(body, _founders_reach(patch)) + 1, _LEAST_EXTENT))
        )
        for patch, body in zip(patches, bodies, strict=True)
    ]


def _founders_reach(patch: Patch) -> float:
    """Half the side of the square around a patch's point that holds all its founders."""
    if not patch.outline:
        return patch.radius
    return float(abs(np.concatenate(patch.outline) - (patch.x, patch.y)).max())


def nearest_patch(patches: Sequence[Patch], cells: OccupiedCells) -> Indices:
    """For each cell, the place in `patches` of the one whose centre is nearest."""
    if len(patches) == 1:
        return np.zeros(len(cells), np.int64)
    from scipy.spatial import KDTree

    return np.asarray(KDTree(_points(patches)).query(np.column_stack([cells.x, cells.y]) + 0.5)[1])


def touching(points: Floats, side: float) -> list[Indices]:
    """Groups of points whose squares touch, on a lattice of `side`; in order of first member."""
    if len(points) == 1:
        return [np.zeros(1, np.int64)]
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    squares, square_of = np.unique(points // side, axis=0, return_inverse=True)
    pairs = KDTree(squares).query_pairs(1.5, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(squares),) * 2)
    count, group_of = csgraph.connected_components(links, directed=False)
    return sorted(_members(group_of[square_of.ravel()], count), key=lambda group: group[0])


def _members(group_of: Indices, groups: int) -> list[Indices]:
    ends = np.bincount(group_of, minlength=groups).cumsum()
    return list(np.split(np.argsort(group_of, kind="stable"), ends[:-1]))


def _points(patches: Sequence[Patch]) -> Floats:
    return np.array([(patch.x, patch.y) for patch in patches])


def _joined(cells: Sequence[Patch]) -> Patch:
    points = _points(cells)
    x, y = points.mean(axis=0).tolist()
    radius = float(np.hypot(*(points - (x, y)).T).max())
    return Patch(x, y, radius, min(cell.year for cell in cells))
