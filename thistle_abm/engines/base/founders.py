"""Introductions, and where their founders stand."""

import math
from dataclasses import dataclass

import numpy as np

from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

_MOST_POINTS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Introduction:
    """Founders of one census stage, at a point or over the habitable ground around it.

    Attributes:
        x: Metres east of the grid's south-west corner. The point must be habitable.
        y: Metres north of it.
        count: The mean number at each arrival. A fraction is drawn.
        radius: In metres; 0 for the point itself.
        years: The censuses at which they arrive.
    """

    stage: str
    x: float
    y: float
    count: float
    radius: float = 0.0
    years: range = range(1)

    def draw_count(self, rng: np.random.Generator) -> int:
        """A whole number of founders."""
        whole = math.floor(self.count)
        return whole + int(whole < self.count and rng.random() < self.count - whole)

    def cell(self, grid: Grid) -> int:
        """The number of the cell that holds its point."""
        column = min(max(int(self.x / grid.cell_size), 0), grid.width - 1)
        return min(max(int(self.y / grid.cell_size), 0), grid.height - 1) * grid.width + column

    def sites(self, squares: Squares) -> Sites:
        """The habitable squares whose middles lie within its radius, or else the nearest ones."""
        middle, own = np.array([self.y, self.x]) / squares.side, self.cell(squares.grid)
        if squares.classic:
            middle = np.array(divmod(own, squares.grid.width)) + 0.5
        if squares.per_cell == 1 and not self.radius:
            return squares.cell_sites(np.array([own]))
        reach = self.radius / squares.side
        rows, columns = (
            np.arange(max(int(at - reach - 1), 0), min(int(at + reach + 2), length))
            for at, length in zip(middle, squares.shape, strict=True)
        )
        distances = np.hypot(rows[:, None] + 0.5 - middle[0], columns + 0.5 - middle[1]).ravel()
        sites = sparse.sites_at(rows[:, None], columns).ravel()
        cells, habitat = squares.cells_of(sites), squares.grid.suitability
        nearest = (cells == own) & (distances <= distances[cells == own].min() + 1e-6)
        within = distances <= reach + 1e-9
        within &= True if habitat is None else habitat.ravel()[cells] > 0
        return np.asarray(sites[nearest | within])

    def draw_sites(self, squares: Squares, rng: np.random.Generator) -> tuple[Sites, Counts]:
        """The sparse map of one arrival."""
        count = self.draw_count(rng)
        if self.radius and not squares.classic and count < (self.radius / squares.side) ** 2:
            return sparse.tallied(np.sort(squares.at(self.draw_points(squares.grid, count, rng))))
        sites = self.sites(squares)
        each, left = divmod(count, sites.size)
        return sparse.collapsed(sites, each + (rng.permutation(sites.size) < left).astype(np.int64))

    def draw_merged(self, squares: Squares, rng: np.random.Generator) -> tuple[Sites, Counts]:
        """The sparse map of one arrival, with the cells wholly within its radius merged."""
        grid, middle = squares.grid, np.array([[self.x], [self.y]])
        cells, whole = self.cells_near(grid), Squares(grid)
        gaps = np.abs(whole.middles(whole.cell_sites(cells)) - middle)
        inner = np.hypot(*(gaps + grid.cell_size / 2)) <= self.radius
        rim = np.sort(squares.in_cells(cells[~inner]), axis=None)
        rim = rim[np.hypot(*(squares.middles(rim) - middle)) <= self.radius]
        areas = np.r_[np.ones(rim.size), np.full(inner.sum(), squares.per_cell**2)]
        counts = rng.multinomial(self.draw_count(rng), areas / areas.sum())
        return sparse.collapsed(np.r_[rim, sparse.merged_sites(cells[inner])], counts)

    def draw_points(self, grid: Grid, count: int, rng: np.random.Generator) -> Floats:
        """Exact positions for so many founders, as a row of x and a row of y."""
        middle = np.array([[self.x], [self.y]])
        if not self.radius:
            return middle.repeat(count, axis=1)
        # Try points of the habitable cells, as far as they lie in the square around the disc.
        corners = np.array(np.divmod(self.cells_near(grid), grid.width))[::-1] * grid.cell_size
        low = np.maximum(corners, middle - self.radius)
        sides = np.maximum(np.minimum(corners + grid.cell_size, middle + self.radius) - low, 0)
        areas, found = sides.prod(axis=0).cumsum(), np.zeros((2, 0))
        while found.shape[1] < count:
            tries = min(2 * (count - found.shape[1]) + 16, _MOST_POINTS_AT_ONCE)
            chosen = areas.searchsorted(rng.random(tries) * areas[-1], "right")
            points = low[:, chosen] + sides[:, chosen] * rng.random((2, tries))
            found = np.hstack([found, points[:, np.hypot(*(points - middle)) <= self.radius]])
        return found[:, :count]

    def cells_near(self, grid: Grid) -> Indices:
        """The habitable cells that its disc may touch."""
        reach = self.radius + grid.cell_size * 0.7072 * bool(self.radius)
        cells = Squares(grid)
        return cells.cells_of(Introduction(self.stage, self.x, self.y, 0, reach).sites(cells))
