"""Cells that are evenly full, and so are held as one site each in place of their squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.memory import sparse_zeros
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import PARTS, Sites, SparseMap, Values
from thistle_abm.space.squares import Squares

# For a stage and a density: what `PARTS` typical members feel, over the mean density of a cell.
FeltRatios: TypeAlias = dict[tuple[str, Density], Floats]


def neighbours_of(grid: Grid, cells: Indices) -> Indices:
    """The eight cells around each, over (neighbour, cell). One that is not habitable is itself."""
    rows, columns = np.divmod(cells, grid.width)
    up, across = np.divmod(np.delete(np.arange(9), 4)[:, None], 3)
    rows, columns = rows + up - 1, columns + across - 1
    if grid.wrap:
        rows, columns = rows % grid.height, columns % grid.width
    on_map = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
    around = np.where(on_map, rows * grid.width + columns, cells)
    if grid.suitability is None:
        return around
    return np.where(grid.suitability.ravel()[around] > 0, around, cells)


@dataclass(frozen=True, eq=False)
class MergedCells:
    """The merged cells of one year.

    Attributes:
        cells: Their numbers, in order.
        plot_of: For each, the sample plot that is like it.
        felt: What the plants of each plot felt this year.
    """

    squares: Squares
    cells: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    plot_of: Indices | None = None
    felt: Sequence[Mapping[tuple[str, Density], Floats]] = ()

    @cached_property
    def _is_merged(self) -> NDArray[np.bool_]:
        flags = sparse_zeros(self.squares.grid.cell_count, np.bool_)
        flags[self.cells] = True
        return flags

    @cached_property
    def _bordering(self) -> NDArray[np.bool_]:
        return np.asarray(~self.holds(neighbours_of(self.squares.grid, self.cells)).all(axis=0))

    def holds(self, cells: Indices) -> NDArray[np.bool_]:
        """Whether each of some cells is merged."""
        return self._is_merged[cells]

    def borders_squares(self, cells: Indices) -> NDArray[np.bool_]:
        """Whether each of some merged cells has a habitable neighbour that is not merged."""
        return self._bordering[self.cells.searchsorted(cells)]

    def as_squares(self, cells: Indices, amounts: Values) -> tuple[Sites, Floats]:
        """The sparse map of amounts that lie evenly over some cells."""
        sites = self.squares.in_cells(cells)
        order = sites.ravel().argsort(kind="stable")
        return sites.ravel()[order], (amounts / sites.shape[1])[order // sites.shape[1]]

    def absorb(self, sites: Sites, counts: Counts, threads: Threads) -> tuple[Sites, Counts]:
        """A sparse map of squares, with those that lie in a merged cell given to that cell."""
        if not (self.cells.size and sites.size):
            return sites, counts
        is_merged = self._is_merged

        def divide(span: slice) -> tuple[SparseMap, SparseMap]:
            some, own = sites[span], counts[span]
            inside = is_merged[self.squares.cells_of(some)]
            return (some[~inside], own[~inside]), self.squares.by_cell(some[inside], own[inside])

        outside, by_cell = zip(*threads.in_spans(divide, sites.size), strict=True)
        cells, sums = sparse.added(by_cell)
        return threads.chained([*outside, (sparse.merged_sites(cells), sums)])

    def felt_ratios(self, stage: str, density: Density, cells: Indices) -> Floats:
        """What members of a stage feel over the mean density of their cell, over (cell, part)."""
        if self.plot_of is None:
            return np.ones((cells.size, PARTS))
        table = np.array([plot.get((stage, density), np.ones(PARTS)) for plot in self.felt])
        return np.asarray(table[self.plot_of[self.cells.searchsorted(cells)]])
