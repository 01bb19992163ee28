"""Growth in a varying environment, from a long product of matrices (Caswell 2001, chapter 14)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError, as_matrix

_BATCHES = 30


@dataclass(frozen=True, eq=False)
class StochasticGrowth:
    """The long-run growth of almost every population.

    Attributes:
        log_growth: ln λs, the mean yearly change in log numbers.
        interval: Its 95% confidence interval, from the means of 30 batches of years.
        sensitivity: ∂ ln λs / ∂a for each element of each environment's matrix.
        elasticity: ∂ ln λs / ∂ ln a, for an element scaled in every environment. They sum to 1.
    """

    log_growth: float
    interval: tuple[float, float]
    sensitivity: Floats
    elasticity: Floats


def stochastic_growth(matrices: ArrayLike, sequence: ArrayLike, skip: int = 0) -> StochasticGrowth:
    """Tuljapurkar's stochastic growth rate and elasticities.

    Args:
        matrices: One projection matrix for each environment.
        sequence: The environment of each year, as an index into `matrices`.
        skip: Years to leave out at each end, while the start is forgotten. At least 30 must remain.

    Raises:
        UndefinedError: If some run of years leaves nobody alive.
    """
    from scipy.special import stdtrit

    stack, years = as_matrix(matrices, stacked=True), np.asarray(sequence)
    if stack.ndim != 3 or years.ndim != 1 or years.dtype.kind not in "iu":
        raise ValueError("give a list of matrices, and a list of whole numbers that index it")
    if (
        skip < 0
        or years.size - 2 * skip < _BATCHES
        or not 0 <= years.min() <= years.max() < len(stack)
    ):
        raise ValueError(f"the sequence needs {_BATCHES} years, each from 0 to {len(stack) - 1}")
    structures, growth = _carry(stack, years)
    values = _carry(stack.transpose(0, 2, 1), years[::-1])[0][::-1]
    kept = np.arange(skip, years.size - skip)
    scale = growth[kept] * np.einsum("ti,ti->t", values[kept + 1], structures[kept + 1]) * kept.size
    sensitivity = np.zeros_like(stack)
    for environment in np.unique(years[kept]):
        these = years[kept] == environment
        weighted = values[kept[these] + 1] / scale[these, None]
        sensitivity[environment] = weighted.T @ structures[kept[these]]
    logs = np.log(growth[kept])
    batches = [batch.mean() for batch in np.array_split(logs, _BATCHES)]
    mean = float(logs.mean())
    error = float(stdtrit(_BATCHES - 1, 0.975) * np.std(batches, ddof=1) / _BATCHES**0.5)
    elasticity = (sensitivity * stack).sum(axis=0)
    return StochasticGrowth(mean, (mean - error, mean + error), sensitivity, elasticity)


def _carry(stack: Floats, years: np.ndarray) -> tuple[Floats, Floats]:
    """The structure before and after each year, and each year's growth."""
    structures = np.full((years.size + 1, stack.shape[1]), 1 / stack.shape[1])
    growth = np.empty(years.size)
    for year, environment in enumerate(years.tolist()):
        following = stack[environment] @ structures[year]
        growth[year] = following.sum()
        if growth[year] == 0:
            raise UndefinedError("some run of years leaves nobody alive, so every population ends")
        structures[year + 1] = following / growth[year]
    return structures, growth
