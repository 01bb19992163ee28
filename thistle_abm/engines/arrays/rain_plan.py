"""Choosing, for each part of the grid, between convolving seeds and flying them one by one.

Every plan gives the same distribution, so the costs here affect only speed. They are constants,
never timings, so that a seed gives the same result on every machine.
"""

from dataclasses import dataclass

import numpy as np

from thistle_abm.dispersal.tables import DistanceTable
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space.grid import Grid

_FLIGHT_COST = 1.0
_CELL_COST = 0.8  # one cell of a convolution, with its Poisson draw
_BOX_COST = 3000.0
_BLOCK = 32  # cells along the side of the smallest part
_REACHES = np.array([2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048])


@dataclass(frozen=True)
class Patch:
    """Source cells that are handled together.

    Attributes:
        members: Their places in the list of sources.
        reach: Landings up to this many cells away are convolved. −1 flies every seed.
    """

    members: Indices | slice
    reach: int


class RainPlanner:
    """Plans the seed rain of one kernel on one grid."""

    def __init__(self, grid: Grid, table: DistanceTable) -> None:
        self._grid = grid
        self._reaches = _REACHES
        if not grid.wrap:
            self._reaches = np.unique(np.minimum(_REACHES, max(grid.shape) - 1))
        self._tails = np.array([self._tail(table, int(reach)) for reach in self._reaches])

    def _tail(self, table: DistanceTable, reach: int) -> float:
        if not self._grid.wrap and reach >= max(self._grid.shape) - 1:
            return 0.0  # Whatever flies further is off the grid.
        return table.beyond(reach * self._grid.cell_size)

    def tail(self, reach: int) -> float:
        """The share of seeds that might land beyond `reach`, and so must be flown."""
        return 1.0 if reach < 0 else float(self._tails[np.searchsorted(self._reaches, reach)])

    def plan(self, y: Indices, x: Indices, output: Floats) -> list[Patch]:
        """Divide the sources at (y, x), which shed `output` seeds on average, into patches."""
        extent = int(np.ptp(y)) + 1, int(np.ptp(x)) + 1
        cost, reach = self._cheapest(extent, float(output.sum()))
        if cost < 10 * _BOX_COST or 8 * y.size > extent[0] * extent[1]:
            return [Patch(slice(None), reach)]
        across = self._grid.width // _BLOCK + 1
        block_of = y // _BLOCK * across + x // _BLOCK
        totals = np.asarray(np.bincount(block_of, output), np.float64)
        blocks = np.flatnonzero(totals)
        divided, groups = self._divide(np.array(np.divmod(blocks, across)), totals[blocks])
        if divided >= cost:
            return [Patch(slice(None), reach)]
        flown = [members for members, reach in groups if reach < 0]
        groups = [group for group in groups if group[1] >= 0]
        groups += [(np.concatenate(flown, axis=1), -1)] if flown else []
        group_of = np.zeros(totals.size, np.int32)
        for number, (places, _) in enumerate(groups):
            group_of[places[0] * across + places[1]] = number
        chosen = group_of[block_of]
        return [Patch(np.flatnonzero(chosen == n), reach) for n, (_, reach) in enumerate(groups)]

    def _cheapest(self, extent: tuple[int, int], seeds: float) -> tuple[float, int]:
        rows, columns = (
            length + np.minimum(2 * self._reaches, side)
            for length, side in zip(extent, self._grid.shape, strict=True)
        )
        # The last term is a share of making the table, which matters on a small torus.
        cells = rows * columns + self._reaches**2 / 20
        costs = _BOX_COST + _CELL_COST * cells + _FLIGHT_COST * seeds * self._tails
        best = int(costs.argmin())
        return min((_FLIGHT_COST * seeds, -1), (float(costs[best]), int(self._reaches[best])))

    def _divide(self, places: Indices, totals: Floats) -> tuple[float, list[tuple[Indices, int]]]:
        """The cheapest way to handle some blocks: together, or as two halves."""
        low, spans = places.min(axis=1), np.ptp(places, axis=1) + 1
        cost, reach = self._cheapest((spans[0] * _BLOCK, spans[1] * _BLOCK), float(totals.sum()))
        # No plan can handle a block for less than flying its seeds, or convolving its own cells.
        least = np.minimum(_FLIGHT_COST * totals, _CELL_COST * _BLOCK**2).sum()
        if cost < max(10 * _BOX_COST, 2 * least) or totals.size == 1:
            return cost, [(places, reach)]
        axis = spans.argmax()
        lower = places[axis] < low[axis] + spans[axis] // 2
        halves = [self._divide(places[:, half], totals[half]) for half in (lower, ~lower)]
        if halves[0][0] + halves[1][0] < cost:
            return halves[0][0] + halves[1][0], halves[0][1] + halves[1][1]
        return cost, [(places, reach)]
