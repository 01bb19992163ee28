"""How far each patch has spread. A plant belongs to the patch whose founders were nearest.

A patch's area is surveyed in quadrats whose size comes from the seeds' flights, so that it does not
depend on the map's cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.numeric import Counts, Floats, Indices, Mapper
from thistle_abm.space import sites as sparse
from thistle_abm.space.outlines import PatchShapes
from thistle_abm.space.sites import COLUMN, ROW, Sites
from thistle_abm.space.squares import Squares

MEASURES = ("plants", "plants_at_edge", "radius_m", "farthest_m")
FLIGHTS_PER_QUADRAT = 3
_SPAN = 500_000  # sites that are worked on together


def measure_patches(
    squares: Squares,
    patches: PatchShapes,
    flight: float,
    plants: Sequence[tuple[Sites, Counts]],
    seeds: Sequence[tuple[Sites, Counts]],
    each: Mapper = map,
) -> Floats:
    """Each of `MEASURES`, over (patch, measure). The lengths are NaN for a patch that has died.

    `plants_at_edge` lie within a typical flight of the edge of the grid, or of a cover map's
    nodata. `radius_m` is that of a disc with the area of the quadrats that hold any plant or seed,
    corrected for the founders' outline if they have one.
    `farthest_m` is how far its farthest plant or seed lies beyond the founders.

    Args:
        squares: The squares that the sites are of.
        patches: The ground that the founders were put on.
        flight: A typical flight in metres; 0 if no seed travels.
        plants: The sparse map of each stage of plants.
        seeds: That of each stage of seeds.
        each: Is called as `map` is, and may use threads.
    """
    origins, side, count = patches.from_west.copy(), squares.side, int(patches.patch_of[-1]) + 1
    origins[:3] /= side
    if squares.classic:
        origins[:2] = np.floor(origins[:2]) + 0.5
    band = max(flight / side, 0.5) if flight else 0.0
    step = max((FLIGHTS_PER_QUADRAT * flight or 1) / side, 1.0)  # Without flights, 1 m is assumed.
    parts, merged = [], np.zeros(0, np.int64)
    for number, (sites, counts) in enumerate([*plants, *seeds]):
        split, are_plants = sparse.first_merged(sites), number < len(plants)
        spans = (slice(first, min(first + _SPAN, split)) for first in range(0, split, _SPAN))
        parts += [(sites[span], counts[span], are_plants) for span in spans]
        if split < sites.size:
            parts.append((squares.at(squares.middles(sites[split:])), counts[split:], are_plants))
            merged = sparse.united(merged, sparse.merged_cells(sites[split:]))
    every = _no_sums(count, len(parts) + 1)  # The last stays empty.

    def survey(number: int) -> tuple[Sites, Counts]:
        """Fill in a part's sums, and return its occupied quadrats."""
        (sites, counts, are_plants), own = parts[number], every[number]
        _add_up(sites, counts, are_plants, origins, squares.shape, band, own)
        if are_plants and (beside := _beside_nodata(squares, sites, band)).size:
            extra = _no_sums(count)[0]
            _add_up(sites[beside], counts[beside], True, origins, squares.shape, band, extra)
            own[1] += extra[0] - extra[1]  # Some are at the grid's edge too.
        return sparse.coarsened(sites, counts, step)

    quadrats, sums = list(each(survey, range(len(parts)))), np.add.reduce(every)
    sums[2] = np.maximum.reduce(every[:, 2])
    measures = _in_metres(sums, _areas(squares, origins, step, quadrats, merged), side)
    if patches.widened:
        measures[:, 2] = patches.edge_radii(measures[:, 2])
    return measures


