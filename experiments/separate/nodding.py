"""Nodding thistle, from Tables 1 to 3 of Shea et al. (2010)."""

from functools import cache

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from separate.algebra import dominant

SITES = ("france", "australia", "new-zealand")
TABLE_2 = {
    "survival_seed_bank": (0.2597, 0.443, 0.0382),
    "survival_small": (0.4831, 0.0167, 0.1164),
    "survival_medium": (0.8235, 0.0818, 0.6813),
    "survival_large": (1, 0.4393, 0.7532),
    "seedling_to_medium": (0.0396, 0.0841, 0),
    "seedling_to_large": (0.0099, 0.0999, 0),
    "small_to_medium": (0.1256, 0.1786, 0.1065),
    "small_to_large": (0.0205, 0.6786, 0.0651),
    "medium_to_large": (0, 0.8333, 0.6667),
    "medium_to_small": (0, 0, 0.3333),
    "large_to_small": (0, 0.1667, 1),
    "large_to_medium": (0, 0.3333, 0),
    "bolting_small": (0.025, 0.1765, 0.262),
    "bolting_medium": (0.9286, 0.5385, 0.9516),
    "bolting_large": (0.6, 0.9362, 0.9828),
    "seeds_small": (62, 125, 2437),
    "seeds_medium": (65, 349, 2776),
    "seeds_large": (93, 1168, 3576),
    "seed_escape": (0.0925, 1, 1),
    "seed_to_bank": (0.3235, 0.43, 0.157),
    "establishment": (0.1148, 0.0194, 0.0194),
    "establishment_from_bank": (0.1148, 0.0048, 0.1847),
    "settling_velocity": (0.984, 0.5716, 0.4287),
    "settling_log_sd": (0.2055, 0.1774, 0.1961),
    "release_height": (0.22, 0.9, 0.57),
    "vegetation_height": (0.04, 0.04, 0.04),
    "wind_speed": (3.7371, 3.957, 3.5365),
    "wind_log_sd": (0.6458, 0.6064, 0.7541),
}
ROSETTES = ("small", "medium", "large")
SURVIVAL = [f"survival_{stage}" for stage in ("seed_bank", *ROSETTES)]
GROWTH = ["seedling_to_medium", "seedling_to_large", "small_to_medium", "small_to_large"]
SLOWER = dict.fromkeys([*GROWTH, "medium_to_large"], 0.134)
# Table 3: the factors by which each kind of management multiplies the rates.
FACTORS = {
    "": {},
    "receptacle-weevil-au": {"seed_escape": 0.7},
    "receptacle-weevil-nz": {"seed_escape": 0.643},
    "gallfly": {"seed_escape": 0.3},
    "crown-weevil": SLOWER,
    "crown-weevil-nz": SLOWER | {"release_height": 0.815},
    "crown-weevil-au": SLOWER | {"release_height": 0.697},
    "herbicide-95": dict.fromkeys(SURVIVAL, 0.05),
    "herbicide-97": dict.fromkeys(SURVIVAL, 0.03),
    "crash-grazing": dict.fromkeys(SURVIVAL, 0.8),
    "crash-grazing-twice": dict.fromkeys(SURVIVAL, 0.64),
    "spray-grazing": dict.fromkeys(SURVIVAL, 0.01),
}
SEEDS, REPEATS = 10_000, 1000
# The steepness s is searched in units of 1 / the farthest displacement of each sample.
STEEPNESS = np.geomspace(0.3, 40, 20)


def rates(site: str, management: str = "") -> dict:
    """A site's column of Table 2, under some management."""
    factors = FACTORS[management]
    return {name: row[SITES.index(site)] * factors.get(name, 1) for name, row in TABLE_2.items()}


