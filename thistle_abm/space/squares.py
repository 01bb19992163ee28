"""The squares into which cells are divided, so that plants keep their places within them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.shortened import shortened
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites, Values


@dataclass(frozen=True, eq=False)
class Squares:
    """A grid with each cell divided into `per_cell` × `per_cell` squares.

    Positions are metres east and north of the grid's south-west corner.

    Attributes:
        classic: Whether this is a classic grid model, in which a plant has no place within its
            cell: seeds leave a uniform point of it, and neighbours are counted by whole cells.
    """

    grid: Grid
    per_cell: int = 1
    classic: bool = False

    @property
    def side(self) -> float:
        """The side of a square, in metres: the grain."""
        return self.grid.cell_size / self.per_cell

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(height, width) in squares."""
        return self.grid.height * self.per_cell, self.grid.width * self.per_cell

    def blocks(self, step: int = 1) -> Grid:
        """A bare grid whose cells are blocks of `step` × `step` squares."""
        height, width = (-(-side // step) for side in self.shape)
        return Grid(width, height, self.side * step, self.grid.wrap)

    def step_within(self, metres: float) -> int:
        """The most squares along the side of a block of at most this size that fits the grid."""
        most = max(1, min(int(metres / self.side), max(self.shape)))
        if not self.grid.wrap:
            return most
        common = math.gcd(*self.shape)
        return next(step for step in range(min(most, common), 0, -1) if common % step == 0)

    def kernel(self, kernel: Kernel) -> Kernel:
        """The flights between squares that stand for a kernel's."""
        return kernel if self.classic else shortened(kernel, self.side)

    def cells_of(self, sites: Sites) -> Counts:
        """The number of each site's cell."""
        return sparse.cells_of(sites, self.per_cell, self.grid.width)

    def by_cell(self, sites: Sites, values: Values) -> tuple[Counts, Values]:
        """The cells in which a sparse map has anything, in order, and its sum in each."""
        split = sparse.first_merged(sites)
        if self.per_cell == 1 and split == sites.size:
            return self.cells_of(sites), values
        blocks, sums = sites[:split], values[:split]
        if self.per_cell > 1:
            blocks, sums = sparse.coarsened(blocks, sums, self.per_cell)
        cells = sparse.cells_of(blocks, 1, self.grid.width)
        if split == sites.size:
            return cells, sums
        return sparse.added([(cells, sums), (sparse.merged_cells(sites[split:]), values[split:])])

    def cell_sites(self, cells: Indices) -> Sites:
        """Cells as the sites of blocks of one cell each."""
        width, cells = self.grid.width, np.asarray(cells, np.int64)
        return cells // width * ((1 << sparse.ROW) - width) + cells

    def in_cells(self, cells: Indices) -> Sites:
        """Every square of some cells, over (cell, square)."""
        rows, columns = np.divmod(np.asarray(cells, np.int64)[:, None], self.grid.width)
        up, across = np.divmod(np.arange(self.per_cell**2), self.per_cell)
        return sparse.sites_at(rows * self.per_cell + up, columns * self.per_cell + across)

    def at(self, positions: Floats) -> Sites:
        """The sites of some positions, given as a row of x and a row of y."""
        columns, rows = (positions / self.side).astype(np.int64)
        height, width = self.shape
        return sparse.sites_at(rows.clip(0, height - 1), columns.clip(0, width - 1))

    def middles(self, sites: Sites) -> Floats:
        """The middle of each site, as a row of x and a row of y."""
        rows, columns = sparse.rows_and_columns(sites)
        places = (np.array([columns, rows]) + 0.5) * self.side
        if (merged := sites >= sparse.MERGED).any():
            rows, columns = np.divmod(sparse.merged_cells(sites[merged]), self.grid.width)
            places[:, merged] = (np.array([columns, rows]) + 0.5) * self.grid.cell_size
        return places

    def scattered(self, sites: Sites) -> Floats:
        """A point of the square of each of some sorted sites, which may repeat, for drawing.

        The points look random, but are the same in every year.
        """
        ranks = np.arange(sites.size) - sites.searchsorted(sites)
        rows, columns = sparse.rows_and_columns(sites)
        mixed = np.sin(rows % 9973 * 12.9898 + columns % 9973 * 78.233 + ranks * 37.719)
        offsets = mixed * [[43758.5453], [24634.6345]] % 1 - 0.5
        sides = np.where(sites >= sparse.MERGED, self.grid.cell_size, self.side)
        return np.asarray(self.middles(sites) + 0.98 * offsets * sides)
