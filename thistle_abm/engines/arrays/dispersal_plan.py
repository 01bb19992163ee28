"""Choosing which seeds are convolved and which are flown one by one."""

from dataclasses import dataclass

import numpy as np

from thistle_abm.model.dispersal.tables import DistanceTable
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites

_FLIGHT_COST = 1.0
_SQUARE_COST = 0.8  # one square of a convolution, with its Poisson draw
_WINDOW_COST = 3000.0
_PART = 32  # squares along the side of the smallest part of the map that has its own plan
_MOST_IN_A_WINDOW = 16_000_000  # squares; a larger one is divided, to spare memory
_TOO_MANY_FLIGHTS, _LEAST_EVEN_REACH = 1e6, 256
_REACHES = np.array([2, 4, 8, 16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024])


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
        self._reaches = _REACHES
        if not grid.wrap:
            self._reaches = sparse.distinct(np.minimum(_REACHES, max(grid.shape) - 1))
        self._tails = np.array([self._tail(table, int(reach)) for reach in self._reaches])
        self._margins = [np.minimum(2 * self._reaches, side) for side in grid.shape]

    def _tail(self, table: DistanceTable, reach: int) -> float:
        if not self._grid.wrap and reach >= max(self._grid.shape) - 1:
            return 0.0  # Whatever flies further is off the grid.
        return table.beyond(reach * self._grid.cell_size)

    def tail(self, reach: int) -> float:
        """The share of seeds that might land beyond `reach`, and so must be flown."""
        return 1.0 if reach < 0 else float(self._tails[np.searchsorted(self._reaches, reach)])

    def lands_evenly(self, reach: Value, seeds: Value) -> Value:
        """Whether so many `seeds` go beyond a `reach` that they are spread evenly and not flown.

        That is for a torus that they go round at least twice, and only for a huge population.
        """
        far = reach >= max(2 * max(self._grid.shape), _LEAST_EVEN_REACH)
        return self._grid.wrap & far & (seeds > _TOO_MANY_FLIGHTS)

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
        places = np.array([*sparse.rows_and_columns(blocks), np.arange(blocks.size)])
        divided, groups = self._divide(places, totals)
        if divided >= cost:
            return [SourceGroup(slice(None), reach)]
        reaches, group_of = [-1], np.zeros(blocks.size, np.int32)
        for members, reach in groups:
            if reach >= 0:
                group_of[members] = len(reaches)
                reaches.append(reach)
        y, x = sparse.rows_and_columns(sources)
        chosen = group_of[blocks.searchsorted(sparse.sites_at(y // _PART, x // _PART))]
        ends = np.bincount(chosen, minlength=len(reaches)).cumsum()[:-1]
        split = zip(np.split(chosen.argsort(kind="stable"), ends), reaches, strict=True)
        return [SourceGroup(members, reach) for members, reach in split if members.size]

    def _cheapest(self, extent: tuple[int, int], seeds: float) -> tuple[float, int]:
        if extent[0] * extent[1] > _MOST_IN_A_WINDOW:
            return _FLIGHT_COST * seeds, -1
        # The last term is a share of making the table, which matters on a small torus.
        squares = (extent[0] + self._margins[0]) * (extent[1] + self._margins[1])
        squares = squares + self._reaches**2 / 20
        flown = seeds * self._tails
        if flown[-1] > _TOO_MANY_FLIGHTS:
            flown[self.lands_evenly(self._reaches, flown)] = 0
        costs = _WINDOW_COST + _SQUARE_COST * squares + _FLIGHT_COST * flown
        best = int(costs.argmin())
        return min((_FLIGHT_COST * seeds, -1), (float(costs[best]), int(self._reaches[best])))

    def _divide(self, places: Indices, totals: Floats) -> tuple[float, list[tuple[Indices, int]]]:
        """The cheapest way to handle some blocks: together, or as two halves.

        `places` has a row of their rows, one of their columns, and one of their numbers.
        """
        low, spans = places[:2].min(axis=1), np.ptp(places[:2], axis=1) + 1
        extent = int(spans[0]) * _PART, int(spans[1]) * _PART
        cost, reach = self._cheapest(extent, float(totals.sum()))
        # No plan can handle a block for less than flying its seeds, or convolving its own squares.
        least = np.minimum(_FLIGHT_COST * totals, _SQUARE_COST * _PART**2).sum()
        if cost < max(10 * _WINDOW_COST, 2 * least) or totals.size == 1:
            return cost, [(places[2], reach)]
        axis = spans.argmax()
        lower = places[axis] < low[axis] + spans[axis] // 2
        halves = [self._divide(places[:, half], totals[half]) for half in (lower, ~lower)]
        if halves[0][0] + halves[1][0] < cost:
            return halves[0][0] + halves[1][0], halves[0][1] + halves[1][1]
        return cost, [(places[2], reach)]
