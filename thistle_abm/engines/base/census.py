"""What an engine reports each year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thistle_abm.engines.base.events import EventSample
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares


@dataclass(frozen=True, eq=False)
class Census:
    """Where everyone is.

    Attributes:
        squares: The squares that `places` are of.
        places: The sparse map of each census stage.
        cells: The occupied cells of the map, in order.
        counts: Over (census stage, occupied cell).
        totals: The count of each census stage.
    """

    squares: Squares
    places: Sequence[tuple[Sites, Counts]]
    cells: Indices
    counts: Counts
    totals: Counts

    @classmethod
    def of(cls, squares: Squares, places: Sequence[tuple[Sites, Counts]]) -> "Census":
        """Sum up the sparse map of each stage."""
        by_cell = [squares.by_cell(*place) for place in places]
        cells = sparse.added(by_cell)[0]
        counts = np.zeros((len(places), cells.size), np.int64)
        for row, stage in zip(counts, by_cell, strict=True):
            sparse.copy_onto(cells, *stage, row)
        return cls(squares, places, cells, counts, counts.sum(axis=1))

    @property
    def occupied_area(self) -> float:
        """The m² of the cells that hold any plant or seed."""
        return self.cells.size * self.squares.grid.cell_area

    def as_map(self, grid: Grid) -> Counts:
        """The counts over (stage, y, x)."""
        counts = np.zeros((len(self.counts), grid.cell_count), np.int64)
        counts[:, self.cells] = self.counts
        return counts.reshape(-1, *grid.shape)


class Engine(Protocol):
    """One replicate of a simulation. `treated` is the cells of each treatment in its last step."""

    year: int
    treated: tuple[int, ...]
    event_sample: EventSample | None

    def step(self) -> None:
        """Go on to the next census."""

    def census(self) -> Census:
        """Count everyone."""

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""

    def positions(self, stage: str) -> Floats:
        """Their metres from the grid's south-west corner, as a row of x and a row of y."""
