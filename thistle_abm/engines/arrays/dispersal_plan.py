"""Choosing which seeds are convolved and which are flown one by one."""

from dataclasses import dataclass

import numpy as np

from thistle_abm.model.dispersal.tables import DistanceTable
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites

_FLIGHT_COST = 1.0
_SQUARE_COST = 0.8  # one square of a convolution, with its Poisson draw
_WINDOW_COST = 3000.0
_PART = 32  # squares along the side of the smallest part of the map that has its own plan
_MOST_IN_A_WINDOW = 16_000_000  # squares; a larger one is divided, to spare memory
_TOO_MANY_FLIGHTS, _LEAST_EVEN_REACH = 1e6, 256
_REACHES = 2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024


@dataclass(frozen=True)
class SourceGroup:
    """Sources that are handled together.

    Attributes:
        members: Their places in the list of sources, in order.
        reach: Landings up to this many squares away are convolved. −1 flies every seed.
    """

    members: Indices | slice
    reach: int


class DispersalPlanner:
    """Plans the flights of one kernel between the squares of one grid.

    For each part of the map, it chooses between convolving seeds and flying them one by one. Every
    plan gives the same distribution, bar the one case in `lands_evenly`, so the costs affect only
    speed. They are constants, never timings, so that a seed gives one result on every machine.
    """

    def __init__(self, grid: Grid, table: DistanceTable) -> None:
        self._grid = grid
        most = _REACHES[-1] if grid.wrap else max(grid.shape) - 1
        reaches = sorted({min(reach, most) for reach in _REACHES})
        self._tails = {-1: 1.0} | {reach: self._tail(table, reach) for reach in reaches}
        # Each reach, its tail, and the rows and columns that it adds to a window.
        self._options = [
            (reach, self._tails[reach], min(2 * reach, grid.height), min(2 * reach, grid.width))
            for reach in reaches
        ]

    def _tail(self, table: DistanceTable, reach: int) -> float:
        if not self._grid.wrap and reach >= max(self._grid.shape) - 1:
            return 0.0  # Whatever flies further is off the grid.
        return table.beyond(reach * self._grid.cell_size)

    def tail(self, reach: int) -> float:
        """The share of seeds that might land beyond `reach`, and so must be flown."""
        return self._tails[reach]

    def lands_evenly(self, reach: int, seeds: float) -> bool:
        """Whether so many `seeds` go beyond a `reach` that they are spread evenly and not flown.

        That is for a torus that they go round at least twice, and only for a huge population.
        """
        are_many = self._grid.wrap and seeds > _TOO_MANY_FLIGHTS
        return are_many and reach >= max(2 * max(self._grid.shape), _LEAST_EVEN_REACH)

    def plan(self, sources: Sites, output: Floats) -> list[SourceGroup]:
        """Divide the sources, which shed `output` seeds on average, into groups."""
        if _FLIGHT_COST * (seeds := float(output.sum())) < _WINDOW_COST:
            return [SourceGroup(slice(None), -1)]
        extent = sparse.box_around(sources)[1]
        cost, reach = self._cheapest(extent, seeds)
        is_compact = extent[0] * extent[1] < min(8 * sources.size, _MOST_IN_A_WINDOW)
        if cost < 10 * _WINDOW_COST or is_compact:
            return [SourceGroup(slice(None), reach)]
        blocks, totals = sparse.coarsened(sources, output, _PART)
        # No plan can handle a block for less than flying its seeds, or convolving its own squares.
        least = np.minimum(_FLIGHT_COST * totals, _SQUARE_COST * _PART**2)
        rows, columns = sparse.rows_and_columns(blocks)
        divided, groups = self._divide(
            np.array([rows, columns, totals, least, np.arange(rows.size)])
        )
        if divided >= cost:
            return [SourceGroup(slice(None), reach)]
        reaches, group_of = [-1], np.zeros(blocks.size, np.min_scalar_type(len(groups)))
        for members, reach in groups:
            if reach >= 0:
                group_of[members.astype(np.intp)] = len(reaches)
                reaches.append(reach)
        y, x = sparse.rows_and_columns(sources)
        chosen = group_of[blocks.searchsorted(sparse.sites_at(y // _PART, x // _PART))]
        ends = np.bincount(chosen, minlength=len(reaches)).cumsum()[:-1]
        split = zip(np.split(chosen.argsort(kind="stable"), ends), reaches, strict=True)
        return [SourceGroup(members, reach) for members, reach in split if members.size]

    def _cheapest(self, extent: tuple[int, int], seeds: float) -> tuple[float, int]:
        if extent[0] * extent[1] > _MOST_IN_A_WINDOW:
            return _FLIGHT_COST * seeds, -1
        best = _FLIGHT_COST * seeds, -1
        for reach, tail, up, across in self._options:
            # The last term is a share of making the table, which matters on a small torus.
            squares = (extent[0] + up) * (extent[1] + across) + reach**2 / 20
            if (cost := _WINDOW_COST + _SQUARE_COST * squares) >= best[0]:
                break
            if not self.lands_evenly(reach, seeds * tail):
                cost += _FLIGHT_COST * seeds * tail
            best = min(best, (cost, reach))
        return best

    def _divide(self, blocks: Floats) -> tuple[float, list[tuple[Floats, int]]]:
        """The cheapest way to handle some blocks: together, or as two halves.

        `blocks` has a row each of their rows, columns, seeds, least costs and numbers.
        """
        low, high = blocks[:2].min(axis=1).tolist(), blocks[:2].max(axis=1).tolist()
        spans = [int(last - first) + 1 for first, last in zip(low, high, strict=True)]
        seeds, least = blocks[2:4].sum(axis=1).tolist()
        cost, reach = self._cheapest((spans[0] * _PART, spans[1] * _PART), seeds)
        if cost < max(10 * _WINDOW_COST, 2 * least) or spans == [1, 1]:
            return cost, [(blocks[4], reach)]
        axis = int(spans[1] > spans[0])
        lower = blocks[axis] < low[axis] + spans[axis] // 2
        halves = [self._divide(blocks.compress(half, axis=1)) for half in (lower, ~lower)]
        if halves[0][0] + halves[1][0] < cost:
            return halves[0][0] + halves[1][0], halves[0][1] + halves[1][1]
        return cost, [(blocks[4], reach)]
