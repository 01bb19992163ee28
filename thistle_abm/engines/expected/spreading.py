"""Spreading amounts by a kernel, over the leaves of a tree of tiles.

Each flight is handled on the level whose squares are a quarter to a seventh of its length, or on
its source's own squares if those are larger. On every level, flights are shortened so that rounding
leaves the front's speed as it is.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.tile_fields import Field, add_to_parents, share_out
from thistle_abm.engines.expected.tile_layers import EVEN, WHOLE, MapLayer
from thistle_abm.engines.expected.tile_sums import add_landings
from thistle_abm.engines.expected.tiles import TILE, Keys, Layout, Levels, Tree
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.shortened import band_table
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.numeric import Floats

_REACH = TILE - 1  # squares
_ALL, _LONG = (0.0, _REACH), (_REACH / 2, _REACH)  # the flights from a leaf, and from finer tiles


class Spreader:
    """Flights between the squares of one layout.

    Its methods take the `steepness` per metre of the front whose speed is to be kept: None for a
    usual one, and 0 to leave the flights as they are.

    Args:
        levels: Those of the layout.
        layout: Its leaves hold the amounts.
        classic: Whether the finest squares are part of the process, so that flights between them
            are not shortened.
    """

    def __init__(self, levels: Levels, layout: Layout, *, classic: bool) -> None:
        self._levels, self._layout, self._classic = levels, layout, classic
        # Seeds also land on a rim of tiles around each level's own, and are passed up from there.
        self._targets = levels.around(layout.keys)
        rim = self._targets[layout.find(self._targets) < 0]
        self._tree = Tree(np.concatenate([layout.keys, rim]))
        self._places, self._spans = (
            self._tree.find(self._targets),
            dict(tiles.by_level(self._targets)),
        )
        self._sources = [
            (band, level, keys[span], slice(span.start + before, span.stop + before))
            for band, keys, before in (
                (_ALL, layout.leaves, 0),
                (_LONG, layout.divided, layout.leaves.size),
            )
            for level, span in tiles.by_level(keys)
        ]
        self._whole, self._below_root = MapLayer(levels, None), np.arange(layout.keys.size - 1)
        self._weights = EVEN
        if levels.grid.wrap:  # Nothing lands in the part of a square that overhangs the map.
            self._weights = self._whole.weights(layout.keys)

    def spread(self, kernel: Kernel, amounts: Floats, steepness: float | None) -> Floats:
        """Where the amounts in each square land."""
        layout, tree, wrap = self._layout, self._tree, self._levels.grid.wrap
        leaves, nodes = layout.leaves.size, layout.keys.size
        on_leaves = np.ascontiguousarray(amounts).reshape(leaves, TILE, TILE)
        landed = np.zeros((tree.keys.size, TILE, TILE))
        finer: Field | None = None
        for level, keys, own, table in self._tables(kernel, steepness):
            if own.start < leaves:
                values = on_leaves[own]
            else:
                finer = finer or Field.of(layout, on_leaves[None], self._whole.weights)
                values = finer.rest[0, own.start - leaves : own.stop - leaves]
            targets, places = self._targets[self._spans[level]], self._places[self._spans[level]]
            shape = self._levels.shape(level)
            add_landings(keys, values.ravel(), table, shape, wrap, targets, places, landed)
        if wrap:
            landed[nodes - 1] += amounts.sum() * self._far(kernel)
        add_to_parents(tree.keys[nodes:], landed[nodes:], tree.parents[nodes:], landed)
        share_out(tree.keys, self._below_root, tree.parents, self._weights, landed, landed, True)
        return landed[:leaves].ravel()

    def spread_back(self, kernel: Kernel, steepness: float | None, values: Floats) -> Floats:
        """The value of a unit that leaves each square, from that of one that lands in each."""
        layout, wrap = self._layout, self._levels.grid.wrap
        weights = self._whole.weights if wrap else lambda _: EVEN
        field = Field.of_unit_values(layout, values.reshape(1, -1, TILE, TILE), weights)
        landed, sums = field.at(self._targets)[0], np.zeros((layout.keys.size, TILE, TILE))
        for level, keys, own, table in self._tables(kernel, steepness):
            span, turned, shape = (
                self._spans[level],
                table[::-1, ::-1].copy(),
                self._levels.shape(level),
            )
            targets, places = self._targets[span], np.arange(own.start, own.stop)
            add_landings(targets, landed[span].ravel(), turned, shape, wrap, keys, places, sums)
        if wrap:
            sums[-1] += (landed[-1] * self._far(kernel)).sum()
        share_out(layout.keys, self._below_root, layout.parents, WHOLE, sums, sums, True)
        return sums[: layout.leaves.size].ravel()

    def _tables(
        self, kernel: Kernel, steepness: float | None
    ) -> Iterator[tuple[int, Keys, slice, Floats]]:
        """Each level's sources, their places in the layout, and their moves, if they have any."""
        for band, level, keys, own in self._sources:
            slope = steepness if level or not self._classic else 0
            if (table := _moves(kernel, self._levels.side(level), band, slope)).size:
                yield level, keys, own, table

    def _far(self, kernel: Kernel) -> Floats:
        """Over the root, the few flights that go more than once round a torus and land evenly."""
        levels, inside = self._levels, self._whole.at(self._levels.root)[0]
        far = distance_table(kernel).beyond(_REACH * levels.side(levels.top))
        return np.asarray(far * inside / inside.sum())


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
