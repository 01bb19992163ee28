"""Where a year's seeds land.

Given each plant's own mean, its seeds are Poisson, and Poisson seeds thin and add up. So arrivals
in a square are Poisson, with mean equal to the seed output convolved with the kernel between
squares. That covers landings within some reach. Longer flights are drawn one by one, so none is
cut off.
"""

import copy
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from itertools import chain

import numpy as np

from projection.convolution import GridConvolution
from thistle_abm.engines.arrays.dispersal_plan import DispersalPlanner, SourceGroup
from thistle_abm.engines.arrays.draws import draw_flights, draw_poisson, scatter
from thistle_abm.engines.arrays.flights import fly_seeds, search_guide
from thistle_abm.engines.arrays.merged_cells import MergedCells
from thistle_abm.engines.arrays.threads import ONE_THREAD, SPAN, Threads
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import TooManyError
from thistle_abm.limits import MOST_FLIGHTS, UNCHECKED_GROWTH
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.shortened import shortened
from thistle_abm.model.dispersal.tables import (
    direction_table,
    distance_table,
    offset_table,
)
from thistle_abm.numeric import Counts, Floats
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbour_sums import spread
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

# A block is shorter than 95% of flights, and than half of the range between their quartiles.
_SHARES_PASSING = 0.95, 0.75, 0.25
_FLIGHTS_AT_ONCE = 8_000_000
_FLIGHTS_IN_CACHE = 16_384
_SUMS_FOR_A_SQUARE = 100  # Adding so many entries of a table takes as long as its share of an FFT.
_SMALL_TABLE = 10_000  # offsets
_WORTH_THREADS = 2000  # sources


def poisson_map(
    threads: Threads, key: np.uint64, sites: Sites, means: Floats, share: float = 1.0
) -> tuple[Sites, Counts]:
    """The sparse map of a Poisson count at each site, whose mean is a `share` of `means`."""

    def draw(span: slice) -> tuple[Sites, Counts]:
        return sparse.collapsed(sites[span], draw_poisson(key, sites[span], means[span] * share))

    return threads.chained(threads.in_spans(draw, sites.size or 1), sites)


