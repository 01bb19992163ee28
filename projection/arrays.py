"""Array types, and the checks that every public function makes of a matrix."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


class UndefinedError(ValueError):
    """The quantity does not exist for this life cycle. The message gives the reason."""


def as_matrix(values: ArrayLike, *, stacked: bool = False) -> Floats:
    """Return `values` as a square, finite, non-negative matrix, or a stack of them if allowed."""
    matrix = np.asarray(values, dtype=np.float64)
    if matrix.ndim < 2 or (matrix.ndim > 2 and not stacked) or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"a projection matrix must be square, not of shape {matrix.shape}")
    if matrix.size == 0:
        raise ValueError("a projection matrix needs at least one stage")
    if not np.isfinite(matrix).all():
        raise ValueError("a projection matrix cannot have missing or infinite entries")
    if (matrix < 0).any():
        raise ValueError("a projection matrix cannot have negative entries")
    return matrix


def as_parts(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    """Check two matrices whose sum is a projection matrix. NumPy would broadcast unlike shapes."""
    one, other = as_matrix(first), as_matrix(second)
    if one.shape != other.shape:
        raise ValueError(f"U and F must have the same shape, not {one.shape} and {other.shape}")
    return one, other
