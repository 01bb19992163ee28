"""Platte thistle, from Table 2 of Rose, Louda & Rees (2005). Size is ln mm of root crown."""

import numpy as np
from scipy import optimize
from scipy.special import expit

from separate.algebra import dominant, normal, size_points

PRINTED = {
    "survival_intercept": -0.62,
    "survival_slope": 0.85,
    "flowering_intercept": -10.22,
    "flowering_slope": 4.25,
    "growth_intercept": 0.83,
    "growth_slope": 0.69,
    "growth_variance": 0.19,
    "seeds_intercept": 0.37,
    "seeds_slope": 2.02,
    "native_effect": 1.96,
    "egg_intercept": -0.52,
    "egg_slope": 1.71,
    "egg_clumping": 0.32,
    "egg_effect": 0.02,
    "recruit_size_mean": 0.75,
    "recruit_size_variance": 0.17,
    "recruitment_exponent": 0.67,
}
INFERRED = {"native_damage": 0.536, "establishment": 0.076, "limits": (-0.5, 3.8)}
BASE = PRINTED | INFERRED | {"weevil": None}
ROUNDING = dict.fromkeys(PRINTED, 0.005)


def parts(v: dict) -> tuple[np.ndarray, ...]:
    """Sizes; growth; and by size the chance of flowering, the seeds shed, and the recruits."""
    x, weights = size_points(*v["limits"])
    survives = expit(v["survival_intercept"] + v["survival_slope"] * x)
    flowers = survives * expit(v["flowering_intercept"] + v["flowering_slope"] * x)
    grown = normal(x[:, None], v["growth_intercept"] + v["growth_slope"] * x, v["growth_variance"])
    eggs, k = np.exp(v["egg_intercept"] + v["egg_slope"] * x), v["egg_clumping"]
    spared = {
        None: 1,
        "weevil-mean": np.exp(-v["egg_effect"] * eggs),
        # The generating function of the negative binomial.
        "weevil-clumped": (1 - eggs / k * np.expm1(-v["egg_effect"])) ** -k,
    }[v["weevil"]]
    log_seeds = v["seeds_intercept"] + v["seeds_slope"] * x
    seeds = flowers * spared * np.exp(log_seeds - v["native_effect"] * v["native_damage"])
    recruits = weights * normal(x, v["recruit_size_mean"], v["recruit_size_variance"])
    return x, weights[:, None] * grown * (survives - flowers), flowers, seeds, recruits


def growth_rate(v: dict) -> float:
    """λ."""
    _, growth, _, seeds, recruits = parts(v)
    return float(dominant(growth + v["establishment"] * np.outer(recruits, seeds)))


def _lifetime(v: dict) -> tuple[np.ndarray, float]:
    """The years that a recruit spends at each size, and the seeds that it sheds in all."""
    _, growth, _, seeds, recruits = parts(v)
    years = np.linalg.solve(np.eye(seeds.size) - growth, recruits)
    return years, seeds @ years


def plants(v: dict) -> float:
    """The equilibrium number, at which S seeds give S ** exponent recruits and these S seeds."""
    (years, seeds), exponent = _lifetime(v), v["recruitment_exponent"]
    return float(seeds ** (exponent / (1 - exponent)) * years.sum())


def cut(v: dict) -> float:
    """The weevil's cut in the equilibrium, in percent."""
    return 100 * (1 - plants(v) / plants(v | {"weevil": None}))


def stable_intercept(v: dict) -> float:
    """The flowering intercept with the most seeds in a lifetime, which no other can invade."""
    return optimize.minimize_scalar(
        lambda intercept: -_lifetime(v | {"flowering_intercept": intercept})[1],
        bounds=(-20, -5),
        options={"xatol": 1e-7},
    ).x


def stable_size(v: dict) -> float:
    """The mean diameter in mm of plants that flower under that intercept."""
    v = v | {"flowering_intercept": stable_intercept(v)}
    x, _, flowers, _, _ = parts(v)
    return float(np.average(np.exp(x), weights=flowers * _lifetime(v)[0]))


def selection(v: dict) -> float:
    """−∂λ/∂intercept, at the establishment that gave λ = 1 before the weevil came."""
    v = v | {"establishment": 1 / _lifetime(v | {"weevil": None})[1]}
    later, sooner = (
        growth_rate(v | {"flowering_intercept": v["flowering_intercept"] + step})
        for step in (-1e-4, 1e-4)
    )
    return (later - sooner) / 2e-4
