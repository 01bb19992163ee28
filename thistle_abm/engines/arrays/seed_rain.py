"""Where a year's seeds land.

Given each plant's own mean, its seeds are Poisson, and Poisson seeds thin and add up. So arrivals
in a cell are Poisson, with mean equal to the seed output convolved with the cell-to-cell kernel.
That covers landings within some reach. Longer flights are drawn one by one, so none is cut off.
"""

import numpy as np

from projection.convolution import GridConvolution
from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.dispersal.tables import direction_table, distance_table, offset_table
from thistle_abm.engines.arrays.compiled import draw_poisson, fly_seeds, land_seeds
from thistle_abm.engines.arrays.population import Slots, Tally
from thistle_abm.engines.arrays.rain_plan import RainPlanner
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import TooManyError
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space.grid import Grid


def poisson_by_cell(threads: Threads, key: np.uint64, cells: Indices, means: Floats) -> Counts:
    """One Poisson count for each cell."""
    counts = np.empty(cells.size, np.int64)
    threads.run(draw_poisson, cells.size, key, cells, means, counts)
    return counts


class SeedRain:
    """The flights of one kernel over one grid."""

    def __init__(self, kernel: Kernel, grid: Grid, threads: Threads) -> None:
        self._kernel, self._grid, self._threads = kernel, grid, threads
        table = distance_table(kernel)
        self._table = table.rarities, table.distances / grid.cell_size
        directions = direction_table(kernel)
        self._directions = directions.bounds / grid.cell_size, directions.below
        self._planner = RainPlanner(grid, table)
        self._convolutions: dict[int, GridConvolution] = {}

    def fall(
        self, cells: Indices, output: Floats, streams: Streams, purpose: str, slots: Slots
    ) -> Counts:
        """Scatter the seeds of distinct `cells`, each with a mean `output` above 0.

        Returns:
            How many land in each of `slots`, which gains any cells that are new.
        """
        y = cells // self._grid.width
        x = cells - y * self._grid.width
        landed = Tally()
        for number, patch in enumerate(self._planner.plan(y, x, output)):
            part, reach = patch.members, patch.reach
            if reach >= 0:
                key = streams.key(f"{purpose} near", number)
                self._near(y[part], x[part], output[part], reach, key, slots, landed)
            if self._planner.tail(reach) > 0:
                far = self._far(cells[part], output[part], reach, streams, purpose)
                landed.add_at(slots.admit(far), 1)
        return landed.per_slot(len(slots))

    def _near(
        self,
        y: Indices,
        x: Indices,
        output: Floats,
        reach: int,
        key: np.uint64,
        slots: Slots,
        landed: Tally,
    ) -> None:
        grid = self._grid
        corner = int(y.min()), int(x.min())
        source = np.zeros((y.max() - corner[0] + 1, x.max() - corner[1] + 1))
        source.ravel()[(y - corner[0]) * source.shape[1] + (x - corner[1])] = output
        if reach not in self._convolutions:
            table = offset_table(self._kernel, grid.cell_size, (reach, reach))
            # Only the latest two are kept, since each holds a spectrum the size of its window.
            self._convolutions = dict(list(self._convolutions.items())[-1:])
            self._convolutions[reach] = GridConvolution(table, grid.shape, wrap=grid.wrap)
        means, corner = self._convolutions[reach].window(source, corner, self._threads.count)
        fresh, known = np.zeros(means.shape, np.int64), landed.per_slot(len(slots))
        place = (key, np.ascontiguousarray(means), corner, grid.shape, slots.slot_of, known, fresh)
        self._threads.run(land_seeds, len(means), *place, work=means.size)
        new = np.flatnonzero(fresh != 0)
        rows, columns = np.divmod(new, means.shape[1])
        cells = (corner[0] + rows) % grid.height * grid.width + (corner[1] + columns) % grid.width
        landed.add_at(slots.admit(cells), fresh.ravel()[new])

    def _far(
        self, cells: Indices, output: Floats, reach: int, streams: Streams, purpose: str
    ) -> Indices:
        grid, tail = self._grid, self._planner.tail(reach)
        counts = poisson_by_cell(self._threads, streams.key(f"{purpose} far"), cells, output * tail)
        flying = np.flatnonzero(counts)
        cells, ends = cells[flying], np.cumsum(counts[flying])
        total = int(ends[-1]) if ends.size else 0
        if total > MOST_SINGLE_DRAWS:
            raise TooManyError(
                f"{total:.3g} seeds would fly beyond the near field. {UNCHECKED_GROWTH}"
            )
        landings = np.empty(total, np.int64)
        self._threads.run(
            fly_seeds,
            cells.size,
            streams.key(f"{purpose} flights"),
            cells,
            ends,
            self._table,
            self._directions,
            -float(np.log(tail)),
            reach,
            (grid.width, grid.height, grid.wrap),
            landings,
            work=total,
        )
        return landings[landings >= 0]
