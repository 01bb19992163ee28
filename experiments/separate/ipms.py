"""The two thistle IPMs of Tenhumberg et al. (2015). Size is ln leaf biomass.

The paper prints no coefficients, so they are read from the text of the model files.
"""

import tomllib

import numpy as np
from scipy.special import expit, ndtr

from separate.algebra import dominant, normal, size_points

LIMITS = (-2.8, 8.04)


def coefficients(model_text: str, treatment: str) -> tuple[dict, dict]:
    """A treatment's values and standard errors. Without `seeding_`, every bolter sets seed."""
    file = tomllib.loads(model_text)
    scenario = file["scenarios"][treatment]
    given = file["parameters"] | scenario.get("set", {})
    if "rates" in scenario:
        given = {name: p for name, p in given.items() if not name.startswith("seeding_")}
    tables = {name: p if isinstance(p, dict) else {"value": p} for name, p in given.items()}
    values = {name: p["value"] for name, p in tables.items()}
    return values, {name: p["se"] for name, p in tables.items() if "se" in p}


def log_growth(v: dict, points: int = 80) -> float:
    """ln λ. A plant that leaves the size limits is lost."""
    x, weights = size_points(*LIMITS, points)

    def line(name: str) -> np.ndarray:
        return v[f"{name}_intercept"] + v[f"{name}_slope"] * x

    def grown(name: str) -> np.ndarray:
        return weights[:, None] * normal(x[:, None], line(name), v[f"{name}_variance"])

    survives, bolts = expit(line("survival")), expit(line("flowering"))
    seeds = np.exp(line("seeds")) * (expit(line("seeding")) if "seeding_slope" in v else 1)
    born = survives * bolts * (seeds @ grown("bolter_growth")) * expit(v["establishment_logit"])
    recruits = weights * normal(x, v["recruit_size_mean"], v["recruit_size_sd"] ** 2)
    kernel = grown("rosette_growth") * survives * (1 - bolts) + np.outer(recruits, born)
    return float(np.log(dominant(kernel)))


def bootstrap(values: dict, errors: dict, samples: int) -> np.ndarray:
    """ln λ with each coefficient drawn on its own from its standard error."""
    rng = np.random.default_rng(2015)
    drawn = ({n: rng.normal(values[n], se) for n, se in errors.items()} for _ in range(samples))
    return np.array([log_growth(values | changes, 40) for changes in drawn])


def recruits_lost(v: dict) -> float:
    """The share of recruits below the lower size limit."""
    return float(ndtr((LIMITS[0] - v["recruit_size_mean"]) / v["recruit_size_sd"]))
