"""λ of a fitted IPM, worked out without the product."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm


def midpoint_lambda(p, limits, fatal, of_survivors, classes=600):
    """The IPM by the midpoint rule, with the end classes taking what passes the limits."""
    edges = np.linspace(*limits, classes + 1)
    size = (edges[1:] + edges[:-1]) / 2
    edges[[0, -1]] = -np.inf, np.inf
    s, f, g, seeds = (
        p[f"{name}_intercept"] + p[f"{name}_slope"] * size
        for name in ("survival", "flowering", "growth", "seeds")
    )
    s, f = expit(s), expit(f)
    grow = np.diff(norm.cdf(edges[:, None], g, p["growth_sd"]), axis=0)
    born = np.diff(norm.cdf(edges, p["recruit_size_intercept"], p["recruit_size_sd"]))
    young = f * (s if of_survivors else 1) * np.exp(seeds) * p["establishment"]
    kernel, numbers = grow * s * (1 - f * fatal) + np.outer(born, young), np.ones(classes)
    for _ in range(300):
        numbers = kernel @ (numbers / numbers.sum())
    return numbers.sum()