def matrices(v: dict) -> tuple[np.ndarray, np.ndarray]:
    """The transitions that stay in place, and those made by new seeds (Table 1)."""
    seedling = np.array([0, 0, v["seedling_to_medium"], v["seedling_to_large"]], float)
    seedling[1] = 1 - seedling.sum()
    stay, born = np.zeros((2, 4, 4))
    stay[:, 0] = v["establishment_from_bank"] * seedling + [v["survival_seed_bank"], 0, 0, 0]
    for column, stage in enumerate(ROSETTES, 1):
        moves = np.array([0, *(v.get(f"{stage}_to_{to}", 0) for to in ROSETTES)], float)
        moves[column] = 1 - moves.sum()
        survival, bolting = v[f"survival_{stage}"], v[f"bolting_{stage}"]
        stay[:, column] = survival * (1 - bolting) * moves
        seeds = survival * bolting * v[f"seeds_{stage}"] * v["seed_escape"]
        born[:, column] = seeds * (v["establishment"] * seedling + [v["seed_to_bank"], 0, 0, 0])
    return stay, born


def growth_rate(v: dict) -> float:
    """λ."""
    return float(dominant(sum(matrices(v))))


def omitted_term(v: dict, name: str) -> float:
    """What a seedling's growth takes from the small rosettes that the bank gives, as elasticity."""
    matrix, nudge = sum(matrices(v)), np.zeros((4, 4))
    nudge[1, 0] = 1e-6 * v["establishment_from_bank"] * v[name]
    return float(np.log(dominant(matrix + nudge) / dominant(matrix - nudge)) / 2e-6)


def wald(v: dict) -> tuple[float, float]:
    """The mean and shape of the flights in the mean wind, by Skarpaas & Shea's (2007) profile."""
    height, d, z0 = v["release_height"], 0.7 * v["vegetation_height"], 0.1 * v["vegetation_height"]
    friction = 0.4 * v["wind_speed"] / np.log((10 - d) / z0)
    wind = friction / (0.4 * height) * ((height - d) * (np.log((height - d) / z0) - 1) + z0)
    sigma = 2 * 1.3**2 * np.sqrt(0.4 * (height - d) * friction / (3.125 * wind))
    return height * wind / v["settling_velocity"], (height / sigma) ** 2


def steady_wave(v: dict) -> tuple[float, float]:
    """c* and its steepness in steady wind. M(s) is the mean over directions of the WALD's own."""
    (mean, shape), (stay, born) = wald(v), matrices(v)
    cosines = np.cos(np.pi * (np.arange(4000) + 0.5) / 4000)

    def speed(s: float) -> float:
        mgf = np.exp(shape / mean * (1 - np.sqrt(1 - 2 * mean**2 * s * cosines / shape))).mean()
        return np.log(dominant(stay + mgf * born)) / s

    limits = (1e-3, shape / 2 / mean**2)
    best = optimize.minimize_scalar(speed, bounds=limits, options={"xatol": 1e-9})
    return best.fun, best.x


def seasonal(v: dict) -> tuple[float, float, float]:
    """The WALD's mean and shape, and the SD between seeds of the logarithm of that mean."""
    return *wald(v), float(np.hypot(v["wind_log_sd"], v["settling_log_sd"]))


def beyond(distances: np.ndarray, mean: float, shape: float, log_sd: float) -> np.ndarray:
    """The share of seeds that fly past each distance, when each meets its own wind."""
    scores = np.linspace(-8, 8, 321)[:, None]
    ratio, root = distances / (mean * np.exp(log_sd * scores)), np.sqrt(shape / distances)
    mirrored = np.exp(2 * root**2 * ratio + special.log_ndtr(-root * (ratio + 1)))
    weights = np.exp(-(scores**2) / 2)
    return (weights * (special.ndtr(root * (1 - ratio)) - mirrored)).sum(axis=0) / weights.sum()


@cache
def _draws() -> tuple[np.ndarray, np.ndarray]:
    """For each seed of each repeat, −ln of the share that fly farther, and a direction's cosine."""
    rng, size = np.random.default_rng(2010), (REPEATS, SEEDS)
    rarity = np.sort(rng.standard_exponential(size, np.float32), axis=1)
    return rarity, np.cos(np.float32(np.pi) * rng.random(size, np.float32))


