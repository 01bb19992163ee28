"""95% intervals for what replicates show."""

import numpy as np
from numpy.typing import ArrayLike


def mean_interval(name: str, values: ArrayLike, least: float = -np.inf) -> dict[str, float]:
    """The mean as `name`, with Student's interval as `name_low` and `name_high`."""
    from scipy.special import stdtrit

    sample, margin = np.asarray(values, float), np.nan
    if sample.size > 1:
        margin = stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / sample.size**0.5
    mean = float(sample.mean())
    low = float(np.maximum(mean - margin, least))
    return {name: mean, f"{name}_low": low, f"{name}_high": float(mean + margin)}


def share_interval(name: str, happened: ArrayLike) -> dict[str, float]:
    """The same for a share, with Wilson's interval."""
    from scipy.stats import binomtest

    sample = np.asarray(happened, bool)
    low, high = binomtest(int(sample.sum()), sample.size).proportion_ci(method="wilson")
    return {name: float(sample.mean()), f"{name}_low": float(low), f"{name}_high": float(high)}
