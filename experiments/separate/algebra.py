"""Eigenvalues, slopes and rounding errors, by the plainest methods."""

from collections.abc import Callable

import numpy as np


def dominant(matrices: np.ndarray) -> np.ndarray:
    """λ of a matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def elasticity(quantity: Callable[[dict], float], values: dict, name: str) -> float:
    """∂ ln quantity / ∂ ln value, by central differences."""
    up, down = (quantity(values | {name: values[name] * f}) for f in (1.0001, 1 / 1.0001))
    return float(np.log(up / down) / np.log(1.0001**2))


def element_elasticities(matrix: np.ndarray) -> np.ndarray:
    """The elasticity of λ to each element, from the two eigenvectors (Caswell 2001, chapter 9)."""
    roots, right = np.linalg.eig(matrix)
    first = roots.real.argmax()
    slopes = np.outer(np.linalg.inv(right)[first], right[:, first]).real
    return slopes * matrix / roots[first].real


def rounding_error(quantity: Callable[[dict], float], values: dict, errors: dict) -> float:
    """How far a quantity can move, to first order, if each value may be off by its error."""
    return sum(
        abs(quantity(values | {n: values[n] + e}) - quantity(values | {n: values[n] - e})) / 2
        for n, e in errors.items()
    )


def size_points(low: float, high: float, count: int = 80) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre sizes and weights between two limits."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (points + 1) * (high - low) / 2, weights * (high - low) / 2


def normal(x: np.ndarray, mean: np.ndarray | float, variance: float) -> np.ndarray:
    """The normal density."""
    return np.exp(-((x - mean) ** 2) / 2 / variance) / np.sqrt(2 * np.pi * variance)
