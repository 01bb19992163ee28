"""How a population behaves before it settles (Stott, Townley & Hodgson 2011, Ecology Letters).

Reactivity and inertia compare a population with one of the same size that starts at the stable
structure.
"""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError, as_matrix
from projection.eigen import growth_rate, period, sensitivity
from projection.graph import communicating_classes, reachable


def _growing(matrix: ArrayLike) -> tuple[Floats, float]:
    checked = as_matrix(matrix)
    rate = growth_rate(checked)
    if rate == 0:
        raise UndefinedError("no stage leads back to itself, so every population ends (λ = 0)")
    return checked, rate


def damping_ratio(matrix: ArrayLike) -> float:
    """λ over the modulus of the next eigenvalue: 1 or more. At 1 the structure never settles."""
    checked, rate = _growing(matrix)
    blocks = [checked[np.ix_(part, part)] for part in communicating_classes(reachable(checked))]
    moduli = np.sort(np.abs(np.concatenate([np.linalg.eigvals(block) for block in blocks])))
    if moduli.size < 2 or moduli[-2] < 1e-7 * rate:
        raise UndefinedError("the structure settles completely in a finite number of years")
    return max(1.0, round(rate / float(moduli[-2]), 12))


def reactivity(matrix: ArrayLike) -> Floats:
    """Growth in the first year, over λ, of a population that is all in each stage.

    The largest is the upper bound on reactivity, and the smallest that on attenuation. For another
    start, take the mean weighted by its shares.
    """
    checked, rate = _growing(matrix)
    return np.asarray(checked.sum(axis=0) / rate)


def inertia(matrix: ArrayLike) -> Floats:
    """The long-run size, over λᵗ, of a population begun by one individual in each stage.

    The extremes are its bounds. For another start, take the mean weighted by its shares.
    """
    checked, _ = _growing(matrix)
    if period(checked) > 1:
        raise UndefinedError("the life cycle is periodic, so numbers never settle")
    return np.asarray(sensitivity(checked).sum(axis=1))
