"""One observed number against its expected value, with a test that holds for skewed counts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from thistle_abm.numeric import Floats

_QUADRATURE_ERROR = 1e-4  # relative; what the expected values themselves may be off by


class NotApplicableError(Exception):
    """A check cannot be made of this model or engine. The message says why."""


@dataclass(frozen=True)
class Comparison:
    """A comparison.

    Attributes:
        p: The chance, at most, of so large a gap from a correct engine.
        error: The standard error of `observed`.
        allowance: The gap that an approximation in `expected` accounts for.
        freedom: The degrees of freedom of `error`.
        scale: What a gap is a share of; by default `expected`.
    """

    label: str
    expected: float
    observed: float
    p: float
    error: float = 0.0
    allowance: float = 0.0
    freedom: float = np.inf
    scale: float | None = None

    def margin(self, level: float) -> float:
        """About the largest gap that passes at this significance level."""
        return (
            self.allowance - float(special.stdtrit(min(self.freedom, 1e9), level / 2)) * self.error
        )


def estimate(
    label: str,
    expected: float,
    observed: float,
    error: float,
    freedom: float = np.inf,
    allowance: float = 0.0,
    side: int = 0,
) -> Comparison:
    """Student's test of a gap past the allowance. `side` 1 minds only too much; −1, too little."""
    allowance += _QUADRATURE_ERROR * abs(expected)
    gap = (side * (observed - expected) if side else abs(observed - expected)) - allowance
    p = 1.0 if gap <= 0 else 2 * special.stdtr(min(freedom, 1e9), -gap / error) if error else 0.0
    return Comparison(
        label, float(expected), float(observed), float(p), float(error), float(allowance), freedom
    )


def mean_of(
    label: str, values: Floats, expected: float, variance: float, allowance: float = 0.0
) -> Comparison:
    """The mean of independent values, whose `variance` theory gives.

    The test takes the larger of that variance and the sample's. With a long right tail, a sample
    that lacks its rare large values understates the variance, and one that has many overstates the
    mean; each is then guarded by the other.
    """
    error = (max(variance, float(np.var(values, ddof=1))) / values.size) ** 0.5
    return estimate(label, expected, float(np.mean(values)), error, values.size - 1, allowance)


def poisson_count(label: str, observed: int, mean: float, allowance: float) -> Comparison:
    """An exact test of a count whose mean is known to within `allowance`."""
    fewer = special.pdtr(observed, max(mean - allowance, 0))
    more = special.pdtrc(observed - 1, mean + allowance) if observed else 1
    return Comparison(label, mean, observed, min(1, 2 * min(fewer, more)), mean**0.5, allowance)


def share_of(label: str, happened: int, trials: int, chance: float) -> Comparison:
    """An exact test of a binomial share."""
    slack = _QUADRATURE_ERROR * min(chance, 1 - chance) + 1e-12
    fewer = special.bdtr(happened, trials, max(chance - slack, 0))
    more = special.bdtrc(happened - 1, trials, min(chance + slack, 1)) if happened else 1
    error = (chance * (1 - chance) / trials) ** 0.5
    return Comparison(
        label,
        chance,
        happened / trials,
        min(1, 2 * min(fewer, more)),
        error,
        scale=min(chance, 1 - chance),
    )


def none_of(label: str, observed: float) -> Comparison:
    """Something that theory rules out."""
    return Comparison(label, 0.0, float(observed), float(observed == 0))
