"""What an engine reports each year: its census, and a sample of events for playback.

Positions are metres from the grid's south-west corner, as a row of x and a row of y.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats, Indices, Mapper, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

if TYPE_CHECKING:
    from thistle_abm.engines.base.zoning import Zones

MOST_SAMPLED = 5000  # plants in a year


@dataclass(frozen=True, eq=False)
class Flowering:
    """Plants of one stage that shed seeds: each one's position, size, attack draws and traits."""

    stage: str
    positions: Floats
    sizes: Floats | None
    attack: Mapping[str, Value]
    traits: Mapping[str, Value | float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SeedRain:
    """Seeds that fell together, by one kernel: each source's mean output, and who landed where."""

    kernel: Kernel
    sources: Sites
    output: Floats
    sites: Sites
    landed: Counts


@dataclass
class EventSample:
    """One year's flowering and seed flights, for as long as there are few enough plants.

    Taking the sample never changes a run.

    Attributes:
        flowering_at_sites: As `flowering`, from an engine that has sites in place of positions.
        flights: (from x, from y, to x, to y), from an engine that flies each seed.
        plants: How many have flowered.
    """

    flowering: list[Flowering] = field(default_factory=list)
    flowering_at_sites: list[
        tuple[str, Sites, Floats | None, Mapping[str, Value], Mapping[str, Value]]
    ] = field(default_factory=list)
    rains: list[SeedRain] = field(default_factory=list)
    flights: list[tuple[float, float, float, float]] = field(default_factory=list)
    plants: int = 0

    def has_room(self, plants: int = 0) -> bool:
        """Count more flowering plants, and say whether they are still few enough to note."""
        self.plants += plants
        return self.plants <= MOST_SAMPLED


@dataclass(frozen=True, eq=False)
class Census:
    """Where everyone is.

    Attributes:
        squares: The squares that `places` are of.
        places: The sparse map of each census stage.
        by_cell: For each census stage, the cells that hold it, in order, and its count in each.
        cells: The occupied cells of the map, in order.
        totals: The count of each census stage.
    """

    squares: Squares
    places: Sequence[tuple[Sites, Counts]]
    by_cell: Sequence[tuple[Counts, Counts]]
    cells: Counts
    totals: Counts

    @classmethod
    def of(
        cls,
        squares: Squares,
        places: Sequence[tuple[Sites, Counts]],
        each: Mapper = map,
    ) -> "Census":
        """Sum up the sparse map of each stage. `each` is like `map`, and may use threads."""
        by_cell = list(each(lambda place: squares.by_cell(*place), places))
        totals = np.array(list(each(lambda own: own[1].sum(), by_cell)), np.int64)
        return cls(squares, places, by_cell, sparse.united(*(own for own, _ in by_cell)), totals)

    @cached_property
    def counts(self) -> Counts:
        """Over (census stage, occupied cell). It is large, and many runs never need it."""
        counts = np.empty((len(self.places), self.cells.size), np.int64)
        for row, own in zip(counts, self.by_cell, strict=True):
            sparse.copy_onto(self.cells, *own, row)
        return counts

    def only(self, stages: Sequence[int]) -> "Census":
        """The census of some stages, by their numbers in rising order."""
        if len(stages) == len(self.places):
            return self
        places, by_cell = ([each[n] for n in stages] for each in (self.places, self.by_cell))
        cells = sparse.united(*(own for own, _ in by_cell))
        return Census(self.squares, places, by_cell, cells, self.totals[list(stages)])

    @property
    def occupied_area(self) -> float:
        """The m² of the cells that hold any plant or seed."""
        return self.cells.size * self.squares.grid.cell_area

    def as_map(self, grid: Grid) -> Counts:
        """The counts over (stage, y, x)."""
        counts = np.zeros((len(self.counts), grid.cell_count), np.int64)
        counts[:, self.cells] = self.counts
        return counts.reshape(-1, *grid.shape)


@dataclass(frozen=True, eq=False)
class Groups:
    """The members of one stage, in groups that are alike in place and size."""

    positions: Floats
    counts: Counts
    sizes: Floats | None


class Engine(Protocol):
    """One replicate of a simulation.

    Attributes:
        treated: The area, in cells, that each treatment reached in the last step.
        zones: Which life cycle held where in that step.
        most_merged: The most cells that have been merged in any year so far.
        event_sample: Set it before a step, to have that year's events noted in it.
    """

    year: int
    most_merged: int
    treated: tuple[float, ...]
    zones: "Zones"
    event_sample: EventSample | None

    def step(self) -> None:
        """Go on to the next census."""

    def census(self) -> Census:
        """Count everyone."""

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""

    def traits(self, stage: str) -> dict[str, Floats]:
        """The values of each trait that the individuals of a census stage carry."""

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""

    def positions(self, stage: str) -> Floats:
        """Their metres from the grid's south-west corner, as a row of x and a row of y."""

    def groups_of(self, stage: str) -> Groups:
        """The members of a census stage."""

    def add_introduction(
        self,
        founders: Introduction,
        size: float | None,
        rng: np.random.Generator,
        traits: Mapping[str, float] | None = None,
    ) -> None:
        """Add individuals between two years. A size or trait that is not given is a founder's."""

    def take_from_groups(self, stage: str, taken: Counts) -> None:
        """Remove so many from each of `groups_of` a stage."""

    def resolve_positions(self, cells: Indices, rng: np.random.Generator) -> None:
        """Give places of their own to the plants of some cells, if those are merged."""


def trait_values(engine: Engine, cycle: LifeCycle, name: str) -> Floats:
    """A trait's value in each individual that its species' number counts: plants, not seeds."""
    stages = cycle.counted_stages(cycle.traits[name].species)
    values = [engine.traits(stage)[name] for stage in stages]
    return values[0] if len(values) == 1 else np.concatenate(values)


def trait_means_by_cell(engine: Engine, cycle: LifeCycle, name: str) -> tuple[Indices, Floats]:
    """The cells that hold any of those individuals, in order, and their mean in each."""
    census, stages = engine.census(), cycle.counted_stages(cycle.traits[name].species)
    counts, sums = census.counts[cycle.numbers_of(stages)].sum(axis=0), np.zeros(census.cells.size)
    for stage in stages:
        cells, values = engine.locations(stage), engine.traits(stage)[name]
        if cells.size >= (cell_count := census.squares.grid.cell_count):
            sums += np.bincount(cells, values, cell_count)[census.cells]
        else:
            sums += np.bincount(np.searchsorted(census.cells, cells), values, sums.size)
    return census.cells[counts > 0], sums[counts > 0] / counts[counts > 0]
