"""How results change with a parameter."""

from collections.abc import Callable

import numpy as np

from thistle_abm.expectation.matrices import build_matrices
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats, Value

_STEP = 1e-5


def slope(function: Callable[[float], Value], at: float, step: float) -> Value:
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


def demographic_names(cycle: LifeCycle) -> set[str]:
    """The parameters and drivers that the projection matrix depends on."""
    shaping = [getattr(d, "rates", {}) for n, d in cycle.drivers.items() if n in cycle.inputs]
    return set(cycle.inputs).union(*(rate.inputs for rates in shaping for rate in rates.values()))


def matrix_slope(cycle: LifeCycle, name: str, value: float) -> Floats:
    """∂A/∂p for one parameter."""
    return np.asarray(
        slope(
            lambda nudged: build_matrices(cycle, {name: nudged}, checked=False).total,
            value,
            _STEP * (abs(value) or 1e-2),
        )
    )


def parameter_sensitivity(cycle: LifeCycle, sensitivity: Floats) -> dict[str, float]:
    """∂λ/∂p for each parameter, by the chain rule through the matrix's `sensitivity`."""
    used = demographic_names(cycle)
    return {
        name: float((sensitivity * matrix_slope(cycle, name, value)).sum()) if name in used else 0.0
        for name, value in current_values(cycle).items()
    }
