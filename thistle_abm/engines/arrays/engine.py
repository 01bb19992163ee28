"""The array engine's state: one replicate's population between censuses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.arrays import draws
from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.flights import fly_seeds
from thistle_abm.engines.arrays.merged_cells import MergedCells
from thistle_abm.engines.arrays.merging import Merger, SamplePlot, merged_into
from thistle_abm.engines.arrays.pollen import compile_pollen
from thistle_abm.engines.arrays.population import (
    SIZE,
    Counted,
    Individuals,
    StagePopulation,
    as_arrays,
    columns_of,
    from_arrays,
    joined,
    nobody,
)
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.arrays.year import YearState
from thistle_abm.engines.base.census import Census, EventSample, Groups
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.merge_rules import arrives_merged, starts_merged
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.errors import TooManyError
from thistle_abm.limits import MOST_COUNT, MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.neighbour_sums import spread, sums_around
from thistle_abm.space.sites import Sites


class ArrayEngine:
    """One replicate, with positions kept to the grain.

    Args:
        setup: What to simulate.
        seed: The run's random seed.
        replicate: Which of its replicates this is.
        threads: How many threads to use; it changes nothing but speed.
        most_held: How many individuals with a size, or occupied squares, there is memory for.
        state: What `state()` gave, to go on from there instead of from the founders.

    Attributes:
        most_merged: The most cells that have been merged in any year so far.
    """

    def __init__(
        self,
        setup: Setup,
        seed: int,
        replicate: int = 0,
        threads: int = 1,
        most_held: int = MOST_SINGLE_DRAWS,
        state: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        self._setup, self._squares = setup, setup.squares
        self._seed, self._replicate = seed, replicate
        self._context = EngineContext(setup, setup.squares, Threads(threads), most_held)
        self._merger = Merger(self._context)
        self.year = self.most_merged = 0
        self.treated: tuple[float, ...] = ()
        self.zones = Zones({0: setup.cycle})
        self.event_sample: EventSample | None = None
        self._stages: Mapping[str, StagePopulation] = {
            name: nobody(columns_of(setup.cycle, name)) for name in setup.cycle.census_stages
        }
        if state:
            self._restore(state)
        else:
            if starts_merged(setup):
                self._merger.cells = setup.grid_of(setup.cycle.focal_stages[0], 0).habitable_cells()
            self._add_founders()
        self._census = self._count()

    def step(self) -> None:
        """Go on to the next census."""
        streams = Streams(self._seed, self._replicate, self.year)
        zones = self._setup.zones(self.census, streams)
        for number, each in enumerate(zones.released):
            self.add_introduction(each, None, streams.generator("release", number))
        if self._census.totals.any():
            stages, merged = self._merger.begin_year(self._stages, self._census, zones, streams)
            self.most_merged = max(self.most_merged, merged.cells.size)
            context = replace(self._context, year=self.year)
            year = YearState(context, stages, zones, streams, merged, self.event_sample)
            self._stages = year.run()
        self.year, self.treated, self.zones = self.year + 1, zones.treated, zones
        self._add_founders()
        self._recount()

    def census(self) -> Census:
        """Count everyone."""
        return self._census

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""
        members = self._stages[stage]
        assert isinstance(members, Individuals)
        return members.sizes

    def traits(self, stage: str) -> dict[str, Floats]:
        """The values of each trait that the individuals of a census stage carry."""
        members = self._stages[stage]
        if not isinstance(members, Individuals):
            return {}
        return {name: members.columns[name] for name in self._setup.cycle.traits_of(stage)}

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""
        return self._squares.cells_of(self._stages[stage].sites)

    def positions(self, stage: str) -> Floats:
        """A point of each one's square, as a row of x and a row of y."""
        return self._squares.scattered(self._stages[stage].sites)

    def groups_of(self, stage: str) -> Groups:
        """The members of a census stage, at the middles of their squares."""
        members = self._stages[stage]
        middles = self._squares.middles(members.sites)
        if isinstance(members, Individuals):
            return Groups(middles, np.ones(members.total, np.int64), members.columns.get(SIZE))
        return Groups(middles, members.counts, None)

    def add_introduction(
        self,
        founders: Introduction,
        size: float | None,
        rng: np.random.Generator,
        traits: Mapping[str, float] | None = None,
    ) -> None:
        """Add individuals between two years."""
        stage = founders.stage
        if isinstance(members := self._stages[stage], Individuals):
            self._context.check_sized(members.total + int(founders.count))
        sites, counts = self._draw_sites(founders, rng)
        self._add({stage: self._members(stage, sites, counts, size, rng, traits)})
        self._recount()

    def take_from_groups(self, stage: str, taken: Counts) -> None:
        """Remove so many from each of `groups_of` a stage."""
        members = self._stages[stage]
        if isinstance(members, Individuals):
            members = members.only(taken == 0)
        else:
            members = Counted(*sparse.collapsed(members.sites, members.counts - taken))
        self._stages = {**self._stages, stage: members}
        self._recount()

    def resolve_positions(self, cells: Indices, rng: np.random.Generator) -> None:
        """Split those of some cells that are merged."""
        if (merged := self._merger.cells[sparse.among(self._merger.cells, cells)]).size:
            self._stages = self._merger.split(self._stages, self._census, merged, rng)
            self._recount()

    def state(self) -> dict[str, NDArray[Any]]:
        """Arrays from which the replicate can go on exactly as it would have."""
        plots = self._merger.plots
        state: dict[str, NDArray[Any]] = {
            "year": np.array(self.year),
            "most_merged": np.array(self.most_merged),
            "merged": self._merger.cells,
            "plots": np.array([plot.suitability for plot in plots]),
        }
        for ground, stages in enumerate([self._stages, *(plot.stages for plot in plots)]):
            for number, members in enumerate(stages.values()):
                state |= {f"{key} {ground} {number}": v for key, v in as_arrays(members).items()}
        return state

    def _restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        def stages_of(ground: int) -> dict[str, StagePopulation]:
            return {
                name: from_arrays(
                    {key: state[f"{key} {ground} {number}"] for key in as_arrays(empty)}
                )
                for number, (name, empty) in enumerate(self._stages.items())
            }

        self.year, self.most_merged = int(state["year"]), int(state["most_merged"])
        self._merger.cells = state["merged"]
        self._merger.plots = [
            SamplePlot(stages_of(number), suitability)
            for number, suitability in enumerate(state["plots"].tolist(), 1)
        ]
        self._stages = stages_of(0)

    def _add_founders(self) -> None:
        setup, added = self._setup, {}
        for name in self._stages:
            arriving = setup.arriving(name, self.year)
            even = not self.year and setup.start_density.get(name)
            if arriving or even:
                rng = Streams(self._seed, self._replicate, self.year).generator(f"{name} founders")
                parts = [self._even_founders(name, rng)] if even else []
                parts += [self._draw_sites(each, rng) for each in arriving]
                added[name] = self._members(name, *sparse.added(parts), None, rng)
        if added:
            self._add(added)

    def _draw_sites(self, founders: Introduction, rng: np.random.Generator) -> tuple[Sites, Counts]:
        squares = self._setup.squares_of(founders, self.year)
        if arrives_merged(self._setup, founders):
            return founders.draw_merged(squares, rng)
        return founders.draw_sites(squares, rng)

    def _members(
        self,
        stage: str,
        sites: Sites,
        counts: Counts,
        size: float | None,
        rng: np.random.Generator,
        traits: Mapping[str, float] | None = None,
    ) -> StagePopulation:
        if isinstance(self._stages[stage], Counted):
            return Counted(sites, counts)
        total = int(counts.sum())
        setup, columns = self._setup, {}
        if size is not None:
            columns[SIZE] = np.full(total, size)
        elif setup.cycle.stages[stage].mesh:
            columns[SIZE] = setup.draw_founder_sizes(stage, total, rng)
        if heredity := setup.cycle.heredity_of(stage):
            self._context.check_sized(total)
            columns |= heredity.draw_founders(total, rng, traits)
        return Individuals(sites.repeat(counts), columns)

    def _add(self, added: Mapping[str, StagePopulation]) -> None:
        stages = dict(self._stages)
        for name, members in added.items():
            if (split := sparse.first_merged(members.sites)) < members.sites.size:
                whole = sparse.merged_cells(members.sites[split:])
                self._merger.cells = sparse.united(self._merger.cells, sparse.distinct(whole))
            stages[name] = joined([stages[name], members], columns_of(self._setup.cycle, name))
        if self._merger.cells.size:
            merged = MergedCells(self._squares, self._merger.cells)
            stages = {n: merged_into(merged, m, self._context.threads) for n, m in stages.items()}
        self._stages = stages

    def _even_founders(self, stage: str, rng: np.random.Generator) -> tuple[Sites, Counts]:
        squares, (cells, counts) = self._squares, self._setup.even_founders(stage, rng)
        if starts_merged(self._setup):
            return sparse.merged_sites(cells), counts
        if squares.per_cell == 1:
            sites = np.empty(cells.size, np.int64)
            self._context.threads.in_spans(
                lambda span: np.copyto(sites[span], squares.cell_sites(cells[span])), cells.size
            )
            return sites, counts
        key = np.uint64(rng.integers(2**63))
        return draws.scatter(
            key, squares.cell_sites(cells), counts, squares.per_cell, squares.shape
        )

    def _recount(self) -> None:
        self._census = self._count()
        if self._census.totals.sum() > MOST_COUNT:
            raise TooManyError(
                f"there would be over {MOST_COUNT:g} individuals. {UNCHECKED_GROWTH}"
            )
        self._context.check_sized(
            sum(m.total for m in self._stages.values() if isinstance(m, Individuals))
        )
        self._context.check_squares(sum(sites.size for sites, _ in self._census.places))

    def _count(self) -> Census:
        stages = self._stages.values()
        each = self._context.threads.worth(sum(members.sites.size for members in stages)).map
        return Census.of(self._squares, each(lambda stage: stage.by_site(), stages), each)


