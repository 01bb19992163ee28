"""The squares on which the integrodifference equation is solved, and the simplest such mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np

from projection.convolution import GridConvolution
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.zoning import ZoneShare
from thistle_abm.engines.expected.tiles import Layout
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import distance_table, offset_table
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbourhood import density_near
from thistle_abm.space.squares import Squares

_LEAST_WRAPPED_REACH = 512
_SQUARES_OF_SPECTRA = 2_000_000

# Founders at a place, or so many per m² everywhere; their share in each class; and the grid over
# whose habitat they are scattered.
Founders = tuple[Introduction | float, Floats, Grid]


@dataclass(frozen=True, eq=False)
class Refit:
    """One call of `Mesh.follow`: the layouts before and after it, and who was added."""

    before: Layout | None
    after: Layout | None
    founders: Sequence[Founders]


def classes_of(numbers: Sequence[Floats]) -> list[slice]:
    """Where the sizes of each stage's numbers lie among all classes."""
    ends = accumulate((each.shape[1] for each in numbers), initial=0)
    return [slice(*each) for each in pairwise(ends)]


def by_sign(spread: Callable[[Floats], Floats], values: Floats) -> Floats:
    """A linear map that takes only amounts of 0 or more, applied to values of either sign."""
    above = spread(np.maximum(values, 0))
    return above - spread(np.maximum(-values, 0)) if (values < 0).any() else above


@dataclass(frozen=True, eq=False)
class Grounds:
    """The habitats of the species that share a mesh. They are numbered from 0, the focal plant.

    Attributes:
        grids: For each, the grid with its highest suitability in any year.
        species_of: The species of each class.
        detailed: The maps within which a mean will not do: layers, and habitats that change.
    """

    grids: Sequence[Grid]
    species_of: Indices
    detailed: Sequence[Floats] = ()

    def of_founders(self, shares: Floats) -> int:
        """The species of founders with these shares in each class."""
        return int(self.species_of[shares.argmax()])


class Mesh(Protocol):
    """Squares that cover the map. Arrays have a row for each.

    A method named `_back` is the transpose of its namesake: from the value of each unit of that
    one's result, it gives the value of each unit put in.

    Attributes:
        habitat: For each species, each square's mean suitability; None for 1.
        habitat_at_home: That which a seed meets if it stays in its parent's cell.
    """

    habitat: list[Floats | None]
    habitat_at_home: list[Floats | None]

    @property
    def size(self) -> int:
        """How many squares it has now."""

    @property
    def short_of_room(self) -> bool:
        """Whether it has ever been left coarser than the population called for."""

    @property
    def layout(self) -> Layout | None:
        """Where its squares are now; None if they never change."""

    @property
    def cell_groups(self) -> Indices:
        """A number that squares of one cell share. A larger square has its own."""

    def use_habitats(self, habitats: Sequence[Floats | None]) -> None:
        """Take each species' suitability over (y, x), for the next `follow` and after."""

    def places(self) -> tuple[Floats, Floats]:
        """The squares' middles, as a row of x and a row of y, and their sides, in metres."""

    def locate(self, points: Floats) -> Indices:
        """The square that holds each of some points; −1 off the map."""

    def means_of(self, values: Floats) -> Floats:
        """The mean in each square of a value that each cell has."""

    def follow(self, numbers: Sequence[Floats], founders: Sequence[Founders]) -> list[Floats]:
        """Add founders to each stage's `numbers` over (square, size), and refit the squares."""

    def landings(self, kernel: Kernel, output: Floats, species: int = 0) -> Floats:
        """Where the seeds shed in each square land, before any dies of the ground."""

    def density(self, density: Density, counted: Floats, species: int = 0) -> Value:
        """The number per m² of a species around each square, or one number for all."""

    def follow_back(self, values: Floats, refit: Refit) -> tuple[Floats, dict[Introduction, float]]:
        """The values over (square, class) before a refit, and those of its whole introductions."""

    def landings_back(self, kernel: Kernel, values: Floats, species: int = 0) -> Floats:
        """The value of a seed shed in each square, from that of one that lands in each."""

    def density_back(self, density: Density, values: Floats, species: int = 0) -> Value:
        """The value of one more who is counted in each square, from that of its density."""

    def shares_of(self, shares: Sequence[ZoneShare]) -> list[Floats]:
        """The mean chance of each zone, over each square's habitat."""

    def by_cell(self, numbers: Floats, species_of: Indices) -> tuple[Indices, Floats]:
        """The map's cells that hold anything worth noting, and the numbers over (cell, column)."""


