"""Expected numbers through time, in one place or over a grid."""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, as_matrix, as_parts
from projection.convolution import GridConvolution


def _as_start(values: ArrayLike, stages: int, dimensions: int, years: int) -> Floats:
    start = np.asarray(values, dtype=np.float64)
    if start.ndim != dimensions or len(start) != stages:
        raise ValueError(f"a start of shape {start.shape} does not fit {stages} stages")
    if not (np.isfinite(start) & (start >= 0)).all():
        raise ValueError("starting numbers must be finite and not negative")
    if years < 0:
        raise ValueError(f"years must be 0 or more, not {years}")
    return start


def project_counts(matrix: ArrayLike, start: ArrayLike, years: int) -> Floats:
    """Aᵗ·n₀ for t = 0 to `years`, as an array over (year, stage)."""
    checked = as_matrix(matrix)
    counts = [_as_start(start, len(checked), 1, years)]
    for _ in range(years):
        counts.append(checked @ counts[-1])
    return np.array(counts)


def project_maps(
    staying: ArrayLike,
    moving: ArrayLike,
    kernel: ArrayLike,
    start: ArrayLike,
    years: int,
    *,
    wrap: bool = False,
) -> Floats:
    """Solve the integrodifference equation n' = U·n + k ∗ (F·n) on a grid.

    Args:
        staying: U, the transitions made in place.
        moving: F, the transitions made by seeds that disperse.
        kernel: k, the chance of each cell offset, as from `cell_kernel`.
        start: Numbers per cell over (stage, y, x).
        years: How many years to project, 0 or more.
        wrap: Whether seeds that leave the grid come back on the other side, or are lost.

    Returns:
        Expected numbers per cell over (year, stage, y, x), from year 0.
    """
    stay, move = as_parts(staying, moving)
    maps = [_as_start(start, len(stay), 3, years)]
    _, height, width = maps[0].shape
    convolution = GridConvolution(np.asarray(kernel, dtype=np.float64), (height, width), wrap=wrap)
    for _ in range(years):
        landed = [convolution.whole(layer) for layer in np.tensordot(move, maps[-1], axes=1)]
        maps.append(np.tensordot(stay, maps[-1], axes=1) + np.array(landed))
    return np.array(maps)
