"""Long-run growth and structure of a projection matrix (Caswell 2001, chapters 4 and 9).

Entry (i, j) of a matrix is the number in stage i next year per individual in stage j now.
Matrices may be reducible or periodic. A quantity that does not exist raises `UndefinedError`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from projection.arrays import Floats, UndefinedError, as_matrix
from projection.graph import class_period, communicating_classes, reachable

_Found = TypeVar("_Found")
_TIE = 1e-10
_MATRICES_KEPT = 4


def spectral_radius(matrices: Floats) -> Floats:
    """The largest eigenvalue modulus of each matrix in a stack, with no checks."""
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))


def _remembered(find: Callable[[Floats], _Found]) -> Callable[[Floats], _Found]:
    """Keep what was found of the last few matrices, since most measures start from the same."""

    @lru_cache(maxsize=_MATRICES_KEPT)
    def of_entries(entries: bytes, size: int) -> _Found:
        return find(np.frombuffer(entries).reshape(size, size))

    return lambda matrix: of_entries(np.asarray(matrix, np.float64).tobytes(), len(matrix))


@_remembered
def _class_growth(matrix: Floats) -> list[tuple[float, NDArray[np.intp]]]:
    # Class by class, because an eigenvalue that two linked classes share is defective, and
    # would come out of the whole matrix with half its digits.
    return [
        (float(spectral_radius(matrix[np.ix_(members, members)])), members)
        for members in communicating_classes(reachable(matrix))
    ]


def growth_rate(matrix: ArrayLike) -> float:
    """λ: the factor, 0 or more, by which the population multiplies each year in the long run."""
    return max(rate for rate, _ in _class_growth(as_matrix(matrix)))


def _leading_classes(matrix: Floats) -> tuple[float, list[NDArray[np.intp]]]:
    classes = _class_growth(matrix)
    top = max(rate for rate, _ in classes)
    if top == 0:
        raise UndefinedError("no stage leads back to itself, so every population ends (λ = 0)")
    return top, [members for rate, members in classes if rate >= top * (1 - _TIE)]


@_remembered
def _perron_vector(matrix: Floats) -> Floats:
    """The one non-negative right eigenvector for λ, summing to 1."""
    rate, leading = _leading_classes(matrix)
    reach = reachable(matrix)
    # Of several classes that grow at λ, only those that feed no other one keep a lasting share.
    last = [a for a in leading if not any(reach[b[0], a[0]] for b in leading if b is not a)]
    if len(last) > 1:
        raise UndefinedError(
            "separate parts of the life cycle grow at the same rate, "
            "so the long run depends on the start"
        )
    core = last[0]
    values, vectors = np.linalg.eig(matrix[np.ix_(core, core)])
    vector = np.zeros(len(matrix))
    vector[core] = np.abs(vectors[:, values.real.argmax()])
    fed = np.setdiff1d(np.flatnonzero(reach[:, core[0]]), core)
    if fed.size:
        shifted = rate * np.eye(fed.size) - matrix[np.ix_(fed, fed)]
        vector[fed] = np.abs(np.linalg.solve(shifted, matrix[fed] @ vector))
    return np.asarray(vector / vector.sum())


def stable_structure(matrix: ArrayLike) -> Floats:
    """The long-run share of each stage, summing to 1.

    Where `period` is above 1 the shares cycle for ever; this is the structure that does not.
    """
    return _perron_vector(as_matrix(matrix)).copy()


def reproductive_value(matrix: ArrayLike) -> Floats:
    """Each stage's worth to future growth, relative to the first stage that has any."""
    value = _perron_vector(as_matrix(matrix).T)
    return np.asarray(value / value[np.flatnonzero(value)[0]])


def period(matrix: ArrayLike) -> int:
    """The length in years of the lasting cycle in stage structure; 1 if the structure settles."""
    checked = as_matrix(matrix)
    _, leading = _leading_classes(checked)
    return int(np.lcm.reduce([class_period(checked[np.ix_(part, part)]) for part in leading]))


def sensitivity(matrix: ArrayLike) -> Floats:
    """∂λ/∂a for every entry a: v·wᵀ / (v·w), from reproductive value v and stable structure w."""
    checked = as_matrix(matrix)
    if len(_leading_classes(checked)[1]) > 1:
        raise UndefinedError(
            "two parts of the life cycle grow at the same rate, so λ has no derivative"
        )
    structure, value = _perron_vector(checked), _perron_vector(checked.T)
    return np.asarray(np.outer(value, structure) / (value @ structure))


def elasticity(matrix: ArrayLike) -> Floats:
    """∂ ln λ / ∂ ln a for every entry a. The entries are non-negative and sum to 1."""
    checked = as_matrix(matrix)
    return sensitivity(checked) * checked / growth_rate(checked)
