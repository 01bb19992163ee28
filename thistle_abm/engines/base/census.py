"""What an engine reports each year."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.witness import Witness
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space.grid import Grid


@dataclass(frozen=True, eq=False)
class Census:
    """The `counts` over (census stage, cell) in some distinct `cells`. All others are empty.

    Attributes:
        totals: The count of each stage.
        occupied: Whether each of `cells` holds anyone.
        distance: The metres from the start to the farthest that does.
    """

    cells: Indices
    counts: Counts
    totals: Counts
    occupied: NDArray[np.bool_]
    distance: float

    @classmethod
    def of(cls, grid: Grid, cells: Indices, counts: Counts) -> "Census":
        """Sum up some counts."""
        occupied = counts.any(axis=0)
        distance = float(grid.distance_from_start(cells[occupied]).max(initial=0))
        return cls(cells, counts, counts.sum(axis=1), np.asarray(occupied), distance)

    def front(self, grid: Grid) -> tuple[float, float]:
        """The metres from the start to the farthest occupied cell, and the m² occupied."""
        return self.distance, int(np.count_nonzero(self.occupied)) * grid.cell_area

    def as_map(self, grid: Grid) -> Counts:
        """The counts over (stage, y, x)."""
        counts = np.zeros((len(self.counts), grid.cell_count), np.int64)
        counts[:, self.cells] = self.counts
        return counts.reshape(-1, *grid.shape)


class Engine(Protocol):
    """One replicate of a simulation. `treated` is the cells of each treatment in its last step."""

    year: int
    treated: tuple[int, ...]
    witness: Witness | None

    def step(self) -> None:
        """Go on to the next census."""

    def census(self) -> Census:
        """Count everyone."""

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""
