"""Kernels worked out in advance, for code that moves many seeds at once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from projection import cell_kernel
from projection.directed_offsets import directed_cell_kernel
from thistle_abm.model.dispersal.directions import between_points
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.numeric import Floats, Value

_RAREST = 1e-40
_AXIS_REACH = 600  # cells
_ARCS = 180


@dataclass(frozen=True)
class DistanceTable:
    """Quantiles: a flight passes `distances[i]` with chance exp(−`neg_log_survival[i]`)."""

    distances: Floats
    neg_log_survival: Floats

    def beyond(self, distance: float) -> float:
        """The chance of flying further than `distance` metres."""
        return float(
            np.exp(-np.interp(distance, self.distances, self.neg_log_survival, right=np.inf))
        )

    @property
    def typical(self) -> float:
        """The median distance in metres, among the seeds that travel at all."""
        return self.passed_with(self.beyond(0) / 2)

    def passed_with(self, chance: float) -> float:
        """The distance in metres that a flight passes with this chance."""
        return float(np.interp(-np.log(chance), self.neg_log_survival, self.distances))


@lru_cache(maxsize=64)
def distance_table(kernel: Kernel) -> DistanceTable:
    """Tabulate a kernel out to flights of chance 1e-40, finely enough to interpolate linearly."""
    coarse = np.geomspace(1e-12, 1e15, 1000)
    beyond = kernel.survival(coarse)
    moving = float(kernel.survival(np.zeros(1))[0])
    first = coarse[max(int(np.sum(beyond > moving * (1 - 1e-6))) - 1, 0)]
    last = coarse[min(int(np.sum(beyond > _RAREST)), coarse.size - 1)]
    distances = np.concatenate([[0], np.geomspace(first, max(last, 2 * first), 16383)])
    neg_log_survival = -np.log(np.maximum(kernel.survival(distances), 1e-300))
    return DistanceTable(distances, np.maximum.accumulate(neg_log_survival))


@dataclass(frozen=True)
class DirectionTable:
    """The directions of flights, by their distance. With no rows, all directions are alike.

    Attributes:
        bounds: The distances in metres at which each row gives way to the next.
        below: In each row, the chance of less than each of some evenly spaced turns, from none to
            a whole one, anticlockwise from east.
    """

    bounds: Floats
    below: Floats

    def turns(self, distance: Value, uniform: Value) -> Value:
        """The direction, in turns, of flights of some distances, each with a uniform draw."""
        if not self.below.size:
            return uniform
        row = np.searchsorted(self.bounds, distance)
        places = np.interp(row + np.clip(uniform, 1e-9, 1 - 1e-9), *self._end_to_end)
        return (places - row * (_ARCS + 1)) / _ARCS

    @cached_property
    def _end_to_end(self) -> tuple[Floats, Floats]:
        rising = self.below + np.arange(len(self.below))[:, None]
        return rising.ravel(), np.arange(rising.size, dtype=float)


@lru_cache(maxsize=64)
def direction_table(kernel: Kernel) -> DirectionTable:
    """Tabulate where a kernel's flights go."""
    if kernel.facing is None:
        return DirectionTable(np.zeros(0), np.zeros((0, 0)))
    distances = distance_table(kernel).distances[1::32]
    bearings = 90 - (np.arange(_ARCS) + 0.5) * (360 / _ARCS)
    below = between_points(kernel.point_shares(distances), bearings).cumsum(axis=1)
    below = np.pad(below / below[:, -1:], [(0, 0), (1, 0)])
    return DirectionTable(np.sqrt(distances[1:] * distances[:-1]), np.ascontiguousarray(below))


@lru_cache(maxsize=32)
def offset_table(kernel: Kernel, cell_size: float, reach: tuple[int, int]) -> Floats:
    """The chance of each move (dy, dx) between cells, out to `reach` or the kernel's own end."""
    end = int(distance_table(kernel).passed_with(_RAREST) / cell_size) + 2
    within = min(reach[0], end), min(reach[1], end)
    if kernel.facing is None:
        return cell_kernel(kernel.survival, kernel.log_density, cell_size, within)
    return directed_cell_kernel(
        kernel.survival, kernel.log_density, kernel.point_shares, cell_size, within
    )


def axis_offsets(kernel: Kernel, cell_size: float) -> Floats:
    """The chance of each move along x, in cells, with no move in the middle."""
    return np.asarray(offset_table(kernel, cell_size, (_AXIS_REACH, _AXIS_REACH)).sum(axis=0))


def typical_flight(kernels: Iterable[Kernel]) -> float:
    """The median flight in metres, by the kernel whose median is longest; 0 without any."""
    return max((distance_table(kernel).typical for kernel in kernels), default=0.0)
