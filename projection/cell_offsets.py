"""From a kernel of distances to the chance of each move between cells.

A seed leaves a uniform point of its cell, in a uniform direction, and belongs to the cell that it
lands in. A flight of (x, y) cells then ends at offset (i, j) with chance Λ(x − i)·Λ(y − j), where
Λ is the triangle max(0, 1 − |·|). The table holds the mean of that over all flights.
"""

from collections.abc import Callable

import numpy as np

from projection.arrays import Floats

_CORE_CELLS = 12
_RINGS_PER_CELL = 48
# The three-point Gauss rule for the weight Λ.
TRIANGLE_RULE = ((-(0.4**0.5), 5 / 24), (0.0, 7 / 12), (0.4**0.5, 5 / 24))


def cell_kernel(
    survival: Callable[[Floats], Floats],
    log_density: Callable[[Floats], Floats],
    cell_size: float,
    reach: tuple[int, int],
) -> Floats:
    """The chance that a seed lands at each offset (dy, dx) from its own cell.

    Args:
        survival: The chance of flying further than each distance in metres. One minus its value
            at 0 is the share that stays.
        log_density: The log of the probability density, per metre, of each distance above 0.
        cell_size: The side of a cell in metres, above 0.
        reach: The largest offsets (dy, dx) to give, in cells, 0 or more.

    Returns:
        An array of shape (2·dy + 1, 2·dx + 1). What it lacks of 1 lands further out.
    """
    core = min(max(reach), rough_reach(log_density, cell_size, max(reach)))
    quadrant = _by_density(log_density, cell_size, reach)
    near = _by_rings(survival, cell_size, core)[: reach[0] + 1, : reach[1] + 1]
    quadrant[: core + 1, : core + 1] = near
    return np.pad(quadrant, [(reach[0], 0), (reach[1], 0)], mode="reflect")


def rough_reach(log_density: Callable[[Floats], Floats], cell_size: float, reach: int) -> int:
    """The offset beyond which the density changes little within a cell, or is negligible."""
    cells = np.arange(1, 12 * (reach + 2)) / 8
    level = np.maximum(log_density(cells * cell_size) + np.log(cell_size), -1e3)
    rough = (np.abs(np.diff(level)) > 1 / 8) & (np.maximum(level[1:], level[:-1]) > -16)
    return max(_CORE_CELLS, int(cells[1:][rough].max(initial=0)) + 2)


def _by_density(
    log_density: Callable[[Floats], Floats], cell_size: float, reach: tuple[int, int]
) -> Floats:
    rows, columns = np.ogrid[: reach[0] + 1, : reach[1] + 1]
    quadrant = np.zeros((reach[0] + 1, reach[1] + 1))
    for up, row_weight in TRIANGLE_RULE:
        for across, column_weight in TRIANGLE_RULE:
            cells = np.maximum(np.sqrt((rows + up) ** 2 + (columns + across) ** 2), 0.1)
            per_cell = np.exp(log_density(cells * cell_size)) * cell_size / (2 * np.pi * cells)
            quadrant += row_weight * column_weight * per_cell
    return quadrant


def rings(
    survival: Callable[[Floats], Floats], cell_size: float, reach: int
) -> tuple[int, Floats, Floats, float]:
    """Thin rings: a bound on their radii in cells, each radius and mass, and the mass at 0."""
    side = int((reach + 1) * 2**0.5) + 3
    spaced = np.arange(_RINGS_PER_CELL, (side - 1) * _RINGS_PER_CELL + 1) / _RINGS_PER_CELL
    edges = np.concatenate([[0], np.geomspace(1e-7, 1, 1200)[:-1], spaced])
    beyond = survival(edges * cell_size)
    mass = np.maximum(-np.diff(beyond), 0)
    # Each ring sits at its own mean distance, by Simpson's rule on the survival function.
    excess = mass + 4 * (survival((edges[1:] + edges[:-1]) / 2 * cell_size) - beyond[1:])
    place = np.divide(excess, 6 * mass, out=np.zeros_like(mass), where=mass > 0)
    radii = edges[:-1] + np.diff(edges) * np.clip(place, 0, 0.999)
    return side, radii, mass, 1 - float(beyond[0])


def _by_rings(survival: Callable[[Floats], Floats], cell_size: float, reach: int) -> Floats:
    """Share out the exact mass of thin rings, which copes with spikes and with seeds that stay."""
    side, radii, mass, staying = rings(survival, cell_size, reach)
    total = np.zeros(side * side)
    for part in np.array_split(np.flatnonzero(mass), 2 * side):
        if part.size == 0:
            continue
        count = 64 + int(16 * radii[part[-1]])
        angles = (np.arange(count) + 0.5) * (np.pi / 4 / count)
        y, row = np.modf(np.outer(radii[part], np.sin(angles)))
        x, column = np.modf(np.outer(radii[part], np.cos(angles)))
        index = (row * side + column).astype(np.intp).ravel()
        shares = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
        for shift, share in zip((0, 1, side, side + 1), shares, strict=True):
            weights = share * (mass[part, None] / (8 * count))
            total += np.bincount(index + shift, weights.ravel(), side * side)
    octant = total.reshape(side, side)
    quadrant = octant + octant.T
    # Cells on an axis also take from the mirror-image flights.
    quadrant[0] *= 2
    quadrant[:, 0] *= 2
    quadrant[0, 0] += staying
    return quadrant[: reach + 1, : reach + 1]
