"""Counting neighbours within a radius."""

import numpy as np

from thistle_abm.numeric import Indices, Value
from thistle_abm.space.grid import Grid


def density_around(
    grid: Grid, radius: float, cells: Indices, numbers: Value, leave_out: int = 0
) -> Value:
    """Individuals per m² around each of some cells.

    A neighbourhood is the cells whose middles lie within `radius` metres; by an absorbing edge it
    is smaller.

    Args:
        grid: The grid.
        radius: 0 for the cell alone, or infinite for the whole grid.
        cells: Distinct cell numbers, which must include every cell that holds anyone.
        numbers: How many are in each of `cells`.
        leave_out: 1 if whoever feels the density is among those counted.

    Returns:
        One density per cell, or a single number for the whole grid.
    """
    reach = radius / grid.cell_size + 1e-9
    covered: Value
    if reach < 1:
        total, covered = numbers, 1
    elif reach > np.hypot(grid.width, grid.height):
        total, covered = numbers.sum(), grid.cell_count
    else:
        total, covered = _within_disc(grid, reach, cells, numbers)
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
