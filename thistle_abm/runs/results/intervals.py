"""Standard errors and 95% intervals, over replicates that may share their parameters."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from thistle_abm.runs.results.yearly import means

_GAUSS = np.polynomial.legendre.leggauss(24)


def standard_error(values: ArrayLike, per_draw: int = 1) -> tuple[float, int]:
    """That of the mean of replicates, and its degrees of freedom.

    Each `per_draw` in a row share their parameters, so the error is found from the sums of those
    groups. A replicate whose value is NaN is left out.
    """
    sample = np.asarray(values, float)
    numbers = np.flatnonzero(~np.isnan(sample))
    sample = sample[numbers]
    draws, groups = np.unique(numbers // per_draw, return_inverse=True)
    if draws.size < 2:
        return np.nan, 0
    sums = np.bincount(groups, sample - sample.mean())
    return float((sums @ sums * draws.size / (draws.size - 1)) ** 0.5 / sample.size), draws.size - 1


def students_t(freedom: int) -> float:
    """How many standard errors make a 95% margin; NaN without a degree of freedom.

    SciPy has it too, but takes a twentieth of a short run to import. The angle whose tangent is
    t / √freedom has a density in proportion to cos^(freedom − 1), and is found by Newton's method.
    """
    if not freedom:
        return math.nan
    whole = math.sqrt(math.pi) * math.exp(math.lgamma(freedom / 2) - math.lgamma((freedom + 1) / 2))
    (nodes, weights), angle = _GAUSS, 0.0
    for _ in range(12):
        within = angle * weights @ np.cos(angle * nodes) ** (freedom - 1)
        angle += (0.95 * whole - within) / (2 * math.cos(angle) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(angle)


def mean_interval(
    name: str, values: ArrayLike, least: float = -np.inf, *, per_draw: int = 1
) -> dict[str, float]:
    """The mean as `name`, with Student's interval as `name_low` and `name_high`."""
    error, freedom = standard_error(values, per_draw)
    mean, margin = float(means(values)), students_t(freedom) * error
    low = float(np.maximum(mean - margin, least))
    return {name: mean, f"{name}_low": low, f"{name}_high": float(mean + margin)}


def share_interval(name: str, happened: ArrayLike, *, per_draw: int = 1) -> dict[str, float]:
    """The same for a share, with Wilson's interval."""
    sample = np.asarray(happened, bool)
    share, count = sample.mean(), sample.size
    if per_draw > 1:  # They are worth as many independent ones as would give the same error.
        error = standard_error(sample, per_draw)[0]
        worth = share * (1 - share) / error**2 if error > 0 else 0
        count = int(np.clip(worth, -(-count // per_draw), count))
    hits, square = round(share * count), NormalDist().inv_cdf(0.975) ** 2
    middle = (hits + square / 2) / (count + square)
    margin = (square * (hits * (count - hits) / count + square / 4)) ** 0.5 / (count + square)
    low, high = middle - margin if hits else 0, middle + margin if hits < count else 1
    return {name: float(sample.mean()), f"{name}_low": float(low), f"{name}_high": float(high)}
