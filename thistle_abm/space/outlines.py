"""Ground inside an outline: how much of each cell it covers, and discs that stand in for it.

An outline is a Shapely polygon or multipolygon, in metres from the grid's south-west corner.
Shapely is imported only where one is used, since most runs have none.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space.grid import Grid

Outline: TypeAlias = Any

_SLIVER = 1e-7  # of a cell: a share this close to 0 or 1 is round-off
_MOST_DISCS = 256  # for one outline
_ALL_DISCS = 20_000
_WIDENINGS = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.2, 2, 4, 8, 16, 64, 1024])


def contains(outline: Outline, points: Floats) -> NDArray[np.bool_]:
    """Which of some points, given as a row of x and a row of y, lie inside."""
    import shapely

    shapely.prepare(outline)
    return np.asarray(shapely.contains_xy(outline, points[0], points[1]))


def polygons_of(shape: Any) -> Outline:
    """The area of any Shapely geometry, mended if its rings cross, and without lines or points."""
    import shapely

    mended = shape if shape.is_valid else shapely.make_valid(shape, method="structure")
    parts = shapely.get_parts(shapely.get_parts(mended))
    parts = parts[shapely.get_dimensions(parts) == 2]
    if mended.geom_type == "GeometryCollection" and parts.size:  # Its parts may overlap.
        return shapely.union_all(parts)
    return parts[0] if parts.size == 1 else shapely.MultiPolygon(list(parts))


def joined(outlines: Iterable[Outline]) -> Outline:
    """The union of those that are not None; None if all are."""
    drawn = list(dict.fromkeys(outline for outline in outlines if outline is not None))
    if len(drawn) < 2:
        return drawn[0] if drawn else None
    import shapely

    return shapely.union_all(drawn)


def cell_shares(outline: Outline, grid: Grid) -> tuple[Counts, Floats]:
    """The cells that an outline covers any of, in order, and the exact share of each.

    By Green's theorem, a piece of boundary that rises by dy within a cell adds dy to every cell
    west of it in that row, and dy times its mean distance from the west side to its own cell.
    """
    start, end = _pieces_within_cells(outline, grid)
    middle, rise = (start + end) / 2, end[:, 1] - start[:, 1]
    kept = (middle[:, 0] >= 0) & (middle[:, 1] >= 0) & (middle[:, 1] < grid.height)
    (x, y), rise = middle[kept].T, rise[kept]
    if not rise.size:
        return np.zeros(0, np.int64), np.zeros(0)
    column = np.minimum(x.astype(np.int64), grid.width - 1)
    crossed, cell_of = np.unique(y.astype(np.int64) * grid.width + column, return_inverse=True)
    rows, total = crossed // grid.width, np.bincount(cell_of, rise).cumsum()
    from_east = total[rows.searchsorted(rows, "right") - 1] - total
    own = np.bincount(cell_of, rise * np.minimum(x - column, 1)) + from_east
    # The cells between two crossed ones are wholly inside, or wholly outside.
    first = np.maximum(np.r_[0, crossed[:-1] + 1], rows * grid.width)
    inside = from_east + np.diff(total, prepend=0) > 0.5
    lengths = (crossed - first) * inside + 1
    cells = np.repeat(crossed + 1 - lengths, lengths) + _ranks(lengths)
    shares = np.ones(cells.size)
    shares[lengths.cumsum() - 1] = np.where(own > 1 - _SLIVER, 1, own)
    kept = shares > _SLIVER * min(1, outline.area / grid.cell_area)
    return cells[kept], shares[kept]


def _pieces_within_cells(outline: Outline, grid: Grid) -> tuple[Floats, Floats]:
    """The boundary, anticlockwise and in cells, cut at the grid's lines: starts, and ends."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(outline)))
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    joined = ring_of[1:] == ring_of[:-1]
    start, end = points[:-1][joined] / grid.cell_size, points[1:][joined] / grid.cell_size
    edges = [np.arange(len(start))] * 2
    along = [np.zeros(len(start)), np.ones(len(start))]
    for a, b, last in zip(start.T, end.T, (grid.width, grid.height), strict=True):
        low = np.maximum(np.floor(np.minimum(a, b)) + 1, 0)
        high = np.minimum(np.ceil(np.maximum(a, b)) - 1, last)
        lines = np.maximum(high - low + 1, 0).astype(np.int64)
        edge = np.repeat(edges[0], lines)
        edges.append(edge)
        along.append((low[edge] + _ranks(lines) - a[edge]) / (b - a)[edge])
    edge, share = np.concatenate(edges), np.concatenate(along)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order, None]
    cuts, same = start[edge] + share * (end - start)[edge], edge[1:] == edge[:-1]
    return cuts[:-1][same], cuts[1:][same]