class EvenMesh:
    """Every square of the array engine. Without crowding, it gives that engine's mean."""

    short_of_room = False
    layout = None

    def __init__(self, squares: Squares, grounds: Grounds) -> None:
        self._squares = squares
        self._sites = sparse.sites_at(*np.indices(squares.shape).reshape(2, -1))
        self.size = self._sites.size
        self.cell_groups: Indices = squares.cells_of(self._sites)
        self.use_habitats([grid.suitability for grid in grounds.grids])
        self._flights: dict[Kernel, tuple[GridConvolution, float]] = {}
        self._edge_factors: dict[Density, Value] = {}

    def use_habitats(self, habitats: Sequence[Floats | None]) -> None:
        """Take each species' suitability over (y, x)."""
        self.habitat = [None if each is None else self.means_of(each) for each in habitats]
        self.habitat_at_home = self.habitat

    def places(self) -> tuple[Floats, Floats]:
        """The squares' middles and sides."""
        return self._squares.middles(self._sites), np.full(self._sites.size, self._squares.side)

    def locate(self, points: Floats) -> Indices:
        """The square that holds each of some points; −1 off the map."""
        rows, columns = sparse.rows_and_columns(self._squares.at(points))
        return np.where(
            self._squares.grid.holds(points), rows * self._squares.shape[1] + columns, -1
        )

    def means_of(self, values: Floats) -> Floats:
        """The value of each square's cell."""
        return np.asarray(values.ravel()[self.cell_groups])

    def follow(self, numbers: Sequence[Floats], founders: Sequence[Founders]) -> list[Floats]:
        """Add founders. These squares never change."""
        if not founders:
            return list(numbers)
        whole = np.concatenate([each.T for each in numbers]).T
        for place, shares, grid in founders:
            if isinstance(place, Introduction):
                sites, counts = place.mean_counts(replace(self._squares, grid=grid))
                whole[self._sites.searchsorted(sites)] += counts[:, None] * shares
            else:
                habitat = grid.suitability
                habitable = slice(None) if habitat is None else self.means_of(habitat) > 0
                whole[habitable] += place * self._squares.side**2 * shares
        return [whole[:, own] for own in classes_of(numbers)]

    def landings(self, kernel: Kernel, output: Floats, species: int = 0) -> Floats:
        """Where the seeds shed in each square land."""
        if kernel not in self._flights:
            # Only the latest few are kept, since each holds a spectrum the size of the map.
            kept = max(3, _SQUARES_OF_SPECTRA // output.size)
            self._flights = dict(list(self._flights.items())[-kept:]) | {
                kernel: self._tabulate(kernel)
            }
        convolution, even = self._flights[kernel]
        landed = convolution.whole(output.reshape(self._squares.shape))
        return np.asarray(landed.ravel() + even * output.mean())

    def _tabulate(self, kernel: Kernel) -> tuple[GridConvolution, float]:
        """A kernel's convolution, and the share that goes more than once round a torus."""
        grid, kernel = self._squares.blocks(), self._squares.kernel(kernel)
        reach = grid.height - 1, grid.width - 1
        if grid.wrap:
            reach = max(reach[0], _LEAST_WRAPPED_REACH), max(reach[1], _LEAST_WRAPPED_REACH)
        table = offset_table(kernel, grid.cell_size, reach)
        beyond = distance_table(kernel).beyond(min(reach) * grid.cell_size)
        even = np.clip(1 - table.sum(), 0, beyond) if grid.wrap and beyond > 1e-9 else 0
        return GridConvolution(table, grid.shape, wrap=grid.wrap), float(even)

    def density(self, density: Density, counted: Floats, species: int = 0) -> Value:
        """The number per m² around each square, or one number for all."""
        return density_near(self._squares, density, (self._sites, counted), self._sites)

    def follow_back(self, values: Floats, refit: Refit) -> tuple[Floats, dict[Introduction, float]]:
        """The same values, and those of whole introductions."""
        added = {}
        for place, shares, grid in refit.founders:
            if isinstance(place, Introduction):
                sites, counts = place.mean_counts(replace(self._squares, grid=grid))
                added[place] = float(counts @ values[self._sites.searchsorted(sites)] @ shares)
        return values, added

    def landings_back(self, kernel: Kernel, values: Floats, species: int = 0) -> Floats:
        """The value of a seed shed in each square: the same flights, on the map turned round."""
        return by_sign(lambda own: self.landings(kernel, own[::-1])[::-1], values)

    def density_back(self, density: Density, values: Floats, species: int = 0) -> Value:
        """Neighbours are mutual, so only the allowance for the map's edge changes sides."""
        plain = replace(density, to_edge=False)
        if density not in self._edge_factors:
            ones = np.ones(values.size)
            self._edge_factors[density] = self.density(density, ones) / self.density(plain, ones)
        return self.density(plain, values * self._edge_factors[density])

    def shares_of(self, shares: Sequence[ZoneShare]) -> list[Floats]:
        """The chance of each zone in each square."""
        chances = np.zeros((len(shares), self._squares.grid.cell_count))
        for row, share in zip(chances, shares, strict=True):
            row[share.cells] = share.chance
        return [
            row[self.cell_groups] * share.within_cells(self._squares, self._sites)
            for row, share in zip(chances, shares, strict=True)
        ]

    def by_cell(self, numbers: Floats, species_of: Indices) -> tuple[Indices, Floats]:
        """Every cell, and its numbers."""
        sums = np.transpose([np.bincount(self.cell_groups, column) for column in numbers.T])
        return np.arange(len(sums)), np.asarray(sums, np.float64)
