"""A mesh whose squares are small only where the expected density changes quickly.

It is a quadtree of tiles, fitted anew each year. Each flight is handled on the level whose squares
are a quarter to a seventh of its length, or on its source's own squares if those are larger. On
every level, flights are shortened so that rounding leaves the front's speed as it is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.zoning import ZoneShare
from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.mesh import Founders, Grounds, Refit, by_sign
from thistle_abm.engines.expected.tile_sums import add_landings, unevenness
from thistle_abm.engines.expected.tiles import (
    HALF,
    TILE,
    Field,
    Layout,
    Levels,
    MapLayer,
    ValueField,
)
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.shortened import band_table
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.disc import Disc
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

_REACH = TILE - 1  # squares
_ALL, _LONG = (0.0, _REACH), (_REACH / 2, _REACH)  # the flights from a level, and from finer ones
_FEW_SQUARES = 30_000  # So many cost too little to be worth saving.
_MOST_COARSER = 2  # than the array engine's squares, at the finest level
_EVEN = 0.15  # Neighbouring squares that differ by less than this share need not be divided.
# Unevenness is worth dividing squares for if it passes this share of all individuals. A front with
# a wave speed is pulled along by its faint leading edge, so for that a far smaller number will do.
_LEAST_SHARE, _LEAST_AT_A_FRONT = 1e-5, 1e-3
_SMOOTH = 0.02  # A layer's mean will do in a square, if it changes by less of its range than this.
_FEW_PATCHES = 100  # With more, the share is smaller in proportion.
_MEANS_KEPT = 8  # layers
_FOUNDER_SQUARES = 64  # along the radius of an introduction, at most
_MIDDLES = np.indices((TILE, TILE))[::-1].reshape(2, -1) + 0.5  # of a tile's squares: x, then y
_Held: TypeAlias = dict[int, tuple[Sites, Floats]]  # by level: tiles, and the numbers on them


@dataclass(frozen=True, eq=False)
class _Ground:
    """One species' grid, and that grid's suitability in three forms."""

    grid: Grid
    suited: MapLayer
    habitable: MapLayer
    squared: MapLayer


class AdaptiveMesh:
    """The tiles that have none below them, level by level from the finest.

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
        # If cells are as small as the engine's squares, a large mesh need not tell them apart.
        self._may_join_cells = finest >= _MOST_COARSER * grid.cell_size and not squares.classic
        self._classic, self._most, self._steepness = squares.classic, most, steepness
        self._whole, self._classes = MapLayer(levels, None), grounds
        self._grounds = self._grounds_now = [self._ground(own) for own in grounds.grids]
        self._slopes = grounds.detailed and MapLayer(levels, _slopes(grounds.detailed, grid))
        self._means: list[tuple[Floats, MapLayer]] = []
        self._patches: set[tuple[float, float]] = set()
        self._shares: dict[ZoneShare, MapLayer] = {}
        self._edge_shares: dict[tuple[Disc, int, int], Floats] = {}  # by level and tile
        self._strictness, self.short_of_room = 1.0, False
        self._adopt({levels.top: np.zeros(1, np.int64)})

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
        means = _ratio(self._per_square(layer.at), self._per_square(self._whole.at))
        return np.asarray(means.clip(values.min(), values.max()))

    @property
    def finest(self) -> float:
        """The side of the smallest squares that it may have, in metres."""
        return self._levels.side(0)

    def places(self) -> tuple[Floats, Floats]:
        """The squares' middles, as a row of x and a row of y, and their sides, in metres."""
        sides = self._per_square(lambda level, _: self._levels.side(level))
        columns = self._per_square(lambda _, keys: tiles.squares_of(keys)[1])
        rows = self._per_square(lambda _, keys: tiles.squares_of(keys)[0])
        return (np.array([columns, rows]) + 0.5) * sides, sides

    def locate(self, points: Floats) -> Indices:
        """The square that holds each of some points; −1 off the map."""
        found, lost = np.full(points.shape[1], -1), np.flatnonzero(self._grid.holds(points))
        columns, rows = (points[:, lost] / self.finest).astype(np.int64)
        before = 0
        for level, keys in self._leaves.items():
            up, across = rows >> level, columns >> level
            wanted = sparse.sites_at(up // TILE, across // TILE)
            places = keys.searchsorted(wanted)
            here = np.r_[keys, -1][places] == wanted
            found[lost[here]] = (((before + places) * TILE + up % TILE) * TILE + across % TILE)[
                here
            ]
            lost, rows, columns, before = (
                lost[~here],
                rows[~here],
                columns[~here],
                before + keys.size,
            )
        return found

    def follow(
        self,
        numbers: Floats,
        founders: Sequence[Founders],
        foreseen: tuple[Floats, Floats] | None = None,
    ) -> Floats:
        """Add founders to the `numbers` over (square, class), and fit the squares to them.

        Squares are also made small for arrivals that are `foreseen`: at some points, so many each.
        """
        parts = {level: [part] for level, part in self.layout.split(numbers).items()}
        for place, shares, grid in founders:
            level, sites, amounts = self._founders(place, self._classes.of_founders(shares), grid)
            parts.setdefault(level, []).append(tiles.tiled(sites, np.outer(shares, amounts)))
        held = {level: tiles.summed(each) for level, each in parts.items()}
        added = {(p.x, p.y) for p, _, _ in founders if isinstance(p, Introduction)}
        self._patches = self._patches | added
        watched, margin, species_of = [], math.inf, self._classes.species_of
        for species, ground in enumerate(self._grounds):
            totals = {
                level: (keys, values.sum(axis=0, keepdims=True))
                for level, (keys, values) in _columns(held, species_of == species).items()
            }
            everyone = sum(float(values.sum()) for _, values in totals.values())
            least = enough = _LEAST_SHARE * everyone / max(len(self._patches) / _FEW_PATCHES, 1)
            least = min(least / 10, _LEAST_AT_A_FRONT) if self._steepness or species else least
            watched.append((Field(self._levels, totals, 1, ground.habitable.weights), least))
            margin = min(margin, enough / least) if least else margin
        if foreseen is not None:
            watched.append((self._field_at(*foreseen), min(least for _, least in watched if least)))
        self._strictness = max(self._strictness / 4, 1)
        while (nodes := self._refined(watched)) is None:
            self._strictness *= 4
        # Only if what was left out could matter to the totals.
        self.short_of_room |= self._strictness > 10 * margin
        self._adopt(nodes)
        fields = self._fields(held, species_of)
        return _joined([self.layout.read(field).T for field in fields], species_of).T

    def follow_back(self, values: Floats, refit: Refit) -> tuple[Floats, dict[Introduction, float]]:
        """The values over (square, class) before a refit, and those of its whole introductions."""
        assert refit.before is not None
        assert refit.after is not None
        species_of, added = self._classes.species_of, {}
        fields = [
            ValueField(refit.after, values[:, species_of == species], ground.habitable.weights)
            for species, ground in enumerate(self._grounds)
        ]

        def at(level: int, keys: Sites) -> Floats:
            return _joined([field.at(level, keys) for field in fields], species_of)

        for place, shares, grid in refit.founders:
            if isinstance(place, Introduction):
                level, sites, amounts = self._founders(place, 0, grid)
                keys, counts = tiles.tiled(sites, amounts[None])
                added[place] = float(shares @ (counts * at(level, keys)).sum(axis=(1, 2, 3)))
        before = np.concatenate([at(*each) for each in refit.before.leaves.items()], axis=1)
        return before.reshape(values.shape[1], -1).T, added

    def _field_at(self, points: Floats, amounts: Floats) -> Field:
        """Amounts at points of the map, on the finest squares."""
        kept = self._grid.holds(points)
        columns, rows = (points[:, kept] / self.finest).astype(np.int64)
        sites, places = np.unique(sparse.sites_at(rows, columns), return_inverse=True)
        held = tiles.tiled(sites, np.bincount(places, amounts[kept]).astype(float)[None])
        return Field(self._levels, {0: held}, 1, self._whole.weights)

    def _fields(self, held: _Held, species_of: Indices) -> list[Field]:
        """Each species' columns. On smaller squares they keep to its own habitat."""
        chosen = [species_of == species for species in range(len(self._grounds))]
        return [
            Field(self._levels, _columns(held, own), int(own.sum()), ground.habitable.weights)
            for own, ground in zip(chosen, self._grounds, strict=True)
        ]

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
        keys = sparse.sites_at(*np.indices([-(-n // TILE) for n in levels.shape(level)])).ravel()
        amounts = ground.habitable.at(level, keys).ravel() * place * levels.side(level) ** 2
        return level, sparse.sites_at(*tiles.squares_of(keys)).ravel(), amounts

    def _refined(self, watched: list[tuple[Field, float]]) -> dict[int, Sites] | None:
        """The tiles of each level, divided where a field passes its least; None if too many."""
        levels, level = self._levels, self._levels.top
        nodes, leaves = {level: np.zeros(1, np.int64)}, 1
        for field, _ in watched:
            field.restart()
        while level:
            keys, around = nodes[level], levels.around(level, nodes[level])
            passed = []
            for field, least in watched:
                values = field.descend(level, around)[0]
                place = around, values, levels.shape(level), self._grid.wrap
                # Larger squares come first, since the same unevenness puts plants farther astray.
                scores = unevenness(*place, keys, _EVEN) * 2.0 ** min(level - 1, 6)
                if self._slopes and level > levels.of_cells:
                    change = self._slopes.at(level, keys) * 2.0 ** (level - levels.of_cells)
                    on_slopes = values[around.searchsorted(keys)] * (change > _SMOOTH)
                    scores += on_slopes.reshape(-1, 2, HALF, 2, HALF).sum(axis=(2, 4))
                passed.append(scores > least * self._strictness)
            tile, up, across = np.nonzero(np.any(passed, axis=0))
            rows, columns = sparse.rows_and_columns(keys[tile])
            uneven = sparse.sites_at(2 * rows + up, 2 * columns + across)
            wanted = tiles.parents_of(levels.around(level - 1, uneven))
            divided = keys[sparse.among(keys, wanted)]
            if not divided.size:
                break
            level, children = level - 1, levels.children(level, divided)
            leaves += children.size - divided.size
            if not level and self._may_join_cells and leaves * TILE**2 > _FEW_SQUARES:
                break
            nodes[level] = children
            if leaves * TILE**2 > self._most:
                return None
        return nodes

    def _adopt(self, nodes: dict[int, Sites]) -> None:
        self._nodes, none = nodes, np.zeros(0, np.int64)
        self._is_leaf = {
            level: ~sparse.among(keys, tiles.parents_of(nodes.get(level - 1, none)))
            for level, keys in nodes.items()
        }
        self.layout = Layout(nodes, self._is_leaf)
        self._leaves = self.layout.leaves
        self._around = {level: self._levels.around(level, keys) for level, keys in nodes.items()}
        self.habitat: list[Floats | None] = []
        self.habitat_at_home: list[Floats | None] = []
        # On a torus nothing lands in the part of a square that overhangs the map.
        inside = self._per_square(self._whole.at) if self._grid.wrap else None
        for ground in self._grounds_now:
            suited = self._per_square(ground.suited.at)
            self.habitat.append(suited if inside is None else _ratio(suited, inside))
            self.habitat_at_home.append(_ratio(self._per_square(ground.squared.at), suited))
        self._cell_groups: Indices | None = None
        self._known_areas: dict[tuple[int, Disc | None], Floats] = {}

    def _per_square(self, values_at: Callable[[int, Sites], Value], kind: type = float) -> Value:
        values: Value = np.empty((self.layout.size // TILE**2, TILE, TILE), kind)
        for level, keys in self._leaves.items():
            if keys.size:
                values[self.layout.spans[level]] = values_at(level, keys)
        return values.ravel()

    @property
    def cell_groups(self) -> Indices:
        """A number that squares of one cell share. A larger square has its own."""

        def name(level: int, keys: Sites) -> Indices:
            above = level - self._levels.of_cells
            rows, columns = (
                line << above if above > 0 else line >> -above for line in tiles.squares_of(keys)
            )
            return sparse.sites_at(rows, columns)

        if self._cell_groups is None:
            self._cell_groups = np.unique(self._per_square(name, np.int64), return_inverse=True)[1]
        return self._cell_groups

    def landings(self, kernel: Kernel, output: Floats, species: int = 0) -> Floats:
        """Where the seeds shed in each square land."""
        return self._spread(kernel, output, None if species else self._steepness)

    def _spread(self, kernel: Kernel, amounts: Floats, steepness: float | None) -> Floats:
        levels, wrap = self._levels, self._grid.wrap
        own, landed = self.layout.split(amounts[:, None]), {}
        finer: list[tuple[Sites, Floats]] = []
        for level in sorted(self._nodes):
            side, sources = levels.side(level), [(_ALL, own[level])]
            sources += [(_LONG, part) for part in finer]
            targets, shape = self._around[level], levels.shape(level)
            sums = np.zeros((1, targets.size, TILE, TILE))
            # A classic grid's own cells are part of its process, and larger squares are not.
            slope = steepness if level or not self._classic else 0
            for band, (keys, values) in sources:
                if keys.size and (table := _moves(kernel, side, band, slope)).size:
                    add_landings(keys, values[0], table, shape, wrap, targets, sums[0])
            landed[level] = targets, sums
            goes_farther = distance_table(kernel).beyond(_REACH * side) > 0
            finer = [tiles.to_parents([own[level], *finer])] if goes_farther else []
        if wrap:  # The few flights that go round more than once land evenly.
            inside = self._whole.at(levels.top, targets)
            far = distance_table(kernel).beyond(_REACH * side) * amounts.sum()
            sums += far * inside / inside.sum()
        weights = self._whole.weights if wrap else _quarter
        return self.layout.read(Field(levels, landed, 1, weights))[:, 0]

    def landings_back(self, kernel: Kernel, values: Floats, species: int = 0) -> Floats:
        """The value of a seed shed in each square, from that of one that lands in each."""
        steepness = None if species else self._steepness
        return by_sign(partial(self._spread_back, kernel, steepness), values)

    def _spread_back(self, kernel: Kernel, steepness: float | None, values: Floats) -> Floats:
        levels, wrap = self._levels, self._grid.wrap
        field = ValueField(self.layout, values[:, None], self._whole.weights if wrap else _quarter)
        parts: list[Floats] = []
        above: tuple[Sites, Floats] | None = None
        for level in sorted(self._nodes, reverse=True):
            keys, is_leaf, side = self._nodes[level], self._is_leaf[level], levels.side(level)
            targets = self._around[level]
            landed = field.at(level, targets)[0]
            if above is None:
                sums = np.zeros((keys.size, TILE, TILE))
                if wrap:
                    inside = self._whole.at(level, targets)
                    far = distance_table(kernel).beyond(_REACH * side)
                    sums += far * (landed * inside).sum() / inside.sum()
            else:
                sums = tiles.from_parents(*above, keys, tiles.WHOLE)[0]
            slope = steepness if level or not self._classic else 0
            for band, chosen in ((_ALL, is_leaf), (_LONG, ~is_leaf)):
                if chosen.any() and (table := _moves(kernel, side, band, slope)).size:
                    own, shape, turned = sums[chosen], levels.shape(level), table[::-1, ::-1].copy()
                    add_landings(targets, landed, turned, shape, wrap, keys[chosen], own)
                    sums[chosen] = own
            above = keys, sums[None]
            parts.append(sums[is_leaf])
        return np.concatenate(parts[::-1]).ravel()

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
            return by_sign(partial(self._spread_back, disc, 0), _ratio(counted, areas))
        return _ratio(self._spread(disc, counted, 0), areas)

    def _areas(self, species: int, disc: Disc | None) -> Floats:
        """The m² of each square on which a species stands, times any disc's share on the map."""
        levels, habitable = self._levels, self._grounds[species].habitable

        def areas_at(level: int, keys: Sites) -> Value:
            # The plants of a square that holds several cells stand only on the habitable ones.
            shares = habitable.at(level, keys) if level > levels.of_cells else 1
            on_map = 1 if disc is None else self._share_on_map(disc, level, keys)
            return levels.side(level) ** 2 * shares * on_map

        if (species, disc) not in self._known_areas:
            self._known_areas[species, disc] = self._per_square(areas_at)
        return self._known_areas[species, disc]

    def _share_on_map(self, disc: Disc, level: int, keys: Sites) -> Floats:
        """The share of a disc that lies on the map, around each square of some tiles."""
        side, ends = self._levels.side(level), np.array(self._grid.sides)[:, None]
        corners = np.array(sparse.rows_and_columns(keys))[::-1] * (TILE * side)
        gaps = np.minimum(corners + side / 2, ends - corners - (TILE - 0.5) * side)
        shares = np.ones((keys.size, TILE, TILE))
        for tile in np.flatnonzero((gaps < disc.radius).any(axis=0)).tolist():
            if (name := (disc, level, int(keys[tile]))) not in self._edge_shares:
                middles = corners[:, tile, None] + _MIDDLES * side
                self._edge_shares[name] = disc.share_on(self._grid, np.minimum(middles, ends))
            shares[tile].flat = self._edge_shares[name]
        return shares

    def shares_of(self, shares: Sequence[ZoneShare]) -> list[Floats]:
        """The mean chance of each zone, over each square's habitat."""
        grid, suited = self._grounds[0].grid, self._per_square(self._grounds[0].suited.at)
        known, self._shares = self._shares, {}
        for share in shares:
            if share not in known:
                values = np.zeros(grid.shape, np.float32)
                habitat = 1 if grid.suitability is None else grid.suitability.ravel()[share.cells]
                values.ravel()[share.cells] = share.chance * habitat
                known[share] = MapLayer(self._levels, values)
            self._shares[share] = known[share]
        return [_ratio(self._per_square(partial(self._share_at, each)), suited) for each in shares]

    def _share_at(self, share: ZoneShare, level: int, keys: Sites) -> Floats:
        values, finer = self._shares[share].at(level, keys), self._levels.of_cells - level
        if share.outlined and finer > 0 and (holds := values > 0).any():
            sites = sparse.sites_at(*tiles.squares_of(keys))[holds]
            values[holds] *= share.within_cells(Squares(self._grid, 1 << finer), sites)
        return values

    def by_cell(self, numbers: Floats, species_of: Indices) -> tuple[Indices, Floats]:
        """The map's cells that hold anything worth noting, and the numbers over (cell, column)."""
        levels, keys = self._levels, np.zeros(1, np.int64)
        fields = self._fields(self.layout.split(numbers), species_of)
        least = min(1e-8 * numbers.sum(), 1e-3)
        for level in range(levels.top, levels.of_cells - 1, -1):
            is_last = level == levels.of_cells
            parts = [field.descend(level, keys, is_last=is_last) for field in fields]
            values = _joined(parts, species_of)
            kept = np.einsum("ctij->t", values) > least
            keys = keys[kept] if is_last else levels.children(level, keys[kept])
        (rows, columns), width = tiles.squares_of(keys), self._grid.width
        inside = (rows < self._grid.height) & (columns < width)
        chosen = np.zeros(values.shape[1:], np.bool_)
        chosen[kept] = inside
        counts = values.reshape(len(values), -1)
        if not chosen.all():
            counts = counts.compress(chosen.ravel(), axis=1)
        return (rows * width + columns)[inside], counts.T


def _quarter(level: int, keys: Sites) -> Floats:
    return tiles.EVEN


def _slopes(maps: Sequence[Floats], grid: Grid) -> Floats:
    """How much any of some maps changes from each cell to the next, as a share of its range."""
    steepest = np.zeros(grid.shape, np.float32)
    for each in (each.reshape(grid.shape) for each in maps if np.ptp(each)):
        steps = np.abs(np.diff(each, axis=0, append=each[-1:]))
        steps += np.abs(np.diff(each, axis=1, append=each[:, -1:]))
        np.maximum(steepest, steps / np.ptp(each), out=steepest, casting="same_kind")
    return np.asarray(steepest)


def _columns(held: _Held, chosen: Value) -> _Held:
    if chosen.all():
        return held
    return {level: (keys, values[chosen]) for level, (keys, values) in held.items()}


def _joined(parts: list[Floats], species_of: Indices) -> Floats:
    """Put each species' classes back in their places, along the first axis."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts)[species_of.argsort(kind="stable").argsort()]


def _ratio(above: Value, below: Value) -> Floats:
    """A quotient, with 0 where the divisor is."""
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 0))


@lru_cache(maxsize=1024)
def _moves(
    kernel: Kernel, side: float, band: tuple[float, float], steepness: float | None
) -> Floats:
    """A `band_table` without its empty margin. It has no rows if no flight is in the band."""
    if band[0] and not distance_table(kernel).beyond(band[0] * side):
        return np.zeros((0, 0))
    table = band_table(kernel, side, band, steepness)
    reach = int(np.abs(np.argwhere(table) - len(table) // 2).max(initial=-1))
    kept = slice(len(table) // 2 - reach, len(table) // 2 + reach + 1)
    return table[kept, kept].copy()
