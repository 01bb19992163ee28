"""Tiles of 8 × 8 squares, at levels whose squares double in size from one to the next.

A tile's key is its row and column among the tiles of its level, packed as a site is. Each tile
covers a quarter of one tile of the level above. Values are over (class, tile, row, column), and a
map layer over (tile, row, column).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.numeric import Counts, Floats, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid, merge_cells
from thistle_abm.space.sites import COLUMN, ROW, Sites

TILE = 8
HALF = TILE // 2
_QUARTERS = sparse.sites_at(*np.divmod(np.arange(4), 2))
_BUT_ODD = ~(1 << ROW | 1)  # clears the last bit of a key's row and of its column
# Gives the weight of each square of some tiles of a level, among the four that share a parent.
Weights = Callable[[int, Sites], Floats]
EVEN, WHOLE = np.full((1, TILE, TILE), 0.25), np.ones((1, TILE, TILE))  # weights, for any tiles


@dataclass(frozen=True, eq=False)
class Levels:
    """The squares of each level over a map. Those of level `of_cells` are its cells."""

    grid: Grid
    of_cells: int

    @cached_property
    def top(self) -> int:
        """The level at which the whole map lies within a quarter of one tile."""
        return self.of_cells + max(math.ceil(math.log2(max(self.grid.shape) / HALF)), 0)

    def side(self, level: int) -> float:
        """The side of a square, in metres."""
        return self.grid.cell_size * 2.0 ** (level - self.of_cells)

    def shape(self, level: int) -> tuple[int, int]:
        """(height, width) in squares. The last row and column may overhang the map."""
        return self._shapes[level]

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        height, width = (side << self.of_cells for side in self.grid.shape)
        return [(-(-height >> level), -(-width >> level)) for level in range(self.top + 1)]

    def on_map(self, level: int, keys: Sites) -> Floats:
        """The share of each square of some tiles that lies on the map."""
        scale = 2.0 ** (self.of_cells - level)
        return _on_map(keys, self.grid.height * scale, self.grid.width * scale)

    def children(self, level: int, keys: Sites) -> Sites:
        """The tiles of the level below that lie on the map and within some tiles, in order."""
        below, (height, width) = (2 * keys[:, None] + _QUARTERS).ravel(), self.shape(level - 1)
        rows, columns = sparse.rows_and_columns(below)
        return np.sort(below[(rows < height / TILE) & (columns < width / TILE)])

    def around(self, level: int, keys: Sites) -> Sites:
        """Some tiles, with every tile that has a square within a tile's length of them."""
        return sparse.distinct(_near(keys, self.shape(level), self.grid.wrap))


class MapLayer:
    """A layer of the map, as a mean over the squares of any level. None is 1 everywhere."""

    def __init__(self, levels: Levels, values: Value) -> None:
        self._levels, self._sums = levels, [] if values is None else [np.ascontiguousarray(values)]

    def at(self, level: int, keys: Sites) -> Floats:
        """Its mean in each square of some tiles, with 0 beyond the map."""
        if not self._sums:
            return self._levels.on_map(level, keys)
        above = level - self._levels.of_cells
        while len(self._sums) <= above:
            self._sums.append(merge_cells(np.asarray(self._sums[-1], np.float32), 2))
        return _looked_up(keys, self._sums[max(above, 0)], max(-above, 0), 0.25 ** max(above, 0))

    def weights(self, level: int, keys: Sites) -> Floats:
        """`Weights` in proportion to it. Where it is 0 in all four, they are equal."""
        if level < self._levels.of_cells:
            return EVEN
        _make_shares(own := self.at(level, keys))
        return own


class Field:
    """Amounts that lie on tiles of any levels, read off on other tiles from the top down.

    An amount that is read on smaller squares is shared out by `weights`.
    """

    def __init__(
        self,
        levels: Levels,
        parts: Mapping[int, tuple[Sites, Floats]],
        classes: int,
        weights: Weights,
    ) -> None:
        self._parts, self.classes, self._weights = parts, classes, weights
        self._finer: dict[int, tuple[Sites, Floats]] = {}
        for level in range(min(parts, default=levels.top), levels.top):
            both = [held[level] for held in (parts, self._finer) if level in held]
            self._finer[level + 1] = to_parents(both)
        self._above: tuple[Sites, Floats] | None = None

    def descend(self, level: int, keys: Sites, *, is_last: bool = False) -> Floats:
        """The amounts on some tiles. Each call is for the level below the last, and within it."""
        if self._above is None:
            coarser = np.zeros((self.classes, keys.size, TILE, TILE))
        else:
            coarser = from_parents(*self._above, keys, self._weights(level, keys))
        if level in self._parts:
            _add_from(*self._parts[level], keys, coarser)
        self._above = keys, coarser
        if level not in self._finer:
            return coarser
        everyone = coarser if is_last else coarser.copy()
        _add_from(*self._finer[level], keys, everyone)
        return everyone

    def restart(self) -> None:
        """Go back to the top."""
        self._above = None


