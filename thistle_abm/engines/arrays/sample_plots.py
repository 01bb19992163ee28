"""Small plots, simulated at the grain, that show how crowded the plants of merged cells are.

Plants stand in clumps, and chance gives some more neighbours than others. A merged cell knows only
its mean, so each kind of merged ground has a plot: a torus of squares with the same life cycle,
suitability and weather. It gives the spread of densities that plants feel around the mean, and the
pattern in which they stand when a cell is split again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.draws import scatter
from thistle_abm.engines.arrays.merged_cells import FeltRatios, MergedCells
from thistle_abm.engines.arrays.population import Counted, Sized, StagePopulation
from thistle_abm.engines.arrays.year import Year
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

SIDE = 192  # squares
_MOST_GAP = 1.5  # A stage is refilled if its number differs from its cells' by more than this.
_FEW = 30  # Added to both numbers before they are compared, so that chance does not set that off.


def dealt(weights: Counts, totals: Counts, rng: np.random.Generator) -> Counts:
    """Share each row's total in proportion to its weights, with as little chance as can be."""
    below = weights.cumsum(axis=1, dtype=float)
    marks = below / below[:, -1:] * totals[:, None] + rng.random((len(totals), 1))
    return np.asarray(np.diff(np.minimum(marks.astype(np.int64), totals[:, None]), prepend=0))


@dataclass(frozen=True, eq=False)
class SamplePlot:
    """The census stages of one plot, and the `suitability` of its ground."""

    stages: Mapping[str, StagePopulation]
    suitability: float = 1.0

    @classmethod
    def copied_from(
        cls, squares: Squares, stages: Mapping[str, StagePopulation], cells: Indices
    ) -> "SamplePlot":
        """A plot paved with the plants of some cells, as far as those are still in squares."""
        rows, columns = np.divmod(np.arange(SIDE * SIDE), SIDE)
        per_cell = squares.per_cell
        tiles = (rows // per_cell * -(-SIDE // per_cell) + columns // per_cell) % cells.size
        up, across = np.divmod(cells[tiles], squares.grid.width)
        originals = sparse.sites_at(
            up * per_cell + rows % per_cell, across * per_cell + columns % per_cell
        )
        sites, copied = sparse.sites_at(rows, columns), dict[str, StagePopulation]()
        for name, members in stages.items():
            counts = sparse.values_at(*members.by_site(), originals)
            if isinstance(members, Sized):
                firsts = members.sites.searchsorted(originals) - counts.cumsum() + counts
                places = firsts.repeat(counts) + np.arange(counts.sum())
                copied[name] = Sized(sites.repeat(counts), members.sizes[places])
            else:
                copied[name] = Counted(*sparse.collapsed(sites, counts))
        return cls(copied)

    def gaps(self, wanted: Floats) -> Floats:
        """For each stage, the log of the factor between its number and that `wanted`."""
        totals = np.array([members.total for members in self.stages.values()])
        return np.asarray(np.abs(np.log((totals + _FEW) / (wanted + _FEW))))

    def fits(self, wanted: Floats) -> bool:
        """Whether it can stand for ground with these numbers in a plot's area."""
        return bool(self.gaps(wanted).max() <= np.log(_MOST_GAP))

    def refilled(
        self, wanted: Floats, sizes: Mapping[str, Floats], rng: np.random.Generator
    ) -> "SamplePlot":
        """The same pattern with other numbers. New sizes are drawn from `sizes`."""
        stages = dict(self.stages)
        for name, number, gap in zip(stages, wanted, self.gaps(wanted), strict=True):
            if gap > np.log(_MOST_GAP):
                sites, counts = stages[name].by_site()
                total = np.array([round(number)], np.int64)
                if counts.sum() > _FEW:
                    sites, counts = sparse.collapsed(sites, dealt(counts[None], total, rng)[0])
                else:
                    key = np.uint64(rng.integers(2**63))
                    sites, counts = scatter(key, 0 * total, total, SIDE, (SIDE, SIDE))
                stages[name] = Counted(sites, counts)
                if name in sizes:
                    stages[name] = Sized(sites.repeat(counts), rng.choice(sizes[name], total[0]))
        return replace(self, stages=stages)

    def pattern(self, stage: str, sites: Sites) -> Counts:
        """A stage's counts at some squares of the map, as if the plot were laid over all of it."""
        rows, columns = sparse.rows_and_columns(sites)
        own = sparse.sites_at(rows % SIDE, columns % SIDE)
        return sparse.values_at(*self.stages[stage].by_site(), own)

    def advanced(
        self, context: EngineContext, cycle: LifeCycle, streams: Streams
    ) -> tuple["SamplePlot", FeltRatios]:
        """The plot a year later, and what its plants felt. `context` is from `plot_context`."""
        ground = replace(context.squares.grid, suitability=np.full((1, 1), self.suitability))
        context, felt = replace(context, squares=Squares(ground, SIDE)), FeltRatios()
        year = Year(
            context,
            self.stages,
            Zones({0: cycle}),
            streams,
            MergedCells(context.squares),
            None,
            felt,
        )
        return replace(self, stages=year.run()), felt


def plot_context(context: EngineContext) -> EngineContext:
    """The context in which an engine's plots are simulated."""
    squares = Squares(Grid(1, 1, SIDE * context.squares.side, wrap=True), SIDE)
    return EngineContext(context.setup, squares, context.threads, context.most_held)
