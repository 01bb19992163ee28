"""The uncertainty of each parameter, as a quantile function: from a uniform number to a value."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from thistle_abm.errors import InputError, check_range, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.schema import Parameter
from thistle_abm.numeric import Floats
from thistle_abm.theory.outcomes import possible_range
from thistle_abm.theory.perturbation import check_parameter

Quantiles: TypeAlias = Callable[[Floats], Floats]
Ranges: TypeAlias = dict[str, tuple[float, float]]

DISTRIBUTIONS = ("uniform", "beta", "normal")


def relevant_parameters(cycle: LifeCycle, outcome: str) -> dict[str, Parameter]:
    """The parameters that an outcome can depend on."""
    used = cycle.demographic_inputs | (cycle.dispersal_inputs if outcome == "speed" else set())
    return {n: p for n, p in cycle.parameters.items() if n in used and n not in cycle.drivers}


def declared_ranges(parameters: Mapping[str, Parameter]) -> Ranges:
    """The ranges that a model file gives."""
    ranges = {name: (p.range[0], p.range[1]) for name, p in parameters.items() if p.range}
    return {name: (low, high) for name, (low, high) in ranges.items() if low < high}


def ranges_around(cycle: LifeCycle, names: Sequence[str], share: float) -> Ranges:
    """Each value plus or minus a share of itself, as far as the model stays possible."""
    values = cycle.conditions()
    ends = {name: np.sort(values[name] * np.array([1 - share, 1 + share])) for name in names}
    ranges = {name: possible_range(cycle, name, *pair) for name, pair in ends.items()}
    return {name: (low, high) for name, (low, high) in ranges.items() if high > low}


def chosen_ranges(cycle: LifeCycle, vary: Mapping[str, Sequence[float]]) -> Ranges:
    """Check ranges that the user gave."""
    for name in vary:
        check_parameter(cycle, name, "vary")
    return {name: check_range(f"vary {name}", ends) for name, ends in vary.items()}


def range_quantiles(cycle: LifeCycle, ranges: Ranges, distribution: str) -> dict[str, Quantiles]:
    """A distribution over each parameter's range. The beta and the normal peak at its value."""
    if distribution not in DISTRIBUTIONS:
        raise unknown("distribution", distribution, DISTRIBUTIONS, "distribution")
    values = cycle.conditions()
    return {
        name: partial(_range_quantile, distribution, low, high, float(values[name]))
        for name, (low, high) in ranges.items()
    }


def _range_quantile(
    distribution: str, low: float, high: float, value: float, uniform: Floats
) -> Floats:
    from scipy.special import betaincinv, ndtr, ndtri

    peak = np.clip((value - low) / (high - low), 0, 1)
    if distribution == "beta":  # PERT
        uniform = betaincinv(1 + 4 * peak, 5 - 4 * peak, uniform)
    elif distribution == "normal":  # with an SD of a quarter of the range, cut off at its ends
        first, last = ndtr(-4 * peak), ndtr(4 * (1 - peak))
        uniform = np.clip(peak + ndtri(first + (last - first) * uniform) / 4, 0, 1)
    return low + (high - low) * uniform


def bootstrap_quantiles(parameters: Mapping[str, Parameter]) -> dict[str, Quantiles]:
    """The sampling distribution of each parameter that has a standard error or a sample size."""
    return {
        name: partial(_bootstrap_quantile, p)
        for name, p in parameters.items()
        if p.se or p.sample_size
    }


def correlate(uniforms: Floats, parameters: Mapping[str, Parameter], origin: str) -> Floats:
    """Give independent uniform numbers, a column for each parameter, the declared correlations."""
    from scipy.special import ndtr, ndtri

    names, matrix = list(parameters), np.eye(len(parameters))
    for row, parameter in enumerate(parameters.values()):
        for column in (names.index(name) for name in parameter.correlation if name in names):
            matrix[row, column] = matrix[column, row] = parameter.correlation[names[column]]
    if not np.tril(matrix, -1).any():
        return uniforms
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues.min() < -0.05:  # More than rounding, or leaving out weak correlations, explains.
        raise InputError(f"{origin}: parameters: the correlations contradict one another.")
    root = eigenvectors * np.sqrt(eigenvalues.clip(0)) @ eigenvectors.T
    return np.asarray(ndtr(ndtri(uniforms) @ root).clip(1e-12, 1 - 1e-12))


def _bootstrap_quantile(parameter: Parameter, uniform: Floats) -> Floats:
    from scipy.stats import binom, norm, poisson

    value, count = parameter.value, parameter.sample_size or 1
    # A normal would take a rare event's share below 0, so a proportion stays binomial.
    binomial_se = np.sqrt(max(value * (1 - value), 0) / count) if parameter.sample_size else 0
    if parameter.se and abs(parameter.se - binomial_se) > 0.01 * parameter.se:
        return np.asarray(norm.ppf(uniform, value, parameter.se))
    if 0 <= value <= 1:
        return np.asarray(binom.ppf(uniform, count, value) / count)
    return np.asarray(np.sign(value) * poisson.ppf(uniform, abs(value) * count) / count)