@dataclass(frozen=True, eq=False)
class Layout:
    """The tiles of each level, and which of them are leaves: those with none below them."""

    nodes: Mapping[int, Sites]
    is_leaf: Mapping[int, np.ndarray]

    @cached_property
    def leaves(self) -> dict[int, Sites]:
        """The leaves of each level, from the finest."""
        return {level: self.nodes[level][self.is_leaf[level]] for level in sorted(self.nodes)}

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where the leaves of each level lie among all leaves."""
        ends = pairwise(accumulate((keys.size for keys in self.leaves.values()), initial=0))
        return {level: slice(*each) for level, each in zip(self.leaves, ends, strict=True)}

    @cached_property
    def size(self) -> int:
        """How many squares the leaves have."""
        return sum(keys.size for keys in self.leaves.values()) * TILE**2

    def split(self, numbers: Floats) -> dict[int, tuple[Sites, Floats]]:
        """An array over (square of a leaf, class), as each level's tiles and their values."""
        shaped = numbers.T.reshape(numbers.shape[1], -1, TILE, TILE)
        return {
            level: (keys, np.ascontiguousarray(shaped[:, self.spans[level]]))
            for level, keys in self.leaves.items()
        }

    def read(self, field: Field) -> Floats:
        """A field over (square of a leaf, class). Each class lies together in memory."""
        whole = np.empty((field.classes, self.size // TILE**2, TILE, TILE))
        for level in sorted(self.nodes, reverse=True):
            values = field.descend(level, self.nodes[level])
            if self.leaves[level].size < self.nodes[level].size:
                values = values.compress(self.is_leaf[level], axis=1)
            whole[:, self.spans[level]] = values
        return whole.reshape(field.classes, -1).T


class ValueField:
    """The value of a unit on any square, from its value on the leaves. It is `Field` transposed.

    A unit on a larger square is shared out by `weights`, and so has their weighted mean.
    """

    def __init__(self, layout: Layout, values: Floats, weights: Weights) -> None:
        self._layout, self._classes = layout, values.shape[1]
        self._values: dict[int, Floats] = {}
        for level, (_, own) in layout.split(values).items():
            keys = layout.nodes[level]
            whole = self._values[level] = np.zeros((self._classes, keys.size, TILE, TILE))
            whole[:, layout.is_leaf[level]] = own
            if (finer := layout.nodes.get(level - 1)) is not None:
                weighted = self._values[level - 1] * weights(level - 1, finer)
                _add_to_parents(finer, weighted, keys, whole)

    def at(self, level: int, keys: Sites) -> Floats:
        """The values on some tiles of the map."""
        found = np.zeros((self._classes, keys.size, TILE, TILE))
        rest = np.ones(keys.size, np.bool_)
        if level in self._values:
            _add_from(self._layout.nodes[level], self._values[level], keys, found)
            rest = ~sparse.among(keys, self._layout.nodes[level])
        if rest.any() and level < max(self._values):
            parents = sparse.distinct(parents_of(keys[rest]))
            found[:, rest] = from_parents(parents, self.at(level + 1, parents), keys[rest], WHOLE)
        return found


def squares_of(keys: Sites) -> tuple[Counts, Counts]:
    """The rows and the columns of the squares of some tiles, which broadcast together."""
    rows, columns = sparse.rows_and_columns(keys[:, None, None])
    return rows * TILE + np.arange(TILE)[:, None], columns * TILE + np.arange(TILE)


def parents_of(keys: Sites) -> Sites:
    """The tile that each lies in, at the level above."""
    return (keys & _BUT_ODD) >> 1


def to_parents(parts: Sequence[tuple[Sites, Floats]]) -> tuple[Sites, Floats]:
    """The sum of some amounts of one level, on the level above."""
    parents = sparse.distinct(parents_of(np.concatenate([keys for keys, _ in parts])))
    sums = np.zeros((len(parts[0][1]), parents.size, TILE, TILE))
    for keys, values in parts:
        _add_to_parents(keys, values, parents, sums)
    return parents, sums


def summed(parts: Sequence[tuple[Sites, Floats]]) -> tuple[Sites, Floats]:
    """The sum of amounts on one level."""
    if len(parts) == 1:
        return parts[0]
    keys = sparse.distinct(np.concatenate([own for own, _ in parts]))
    sums = np.zeros((len(parts[0][1]), keys.size, TILE, TILE))
    for own, values in parts:
        sums[:, keys.searchsorted(own)] += values
    return keys, sums


def tiled(sites: Sites, amounts: Floats) -> tuple[Sites, Floats]:
    """Amounts over (class, site) at distinct squares of one level, as tiles."""
    rows, columns = sparse.rows_and_columns(sites)
    keys = sparse.distinct(own := sparse.sites_at(rows // TILE, columns // TILE))
    values = np.zeros((len(amounts), keys.size, TILE, TILE))
    values[:, keys.searchsorted(own), rows % TILE, columns % TILE] = amounts
    return keys, values


@compiled
def _add_from(keys: Sites, values: Floats, targets: Sites, out: Floats) -> None:
    """Add the values of those tiles that are among the `targets`."""
    for kind in range(len(values)):
        place = 0
        for i, key in enumerate(targets):
            while place < keys.size and keys[place] < key:
                place += 1
            if place < keys.size and keys[place] == key:
                for up in range(TILE):
                    for across in range(TILE):
                        out[kind, i, up, across] += values[kind, place, up, across]


@compiled
def _add_to_parents(keys: Sites, values: Floats, parents: Sites, out: Floats) -> None:
    for i, key in enumerate(keys):
        place, south, west = _place_above(key, parents)
        for kind in range(len(values)):
            for up in range(HALF):
                for across in range(HALF):
                    row, column = 2 * up, 2 * across
                    left = values[kind, i, row, column] + values[kind, i, row + 1, column]
                    right = values[kind, i, row, column + 1] + values[kind, i, row + 1, column + 1]
                    out[kind, place, np.uint64(south + up), np.uint64(west + across)] += (
                        left + right
                    )


@compiled
def from_parents(parents: Sites, values: Floats, keys: Sites, weights: Floats) -> Floats:
    """For each square of some tiles, the value of the square above it, times its weight.

    `weights` is over (tile, row, column), and one tile of it may stand for all.
    """
    out = np.empty((len(values), keys.size, TILE, TILE))
    for i, key in enumerate(keys):
        place, south, west = _place_above(key, parents)
        own = min(i, len(weights) - 1)
        for kind in range(len(values)):
            for up in range(TILE):
                row = np.uint64(south + up // 2)
                for across in range(TILE):
                    above = values[kind, place, row, np.uint64(west + across // 2)]
                    out[kind, i, up, across] = weights[own, up, across] * above
    return out


@compiled
def _place_above(key: int, parents: Sites) -> tuple[np.uint64, int, int]:
    """A tile's parent among some, and the row and column at which its quarter of that begins."""
    row, column = key >> ROW, key & COLUMN
    place = np.searchsorted(parents, row >> 1 << ROW | column >> 1)
    return np.uint64(place), (row & 1) * HALF, (column & 1) * HALF


@compiled
def _on_map(keys: Sites, height: float, width: float) -> Floats:
    out = np.empty((keys.size, TILE, TILE))
    for i, key in enumerate(keys):
        for up in range(TILE):
            share = min(max(height - (key >> ROW) * TILE - up, 0.0), 1.0)
            for across in range(TILE):
                left = width - (key & COLUMN) * TILE - across
                out[i, up, across] = share * min(max(left, 0.0), 1.0)
    return out


@compiled
def _looked_up(keys: Sites, cells: Value, finer: int, factor: float) -> Floats:
    """A map's values times a factor, on squares `finer` levels below its cells; 0 beyond it."""
    out = np.zeros((keys.size, TILE, TILE))
    height, width = cells.shape[0] << finer, cells.shape[1] << finer
    for i, key in enumerate(keys):
        south, west = (key >> ROW) * TILE, (key & COLUMN) * TILE
        for up in range(min(TILE, height - south)):
            for across in range(min(TILE, width - west)):
                out[i, up, across] = factor * cells[south + up >> finer, west + across >> finer]
    return out


@compiled
def _make_shares(values: Floats) -> None:
    """Divide each value by the sum of the four that share its parent; a quarter if that is 0."""
    for i in range(len(values)):
        for row in range(0, TILE, 2):
            for column in range(0, TILE, 2):
                total = values[i, row, column] + values[i, row + 1, column]
                total += values[i, row, column + 1] + values[i, row + 1, column + 1]
                for up in range(row, row + 2):
                    for across in range(column, column + 2):
                        values[i, up, across] = values[i, up, across] / total if total > 0 else 0.25


@compiled
def _near(keys: Sites, shape: tuple[int, int], wrap: bool) -> Sites:
    """`Levels.around`, out of order and with repeats."""
    # On a torus the last tile may be narrow, so the next but one can be near.
    count = 5 if wrap else 3
    near, lines = np.empty(keys.size * count * count, np.int64), np.empty((2, 5), np.int64)
    size = 0
    for i, key in enumerate(keys):
        for axis, start in enumerate(((key >> ROW) * TILE, (key & COLUMN) * TILE)):
            end = min(start + TILE, shape[axis]) if wrap else start + TILE
            for j, mark in enumerate((end, start, start - TILE, start - 1, end + TILE - 1)):
                mark = mark % shape[axis] if wrap else min(max(mark, 0), shape[axis] - 1)
                lines[axis, j] = mark // TILE
        follows = not wrap and i > 0 and keys[i - 1] == key - 1  # Only its far column is new.
        for up in range(count):
            for across in range(1 if follows else count):
                near[size] = lines[0, up] << ROW | lines[1, across]
                size += 1
    return near[:size]
