"""The projection matrix of a life cycle: a sum over paths through its within-year stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.expectation.flows import stage_flows
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats, Value

# The kernels that a path flies by, if it passes through a birth; None if it does not.
Route: TypeAlias = tuple[str, ...] | None

_MOST_OFFSPRING = 1e30  # Far past any plant, and leaves room for the products in a wave speed.


@dataclass(frozen=True)
class Matrices:
    """A projection matrix in parts. Leading axes, if any, are over sets of conditions.

    Attributes:
        survival: U, the transitions of individuals that were there at the last census.
        births: F, the transitions of new individuals, by the kernels that they flew by.
        passing: For each within-year stage, how many enter it at each size, from each column.
    """

    survival: Floats
    births: Mapping[tuple[str, ...], Floats]
    passing: Mapping[str, Floats]

    @cached_property
    def fertility(self) -> Floats:
        """F, whether the offspring disperse or not."""
        return sum(self.births.values(), np.zeros_like(self.survival))

    @cached_property
    def total(self) -> Floats:
        """A = U + F."""
        return self.survival + self.fertility


def build_matrices(
    cycle: LifeCycle, changes: Mapping[str, Value] | None = None, *, checked: bool = True
) -> Matrices:
    """The matrices at zero density and mean weather, but for `changes`.

    `changes` may hold parameters, drivers and densities. Arrays give a stack of matrices.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        matrices = _sum_paths(cycle, changes, checked)
        if checked and not (matrices.total <= _MOST_OFFSPRING).all():
            raise InputError(
                f"{cycle.origin}: stages: one individual leaves over {_MOST_OFFSPRING:g} "
                "offspring in a year. Check the 'seeds' of each stage, and any size limits."
            )
    return matrices


def _sum_paths(cycle: LifeCycle, changes: Mapping[str, Value] | None, checked: bool) -> Matrices:
    arrays = {name: np.asarray(value, np.float64) for name, value in (changes or {}).items()}
    stack = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    conditions = cycle.conditions(
        {name: a[..., None, None] if a.ndim else a[()] for name, a in arrays.items()},
        checked=checked,
    )
    columns = max(rows.stop for rows in cycle.rows.values())
    # One individual of each class, along a first axis that the flows broadcast over.
    one_each = np.eye(columns).reshape(columns, *[1] * len(stack), columns)
    arrived: dict[str, dict[Route, Floats]] = {name: {} for name in cycle.stages}
    for name, stage in cycle.stages.items():
        present = arrived[name] if stage.within_year else {None: one_each[..., cycle.rows[name]]}
        for flow in stage_flows(stage, conditions):
            for route, numbers in present.items():
                flown = (*(route or ()), *([flow.dispersal] if flow.dispersal else []))
                onward = flown if flow.born else route
                arrived[flow.to][onward] = arrived[flow.to].get(onward, 0) + flow.carry(numbers)

    def block(name: str, numbers: Value) -> Floats:
        full = np.broadcast_to(numbers, (columns, *stack, cycle.stages[name].classes))
        return np.moveaxis(full, 0, -1)

    def matrix(route: Route) -> Floats:
        blocks = [block(name, arrived[name].get(route, 0.0)) for name in cycle.census_stages]
        return np.concatenate(blocks, axis=-2)

    routes = {route: None for name in cycle.census_stages for route in arrived[name]}
    return Matrices(
        survival=matrix(None),
        births={route: matrix(route) for route in routes if route is not None},
        passing={
            name: block(name, sum(arrived[name].values(), 0.0))
            for name, stage in cycle.stages.items()
            if stage.within_year
        },
    )
