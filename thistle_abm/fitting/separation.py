"""Perfect separation: finding it, and Firth's (1993) finite estimates in spite of it."""

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from thistle_abm.numeric import Floats


def is_separated(design: Floats, outcome: Floats, binary: bool) -> bool:
    """Whether the likelihood rises for ever in some direction, so that it has no maximum.

    Such a direction raises no 0 and lowers no 1. It leaves every count above 0 as it is.
    """
    positive = outcome > 0
    if binary:
        gains, level = np.where(positive[:, None], design, -design), design[:0]
    else:
        gains, level = -design[~positive], design[positive]
    if not len(gains):
        return False
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), level, np.zeros(len(level)), (-1, 1)
    )
    return bool(best.status == 0 and -best.fun > 1e-4)


def firth(design: Floats, outcome: Floats, binary: bool, offset: Floats) -> tuple[Floats, Floats]:
    """Logistic or Poisson coefficients under Jeffreys' penalty, and their covariance."""
    coefficients = np.zeros(design.shape[1])
    if not binary:
        typical = np.log((outcome.sum() + 0.5) / np.exp(offset).sum())
        coefficients = np.linalg.lstsq(design, np.full(len(design), typical))[0]
    for _ in range(2000):
        linear = design @ coefficients + offset
        mean = expit(linear) if binary else np.exp(linear)
        weight = mean * (1 - mean) if binary else mean
        covariance = np.linalg.pinv(design.T @ (design * weight[:, None]))
        leverage = weight * np.sum(design @ covariance * design, axis=1)
        step = covariance @ design.T @ (outcome - mean + leverage * (0.5 - binary * mean))
        if np.abs(step).max() < 1e-9:
            break
        # Half steps, because whole ones overshoot where a few plants have all the leverage.
        coefficients = coefficients + step / max(2, np.abs(step).max())
    return coefficients, covariance
