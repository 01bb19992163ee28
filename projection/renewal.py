"""Growth per generation (Caswell 2001, section 5.3).

`survival` is U, the transitions of existing individuals; its columns sum to at most 1.
`fertility` is F, the transitions made by new individuals. The projection matrix is U + F.
"""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError, as_matrix, as_parts
from projection.eigen import elasticity, growth_rate
from projection.graph import reachable


def next_generation_matrix(survival: ArrayLike, fertility: ArrayLike) -> Floats:
    """F·(I − U)⁻¹: lifetime offspring by stage. Stages that no newborn reaches count as zero."""
    stay, born = as_parts(survival, fertility)
    reach = reachable(stay)
    # Only time spent between birth and the last chance to reproduce matters, so an immortal
    # sterile stage does no harm.
    fertile = reach[born.any(axis=0)].any(axis=0) & reach[:, born.any(axis=1)].any(axis=1)
    lifetime = np.zeros_like(born)
    if fertile.any():
        within = stay[np.ix_(fertile, fertile)]
        if growth_rate(within) >= 1 - 1e-12:
            raise UndefinedError("some plants reproduce and never die, so R0 is infinite")
        years_spent = np.linalg.inv(np.eye(len(within)) - within)
        # Round-off in the inverse must not open paths that the life cycle lacks.
        years_spent = np.abs(years_spent) * reach[np.ix_(fertile, fertile)]
        lifetime[:, fertile] = born[:, fertile] @ years_spent
    return lifetime


def net_reproductive_rate(survival: ArrayLike, fertility: ArrayLike) -> float:
    """R0: the factor, 0 or more, by which the population multiplies each generation."""
    return growth_rate(next_generation_matrix(survival, fertility))


def generation_time(survival: ArrayLike, fertility: ArrayLike) -> float:
    """The years that the population takes to multiply by R0: ln R0 / ln λ.

    At λ = 1 this is its limit, one over the summed elasticity of λ to fertility.
    """
    per_generation = net_reproductive_rate(survival, fertility)
    if per_generation == 0:
        raise UndefinedError("no offspring ever reproduces, so there are no generations")
    born = as_matrix(fertility)
    matrix = as_matrix(survival) + born
    # λ of the stages that take part in reproduction: a long-lived sterile stage, or one that is
    # never entered, can set λ of the whole matrix but has nothing to do with generations.
    reach = reachable(matrix)
    looping = (reach & reach.T)[:, ((born > 0) & reach.T).any(axis=1)].any(axis=1)
    matrix, born = matrix[np.ix_(looping, looping)], born[np.ix_(looping, looping)]
    per_year = growth_rate(matrix)
    if abs(np.log(per_year)) > 1e-7:
        return float(np.log(per_generation) / np.log(per_year))
    share_born = np.divide(born, matrix, out=np.zeros_like(born), where=matrix > 0)
    return float(1 / (elasticity(matrix) * share_born).sum())
