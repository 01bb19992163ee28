"""Tiles of 8 × 8 squares, at levels whose squares double in size from one to the next.

A tile's key holds its level, and then its row and column among the tiles of that level. So sorted
keys run from the finest level up, and along rows within each. A tile covers a quarter of its
parent, one level above. Values on tiles are over (tile, row, column), after any axis of classes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid

Keys: TypeAlias = Counts

TILE = 8
HALF = TILE // 2
LEVEL, ROW = 56, 28  # bits
LINE = (1 << ROW) - 1  # picks out a row or a column
_HALVED = LINE >> 1 << ROW | LINE >> 1  # picks out both, from a key that is shifted by one bit


def keys_at(level: int, rows: Indices, columns: Indices) -> Keys:
    """The keys of some tiles of one level."""
    return np.asarray(rows, np.int64) << ROW | columns | level << LEVEL


def rows_and_columns(keys: Keys) -> tuple[Counts, Counts]:
    """Where some tiles lie, among those of their own levels."""
    return keys >> ROW & LINE, keys & LINE


def squares_of(keys: Keys) -> tuple[Counts, Counts]:
    """The rows and the columns of the squares of some tiles, which broadcast together."""
    rows, columns = rows_and_columns(keys[:, None, None])
    return rows * TILE + np.arange(TILE)[:, None], columns * TILE + np.arange(TILE)


def by_level(keys: Keys) -> Iterator[tuple[int, slice]]:
    """Each level that some sorted keys have, and where its own lie among them."""
    start = 0
    while start < keys.size:
        level = int(keys[start]) >> LEVEL
        end = int(keys.searchsorted(level + 1 << LEVEL))
        yield level, slice(start, end)
        start = end


def tiled(level: int, sites: sparse.Sites, amounts: Floats) -> tuple[Keys, Floats]:
    """Amounts over (class, site) at distinct squares of one level, as tiles."""
    rows, columns = sparse.rows_and_columns(sites)
    keys = sparse.distinct(own := keys_at(level, rows // TILE, columns // TILE))
    values = np.zeros((len(amounts), keys.size, TILE, TILE))
    values[:, keys.searchsorted(own), rows % TILE, columns % TILE] = amounts
    return keys, values


@dataclass(frozen=True, eq=False)
class Levels:
    """The squares of each level over a map. Those of level `of_cells` are its cells."""

    grid: Grid
    of_cells: int

    @cached_property
    def top(self) -> int:
        """The level at which the whole map lies within a quarter of one tile."""
        return self.of_cells + max(math.ceil(math.log2(max(self.grid.shape) / HALF)), 0)

    @cached_property
    def root(self) -> Keys:
        """That one tile."""
        return np.array([self.top << LEVEL], np.int64)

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

    def lie_within(self, keys: Keys) -> bool:
        """Whether some sorted tiles are all of one level, and none of them overhangs the map."""
        level, (height, width) = int(keys[0]) >> LEVEL, self._shapes[0]
        if keys[-1] >> LEVEL != level or (keys[-1] >> ROW & LINE) >= (height >> level) // TILE:
            return False
        return bool((keys & LINE).max() < (width >> level) // TILE)

    def children(self, keys: Keys) -> Keys:
        """The tiles that lie on the map and one level below some tiles. Both are sorted."""
        return _children(keys, *self._shapes[0])

    def near(self, keys: Keys) -> Keys:
        """Some tiles, and every tile with a square within a tile's length of them, with repeats."""
        return _near(keys, *self._shapes[0], self.grid.wrap)

    def around(self, keys: Keys) -> Keys:
        """Those that are `near`, in order and each once."""
        return sparse.distinct(self.near(keys))

    def cell_groups(self, leaves: Keys) -> Indices:
        """For the squares of some leaves, a number that those of one cell share, from 0 up."""
        groups, count = np.empty((leaves.size, TILE, TILE), np.intp), 0
        # Where a cell is a tile or more, the tile that is the whole cell names it.
        cells = leaves[: leaves.searchsorted(max(self.of_cells - 2, 0) << LEVEL)]
        if cells.size:
            shifts = self.of_cells - 3 - (cells >> LEVEL)
            names = keys_at(0, *(line >> shifts for line in rows_and_columns(cells)))
            names = sparse.distinct(names).searchsorted(names)
            groups[: cells.size], count = names[:, None, None], names.max() + 1
        for level, own in by_level(leaves[cells.size :]):
            lines = np.arange(TILE) >> max(self.of_cells - level, 0)
            within = lines[:, None] * (lines[-1] + 1) + lines
            firsts = count + np.arange(own.stop - own.start) * (within.max() + 1)
            groups[cells.size :][own] = firsts[:, None, None] + within
            count = firsts[-1] + within.max() + 1
        return groups.ravel()


