"""Three life cycles with exact positions, in plain NumPy. They share nothing with the product.

Positions are complex numbers, in metres from the founders. The ground is endless unless a function
says otherwise. Run this file to print the values that the tests and docs/concepts/space.md expect.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import invgauss


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(np.column_stack([points.real, points.imag]))


def neighbours(points: np.ndarray, others: np.ndarray, radius: float) -> np.ndarray:
    """How many `others` lie within `radius` metres of each point."""
    where = np.column_stack([points.real, points.imag])
    return _tree(others).query_ball_point(where, radius, return_length=True)


def _flown(starts: np.ndarray, distances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return starts + distances * np.exp(2j * np.pi * rng.random(starts.size))


def perennial(rng: np.random.Generator, years: int = 25, flight: float = 1.5, east: float = np.inf):
    """The adults that 20 leave, of a perennial whose seeds are crowded by adults within 1 m.

    No seed lives more than `east` metres east of the founders.
    """
    rosettes, adults = np.zeros(0, complex), np.zeros(20, complex)
    for _ in range(years):
        seeds = np.repeat(adults, rng.poisson(200 * 0.03, adults.size))
        seeds = _flown(seeds, rng.exponential(flight, seeds.size), rng)
        seeds = seeds[seeds.real < east]
        room = 1 / (1 + neighbours(seeds, adults, 1) / np.pi)
        grown = rosettes[rng.random(rosettes.size) < 0.5]
        adults = np.r_[adults[rng.random(adults.size) < 0.6], grown]
        rosettes = seeds[rng.random(seeds.size) < room]
    return adults.size


def nodding_thistle(rng: np.random.Generator, years: int = 12, founders: int = 10, log_sd=0.7792):
    """The rosettes that some large ones leave."""
    *_, (plants, _) = nodding_thistle_years(rng, years, founders, log_sd)
    return plants.size


def nodding_thistle_spread(rng: np.random.Generator, years: int = 12, founders: int = 50):
    """The m/yr by which a patch's radius grows in steady wind, over the second half of the years.

    Its area is that of the quadrats, three median flights wide, that hold any plant or seed.
    """
    side, radii = 3 * invgauss(2.2389 / 3.8164, scale=3.8164).median(), []
    for plants, bank in nodding_thistle_years(rng, years, founders, log_sd=0):
        points = np.r_[plants, bank] / side
        quadrats = np.unique(np.floor(points.real) + 1j * np.floor(points.imag))
        radii.append(side * (quadrats.size / np.pi) ** 0.5)
    later = np.arange(years // 2, years + 1)
    return np.polyfit(later, np.array(radii)[later - 1], 1)[0]


def nodding_thistle_years(rng: np.random.Generator, years: int, founders: int, log_sd: float):
    """The rosettes and the banked seeds in each year from 1, at Midland (Shea et al. 2010).

    The WALD kernel has mean 2.2389 m and shape 3.8164 m, and its mean varies by `log_sd`.
    """
    survival, bolting = np.array([0.1164, 0.6813, 0.7532]), np.array([0.262, 0.9516, 0.9828])
    fecundity = np.array([2437, 2776, 3576])
    below = np.cumsum([[0.8284, 0.1065, 0.0651], [0.3333, 0, 0.6667], [1, 0, 0]], axis=1)
    bank, plants, sizes = np.zeros(0, complex), np.zeros(founders, complex), np.full(founders, 2)
    for _ in range(years):
        lives, bolts = (rng.random(sizes.size) < rate[sizes] for rate in (survival, bolting))
        shed = rng.poisson(fecundity[sizes[lives & bolts]] * (0.157 + 0.0194))
        seeds = np.repeat(plants[lives & bolts], shed)
        means = 2.2389 * rng.lognormal(0, log_sd, seeds.size)
        seeds = _flown(seeds, rng.wald(means, 3.8164), rng)
        sprouts, fate = rng.random(seeds.size) < 0.0194 / (0.157 + 0.0194), rng.random(bank.size)
        seedlings = np.r_[seeds[sprouts], bank[fate < 0.1847]]
        bank = np.r_[seeds[~sprouts], bank[fate > 1 - 0.0382]]
        others = (neighbours(seedlings, seedlings, 1) - 1) / np.pi
        seedlings = seedlings[rng.random(seedlings.size) < 1 / (1 + others / 20)]
        plants, sizes = plants[lives & ~bolts], sizes[lives & ~bolts]
        sizes = (rng.random((sizes.size, 1)) > below[sizes, :2]).sum(axis=1)
        plants, sizes = np.r_[plants, seedlings], np.r_[sizes, np.zeros(seedlings.size, int)]
        yield plants, bank


def knapweed(rng: np.random.Generator, years: int = 30, founders: int = 10):
    """The adults that some leave (Maines et al. 2013), with zones of influence 1.5 m across."""

    def room(points: np.ndarray) -> np.ndarray:
        pairs = _tree(points).sparse_distance_matrix(_tree(adults), 1.5, output_type="ndarray")
        u = pairs["v"] / 1.5
        overlaps = 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u**2))
        density = np.bincount(pairs["i"], overlaps, points.size) / (np.pi * 0.75**2)
        return np.maximum(0, 1 - density * 5 / 120)

    # Only the seeds that would become plants on empty ground are followed.
    bank = seedlings = rosettes = np.zeros(0, complex)
    adults, able = np.zeros(founders, complex), 0.065 + 0.0039
    for _ in range(years):
        seeds = np.repeat(adults, rng.poisson(80.2 * 10.8 * 0.84 * able, adults.size))
        seeds = _flown(seeds, rng.exponential(0.7, seeds.size), rng)
        taken = seedlings[rng.random(seedlings.size) < room(seedlings)]
        at_once, draws = rng.random(taken.size) < 0.0039 / able, rng.random(rosettes.size)
        grown = rosettes[draws > 1 - 0.133 * room(rosettes)]
        adults = np.r_[adults[rng.random(adults.size) < 0.89], taken[at_once], grown]
        rosettes, fate = np.r_[rosettes[draws < 0.4], taken[~at_once]], rng.random(bank.size)
        seedlings, bank = bank[fate < 0.25], np.r_[seeds, bank[fate > 1 - 0.08 * 0.75]]
    return adults.size


CASES = {
    "Perennial: adults in year 25": (perennial, {}, 60),
    "The same, with flights of 0.2 m": (perennial, {"flight": 0.2}, 400),
    "The same, with flights of 200 m, in year 10": (perennial, {"flight": 200, "years": 10}, 400),
    "The same, with no habitat beyond 5 m east": (perennial, {"east": 5}, 100),
    "Nodding thistle, steady wind: plants in year 12": (nodding_thistle, {"log_sd": 0}, 80),
    "Nodding thistle, seasonal wind: plants in year 12": (nodding_thistle, {}, 40),
    "Knapweed: adults in year 20": (knapweed, {"years": 20}, 40),
}


def main() -> None:
    """Print each case's mean and its standard error."""
    rng = np.random.default_rng(1)
    for name, (simulate, settings, replicates) in CASES.items():
        ends = [simulate(rng, **settings) for _ in range(replicates)]
        print(
            f"{name}: {np.mean(ends):.0f} ± {np.std(ends, ddof=1) / replicates**0.5:.0f}",
            flush=True,
        )
    rng = np.random.default_rng(1)
    speeds = [nodding_thistle_spread(rng) for _ in range(50)]
    error = np.std(speeds, ddof=1) / len(speeds) ** 0.5
    print(f"Nodding thistle, steady wind: {np.mean(speeds):.2f} ± {error:.2f} m/yr")


if __name__ == "__main__":
    main()
