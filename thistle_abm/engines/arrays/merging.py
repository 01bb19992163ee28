"""Merging cells that are evenly full, and splitting them when positions matter again.

Positions matter where plants move onto emptier ground. So a cell is merged only while it and all
its habitable neighbours are full, and about as full as each other. The thresholds are constants,
so that a seed gives the same result on every machine.

Plants stand in clumps, and chance gives some more neighbours than others. A merged cell knows only
its mean, so each kind of merged ground has a sample plot: a torus of squares with the same life
cycle, suitability and weather, and its cells' mean of each layer.
It gives the spread of densities that plants feel around the mean,
and the pattern in which they stand when a cell is split again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.draws import scatter
from thistle_abm.engines.arrays.merged_cells import FeltRatios, MergedCells, neighbours_of
from thistle_abm.engines.arrays.population import (
    SIZE,
    Counted,
    Individuals,
    StagePopulation,
    joined,
)
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.arrays.year import YearState
from thistle_abm.engines.base import merge_rules as rules
from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.memory import sparse_zeros
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

SIDE = 192  # squares
_MOST_GAP = 1.5  # A stage is refilled if its number differs from its cells' by more than this.
_PLOT_OFFSET = 30  # added to both numbers before they are compared, so that chance does not decide
_MERGE_WITHIN, _SPLIT_BEYOND = 4, 8  # the factor between the numbers of neighbouring cells
_CELL_OFFSET = 10  # added to both numbers before they are compared
_PARTS_A_SIDE = 4  # A cell is even if each of its 4 × 4 parts has a plant.
_SUITABILITY_CLASSES = 8
_SQUARES_AT_ONCE = 4_000_000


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
            if isinstance(members, Individuals):
                firsts = members.sites.searchsorted(originals) - counts.cumsum() + counts
                places = firsts.repeat(counts) + np.arange(counts.sum())
                copied[name] = members.only(places).at(sites.repeat(counts))
            else:
                copied[name] = Counted(*sparse.collapsed(sites, counts))
        return cls(copied)

    def gaps(self, wanted: Floats) -> Floats:
        """For each stage, the log of the factor between its number and that `wanted`."""
        totals = np.array([members.total for members in self.stages.values()])
        return np.asarray(np.abs(np.log((totals + _PLOT_OFFSET) / (wanted + _PLOT_OFFSET))))

    def fits(self, wanted: Floats) -> bool:
        """Whether it can stand for ground with these numbers in a plot's area."""
        return bool(self.gaps(wanted).max() <= np.log(_MOST_GAP))

    def refilled(
        self, wanted: Floats, like: Mapping[str, Individuals], rng: np.random.Generator
    ) -> "SamplePlot":
        """The same pattern with other numbers. New individuals are copies of some in `like`."""
        stages = dict(self.stages)
        for name, number, gap in zip(stages, wanted, self.gaps(wanted), strict=True):
            if gap > np.log(_MOST_GAP):
                sites, counts = stages[name].by_site()
                total = np.array([round(number)], np.int64)
                if counts.sum() > _PLOT_OFFSET:
                    sites, counts = sparse.collapsed(sites, dealt(counts[None], total, rng)[0])
                else:
                    key = np.uint64(rng.integers(2**63))
                    sites, counts = scatter(key, 0 * total, total, SIDE, (SIDE, SIDE))
                stages[name] = Counted(sites, counts)
                if name in like:
                    chosen = rng.choice(like[name].total, total[0])
                    stages[name] = like[name].only(chosen).at(sites.repeat(counts))
        return replace(self, stages=stages)

    def pattern(self, stage: str, sites: Sites) -> Counts:
        """A stage's counts at some squares of the map, as if the plot were laid over all of it."""
        rows, columns = sparse.rows_and_columns(sites)
        own = sparse.sites_at(rows % SIDE, columns % SIDE)
        return sparse.values_at(*self.stages[stage].by_site(), own)

    def advanced(
        self,
        context: EngineContext,
        cycle: LifeCycle,
        layers: Mapping[str, Floats],
        streams: Streams,
    ) -> tuple["SamplePlot", FeltRatios]:
        """The plot a year later, and what its plants felt. `context` is from `plot_context`."""
        ground = replace(context.squares.grid, suitability=np.full((1, 1), self.suitability))
        context, felt = replace(context, squares=Squares(ground, SIDE)), FeltRatios()
        year = YearState(
            context,
            self.stages,
            Zones({0: cycle}, layers=layers),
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


class Merger:
    """The merged `cells` of one replicate, and the sample `plots` that go with them."""

    def __init__(self, context: EngineContext) -> None:
        self._context, self._squares, self._setup = context, context.squares, context.setup
        self.cells: Indices = np.zeros(0, np.int64)
        self.plots: list[SamplePlot] = []
        self._allowed = rules.can_merge(context.setup)
        self._plot_context = plot_context(context)

    def begin_year(
        self, stages: Mapping[str, StagePopulation], census: Census, zones: Zones, streams: Streams
    ) -> tuple[Mapping[str, StagePopulation], MergedCells]:
        """Merge and split cells, and simulate the plots. Returns the plants and the cells."""
        held = max(sites.size for sites, _ in census.places)
        if not (self._allowed and (self.cells.size or held > rules.SQUARES_BEFORE_MERGING)):
            return stages, MergedCells(self._squares)
        rng = streams.generator("merging")
        joining, leaving = self._changes(census)
        considered = sparse.united(self.cells, joining)
        staying = ~sparse.among(considered, leaving)
        plot_of, cycles = self._match_plots(considered, stages, census, zones, streams.year, rng)
        if leaving.size:
            self._context.check_squares(self._squares_held(census, leaving))
            split_plots = None if plot_of is None else plot_of[~staying]
            stages = {n: self._split(n, m, leaving, split_plots, rng) for n, m in stages.items()}
        self.cells = considered[staying]
        merged = MergedCells(self._squares, self.cells)
        if joining.size:
            stages = {n: merged_into(merged, m, self._context.threads) for n, m in stages.items()}
        if plot_of is None or not self.cells.size:
            self.plots = []
            return stages, merged
        used, plot_of = np.unique(plot_of[staying], return_inverse=True)
        advanced = [
            self.plots[old].advanced(
                self._plot_context,
                zones.cycles[cycles[old]],
                {
                    n: v[self.cells[plot_of == new]].mean(keepdims=True)
                    for n, v in zones.layers.items()
                },
                replace(streams, part=f" plot {new}"),
            )
            for new, old in enumerate(used)
        ]
        self.plots = [plot for plot, _ in advanced]
        return stages, replace(merged, plot_of=plot_of, felt=[felt for _, felt in advanced])

    def split(
        self,
        stages: Mapping[str, StagePopulation],
        census: Census,
        cells: Indices,
        rng: np.random.Generator,
    ) -> dict[str, StagePopulation]:
        """Split some merged cells between two years, scattering their plants evenly."""
        self._context.check_squares(self._squares_held(census, cells))
        self.cells = self.cells[~sparse.among(self.cells, cells)]
        return {name: self._split(name, each, cells, None, rng) for name, each in stages.items()}

    def _changes(self, census: Census) -> tuple[Indices, Indices]:
        """The cells to merge, and those to split."""
        grid, cycle = self._squares.grid, self._setup.cycle
        is_plant = np.isin(cycle.census_stages, cycle.plant_stages)
        plants, everyone = (sparse_zeros(grid.cell_count, np.float32) for _ in range(2))
        plants[census.cells] = census.counts[is_plant].sum(axis=0)
        everyone[census.cells] = census.counts.sum(axis=0)

        def contrast(cells: Indices, around: Indices) -> Floats:
            ratios = [
                (n[around] + _CELL_OFFSET) / (n[cells] + _CELL_OFFSET) for n in (plants, everyone)
            ]
            return np.asarray(np.maximum(np.max(ratios, axis=(0, 1)), 1 / np.min(ratios, (0, 1))))

        least, cells = rules.fewest_to_stay_merged(self._squares), self.cells
        thin = everyone[cells] < least
        leaving = cells[thin | (contrast(cells, neighbours_of(grid, cells)) > _SPLIT_BEYOND)]
        full = np.setdiff1d(census.cells, cells, assume_unique=True)
        full = full[(plants[full] >= rules.FEWEST_PLANTS) & (everyone[full] >= 2 * least)]
        full = self._even(
            full, [p for p, kept in zip(census.places, is_plant, strict=True) if kept]
        )
        settled = sparse_zeros(grid.cell_count, np.bool_)
        settled[full] = settled[cells] = True
        around = neighbours_of(grid, full)
        alike = settled[around].all(axis=0) & (contrast(full, around) <= _MERGE_WITHIN)
        if (divided := self._setup.cells_with_detail).size:
            alike &= ~sparse.among(full, divided)
            leaving = sparse.united(leaving, cells[sparse.among(cells, divided)])
        return full[alike], leaving

    def _even(self, cells: Indices, plants: list[tuple[Counts, Counts]]) -> Indices:
        """Those of some cells that have a plant in every part."""
        squares, filled = self._squares, np.zeros((cells.size + 1, _PARTS_A_SIDE**2), np.bool_)
        number_of = sparse_zeros(squares.grid.cell_count, np.int32)
        number_of[cells] = np.arange(1, cells.size + 1)

        def mark(sites: Sites, span: slice) -> None:
            up, across = (
                line * _PARTS_A_SIDE // squares.per_cell % _PARTS_A_SIDE
                for line in sparse.rows_and_columns(sites[span])
            )
            filled[number_of[squares.cells_of(sites[span])], up * _PARTS_A_SIDE + across] = True

        for sites, _ in plants if cells.size else ():
            fine = sites[: sparse.first_merged(sites)]
            self._context.threads.in_spans(partial(mark, fine), fine.size)
        return cells[filled[1:].all(axis=1)]

    def _match_plots(
        self,
        cells: Indices,
        stages: Mapping[str, StagePopulation],
        census: Census,
        zones: Zones,
        year: int,
        rng: np.random.Generator,
    ) -> tuple[Indices | None, list[int]]:
        """Make a plot for each kind of cell. Returns each cell's plot, and each plot's zone.

        Cells are of a kind if they are alike in zone, suitability and number of individuals.
        """
        if not (cells.size and self._setup.densities_in_metres):
            return None, []
        grid = self._setup.grid_of(self._setup.cycle.focal_stages[0], year)
        counts = np.array([sparse.values_at(census.cells, row, cells) for row in census.counts])
        zone_of = zones.of_sites(self._squares, sparse.merged_sites(cells))
        suited = (
            np.ones(cells.size) if grid.suitability is None else grid.suitability.ravel()[cells]
        )
        ground = zone_of.astype(np.int64) * 16 + np.ceil(suited * _SUITABILITY_CLASSES).astype(int)
        level = np.log2(counts.sum(axis=0) + 1).astype(int)
        kinds, kind_of = np.unique(ground * 64 + level, return_inverse=True)
        made: dict[tuple[int, ...], int] = {}
        plots, plot_zones, plot_of_kind = list[SamplePlot](), [], []
        for number, kind in enumerate(kinds.tolist()):
            own = kind_of == number
            wanted = counts[:, own].mean(axis=1) * (SIDE / self._squares.per_cell) ** 2
            quality = float(suited[own].mean())
            earlier = self.plots or [SamplePlot.copied_from(self._squares, stages, cells[own])]
            unlike = [p.gaps(wanted).sum() + 4 * abs(p.suitability - quality) for p in earlier]
            nearest = int(np.argmin(unlike))
            shared = self.plots and earlier[nearest].fits(wanted)
            key = (kind // 64, nearest) if shared else (kind,)
            if key not in made:
                made[key] = len(plots)
                plot = earlier[nearest].refilled(wanted, self._individuals(stages, cells[own]), rng)
                plots.append(replace(plot, suitability=quality))
                plot_zones.append(int(zone_of[own][0]))
            plot_of_kind.append(made[key])
        self.plots = plots
        return np.array(plot_of_kind)[kind_of], plot_zones

    def _individuals(
        self, stages: Mapping[str, StagePopulation], cells: Indices
    ) -> dict[str, Individuals]:
        """The plants in some cells, for each stage whose members differ."""
        return {
            name: members.only(sparse.among(self._squares.cells_of(members.sites), cells))
            for name, members in stages.items()
            if isinstance(members, Individuals)
        }

    def _squares_held(self, census: Census, cells: Indices) -> float:
        """About how many squares some cells would occupy, over all stages."""
        counts = census.counts[:, sparse.among(census.cells, cells)]
        return float(np.minimum(counts, self._squares.per_cell**2).sum())

    def _split(
        self,
        stage: str,
        members: StagePopulation,
        cells: Indices,
        plot_of: Indices | None,
        rng: np.random.Generator,
    ) -> StagePopulation:
        """Give squares to the members of some merged cells, in the pattern of their plots."""
        squares, sized = self._squares, isinstance(members, Individuals)
        inside = sparse.among(members.sites, sparse.merged_sites(cells))
        leaving = members.only(inside)
        totals = sparse.values_at(*leaving.by_site(), sparse.merged_sites(cells))
        parts, unplaced = [], totals > 0
        for plot in sparse.distinct(plot_of) if plot_of is not None else ():
            # A pattern is no guide to a stage that is too sparse to fill a cell with it.
            own = np.flatnonzero((plot_of == plot) & (totals >= rules.FEWEST_PLANTS))
            for some in np.array_split(own, own.size * squares.per_cell**2 // _SQUARES_AT_ONCE + 1):
                sites = squares.in_cells(cells[some])
                weights = self.plots[plot].pattern(stage, sites)
                known = weights.sum(axis=1) * _MERGE_WITHIN >= totals[some]
                counts = dealt(weights[known], totals[some[known]], rng).ravel()
                order = sites[known].ravel().argsort(kind="stable")
                parts.append(sparse.collapsed(sites[known].ravel()[order], counts[order]))
                unplaced[some[known]] = False
        rest = squares.cell_sites(cells[unplaced]), totals[unplaced]
        key = np.uint64(rng.integers(2**63))
        sites, counts = sparse.added([*parts, scatter(key, *rest, squares.per_cell, squares.shape)])
        placed: StagePopulation = Counted(sites, counts)
        if isinstance(leaving, Individuals):
            sites = sites.repeat(counts)
            shuffled = np.lexsort((rng.random(sites.size), squares.cells_of(sites)))
            placed = leaving.only(shuffled.argsort()).at(sites)
        return joined([members.only(~inside), placed], [SIZE] if sized else [])


def merged_into(merged: MergedCells, members: StagePopulation, threads: Threads) -> StagePopulation:
    """A stage, with all its members in merged cells held by the cell."""
    split = sparse.first_merged(members.sites)
    fine, whole = members.only(slice(split)), members.only(slice(split, None))
    if isinstance(fine, Counted):
        return joined([Counted(*merged.absorb(*fine.by_site(), threads)), whole], [], threads)
    cells = merged.squares.cells_of(fine.sites)
    sites = np.where(merged.holds(cells), sparse.merged_sites(cells), fine.sites)
    return joined([fine.at(sites).in_order(), whole], [SIZE])
