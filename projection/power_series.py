"""Arithmetic on truncated power series, whose coefficients lie along the first axis."""

import numpy as np

from projection.arrays import Floats


def multiply(one: Floats, other: Floats) -> Floats:
    """The product of two series."""
    return np.stack([sum(one[j] * other[k - j] for j in range(k + 1)) for k in range(len(one))])


def expm1(series: Floats) -> Floats:
    """exp(series) − 1."""
    terms = [np.exp(series[0])]
    for k in range(1, len(series)):
        terms.append(sum(j / k * series[j] * terms[k - j] for j in range(1, k + 1)))
    return np.stack([np.expm1(series[0]), *terms[1:]])


def log1p(series: Floats) -> Floats:
    """ln(1 + series)."""
    terms = [np.log1p(series[0])]
    for k in range(1, len(series)):
        known = sum(j / k * terms[j] * series[k - j] for j in range(1, k))
        terms.append((series[k] - known) / (1 + series[0]))
    return np.stack(terms)