def _ranks(lengths: Indices) -> Counts:
    """0, 1, … up to each length in turn."""
    return np.asarray(np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths))


@dataclass(frozen=True, eq=False)
class PatchShapes:
    """The ground that each patch's founders were put on, for measuring how far it has spread.

    Attributes:
        discs: Rows of x, y and radius. Together, those of a patch just cover its ground.
        patch_of: The patch of each disc.
        widened: For each patch with an outline, the radius of a disc of equal area as the outline
            is widened, and the radius that it started with plus that widening.
    """

    discs: Floats
    patch_of: Indices
    widened: dict[int, tuple[Floats, Floats]]

    @classmethod
    def of(cls, patches: Floats, outlines: Sequence[Outline], tolerance: float) -> "PatchShapes":
        """From rows of x, y and radius, with an outline for each, or None for a plain disc."""
        drawn = [n for n, outline in enumerate(outlines) if outline is not None]
        most = int(np.clip(_ALL_DISCS // max(len(drawn), 1), 4, _MOST_DISCS))
        discs = [
            patch[None] if outline is None else _covering_discs(outline, tolerance, most)
            for patch, outline in zip(patches, outlines, strict=True)
        ]
        patch_of = np.repeat(np.arange(len(discs)), [len(each) for each in discs])
        return cls(np.concatenate(discs), patch_of, {n: _widened(outlines[n]) for n in drawn})

    @cached_property
    def from_west(self) -> Floats:
        """A row each of the discs' x, y, radius and patch, from west to east."""
        order = self.discs[:, 0].argsort()
        return np.ascontiguousarray(np.vstack([self.discs[order].T, self.patch_of[order]]))

    def edge_radii(self, radii: Floats) -> Floats:
        """Radii that grow as fast as the patches' edges move, from those of discs of equal area.

        A long, thin patch gains area far faster than a disc whose edge moves at the same speed.
        """
        radii = radii.copy()
        for patch, (by_area, by_edge) in self.widened.items():
            if radii[patch] > by_area[0]:
                radii[patch] += np.interp(radii[patch], by_area, by_edge - by_area)
        return radii


def _widened(outline: Outline) -> tuple[Floats, Floats]:
    import shapely

    radius = (outline.area / np.pi) ** 0.5
    metres = radius * _WIDENINGS
    areas = shapely.area(shapely.buffer(outline.simplify(radius / 1000), metres[1:], quad_segs=32))
    return np.sqrt(np.r_[outline.area, areas] / np.pi), radius + metres


def _covering_discs(outline: Outline, tolerance: float, most: int) -> Floats:
    """Halve the outline until each piece's circle passes it by at most `tolerance` metres."""
    import shapely

    pieces, done, boundary = np.array([outline]), np.zeros((0, 3)), outline.boundary
    while pieces.size:
        bounds = shapely.bounds(pieces)
        middles = (bounds[:, :2] + bounds[:, 2:]) / 2
        corners, piece_of = shapely.get_coordinates(pieces, return_index=True)
        radii = np.zeros(pieces.size)
        np.maximum.at(radii, piece_of, np.hypot(*(corners - middles[piece_of]).T))
        depth = shapely.distance(shapely.points(middles), boundary)
        excess = radii - np.where(contains(outline, middles.T), depth, -depth)
        worst = np.argsort(-excess)[: most - len(done) - pieces.size]
        split = np.isin(np.arange(pieces.size), worst) & (excess > tolerance)
        done = np.vstack([done, np.column_stack([middles, radii])[~split]])
        low, high, rows = bounds[split], bounds[split], np.arange(split.sum())
        axis = (low[:, 2:] - low[:, :2]).argmax(axis=1)
        low[rows, axis + 2] = high[rows, axis] = middles[split][rows, axis]
        boxes = shapely.box(*np.vstack([low, high]).T)
        pieces = shapely.intersection(np.tile(pieces[split], 2), boxes)
        pieces = pieces[shapely.area(pieces) > 0]
    return done