class Tree:
    """Some tiles, with all their ancestors. Each comes before its parent."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        order = keys.argsort(kind="stable")
        self._sorted, self._places = keys[order], np.concatenate([order, [-1]])

    def find(self, keys: Keys) -> Indices:
        """The place of each of some tiles among its own; −1 if it has none."""
        return self._places[find(self._sorted, keys)]

    @cached_property
    def parents(self) -> Indices:
        """The place of each tile's parent; −1 for the root."""
        return self.find(parents_of(self.keys))


class Layout(Tree):
    """The tiles of a mesh: first its `leaves`, and then those that are `divided`, each in order.

    Attributes:
        size: How many squares the leaves have.
    """

    def __init__(self, leaves: Keys, divided: Keys) -> None:
        super().__init__(np.concatenate([leaves, divided]))
        self.leaves, self.divided, self.size = leaves, divided, leaves.size * TILE**2


@compiled
def parents_of(keys: Keys) -> Keys:
    """The tile that each lies in, at the level above."""
    parents = np.empty(keys.size, np.int64)
    for i in range(keys.size):
        parents[i] = (keys[i] >> LEVEL) + 1 << LEVEL | keys[i] >> 1 & _HALVED
    return parents


@compiled
def find(keys: Keys, wanted: Keys) -> Indices:
    """The place of each `wanted` among some sorted keys, or −1. It is fastest along rows."""
    places, place = np.empty(wanted.size, np.int64), 0
    for i in range(wanted.size):
        key = wanted[i]
        if place + 1 < keys.size and keys[place] <= key <= keys[place + 1]:
            place += key == keys[place + 1]
        else:
            place, left = 0, keys.size
            while left > 1:
                place += (left >> 1) * (keys[place + (left >> 1)] <= key)
                left -= left >> 1
        places[i] = place if place < keys.size and keys[place] == key else -1
    return places


@compiled
def quarters(keys: Keys, chosen: NDArray[np.bool_]) -> Keys:
    """The children of some tiles that are `chosen` over (tile, row, column)."""
    found, size = np.empty(4 * keys.size, np.int64), 0
    for up in range(2):
        for i in range(keys.size):
            first = (keys[i] >> LEVEL) - 1 << LEVEL | (keys[i] & _HALVED) << 1 | up << ROW
            for across in range(2):
                found[size] = first | across
                size += chosen[i, up, across]
    return found[:size]


@compiled
def _children(keys: Keys, height: int, width: int) -> Keys:
    """`Levels.children`, on a map whose finest level has this shape."""
    found, size, start = np.empty(4 * keys.size, np.int64), 0, 0
    while start < keys.size:
        end, level = start + 1, (keys[start] >> LEVEL) - 1
        while end < keys.size and keys[end] >> ROW == keys[start] >> ROW:
            end += 1
        for up in range(2):
            row = 2 * (keys[start] >> ROW & LINE) + up
            for i in range(2 * start, 2 * end):
                column = 2 * (keys[i >> 1] & LINE) + (i & 1)
                found[size] = level << LEVEL | row << ROW | column
                size += (row * TILE << level < height) & (column * TILE << level < width)
        start = end
    return found[:size]


@compiled
def _near(keys: Keys, height: int, width: int, wrap: bool) -> Keys:
    """`Levels.near`, on a map whose finest level has this shape."""
    # On a torus the last tile may be narrow, so the next but one can be near.
    count = 5 if wrap else 3
    near, size = np.empty(keys.size * count * count, np.int64), 0
    for up in range(count):  # Each pass keeps the order of the keys, which helps `find`.
        for i in range(keys.size):
            key, level = keys[i], keys[i] >> LEVEL
            row = _line_near(key >> ROW & LINE, up, -(-height >> level), wrap)
            follows = not wrap and i > 0 and keys[i - 1] == key - 1  # Only its far column is new.
            for across in range(2 * follows, count):
                column = _line_near(key & LINE, across, -(-width >> level), wrap)
                near[size] = level << LEVEL | row << ROW | column
                size += 1
    return near[:size]


@inlined
def _line_near(line: int, which: int, length: int, wrap: bool) -> int:
    """One of the rows or columns of tiles that are near a `line`, on a map of so many squares."""
    if not wrap:
        return min(max(line + which - 1, 0), (length - 1) // TILE)
    start, end = line * TILE, min((line + 1) * TILE, length)
    return (start - TILE, start - 1, start, end, end + TILE - 1)[which] % length // TILE
