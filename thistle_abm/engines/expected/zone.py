"""The part of the projection's mesh on which one life cycle holds, as a year goes by."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from thistle_abm.engines.expected.treating import Place
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.rates import Conditions
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.theory.matrices import Flow, route_kernels


@dataclass(eq=False)
class Zone:
    """One life cycle in one kind of weather, with those who have arrived or been shed under it."""

    place: Place
    conditions: Conditions
    arrived: dict[str, Floats] = field(default_factory=dict)
    shed: dict[str, dict[Kernel | None, Floats]] = field(default_factory=dict)

    @property
    def cycle(self) -> LifeCycle:
        """Its life cycle."""
        return self.place.cycle

    @property
    def squares(self) -> Indices | slice:
        """The squares in which it may hold."""
        return self.place.squares

    def of(self, level: Value) -> Value:
        """A value for each square of the mesh, or one for all, on this zone's squares."""
        return level[self.squares] if level.ndim else level

    def layers_of(self, names: Iterable[str], squares: Mapping[str, Floats]) -> Mapping[str, Value]:
        """Some of the layers that are given over the mesh, on this zone's squares."""
        return self.cycle.expressed({name: self.of(squares[name]) for name in names})

    def add_weighted(self, other: Self, weight: float, stages: Iterable[str]) -> None:
        """Add a share of those bound for some stages in another weather. Its own are scaled."""
        for stage in stages if weight != 1 else ():
            if other is self:
                for numbers in (self.arrived[stage], *self.shed.get(stage, {}).values()):
                    numbers *= weight
                continue
            self.arrived[stage] += weight * other.arrived[stage]
            for kernel, numbers in other.shed.get(stage, {}).items():
                shed = self.shed.setdefault(stage, {})
                shed[kernel] = shed.get(kernel, 0) + weight * numbers

    def target_of(self, flow: Flow) -> Floats:
        """The numbers that a flow adds to: those who have arrived, or who are yet to land."""
        arrived = self.arrived[flow.to]
        if not (flow.born or flow.dispersal):
            return arrived
        shed = self.shed.setdefault(flow.to, {})
        if (kernel := self.kernel_of(flow)) not in shed:
            shed[kernel] = np.zeros_like(arrived)
        return shed[kernel]

    def kernel_of(self, flow: Flow) -> Kernel | None:
        """What moves those of a flow, if anything does."""
        kernel = self._kernels.get(flow.dispersal or "")
        return kernel if kernel and kernel.travels else None

    @cached_property
    def _kernels(self) -> dict[str, Kernel]:
        return route_kernels(self.cycle)

    def part_of(self, numbers: Floats, *, are_plants: bool = False) -> Floats:
        """Those of some numbers over the mesh who are in this zone."""
        chance = self.place.chance(are_plants=are_plants)
        return numbers if chance is None else numbers[self.squares] * chance


def over_mesh(parts: Mapping[Zone, Floats], size: int) -> Floats:
    """The sum of some zones' numbers over (square, size), on a mesh of so many squares."""
    zone, first = next(iter(parts.items()))
    if isinstance(zone.squares, slice):  # It is the only zone.
        return first
    total = np.zeros((size, first.shape[1]), order="F")
    for zone, numbers in parts.items():
        total[zone.squares] += numbers
    return total


def of_all_sizes(numbers: Floats) -> Floats:
    """The total in each square, of numbers over (square, size). It may be a view of them."""
    return numbers[:, 0] if numbers.shape[1] == 1 else numbers.sum(axis=1)
