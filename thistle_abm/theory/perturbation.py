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
    entries = named_entries(cycle)

    def slope(name: str) -> float:
        if name not in cycle.demographic_inputs:
            return 0.0
        if name in entries:
            return float(sum(sensitivity[entry] for entry in entries[name]))
        return parameter_derivative(cycle, name, lambda m: (sensitivity * m.total).sum(), at or {})

    return {name: slope(name) for name in (current_values(cycle) if names is None else names)}


def named_entries(cycle: LifeCycle) -> dict[str, list[tuple[int, int]]]:
    """The (row, column) of each entry that a name adds to, for the names that do nothing else.

    A model made from a matrix has one for each entry, too many to take differences in each.
    """
    entries: dict[str, list[tuple[int, int]]] = {}
    shaping = (getattr(driver, "rates", {}).values() for driver in cycle.drivers.values())
    used_otherwise = {name for rates in shaping for rate in rates for name in rate.inputs}
    used_otherwise |= cycle.dispersal_inputs
    row = {name: rows.start for name, rows in cycle.rows.items() if not cycle.stages[name].mesh}
    for stage in cycle.stages.values():
        if stage.name not in row or stage.attacks or stage.lays:
            used_otherwise |= stage.inputs
            continue
        flows = [(s.to, s.mean) for s in stage.seeds] + [(f.to, f.probability) for f in stage.fates]
        for to, rate in flows:
            if to in row and rate.expression.depth == 1:  # a lone number or name
                for name in rate.inputs:
                    entries.setdefault(name, []).append((row[to], row[stage.name]))
            else:
                used_otherwise |= rate.inputs
        used_otherwise.update(*(rate.inputs for size in stage.new_sizes for rate in size.rates))
    return {name: places for name, places in entries.items() if name not in used_otherwise}
