"""Test models, and calculations of them that share nothing with the product."""

from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import expit

PLATTE, KNAPWEED, WEED = (
    Path(__file__).parent / "models" / f"{name}.toml" for name in ("platte", "knapweed", "weed")
)
FALSE_ALARM = 1e-5  # of each statistical assertion, by the normal or chi-square approximation


def assert_mean(samples, expected, *, resolves):
    """A t test of each mean over replicates, sharp enough to see a relative error `resolves`."""
    samples, expected = np.asarray(samples, float), np.asarray(expected, float)
    critical = stats.t.isf(FALSE_ALARM / 2 / expected.size, len(samples) - 1)
    margin = critical * stats.sem(samples) + 1e-9 * expected
    assert (abs(samples.mean(axis=0) - expected) <= margin).all(), (samples.mean(0), expected)
    resolution = np.median(margin[expected > 0] / expected[expected > 0])
    assert resolution < resolves, f"too few plants: only {resolution:.3f} could be seen"


def assert_distribution(draws, distribution):
    """A chi-square test of whole numbers, in up to 40 classes of like probability."""
    low, high = distribution.ppf([1e-3, 1 - 1e-3]) if distribution.std() < 1e3 else (0, np.inf)
    if np.isfinite(high):
        edges = np.unique(np.r_[low, distribution.ppf(np.linspace(0.025, 0.975, 39)), high - 1])
    else:
        scores = stats.norm.ppf(np.linspace(0.025, 0.975, 39))
        edges = np.floor(distribution.mean() + distribution.std() * scores)
    expected = np.diff(np.r_[0, distribution.cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    possible = expected > 0
    assert not observed[~possible].any()
    assert possible.sum() > 1
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > FALSE_ALARM


def nodding_matrix(cycle):
    """Shea et al. 2010, over (seed bank, small, medium, large)."""
    p = {name: parameter.value for name, parameter in cycle.parameters.items()}
    sizes = "small", "medium", "large"
    seedling = np.array([0, 0, p["seedling_to_medium"], p["seedling_to_large"]])
    seedling[1] = 1 - seedling.sum()
    bank = np.array([1, 0, 0, 0])
    columns = [p["survival_seed_bank"] * bank + p["establishment_from_bank"] * seedling]
    for row, size in enumerate(sizes, 1):
        moves = np.array([0, *(p.get(f"{size}_to_{other}", 0) for other in sizes)])
        moves[row] = 1 - moves.sum()
        seed = p["seed_to_bank"] * bank + p["establishment"] * seedling
        offspring, bolting = p[f"seeds_{size}"] * p["seed_escape"] * seed, p[f"bolting_{size}"]
        columns.append(p[f"survival_{size}"] * ((1 - bolting) * moves + bolting * offspring))
    return np.transpose(columns)


def powers(matrix, start, years):
    return np.array([np.linalg.matrix_power(matrix, year) @ start for year in range(years + 1)])


def platte_growth(egg_intercept):
    """λ and the mean stable size of the IPM of Rose et al. 2005, by the midpoint rule."""
    edges = np.linspace(-0.5, 3.8, 401)
    x, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    survival, bolting = expit(-0.62 + 0.85 * x), expit(-10.22 + 4.25 * x)
    escape = (1 + np.exp(egg_intercept + 1.71 * x) / 0.32 * (1 - np.exp(-0.02))) ** -0.32
    recruits = 0.076 * np.exp(0.37 + 2.02 * x - 1.96 * 0.536) * escape
    kernel = stats.norm.pdf(x[:, None], 0.83 + 0.69 * x, 0.19**0.5) * (1 - bolting)
    kernel += stats.norm.pdf(x[:, None], 0.75, 0.17**0.5) * bolting * recruits
    numbers = np.ones(x.size)
    for _ in range(300):
        numbers = kernel @ (survival * step * numbers / numbers.sum())
    return numbers.sum(), np.average(x, weights=numbers)


def knapweed_year(densities, rain, flowers=80.2, crowding=True):
    """Maines et al. 2013, in plants per m²."""
    bank, seedling, rosette, adult = densities
    room, germination = max(0, 1 - adult * 5 / 120 * crowding), 0.25 * rain / 35.2
    return np.array(
        [
            bank * 0.08 * (1 - germination) + adult * flowers * max(0, 0.43 * rain - 9.5) * 0.84,
            bank * germination,
            rosette * 0.4 + seedling * 0.065 * room,
            adult * 0.89 + (rosette * 0.133 + seedling * 0.0039) * room,
        ]
    )


def gaussian_moves(length, sd, wrap):
    """Over (to, from) along one axis: a uniform start in a cell, then a normal flight."""

    def ramp(x):  # The integral of the normal distribution function.
        return x * stats.norm.cdf(x / sd) + sd * stats.norm.pdf(x / sd)

    offsets = np.subtract.outer(np.arange(length), np.arange(length))
    laps = (-abs(offsets + lap * length) for lap in (range(-20, 21) if wrap else [0]))
    return sum(ramp(d + 1) - 2 * ramp(d) + ramp(d - 1) for d in laps)
