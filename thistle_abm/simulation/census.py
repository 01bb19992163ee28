"""What an engine reports each year."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thistle_abm.landscape.grid import Grid
from thistle_abm.numeric import Counts, Floats, Indices


@dataclass(frozen=True)
class Census:
    """The `counts` over (census stage, cell) in some distinct `cells`. All others are empty."""

    cells: Indices
    counts: Counts

    def front(self, grid: Grid) -> tuple[float, float]:
        """The metres from the centre to the farthest occupied cell, and the m² occupied."""
        occupied = self.cells[self.counts.any(axis=0)]
        distance = float(grid.distance_from_centre(occupied).max(initial=0))
        return distance, occupied.size * grid.cell_area

    def as_map(self, grid: Grid) -> Counts:
        """The counts over (stage, y, x)."""
        counts = np.zeros((len(self.counts), grid.cell_count), np.int64)
        counts[:, self.cells] = self.counts
        return counts.reshape(-1, *grid.shape)


class Engine(Protocol):
    """One replicate of a simulation."""

    year: int

    def step(self) -> None:
        """Go on to the next census."""

    def census(self) -> Census:
        """Count everyone."""

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""
