"""Numerical derivatives with respect to a model's parameters."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from thistle_abm.errors import unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats, Value
from thistle_abm.theory.matrices import Matrices, build_matrices

_STEP = 1e-5


def derivative(function: Callable[[float], Value], at: float, step: float) -> Value:
    """A central difference, or a one-sided one at the edge of where `function` is defined."""
    with np.errstate(all="ignore"):
        below, above = function(at - step), function(at + step)
        if np.isfinite(below).all() and np.isfinite(above).all():
            return (above - below) / (2 * step)
        side, near = (step, above) if np.isfinite(above).all() else (-step, below)
        return (4 * near - function(at + 2 * side) - 3 * function(at)) / (2 * side)


def current_values(cycle: LifeCycle) -> dict[str, float]:
    """The value of each parameter, and the mean of each driver."""
    conditions = cycle.conditions()
    return {name: float(conditions[name]) for name in (*cycle.parameters, *cycle.drivers)}


def check_parameter(cycle: LifeCycle, name: str, place: str) -> None:
    """Refuse a name that is neither a parameter nor a driver."""
    if name not in cycle.parameters and name not in cycle.drivers:
        raise unknown("parameter", name, [*cycle.parameters, *cycle.drivers], place)


def parameter_derivative(
    cycle: LifeCycle, name: str, measure: Callable[[Matrices], Value], at: Mapping[str, Value]
) -> float:
    """The derivative of a `measure`, which is linear in the matrices, at the values `at`."""
    value = float(cycle.conditions(at)[name])

    def nudged(moved: float) -> Value:
        return measure(build_matrices(cycle, {**at, name: moved}, checked=False))

    return float(derivative(nudged, value, _STEP * (abs(value) or 1e-2)))


def parameter_sensitivity(
    cycle: LifeCycle,
    sensitivity: Floats,
    at: Mapping[str, Value] | None = None,
    names: Iterable[str] | None = None,
) -> dict[str, float]:
    """∂λ/∂p for each parameter, by the chain rule through the matrix's `sensitivity`."""
    used = cycle.demographic_inputs
    return {
        name: parameter_derivative(cycle, name, lambda m: (sensitivity * m.total).sum(), at or {})
        if name in used
        else 0.0
        for name in (current_values(cycle) if names is None else names)
    }