def _beside_nodata(squares: Squares, sites: Sites, band: float) -> Indices:
    """The places in `sites` of those with nodata `band` squares north, east, south or west."""
    cover = squares.grid.land_cover
    if cover is None or not (band and cover.has_nodata):
        return np.zeros(0, np.intp)
    (rows, columns), found = sparse.rows_and_columns(sites), np.zeros(sites.size, bool)
    reach, last = int(band + 0.5), np.array(squares.shape) - 1
    for north, east in ((reach, 0), (-reach, 0), (0, reach), (0, -reach)):
        row, column = (rows + north).clip(0, last[0]), (columns + east).clip(0, last[1])
        found |= cover.class_of[row // squares.per_cell, column // squares.per_cell] < 0
    return np.flatnonzero(found)


def _no_sums(patches: int, parts: int = 1) -> Floats:
    sums = np.zeros((parts, 3, patches))
    sums[:, 2] = -np.inf
    return sums


def _areas(
    squares: Squares,
    origins: Floats,
    step: float,
    quadrats: list[tuple[Sites, Counts]],
    merged: Counts,
) -> Floats:
    """Each patch's area in squares, from each stage's occupied quadrats and the merged cells."""
    sums = _no_sums(int(origins[3].max()) + 1)[0]
    occupied = sparse.added(quadrats)[0] if quadrats else merged
    sites = _middle_squares(occupied, step, squares.shape)
    if merged.size and step < squares.per_cell:  # A merged cell is full all over.
        sites = sites[~sparse.among(squares.cells_of(sites), merged)]
        whole = squares.at(squares.middles(sparse.merged_sites(merged)))
        _add_up(whole, np.ones_like(whole), True, origins, squares.shape, 0.0, sums)
        sums[0] *= (squares.per_cell / step) ** 2
    _add_up(sites, np.ones_like(sites), True, origins, squares.shape, 0.0, sums)
    return np.asarray(sums[0] * step**2)


def _in_metres(sums: Floats, areas: Floats, side: float) -> Floats:
    """The `MEASURES`, from sums and areas in squares."""
    # A founder's own square has its middle up to half a diagonal away.
    farthest = np.where(sums[2] > 0.71, sums[2] * side, 0.0)
    measures = np.array([sums[0], sums[1], np.sqrt(areas / math.pi) * side, farthest]).T.copy()
    measures[sums[2] == -math.inf, 2:] = np.nan
    return measures


def _middle_squares(blocks: Sites, step: float, shape: tuple[int, int]) -> Sites:
    """The square at the middle of each block of `step` × `step`, or the last on the grid."""
    rows = np.minimum(((blocks >> ROW) + 0.5) * step, shape[0] - 1).astype(np.int64)
    columns = np.minimum(((blocks & COLUMN) + 0.5) * step, shape[1] - 1).astype(np.int64)
    return rows << ROW | columns


def _add_up(
    sites: Sites,
    counts: Counts,
    counted: bool,
    origins: Floats,
    shape: tuple[int, int],
    band: float,
    sums: Floats,
) -> None:
    """Raise each patch's row of counts, of counts within `band` of the edge, and of distances.

    `origins` has a row each of the discs' x, y, radius and patch, from west to east.
    """
    if origins.shape[1] > 1:
        _add_to_nearest(sites, counts, counted, origins, shape, band, sums)
    elif sites.size:
        east, north, radius, _ = origins[:, 0].tolist()
        total, at_edge, farthest = _from_one_point(sites, counts, east, north, shape, band)
        sums[0, 0] += total * counted
        sums[1, 0] += at_edge * counted
        sums[2, 0] = max(sums[2, 0], farthest - radius)


@compiled
def _from_one_point(
    sites: Sites, counts: Counts, east: float, north: float, shape: tuple[int, int], band: float
) -> tuple[int, int, float]:
    """The total, the total within `band` of the edge, and the distance to the farthest site."""
    farthest = total = at_edge = 0
    for i in range(sites.size):
        x, y = (sites[i] & COLUMN) + 0.5, (sites[i] >> ROW) + 0.5
        # Floats above 0 have the order of their bits, of which several are compared at once.
        bits = int(np.float64((east - x) ** 2 + (north - y) ** 2).view(np.int64))
        farthest = bits if bits > farthest else farthest
        is_near = (x <= band) | (y <= band) | (shape[1] - x <= band) | (shape[0] - y <= band)
        total, at_edge = total + counts[i], at_edge + counts[i] * is_near
    return total, at_edge, math.sqrt(np.int64(farthest).view(np.float64))


@compiled
def _add_to_nearest(
    sites: Sites,
    counts: Counts,
    counted: bool,
    origins: Floats,
    shape: tuple[int, int],
    band: float,
    sums: Floats,
) -> None:
    east, north, radii, patch_of = origins[0], origins[1], origins[2], origins[3]
    widest, disc, owner, margin, known_x, known_y = radii.max(), 0, 0, -1.0, 0.0, 0.0
    one_disc_each = east.size == sums.shape[1]
    for i, site in enumerate(sites):
        x, y = (site & COLUMN) + 0.5, (site >> ROW) + 0.5
        beyond = math.sqrt((east[disc] - x) ** 2 + (north[disc] - y) ** 2) - radii[disc]
        # The nearest patch cannot change within half of its lead over the next. Which of its
        # discs is nearest matters only to a site that may be the farthest yet.
        moved = abs(x - known_x) + abs(y - known_y) > margin
        if moved or (not one_disc_each and beyond > sums[2, owner]):
            beyond = second = math.inf
            start = np.searchsorted(east, x)
            for other, way in ((start, 1), (start - 1, -1)):
                while 0 <= other < east.size and abs(east[other] - x) - widest < second:
                    gap = math.sqrt((east[other] - x) ** 2 + (north[other] - y) ** 2) - radii[other]
                    if patch_of[other] != owner:
                        second = min(second, max(gap, beyond))
                    if gap < beyond:
                        disc, owner, beyond = other, int(patch_of[other]), gap
                    other += way
            margin, known_x, known_y = (second - beyond) / 2, x, y
        sums[2, owner] = max(sums[2, owner], beyond)
        if counted:
            sums[0, owner] += counts[i]
            if min(x, y, shape[1] - x, shape[0] - y) <= band:
                sums[1, owner] += counts[i]