@cache
def _log_mgfs(*kernel: float) -> tuple[np.ndarray, np.ndarray]:
    """For each repeat, a fine grid of s and ln M(s) on it. All kernels share their draws."""
    distances = np.geomspace(1e-3, 2e4, 1500)
    table = -np.log(np.maximum(beyond(distances, *kernel), 1e-300))
    farthest, levels = np.empty(REPEATS), np.empty((REPEATS, STEEPNESS.size))
    for repeat, (rarity, cosine) in enumerate(zip(*_draws(), strict=True)):
        x = np.interp(rarity, table, distances).astype(np.float32) * cosine
        farthest[repeat] = x.max()
        powers = np.outer(STEEPNESS.astype(np.float32), np.maximum(x / x.max(), -2))
        levels[repeat] = np.log(np.exp(powers).mean(axis=1))
    fine = np.geomspace(STEEPNESS[0], STEEPNESS[-1], 300)
    return fine / farthest[:, None], CubicSpline(STEEPNESS, levels, axis=1)(fine)


def sampled_waves(v: dict) -> tuple[np.ndarray, np.ndarray]:
    """c* and its steepness in seasonal wind, from each of 1,000 samples of 10,000 seeds."""
    (steepness, log_mgf), (stay, born) = _log_mgfs(*seasonal(v)), matrices(v)
    levels = np.linspace(-1, 41, 400)
    log_growth = CubicSpline(levels, np.log(dominant(stay + np.exp(levels)[:, None, None] * born)))
    speeds = log_growth(log_mgf) / steepness
    return speeds.min(axis=1), steepness[np.arange(REPEATS), speeds.argmin(axis=1)]


def _resamples() -> np.ndarray:
    return np.random.default_rng(0).integers(REPEATS, size=(400, REPEATS))


def speed_quantile(v: dict, share: float = 0.5) -> tuple[float, float]:
    """A quantile of the repeats' c*, and its relative standard error from 1,000 repeats."""
    speeds = sampled_waves(v)[0]
    error = np.log(np.quantile(speeds[_resamples()], share, axis=1)).std()
    return float(np.quantile(speeds, share)), float(error)


def speed_ratio(treated: dict, untreated: dict) -> tuple[float, float]:
    """The ratio of two median c* on the same seeds, and its relative standard error."""
    above, below = (sampled_waves(v)[0] for v in (treated, untreated))
    resampled = np.median(above[_resamples()], axis=1) / np.median(below[_resamples()], axis=1)
    return float(np.median(above) / np.median(below)), float(np.log(resampled).std())


def _at_the_median(v: dict, slopes: np.ndarray) -> tuple[float, float]:
    """The elasticity of the median c*, and its standard error, from each repeat's slope of c*.

    A median moves as the repeats near it do, and the middle fifth are taken to be near.
    """
    speeds = sampled_waves(v)[0]
    rows = np.vstack([np.arange(REPEATS), _resamples()])
    rows = np.take_along_axis(rows, speeds[rows].argsort(axis=1), axis=1)
    middle = rows[:, 2 * REPEATS // 5 : 3 * REPEATS // 5]
    found = slopes[middle].mean(axis=1) / np.median(speeds[rows], axis=1)
    return float(found[0]), float(found[1:].std())


def speed_elasticity(v: dict, name: str) -> tuple[float, float]:
    """The elasticity of the median c* to a parameter, and its standard error."""
    up, down = (sampled_waves(v | {name: v[name] * f})[0] for f in (1.02, 1 / 1.02))
    return _at_the_median(v, (up - down) / np.log(1.02**2))


def elasticity_sum(v: dict) -> tuple[float, float]:
    """The sum of the elements' elasticities, 1 / (s·c*), and its standard error."""
    return _at_the_median(v, 1 / sampled_waves(v)[1])
