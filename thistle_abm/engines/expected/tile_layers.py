"""Layers of the map, as means over the squares of tiles of any level."""

from collections.abc import Callable

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.engines.expected.tiles import LEVEL, LINE, ROW, TILE, Keys, Levels, by_level
from thistle_abm.numeric import Floats, Value
from thistle_abm.space.disc import Disc
from thistle_abm.space.grid import merge_cells
from thistle_abm.space.sites import distinct

# Gives the weight of each square of some sorted tiles, among the four that share a parent. One
# tile of weights may stand for all.
Weights = Callable[[Keys], Floats]
EVEN, WHOLE = np.full((1, TILE, TILE), 0.25), np.ones((1, TILE, TILE))


class MapLayer:
    """A value in each cell, over (y, x). None is 1 everywhere."""

    def __init__(self, levels: Levels, values: Value) -> None:
        self._levels, self._sums = levels, [] if values is None else [np.ascontiguousarray(values)]

    def at(self, keys: Keys) -> Floats:
        """Its mean in each square of some sorted tiles, with 0 beyond the map."""
        if not self._sums:
            return _on_map(keys, *self._levels.shape(0))
        means = np.zeros((keys.size, TILE, TILE))
        for level, own in by_level(keys):
            above, finer = (max(sign * (level - self._levels.of_cells), 0) for sign in (1, -1))
            while len(self._sums) <= above:
                self._sums.append(merge_cells(np.asarray(self._sums[-1], np.float32), 2))
            _look_up(keys[own], self._sums[above], finer, 0.25**above, means[own])
        return means

    def weights(self, keys: Keys) -> Floats:
        """`Weights` in proportion to it. Where it is 0 in all four, they are equal."""
        levels = self._levels
        if keys[-1] >> LEVEL < levels.of_cells or (not self._sums and levels.lie_within(keys)):
            return EVEN
        _make_shares(own := self.at(keys))
        return own


class DiscShares:
    """The share of a disc that lies on the map, around the middle of each square."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._known: dict[tuple[Disc, int], Floats] = {}

    def multiply(self, disc: Disc, keys: Keys, values: Floats) -> None:
        """Multiply the values on some tiles by it."""
        sides, ends = self._levels.side(0) * 2.0 ** (keys >> LEVEL), self._levels.grid.sides
        # Tiles along one edge are alike, so a row or column that is far from both ends is `LINE`.
        names = keys
        for shift, end in zip((0, ROW), ends, strict=True):
            first = ((keys >> shift & LINE) * TILE + 0.5) * sides
            is_far = np.minimum(first, end - first - (TILE - 1) * sides) >= disc.radius
            names = names | is_far * (LINE << shift)
        near = np.flatnonzero(~names & (LINE << ROW | LINE))
        if near.size:
            kinds = distinct(names[near])
            shares = np.array([self._of_tile(disc, name) for name in kinds.tolist()])
            values[near] *= shares[kinds.searchsorted(names[near])]

    def _of_tile(self, disc: Disc, name: int) -> Floats:
        if (disc, name) not in self._known:
            grid, side, lines = self._levels.grid, self._levels.side(name >> LEVEL), []
            for line, end in zip((name & LINE, name >> ROW & LINE), grid.sides, strict=True):
                middles = np.minimum((line * TILE + np.arange(TILE) + 0.5) * side, end)
                middles[(np.minimum(middles, end - middles) >= disc.radius) | (line == LINE)] = (
                    end / 2
                )
                lines.append(np.unique(middles, return_inverse=True))
            (x, columns), (y, rows) = lines
            shares = disc.share_on(grid, np.array([np.tile(x, y.size), y.repeat(x.size)]))
            self._known[disc, name] = shares[rows[:, None] * x.size + columns]
        return self._known[disc, name]


@compiled
def _on_map(keys: Keys, height: int, width: int) -> Floats:
    """The share of each square that lies on a map whose finest level has this shape."""
    out = np.empty((keys.size, TILE, TILE))
    for i in range(keys.size):
        scale = 1 / (1 << (keys[i] >> LEVEL))
        north = height * scale - (keys[i] >> ROW & LINE) * TILE
        east = width * scale - (keys[i] & LINE) * TILE
        for up in range(TILE):
            share = min(max(north - up, 0.0), 1.0)
            for across in range(TILE):
                out[i, up, across] = share * min(max(east - across, 0.0), 1.0)
    return out


@compiled
def _look_up(keys: Keys, cells: Value, finer: int, factor: float, out: Floats) -> None:
    """Write a map's values times a factor, on squares `finer` levels below its cells."""
    height, width = cells.shape[0] << finer, cells.shape[1] << finer
    for i in range(keys.size):
        south, west = (keys[i] >> ROW & LINE) * TILE, (keys[i] & LINE) * TILE
        for up in range(min(TILE, height - south)):
            row = np.uint64(south + up >> finer)
            for across in range(min(TILE, width - west)):
                out[i, up, across] = factor * cells[row, np.uint64(west + across >> finer)]


@compiled
def _make_shares(values: Floats) -> None:
    """Divide each value by the sum of the four that share its parent; a quarter if that is 0."""
    for i in range(len(values)):
        for row in range(0, TILE, 2):
            for column in range(0, TILE, 2):
                total = values[i, row, column] + values[i, row + 1, column]
                total += values[i, row, column + 1] + values[i, row + 1, column + 1]
                scale, otherwise = (1 / total, 0.0) if total > 0 else (0.0, 0.25)
                for up in range(2):
                    for across in range(2):
                        share = values[i, row + up, column + across] * scale + otherwise
                        values[i, row + up, column + across] = share
