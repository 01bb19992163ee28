"""`cell_kernel` for flights that favour some directions, and so have no symmetry to use."""

from collections.abc import Callable

import numpy as np

from projection.arrays import Floats
from projection.cell_offsets import TRIANGLE_RULE, rings, rough_reach

_CORE_CELLS = 20
_STEPS_PER_CELL = 16


def directed_cell_kernel(
    survival: Callable[[Floats], Floats],
    log_density: Callable[[Floats], Floats],
    directions: Callable[[Floats], Floats],
    cell_size: float,
    reach: tuple[int, int],
) -> Floats:
    """The chance that a seed lands at each offset (north, east) from its own cell.

    Args:
        survival: As for `cell_kernel`.
        log_density: As for `cell_kernel`.
        directions: For each distance in metres, a row of shares that sum to 1, at evenly spaced
            bearings clockwise from north. Between those the density is a straight line.
        cell_size: The side of a cell in metres, above 0.
        reach: The largest offsets (dy, dx) to give, in cells, 0 or more.
    """
    core = min(max(reach), max(_CORE_CELLS, rough_reach(log_density, cell_size, max(reach))))
    table = _by_density(log_density, directions, cell_size, reach)
    near = _by_rings(survival, directions, cell_size, core)
    up, across = min(core, reach[0]), min(core, reach[1])
    table[reach[0] - up : reach[0] + up + 1, reach[1] - across : reach[1] + across + 1] = near[
        core - up : core + up + 1, core - across : core + across + 1
    ]
    return table


def _weight(shares: Floats, rows: Floats, turns: Floats) -> Floats:
    """The density per full turn, in some rows of `shares`, at turns clockwise from north."""
    points = shares.shape[1]
    part, before = np.modf(turns % 1 * points)
    row, point = rows.astype(np.intp), before.astype(np.intp) % points
    return np.asarray(
        points * (shares[row, point] * (1 - part) + shares[row, (point + 1) % points] * part)
    )


def _by_density(
    log_density: Callable[[Floats], Floats],
    directions: Callable[[Floats], Floats],
    cell_size: float,
    reach: tuple[int, int],
) -> Floats:
    radii = np.arange(1, (np.hypot(*reach) + 2) * _STEPS_PER_CELL) / _STEPS_PER_CELL
    levels = np.maximum(log_density(radii * cell_size), -800) + np.log(
        cell_size / 2 / np.pi / radii
    )
    shares = directions(radii * cell_size)
    rows, columns = np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
    table = np.zeros((rows.size, columns.size))
    for up, row_weight in TRIANGLE_RULE:
        for across, column_weight in TRIANGLE_RULE:
            y, x = rows + up, columns + across
            part, step = np.modf(np.maximum(np.sqrt(y * y + x * x) * _STEPS_PER_CELL - 1, 0))
            below = step.astype(np.intp)
            density = np.exp(levels[below] * (1 - part) + levels[below + 1] * part)
            aimed = _weight(shares, step + part + 0.5, np.arctan2(x, y) / (2 * np.pi))
            table += row_weight * column_weight * density * aimed
    return table


def _by_rings(
    survival: Callable[[Floats], Floats],
    directions: Callable[[Floats], Floats],
    cell_size: float,
    reach: int,
) -> Floats:
    side, radii, mass, staying = rings(survival, cell_size, reach)
    shares, width = directions(np.maximum(radii, 1e-9) * cell_size), 2 * side + 1
    total = np.zeros(width * width)
    for part in np.array_split(np.flatnonzero(mass), 2 * side):
        if part.size == 0:
            continue
        count = shares.shape[1] * (6 + int(radii[part[-1]]))
        turns = (np.arange(count) + 0.5) / count
        weights = _weight(shares, part[:, None].astype(float), turns) * (mass[part, None] / count)
        y, row = np.modf(side + np.outer(radii[part], np.cos(2 * np.pi * turns)))
        x, column = np.modf(side + np.outer(radii[part], np.sin(2 * np.pi * turns)))
        index = (row * width + column).astype(np.intp).ravel()
        corners = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
        for shift, corner in zip((0, 1, width, width + 1), corners, strict=True):
            total += np.bincount(index + shift, (corner * weights).ravel(), total.size)
    table = total.reshape(width, width)
    table[side, side] += staying
    return table[side - reach : side + reach + 1, side - reach : side + reach + 1]