def _land_seeds(
    threads: Threads, key: np.uint64, means: Floats, corner: tuple[int, int], grid: Grid
) -> tuple[Sites, Counts]:
    """Draw the arrivals in a window, which may run round a torus."""
    rows, columns = (
        np.arange(first, first + length) % side
        for first, length, side in zip(corner, means.shape, grid.shape, strict=True)
    )
    up, west = rows.argsort(), int(columns.argmin())
    columns = np.sort(columns)
    step = max(SPAN // columns.size, 1)

    def land(first: int) -> tuple[Sites, Counts]:
        some = up[first : first + step] if grid.wrap else slice(first, first + step)
        sites = sparse.sites_at(rows[some, None], columns).ravel()
        own = np.roll(means[some], -west, axis=1) if west else means[some]
        return sparse.collapsed(sites, draw_poisson(key, sites, own.ravel()))

    return threads.chained(threads.map(land, range(0, rows.size, step)))


def _convolution(table: Floats, grid: Grid) -> GridConvolution:
    """A table of offsets, made ready for a grid. Small ones are kept, for many small replicates."""
    if table.size > _SMALL_TABLE:
        return GridConvolution(table, grid.shape, wrap=grid.wrap)
    # A copy, since only one thread at a time may use a convolution.
    return copy.copy(_small_convolution(table.tobytes(), len(table), grid.shape, grid.wrap))


@lru_cache(maxsize=8)
def _small_convolution(
    table: bytes, rows: int, shape: tuple[int, int], wrap: bool
) -> GridConvolution:
    return GridConvolution(np.frombuffer(table).reshape(rows, -1), shape, wrap=wrap)


class SeedDisperser:
    """The flights of one kernel over a map of squares, some of whose cells may be merged.

    Flights that are long beside a square go between blocks of squares, which costs far less.
    """

    def __init__(self, kernel: Kernel, squares: Squares, threads: Threads) -> None:
        self._kernel, self._squares, self._threads = kernel, squares, threads
        table = distance_table(kernel)
        self._flying = table.beyond(0)
        short, lower, upper = (table.passed_with(self._flying * p) for p in _SHARES_PASSING)
        short = min(short, (upper - lower) / 2)
        self._block_side = 1 if squares.classic else squares.step_within(short)
        blocks = squares.blocks(self._block_side)
        if self._block_side == 1:
            between_blocks = squares.kernel(kernel)
        else:
            between_blocks = shortened(kernel, blocks.cell_size, airborne=True)
        self._from_squares = GridFlights(between_blocks, blocks, threads)
        self._from_cells: GridFlights | None = None

    @cached_property
    def _singly(self) -> "GridFlights":
        squares = self._squares
        return GridFlights(squares.kernel(self._kernel), squares.blocks(), self._threads)

    def disperse(
        self, sources: Sites, output: Floats, merged: MergedCells, streams: Streams, purpose: str
    ) -> tuple[Sites, Counts]:
        """The sparse map of landings, from sources that each have a mean `output` above 0."""
        squares, split = self._squares, sparse.first_merged(sources)
        parts, fine = [], (sources[:split], output[:split])
        if split < sources.size:
            # Seeds that cross into a cell of squares must land near its side, and not all over it.
            cells, whole = sparse.merged_cells(sources[split:]), output[split:]
            bordering = merged.borders_squares(cells)
            fine = sparse.added([fine, merged.as_squares(cells[bordering], whole[bordering])])
            inner = squares.cell_sites(cells[~bordering]), whole[~bordering]
            parts += self._between_cells(*inner, merged, streams, f"{purpose} merged")
        if self._block_side == 1:
            landed = self._from_squares.disperse(*fine, streams, purpose)
        else:
            blocks, totals = sparse.coarsened(*fine, self._block_side)
            landed = self._from_squares.disperse(blocks, totals * self._flying, streams, purpose)
            landed = scatter(
                streams.key(f"{purpose} squares"), *landed, self._block_side, squares.shape
            )
            key = streams.key(f"{purpose} staying")
            staying = poisson_map(self._threads, key, *fine, max(1 - self._flying, 0))
            landed = self._threads.added([landed, staying])
        return self._threads.added([*parts, merged.absorb(*landed, self._threads)])

    def move(self, sources: Sites, counts: Counts, key: np.uint64) -> tuple[Sites, Counts]:
        """The sparse map of landings, of exactly so many from each of some squares."""
        return sparse.added(list(self._singly.fly_all(sources, counts, -1, key)))

    def fly_each(
        self, sources: Sites, merged: MergedCells, streams: Streams, purpose: str
    ) -> Sites:
        """Where each of some single seeds lands, from its site; or −1 if that is off the map."""
        squares, split = self._squares, sparse.first_merged(sources)
        if split < sources.size:  # A plant of a merged cell stands in any of its squares.
            corners = np.divmod(sparse.merged_cells(sources[split:]), squares.grid.width)
            rng = streams.generator(f"{purpose} merged")
            within = rng.integers(squares.per_cell, size=(2, sources.size - split))
            placed = sparse.sites_at(*(np.array(corners) * squares.per_cell + within))
            sources = np.r_[sources[:split], placed]
        key = streams.key(f"{purpose} flights")
        if (sources[1:] >= sources[:-1]).all():
            landings = self._singly.fly(*sparse.tallied(sources), -1, key)
        else:
            order, landings = sparse.order_of(sources), np.empty_like(sources)
            landings[order] = self._singly.fly(*sparse.tallied(sources[order]), -1, key)
        if merged.cells.size:
            on_map = np.flatnonzero(landings >= 0)
            cells = squares.cells_of(landings[on_map])
            whole = merged.holds(cells)
            landings[on_map[whole]] = sparse.merged_sites(cells[whole])
        return landings

    def _between_cells(
        self, sources: Sites, output: Floats, merged: MergedCells, streams: Streams, purpose: str
    ) -> list[tuple[Sites, Counts]]:
        squares = self._squares
        # Plants are even over a merged cell, so a uniform starting point needs no correction.
        self._from_cells = self._from_cells or GridFlights(
            self._kernel, squares.blocks(squares.per_cell), self._threads
        )
        blocks, counts = self._from_cells.disperse(sources, output, streams, purpose)
        cells = sparse.cells_of(blocks, 1, squares.grid.width)
        whole = merged.holds(cells)
        placed = ~whole
        if squares.grid.suitability is not None:
            placed &= squares.grid.suitability.ravel()[cells] > 0
        key = streams.key(f"{purpose} squares")
        return [
            (sparse.merged_sites(cells[whole]), counts[whole]),
            scatter(key, blocks[placed], counts[placed], squares.per_cell, squares.shape),
        ]


class GridFlights:
    """The flights of one kernel between the squares of a bare grid, each from a uniform point."""

    def __init__(self, kernel: Kernel, grid: Grid, threads: Threads) -> None:
        self._kernel, self._grid, self._threads = kernel, grid, threads
        table = distance_table(kernel)
        self._table = table.neg_log_survival, table.distances / grid.cell_size, search_guide(kernel)
        directions = direction_table(kernel)
        self._directions = directions.bounds / grid.cell_size, directions.below
        self._planner = DispersalPlanner(grid, table)
        self._latest: tuple[int, GridConvolution] | None = None

    def disperse(
        self, sources: Sites, output: Floats, streams: Streams, purpose: str
    ) -> tuple[Sites, Counts]:
        """The sparse map of landings, from sources that each have a mean `output` above 0."""
        groups = self._planner.plan(sources, output)
        convolved = [(n, group) for n, group in enumerate(groups) if group.reach >= 0]
        reach_of = np.empty(sources.size if len(groups) > 1 else 0, np.int16)
        for group in groups if len(groups) > 1 else ():
            reach_of[group.members] = group.reach
        # Windows that share a table must not each make it, at once.
        for reach in {group.reach for _, group in convolved} if len(convolved) > 1 else ():
            offset_table(self._kernel, self._grid.cell_size, (reach, reach))

        def near(number: int, group: SourceGroup) -> list[tuple[Sites, Counts]]:
            own = sources[group.members], output[group.members]
            key = streams.key(f"{purpose} near", number)
            return [self._near(*own, group.reach, key, alone=len(convolved) == 1)]

        def beyond(reach: int) -> list[tuple[Sites, Counts]]:
            chosen = reach_of == reach if reach_of.size else slice(None)
            tail, total = self._planner.tail(reach), float(output[chosen].sum())
            if self._planner.lands_evenly(reach, tail * total):
                return [self._even(total, reach, streams.key(f"{purpose} even", reach))]
            if tail > 0:
                return list(self._far(sources[chosen], output[chosen], reach, streams, purpose))
            return []

        # The longest come first, so that no thread is left to finish alone.
        tasks = [partial(beyond, reach) for reach in sorted({group.reach for group in groups})]
        tasks += [partial(near, *numbered) for numbered in convolved]
        threads = self._threads if sources.size > _WORTH_THREADS or len(groups) > 2 else ONE_THREAD
        landed = threads.map(lambda task: task(), tasks)
        return self._threads.added([(sources[:0], sources[:0]), *chain.from_iterable(landed)])

    def _near(
        self, sources: Sites, output: Floats, reach: int, key: np.uint64, *, alone: bool
    ) -> tuple[Sites, Counts]:
        """Convolve one window. If it is `alone`, its work is shared between the threads."""
        grid, threads = self._grid, self._threads if alone else ONE_THREAD
        corner, extent = sparse.box_around(sources)
        # Scattered plants are quicker to take one by one than to transform.
        squares = (extent[0] + 2 * reach) * (extent[1] + 2 * reach)
        if not grid.wrap and sources.size * (2 * reach + 1) ** 2 < _SUMS_FOR_A_SQUARE * squares:
            table = offset_table(self._kernel, grid.cell_size, (reach, reach))
            return _land_seeds(threads, key, *spread(sources, output, table, grid.shape), grid)
        if extent[0] * extent[1] == sources.size:
            source = output.reshape(extent)
        else:
            source, origin = np.zeros(extent), corner[0] << sparse.ROW | corner[1]

            def lay_out(span: slice) -> None:
                places = sources[span] - origin
                places -= (places >> sparse.ROW) * ((1 << sparse.ROW) - extent[1])
                source.ravel()[places] = output[span]

            threads.in_spans(lay_out, sources.size)
        if alone and self._latest and self._latest[0] == reach:
            convolution = self._latest[1]
        else:
            table = offset_table(self._kernel, grid.cell_size, (reach, reach))
            convolution = _convolution(table, grid)
            # It keeps the kernel's spectrum, which next year's window can often use again.
            self._latest = (reach, convolution) if alone else None
        return _land_seeds(threads, key, *convolution.window(source, corner, threads.map), grid)

    def _even(self, seeds: float, reach: int, key: np.uint64) -> tuple[Sites, Counts]:
        """Spread over a whole torus those of so many seeds that land beyond `reach`."""
        grid = self._grid
        beyond = max(1 - offset_table(self._kernel, grid.cell_size, (reach, reach)).sum(), 0)
        means = np.full(grid.shape, seeds * beyond / grid.cell_count)
        return _land_seeds(self._threads, key, means, (0, 0), grid)

    def _far(
        self, sources: Sites, output: Floats, reach: int, streams: Streams, purpose: str
    ) -> Iterator[tuple[Sites, Counts]]:
        """Fly the seeds that may land beyond `reach`."""
        key, tail = streams.key(f"{purpose} far"), self._planner.tail(reach)
        sources, counts = poisson_map(self._threads, key, sources, output, tail)
        return self.fly_all(sources, counts, reach, streams.key(f"{purpose} flights"))

    def fly_all(
        self, sources: Sites, counts: Counts, reach: int, key: np.uint64
    ) -> Iterator[tuple[Sites, Counts]]:
        """Sparse maps of those of some flights that land beyond `reach`, a batch at a time."""
        if (total := counts.sum()) > MOST_FLIGHTS or counts.max(initial=0) > MOST_FLIGHTS / 10:
            raise TooManyError(f"{total:.3g} would fly one by one. {UNCHECKED_GROWTH}")
        batches = counts.cumsum().searchsorted(np.arange(_FLIGHTS_AT_ONCE, total, _FLIGHTS_AT_ONCE))
        for first, last in zip([0, *batches], [*batches, counts.size], strict=True):
            landings = self.fly(sources[first:last], counts[first:last], reach, key)
            landings.sort()
            yield sparse.tallied(landings[landings.searchsorted(0) :])

    def fly(self, sources: Sites, counts: Counts, reach: int, key: np.uint64) -> Sites:
        """The landing of each seed in turn, or −1 if it is off the grid or within `reach`."""
        grid, ends = self._grid, counts.cumsum()
        landings = np.empty(ends[-1] if ends.size else 0, np.int64)
        rarity = -float(np.log(self._planner.tail(reach)))
        place = reach, (grid.width, grid.height, grid.wrap)

        def fly(first: int) -> None:
            some = landings[first : first + _FLIGHTS_IN_CACHE]
            draws = np.empty((4, some.size))
            draw_flights(
                key, sources, ends, int(ends.searchsorted(first, "right")), first, some, draws
            )
            fly_seeds(draws, self._table, self._directions, rarity, *place, some)

        self._threads.map(fly, range(0, landings.size, _FLIGHTS_IN_CACHE))
        return landings
