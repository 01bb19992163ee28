"""The life of one individual, as an absorbing Markov chain (Caswell 2001, chapter 5).

`survival` is U, whose columns sum to at most 1. Results are by the stage that a life starts in.
"""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, as_matrix
from projection.graph import reachable

_ROUND_OFF = 1e-9


def _as_survival(values: ArrayLike) -> Floats:
    survival = as_matrix(values)
    if survival.sum(axis=0).max() > 1 + _ROUND_OFF:
        raise ValueError("the columns of a survival matrix cannot sum to more than 1")
    return survival


def _accumulated(survival: Floats, yearly: Floats) -> Floats:
    """Σ over years of yearlyᵀ·Uᵗ: infinite from stages that can go on gaining for ever."""
    reach = reachable(survival)
    gains = reach[yearly > 0].any(axis=0)
    # A stage is a trap if nothing that it leads to either dies or stops gaining.
    ends = survival[gains].sum(axis=0) < 1 - 1e-12
    endless = reach[gains & ~reach[ends & gains].any(axis=0)].any(axis=0)
    finite = gains & ~endless
    total = np.where(endless, np.inf, 0.0)
    within = survival[np.ix_(finite, finite)]
    total[finite] = np.linalg.solve(np.eye(len(within)) - within.T, yearly[finite])
    return total


def life_expectancy(survival: ArrayLike) -> Floats:
    """The mean number of censuses at which an individual is alive, this one included.

    It is infinite from any stage that leads to one that never dies.
    """
    stay = _as_survival(survival)
    return _accumulated(stay, np.ones(len(stay)))


def first_flowering(waiting: ArrayLike, flowering: ArrayLike) -> tuple[Floats, Floats]:
    """Whether and when individuals first flower.

    Args:
        waiting: The transitions of individuals that survive a year without flowering.
        flowering: Each stage's chance, 0 to 1, of flowering in the coming year.

    Returns:
        The chance of ever flowering, and the mean years until then among those that do. Flowering
        in the coming year counts as 1, and a stage that never leads to flowering gets infinity.
    """
    stay, chance = _as_survival(waiting), np.asarray(flowering, dtype=np.float64)
    fits = chance.shape == (len(stay),) and (chance >= 0).all()
    if not (fits and (chance + stay.sum(axis=0) <= 1 + _ROUND_OFF).all()):
        raise ValueError("each stage needs a chance of flowering that, with waiting, is at most 1")
    ever = _accumulated(stay, chance)
    years = np.divide(
        _accumulated(stay, ever), ever, out=np.full_like(ever, np.inf), where=ever > 0
    )
    return np.minimum(ever, 1), years
