"""A mesh whose squares are small only where the expected density changes quickly.

It is a quadtree of tiles. `mesh_fitting` chooses them anew each year, and `spreading` moves seeds
between them. This file puts the map and the population on their squares.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.zoning import ZoneShare
from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.cell_maps import CellMaps
from thistle_abm.engines.expected.mesh import Founders, Grounds, Refit, by_sign, classes_of
from thistle_abm.engines.expected.mesh_fitting import MeshFitter
from thistle_abm.engines.expected.spreading import Spreader
from thistle_abm.engines.expected.tile_fields import Field, joined
from thistle_abm.engines.expected.tile_layers import DiscShares, MapLayer
from thistle_abm.engines.expected.tiles import LEVEL, TILE, Keys, Layout, Levels
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.disc import Disc
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

_MOST_COARSER = 2  # than the array engine's squares, at the finest level
_MEANS_KEPT = 8  # layers
_FOUNDER_SQUARES = 64  # along the radius of an introduction, at most


@dataclass(frozen=True, eq=False)
class _Ground:
    """One species' grid, and that grid's suitability in three forms."""

    grid: Grid
    suited: MapLayer
    habitable: MapLayer
    squared: MapLayer


class AdaptiveMesh:
    """The squares of the tiles that have none below them, level by level from the finest.

    Args:
        squares: The array engine's squares.
        grounds: The species' habitats. Squares are divided wherever any species is uneven.
        flight: A typical one in metres, which the finest squares do not pass; 0 without any.
        most: How many squares there is room for.
        steepness: Per metre, that of the focal plant's front, if it has a speed to be kept.
    """

    def __init__(
        self, squares: Squares, grounds: Grounds, flight: float, most: int, steepness: float | None
    ) -> None:
        self._grid = grid = squares.grid
        finest = max(min(_MOST_COARSER * squares.side, flight or math.inf), squares.side)
        halvings = max(math.ceil(math.log2(grid.cell_size / finest) - 1e-9), 0)
        self._levels = levels = Levels(grid, halvings)
        self._fitter = MeshFitter(levels, grounds.detailed, most, has_front=bool(steepness))
        self._classic, self._most, self._steepness = squares.classic, most, steepness
        self._whole, self._classes = MapLayer(levels, None), grounds
        self._grounds = self._grounds_now = [self._ground(own) for own in grounds.grids]
        self._means: list[tuple[Floats, MapLayer]] = []
        self._patches: set[tuple[float, float]] = set()
        self._shares: dict[ZoneShare, MapLayer] = {}
        self._discs = DiscShares(levels)
        self._adopt(Layout(levels.root, levels.root[:0]))

    @property
    def size(self) -> int:
        """How many squares it has now."""
        return self.layout.size

    @property
    def short_of_room(self) -> bool:
        """Whether it has ever been left coarser than the population called for."""
        return self._fitter.short_of_room

    def _ground(self, grid: Grid) -> _Ground:
        if (suited := grid.suitability) is None:
            return _Ground(grid, *[self._whole] * 3)
        forms = suited, suited > 0, suited**2
        return _Ground(grid, *(MapLayer(self._levels, each) for each in forms))

    def use_habitats(self, habitats: Sequence[Floats | None]) -> None:
        """Take each species' suitability over (y, x), for the next `follow` and after."""
        self._grounds_now = [
            now if own is now.grid.suitability else self._ground(replace(now.grid, suitability=own))
            for now, own in zip(self._grounds_now, habitats, strict=True)
        ]

    def means_of(self, values: Floats) -> Floats:
        """The mean in each square of a value that each cell has."""
        layer = next((layer for known, layer in self._means if known is values), None)
        if layer is None:
            layer = MapLayer(self._levels, values.reshape(self._grid.shape))
            self._means = [*self._means[-_MEANS_KEPT:], (values, layer)]
        means = _ratio(self._on_squares(layer), self._on_squares(self._whole))
        return np.asarray(means.clip(values.min(), values.max()))

    def _on_squares(self, layer: MapLayer) -> Floats:
        return layer.at(self.layout.leaves).ravel()

    @property
    def finest(self) -> float:
        """The side of the smallest squares that it may have, in metres."""
        return self._levels.side(0)

    def places(self) -> tuple[Floats, Floats]:
        """The squares' middles, as a row of x and a row of y, and their sides, in metres."""
        keys = self.layout.leaves
        sides = (self.finest * 2.0 ** (keys >> LEVEL)).repeat(TILE**2)
        lines = np.array(np.broadcast_arrays(*tiles.squares_of(keys)[::-1])).reshape(2, -1)
        return (lines + 0.5) * sides, sides

    def locate(self, points: Floats) -> Indices:
        """The square that holds each of some points; −1 off the map."""
        found, lost = np.full(points.shape[1], -1), np.flatnonzero(self._grid.holds(points))
        columns, rows = (points[:, lost] / self.finest).astype(np.int64)
        for level in sparse.distinct(self.layout.leaves >> LEVEL).tolist():
            up, across = rows >> level, columns >> level
            places = tiles.find(
                self.layout.leaves, tiles.keys_at(level, up // TILE, across // TILE)
            )
            here = places >= 0
            found[lost[here]] = ((places * TILE + up % TILE) * TILE + across % TILE)[here]
            lost, rows, columns = lost[~here], rows[~here], columns[~here]
        return found

    def follow(
        self,
        numbers: Sequence[Floats],
        founders: Sequence[Founders],
        foreseen: tuple[Floats, Floats] | None = None,
    ) -> list[Floats]:
        """Add founders to each stage's `numbers` over (square, size), and fit the squares to them.

        Squares are also made small for arrivals that are `foreseen`: at some points, so many each.
        """
        added, fields = self._founders_by_level(founders), []
        by_species: list[list[Field]] = [[] for _ in self._grounds]
        for own, classes in zip(numbers, classes_of(numbers), strict=True):
            species = int(self._classes.species_of[classes.start])
            weights = self._grounds[species].habitable.weights
            field = Field.of(self.layout, own.T.reshape(own.shape[1], -1, TILE, TILE), weights)
            for keys, amounts in added:
                if amounts[classes].any():
                    field = field.plus(
                        Field.on_level(self._levels, keys, amounts[classes], weights)
                    )
            fields.append(field)
            by_species[species].append(field)
        patches = {(p.x, p.y) for p, _, _ in founders if isinstance(p, Introduction)}
        self._patches = self._patches | patches
        arrivals = None if foreseen is None else self._field_at(*foreseen)
        self._fitter = copy.copy(self._fitter)  # A copy of this mesh keeps the one that it had.
        self._adopt(self._fitter.fit(by_species, len(self._patches), arrivals))
        return [field.at(self.layout.leaves).reshape(-1, self.size).T for field in fields]

    def follow_back(self, values: Floats, refit: Refit) -> tuple[Floats, dict[Introduction, float]]:
        """The values over (square, class) before a refit, and those of its whole introductions."""
        assert refit.before is not None
        assert refit.after is not None
        species_of, added = self._classes.species_of, {}
        fields = [
            Field.of_unit_values(refit.after, own, ground.habitable.weights)
            for own, ground in zip(self._split(values, species_of), self._grounds, strict=True)
        ]

        def at(keys: Keys) -> Floats:
            return joined([field.at(keys) for field in fields], species_of)

        for place, shares, grid in refit.founders:
            if isinstance(place, Introduction):
                level, sites, amounts = self._founders(place, 0, grid)
                keys, counts = tiles.tiled(level, sites, amounts[None])
                added[place] = float(shares @ (counts * at(keys)).sum(axis=(1, 2, 3)))
        return at(refit.before.leaves).reshape(values.shape[1], -1).T, added

    def _field_at(self, points: Floats, amounts: Floats) -> Field:
        """Amounts at points of the map, on the finest squares."""
        kept = self._grid.holds(points)
        columns, rows = (points[:, kept] / self.finest).astype(np.int64)
        sites, places = np.unique(sparse.sites_at(rows, columns), return_inverse=True)
        held = tiles.tiled(0, sites, np.bincount(places, amounts[kept]).astype(float)[None])
        return Field.on_level(self._levels, *held, self._whole.weights)

    def _split(self, numbers: Floats, species_of: Indices) -> list[Floats]:
        """Each species' columns of an array over (square, column), as values on tiles."""
        values, count = numbers.T.reshape(numbers.shape[1], -1, TILE, TILE), len(self._grounds)
        return [values] if count == 1 else [values[species_of == each] for each in range(count)]

    def _fields(self, numbers: Floats, species_of: Indices) -> list[Field]:
        """Each species' columns. On smaller squares they keep to its own habitat."""
        return [
            Field.of(self.layout, own, ground.habitable.weights)
            for own, ground in zip(self._split(numbers, species_of), self._grounds, strict=True)
        ]

    def _founders_by_level(self, founders: Sequence[Founders]) -> list[tuple[Keys, Floats]]:
        """For each level that has any founders, their tiles and their numbers in each class."""
        parts: dict[int, list[tuple[Keys, Floats]]] = {}
        for place, shares, grid in founders:
            level, sites, amounts = self._founders(place, self._classes.of_founders(shares), grid)
            parts.setdefault(level, []).append(tiles.tiled(level, sites, np.outer(shares, amounts)))
        return [_summed(each) for each in parts.values()]

    def _founders(
        self, place: Introduction | float, species: int, grid: Grid
    ) -> tuple[int, Sites, Floats]:
        """A level, and the founders in some of its squares."""
        levels, ground = self._levels, self._grounds_now[species]
        if isinstance(place, Introduction):
            fine = max(place.radius / _FOUNDER_SQUARES / levels.side(0), 1)
            level = min(math.ceil(math.log2(fine)), levels.of_cells)
            squares = Squares(grid, 1 << levels.of_cells - level, self._classic)
            return level, *place.mean_counts(squares)
        level = levels.of_cells
        while level < levels.top and math.prod(levels.shape(level)) > 2 * self._most:
            level += 1
        keys = tiles.keys_at(
            level, *np.indices([-(-n // TILE) for n in levels.shape(level)])
        ).ravel()
        amounts = ground.habitable.at(keys).ravel() * place * levels.side(level) ** 2
        return level, sparse.sites_at(*tiles.squares_of(keys)).ravel(), amounts

    def _adopt(self, layout: Layout) -> None:
        self.layout = layout
        large = self._first_large = int(
            layout.leaves.searchsorted(self._levels.of_cells + 1 << LEVEL)
        )
        self.habitat: list[Floats | None] = []
        self.habitat_at_home: list[Floats | None] = []
        # On a torus nothing lands in the part of a square that overhangs the map.
        inside = self._on_squares(self._whole) if self._grid.wrap else None
        for ground in self._grounds_now:
            suited = self._on_squares(ground.suited)
            self.habitat.append(suited if inside is None else _ratio(suited, inside))
            # Only in a square of several cells does a parent's own differ from the mean.
            at_home = suited.copy()
            squared = ground.squared.at(layout.leaves[large:]).ravel()
            own = slice(large * TILE**2, None)
            is_whole = ground.squared is ground.suited
            at_home[own] = np.ceil(squared) if is_whole else _ratio(squared, suited[own])
            self.habitat_at_home.append(at_home)
        self._spreader: Spreader | None = None
        self._cell_groups: Indices | None = None
        self._known_areas: dict[tuple[int, Disc | None], Floats] = {}

    @property
    def _flights(self) -> Spreader:
        if self._spreader is None:
            self._spreader = Spreader(self._levels, self.layout, classic=self._classic)
        return self._spreader

    @property
    def cell_groups(self) -> Indices:
        """A number that squares of one cell share. A larger square has its own."""
        if self._cell_groups is None:
            self._cell_groups = self._levels.cell_groups(self.layout.leaves)
        return self._cell_groups

    def landings(self, kernel: Kernel, output: Floats, species: int = 0) -> Floats:
        """Where the seeds shed in each square land."""
        return self._flights.spread(kernel, output, None if species else self._steepness)

    def landings_back(self, kernel: Kernel, values: Floats, species: int = 0) -> Floats:
        """The value of a seed shed in each square, from that of one that lands in each."""
        steepness = None if species else self._steepness
        return by_sign(partial(self._flights.spread_back, kernel, steepness), values)

    def density(self, density: Density, counted: Floats, species: int = 0) -> Value:
        """The number per m² around each square, or one number for all."""
        return self._density(density, counted, species, back=False)

    def density_back(self, density: Density, values: Floats, species: int = 0) -> Value:
        """The value of one more who is counted in each square, from that of its density."""
        return self._density(density, values, species, back=True)

    def _density(self, density: Density, counted: Floats, species: int, *, back: bool) -> Value:
        grid = self._grid
        if density.radius == np.inf:
            return np.float64(counted.sum() / grid.cell_area / grid.cell_count)
        if not density.in_metres or (self._classic and density.radius < grid.cell_size):
            groups, areas = self.cell_groups, self._areas(species, None)
            return _ratio(np.bincount(groups, counted), np.bincount(groups, areas))[groups]
        disc = Disc.of(density)
        areas = self._areas(species, disc if density.to_edge and not grid.wrap else None)
        if back:
            return by_sign(partial(self._flights.spread_back, disc, 0), _ratio(counted, areas))
        return _ratio(self._flights.spread(disc, counted, 0), areas)

    def _areas(self, species: int, disc: Disc | None) -> Floats:
        """The m² of each square on which a species stands, times any disc's share on the map."""
        if (species, disc) not in self._known_areas:
            keys, large = self.layout.leaves, self._first_large
            areas = (
                (self.finest**2 * 4.0 ** (keys >> LEVEL)).repeat(TILE**2).reshape(-1, TILE, TILE)
            )
            # The plants of a square that holds several cells stand only on the habitable ones.
            areas[large:] *= self._grounds[species].habitable.at(keys[large:])
            if disc is not None:
                self._discs.multiply(disc, keys, areas)
            self._known_areas[species, disc] = areas.ravel()
        return self._known_areas[species, disc]

    def shares_of(self, shares: Sequence[ZoneShare]) -> list[Floats]:
        """The mean chance of each zone, over each square's habitat."""
        grid, suited = self._grounds[0].grid, self._on_squares(self._grounds[0].suited)
        known, self._shares = self._shares, {}
        for share in shares:
            if share not in known:
                values = np.zeros(grid.shape, np.float32)
                habitat = 1 if grid.suitability is None else grid.suitability.ravel()[share.cells]
                values.ravel()[share.cells] = share.chance * habitat
                known[share] = MapLayer(self._levels, values)
            self._shares[share] = known[share]
        return [_ratio(self._share_on_squares(each), suited) for each in shares]

    def _share_on_squares(self, share: ZoneShare) -> Floats:
        keys = self.layout.leaves
        values = self._shares[share].at(keys)
        for level, own in tiles.by_level(keys) if share.outlined else ():
            if (finer := self._levels.of_cells - level) > 0 and (holds := values[own] > 0).any():
                sites = sparse.sites_at(*tiles.squares_of(keys[own]))[holds]
                values[own][holds] *= share.within_cells(Squares(self._grid, 1 << finer), sites)
        return values.ravel()

    def by_cell(self, numbers: Floats, species_of: Indices) -> tuple[Indices, Floats]:
        """The map's cells that hold anything worth noting, and the numbers over (cell, column)."""
        return self.cell_maps(numbers, species_of).listed()

    def cell_maps(self, numbers: Floats, species_of: Indices) -> CellMaps:
        """Some numbers over (square, column), to be read by cell."""
        return CellMaps(self._levels, self._fields(numbers, species_of), species_of)


def _summed(parts: Sequence[tuple[Keys, Floats]]) -> tuple[Keys, Floats]:
    """The sum of some amounts on tiles."""
    if len(parts) == 1:
        return parts[0]
    keys = sparse.distinct(np.concatenate([own for own, _ in parts]))
    sums = np.zeros((len(parts[0][1]), keys.size, TILE, TILE))
    for own, values in parts:
        sums[:, keys.searchsorted(own)] += values
    return keys, sums


def _ratio(above: Value, below: Value) -> Floats:
    """A quotient, with 0 where the divisor is."""
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 0))