def compile_kernels() -> None:
    """Compile or load the kernels that most runs use, so that this is not timed as simulation."""
    key, none, floats = np.uint64(0), np.zeros(0, np.int64), np.zeros(0)
    table, size, many = np.zeros((0, 0)), (1, 1), np.array([100])
    draws.draw_binomial(key, 0, many, many, np.array([0.5]), draws.table_for(0.5, 1))
    draws.draw_flights(key, none, none, 0, 0, none, table)
    distances = np.zeros(2), np.zeros(2), np.zeros(1, np.uint16)
    fly_seeds(np.zeros((4, 0)), distances, (floats, table), 0.0, 0, (*size, True), none)
    sparse.cells_of(none, 1, 1)
    sparse.copy_onto(none, none, none, none)
    sparse.added([sparse.collapsed(many, many), sparse.coarsened(many, many, 1)])
    spread(many, np.ones(1), np.ones((1, 1)), size)
    sums_around(none, none, floats, table, size, True, floats)


def prepare_for(setup: Setup) -> None:
    """The same for the kernels that only some runs use, and for a run's tables of distances."""
    for kernel in setup.cycle.travelling.values():
        distance_table(setup.squares.kernel(kernel))
    if setup.squares.per_cell > 1 and any(setup.start_density.values()):
        draws.scatter(np.uint64(0), np.zeros(0, np.int64), np.zeros(0, np.int64), 1, (1, 1))
    if any(heredity.mating for heredity in setup.cycle.heredity.values()):
        compile_pollen()
