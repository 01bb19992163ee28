"""The part of the projection's mesh on which one life cycle holds, as a year goes by."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np

from thistle_abm.engines.expected.treating import Place
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.rates import Conditions
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.theory.matrices import Flow, route_kernels


@lru_cache(maxsize=64)
def _travelling(cycle: LifeCycle) -> dict[str, Kernel]:
    return {name: kernel for name, kernel in route_kernels(cycle).items() if kernel.travels}


class _Arrivals(dict[str, Floats]):
    """Numbers by stage over (square, size). A stage's zeros are made only if they are asked for."""

    def __init__(self, cycle: LifeCycle, squares: int) -> None:
        self._cycle, self._squares = cycle, squares

    def nobody(self, stage: str) -> Floats:
        return np.zeros((self._squares, self._cycle.stages[stage].classes), order="F")

    def __missing__(self, stage: str) -> Floats:
        return self.setdefault(stage, self.nobody(stage))


class Zone:
    """One life cycle in one kind of weather, on a mesh of some `size`.

    Attributes:
        arrived: Those who have entered each stage this year, over (square of the zone, size).
        shed: Those who are yet to land in each stage, by the kernel that moves them.
    """

    def __init__(self, place: Place, conditions: Conditions, size: int) -> None:
        self.place, self.conditions = place, conditions
        count = size if isinstance(place.squares, slice) else place.squares.size
        self.arrived, self._count = _Arrivals(place.cycle, count), count
        self.shed: dict[str, dict[Kernel | None, Floats]] = {}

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

    def add(self, flow: Flow, squares: Indices | slice, numbers: Floats) -> None:
        """Take over a flow's numbers in some squares, as arrived or as yet to land."""
        held: dict[Any, Floats] = self.arrived
        key: object = flow.to
        if flow.born or flow.dispersal:
            held, key = self.shed.setdefault(flow.to, {}), self.kernel_of(flow)
        if key not in held and len(numbers) == self._count:
            held[key] = np.asfortranarray(numbers)
            return
        if key not in held:
            held[key] = self.arrived.nobody(flow.to)
        add_at(held[key], squares, numbers)

    def kernel_of(self, flow: Flow) -> Kernel | None:
        """What moves those of a flow, if anything does."""
        return _travelling(self.cycle).get(flow.dispersal or "")

    def part_of(self, numbers: Floats, *, are_plants: bool = False) -> Floats:
        """Those of some numbers over the mesh who are in this zone."""
        chance = self.place.chance(are_plants=are_plants)
        return numbers if chance is None else in_squares(numbers, self.squares) * chance


def over_mesh(parts: Mapping[Zone, Floats], size: int) -> Floats:
    """The sum of some zones' numbers over (square, size), on a mesh of so many squares."""
    zone, first = next(iter(parts.items()))
    if isinstance(zone.squares, slice):  # It is the only zone.
        return first
    total = np.zeros((size, first.shape[1]), order="F")
    for zone, numbers in parts.items():
        add_at(total, zone.squares, numbers)
    return total


def of_all_sizes(numbers: Floats) -> Floats:
    """The total in each square, of numbers over (square, size). It may be a view of them."""
    return numbers[:, 0] if numbers.shape[1] == 1 else numbers @ np.ones(numbers.shape[1])


def in_squares(numbers: Floats, squares: Indices | slice) -> Floats:
    """`numbers[squares]`, several times faster where each size lies together in memory."""
    return numbers[squares] if isinstance(squares, slice) else numbers.T.take(squares, axis=1).T


def add_at(total: Floats, squares: Indices | slice, numbers: Floats) -> None:
    """`total[squares] += numbers`, likewise."""
    if isinstance(squares, slice):
        total[squares] += numbers
        return
    for size in range(total.shape[1]):
        total[:, size][squares] += numbers[:, size]
