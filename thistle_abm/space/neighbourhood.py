"""Counting neighbours within a radius: around points, around squares, and by whole cells.

A density is the weighted count of neighbours, over the weighted area that lies on the map. On a
torus no ground is counted twice.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Indices, Mapper, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.disc import Disc
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbour_sums import sums_around
from thistle_abm.space.sites import Sites, Values
from thistle_abm.space.squares import Squares

_SPAN = 131_072  # sites that are worked on together
_SMALL_MAP = 4096  # blocks
_BLOCKS_PER_RADIUS = 8  # A wider neighbourhood is counted in blocks of squares.


def area_within(squares: Squares, density: Density) -> float:
    """The m² over which a density is counted, away from any edge of the map."""
    grid, one = squares.grid, np.ones(1, np.int64)
    if squares.classic or not density.in_metres:
        return 1 / float(
            np.sum(density_around(grid, replace(density, to_edge=False), one - 1, one))
        )
    disc = Disc.of(density)
    return disc.area * (float(disc.share_on(grid, np.zeros((2, 1)))[0]) if grid.wrap else 1)


def density_near(
    squares: Squares,
    density: Density,
    counted: tuple[Sites, Values],
    wanted: Sites,
    *,
    leave_out: bool = False,
    each: Mapper = map,
) -> Value:
    """Individuals per m² around some sorted sites, or one number for the whole grid.

    Args:
        squares: The squares.
        density: Whose `radius` and `weighting` say who counts.
        counted: The sparse map of those who are counted. If the density is in metres, and the
            grid is not a classic one, neither it nor `wanted` may have merged sites.
        wanted: Where the density is felt.
        leave_out: Whether whoever feels it is among those counted.
        each: Is called as `map` is, and may use threads.
    """
    grid = squares.grid
    if density.radius == np.inf:
        return np.float64(max(counted[1].sum() - leave_out, 0) / grid.cell_area / grid.cell_count)
    if squares.classic or not density.in_metres:
        (cells, numbers), own = squares.by_cell(*counted), squares.cells_of(wanted)
        if np.array_equal(cells, own):
            return density_around(grid, density, cells, numbers, leave_out)
        listed = sparse.united(cells, sparse.distinct(own))
        numbers = sparse.values_at(cells, numbers, listed)
        around = density_around(grid, density, listed, numbers, leave_out)
        return (
            around
            if not around.ndim or np.array_equal(listed, own)
            else around[listed.searchsorted(own)]
        )
    step = squares.step_within(density.radius / _BLOCKS_PER_RADIUS)
    blocks, places = squares.blocks(step), wanted
    if step > 1:
        counted = sparse.coarsened(*counted, step)
        places = sparse.coarsened(wanted, np.ones(wanted.size, np.int64), step)[0]
    disc, totals = Disc.of(density), np.empty(places.size)
    weights = _weights(disc, blocks.cell_size, blocks.shape, grid.wrap)
    area = weights.sum() * blocks.cell_area
    if not (grid.wrap or density.to_edge):
        # The weights stop at the width of the map, and the neighbourhood may be wider.
        area = max(area, disc.area)

    def measure(first: int) -> None:
        some, sums = places[first : first + _SPAN], totals[first : first + _SPAN]
        sums_around(some, *counted, weights, blocks.shape, grid.wrap, sums)
        if leave_out:
            sums -= 1
            np.maximum(sums, 0, out=sums)
        if grid.wrap or not density.to_edge:
            sums /= area
        elif blocks.cell_count <= _SMALL_MAP:
            covered = _covered_all_over(disc, blocks.cell_size, blocks.shape, squares.shape, step)
            sums /= covered[sparse.cells_of(some, 1, blocks.width)] * blocks.cell_area
        else:
            near, covered = _covered_near_edge(weights, some, squares.shape, step)
            at_edge = sums[near] / (covered * blocks.cell_area)
            sums /= area
            sums[near] = at_edge

    list(each(measure, range(0, places.size, _SPAN)))
    if step == 1:
        return totals
    rows, columns = sparse.rows_and_columns(wanted)
    return totals[places.searchsorted(sparse.sites_at(rows // step, columns // step))]


@lru_cache(maxsize=32)
def _weights(disc: Disc, side: float, shape: tuple[int, int], wrap: bool) -> Floats:
    """What a neighbour counts for at each offset between squares of `side` metres.

    An even disc gets a rim half a square wide, placed so that the area is right. Weighting squares
    by their overlap with it would blur it, and understate the chance variation in the count.
    """
    reach = disc.radius / side
    spans = [_span(int(reach + 1), length, wrap) for length in shape]
    if reach > np.hypot(*shape) + 1 and not disc.overlap:
        rim = np.inf
    elif not disc.overlap:
        marks = np.arange(-int(reach + 1), int(reach + 1) + 1)
        every, low, rim = np.hypot(marks[:, None], marks), max(reach - 1, 0.25), reach + 1
        for _ in range(30):
            middle = (low + rim) / 2
            enough = np.clip(0.5 + 2 * (middle - every), 0, 1).sum() >= np.pi * reach**2
            low, rim = (low, middle) if enough else (middle, rim)
    up, across = (np.arange(-ahead, ahead + 1) for _, ahead in spans)
    distance = np.hypot(up[:, None], across)
    weights = (
        disc.weight(distance * side) if disc.overlap else np.clip(0.5 + 2 * (rim - distance), 0, 1)
    )
    weights = weights * (up[:, None] >= -spans[0][0]) * (across >= -spans[1][0])
    while min(weights.shape) > 1 and not (weights[[0, -1]].any() or weights[:, [0, -1]].any()):
        weights = weights[1:-1, 1:-1]
    return np.ascontiguousarray(weights)


@lru_cache(maxsize=32)
def _covered_all_over(
    disc: Disc, side: float, blocks: tuple[int, int], squares: tuple[int, int], step: int
) -> Floats:
    """The sum of the weights that lie on a small map, around each of its blocks."""
    weights = _weights(disc, side, blocks, False)
    places = sparse.sites_at(*np.indices(blocks).reshape(2, -1))
    near, at_edge = _covered_near_edge(weights, places, squares, step)
    covered = np.full(places.size, weights.sum())
    covered[near] = at_edge
    return covered


def _covered_near_edge(
    weights: Floats, places: Sites, shape: tuple[int, int], step: int
) -> tuple[Indices, Floats]:
    """Which of some sorted blocks have weights off the map, and the sum of those that are on it."""
    ends, reach = [side / step for side in shape], [side // 2 for side in weights.shape]
    north, east = (math.floor(end - most) for end, most in zip(ends, reach, strict=True))
    columns = places & sparse.COLUMN
    is_near = (columns < reach[1]) | (columns >= east)
    is_near[: places.searchsorted(reach[0] << sparse.ROW)] = True
    is_near[places.searchsorted(north << sparse.ROW) :] = True
    if not (near := np.flatnonzero(is_near)).size:
        return near, np.zeros(0)
    # The last row and column of blocks may overhang the map.
    up, across = (
        np.clip(end - line[:, None] - np.arange(-most, most + 1), 0, 1)
        * (line[:, None] >= np.arange(most, -most - 1, -1))
        for line, end, most in zip(sparse.rows_and_columns(places[near]), ends, reach, strict=True)
    )
    return near, ((up @ weights) * across).sum(axis=1)


def density_around(
    grid: Grid, density: Density, cells: Indices, numbers: Value, leave_out: int = 0
) -> Value:
    """Individuals per m² around each of some cells, counted by whole cells.

    A neighbourhood is the cells whose middles lie within the radius.

    Args:
        grid: The grid.
        density: Its `radius` is 0 for the cell alone, or infinite for the whole grid.
        cells: Distinct cell numbers, which must include every cell that holds anyone.
        numbers: How many are in each of `cells`.
        leave_out: 1 if whoever feels the density is among those counted.

    Returns:
        One density per cell, or a single number for the whole grid.
    """
    reach = density.radius / grid.cell_size + 1e-9
    covered: Value
    if reach < 1:
        total, covered = numbers, 1
    elif reach == np.inf or (reach > np.hypot(*grid.shape) and (density.to_edge or grid.wrap)):
        total, covered = numbers.sum(), grid.cell_count
    else:
        total, covered = _within_disc(grid, reach, cells, numbers)
        if not (density.to_edge or grid.wrap):
            rows = np.arange(-int(reach), int(reach) + 1)
            covered = (2 * np.sqrt(reach**2 - rows**2).astype(np.int64) + 1).sum()
    return (np.maximum(total - 1, 0) if leave_out else total) / (covered * grid.cell_area)


def _within_disc(grid: Grid, reach: float, cells: Indices, numbers: Value) -> tuple[Value, Value]:
    """Add up the disc row by row: in sorted cell numbers, a stretch of a row is one slice."""
    order = np.argsort(cells)
    ranked, running = cells[order], np.concatenate([[0], np.cumsum(numbers[order])])
    y, x = np.divmod(ranked, grid.width)
    total, covered = np.zeros_like(numbers), np.zeros(len(cells), np.int64)
    below, above = _span(int(reach), grid.height, grid.wrap)
    for up in range(-below, above + 1):
        left, right = _span(int(np.sqrt(reach**2 - up**2)), grid.width, grid.wrap)
        row = (y + up) % grid.height if grid.wrap else y + up
        on_grid = (row >= 0) & (row < grid.height)
        for lap in (-grid.width, 0, grid.width) if grid.wrap else (0,):
            first, last = (np.clip(end + lap, 0, grid.width) for end in (x - left, x + right + 1))
            ends = [running[np.searchsorted(ranked, row * grid.width + e)] for e in (first, last)]
            total[order] += ends[1] - ends[0]
            covered[order] += (last - first) * on_grid
    return total, covered


def _span(reach: int, length: int, wrap: bool) -> tuple[int, int]:
    """How far to look back and ahead. On a torus no cell is seen twice."""
    if wrap:
        return min(reach, (length - 1) // 2), min(reach, length // 2)
    return min(reach, length - 1), min(reach, length - 1)
