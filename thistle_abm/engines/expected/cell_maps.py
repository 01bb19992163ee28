"""Reading the numbers on an adaptive mesh by cell, leaving out ground that is all but empty."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled
from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.tile_fields import Field, joined
from thistle_abm.engines.expected.tiles import ROW, TILE, Keys, Levels
from thistle_abm.numeric import Floats, Indices, Value

_VALUES_AT_ONCE = 150_000  # few enough to stay in the processor's cache


class CellMaps:
    """Each species' field, whose classes are the columns that have it in `species_of`."""

    def __init__(self, levels: Levels, fields: Sequence[Field], species_of: Indices) -> None:
        self._levels, self._fields, self._species_of = levels, fields, species_of
        self._on_root = [field.at(levels.root) for field in fields]
        self._least = min(1e-8 * sum(float(each.sum()) for each in self._on_root), 1e-3)

    def listed(self) -> tuple[Indices, Floats]:
        """The cells that hold anything worth noting, and the numbers over (cell, column)."""
        levels, grid = self._levels, self._levels.grid
        keys, parts = self._descend(levels.root, self._on_root, levels.top - levels.of_cells)
        rows, columns = tiles.squares_of(keys)
        kept = (rows < grid.height) & self._are_kept(parts)[:, None, None] & (columns < grid.width)
        counts = joined(parts, self._species_of).reshape(self._species_of.size, -1)
        return (rows * grid.width + columns)[kept], counts.compress(kept.ravel(), axis=1).T

    def in_blocks(self, side: int) -> Iterator[tuple[Indices, NDArray[np.float32]]]:
        """`GridProjection.in_blocks`, for a `side` of at least a tile and less than the map."""
        levels, classes, steps = (
            self._levels,
            self._species_of.size,
            (side // TILE).bit_length() - 1,
        )
        blocks, parts = self._descend(
            levels.root, self._on_root, levels.top - levels.of_cells - steps
        )
        rows, columns = tiles.rows_and_columns(blocks)
        numbers = rows * -(-levels.grid.width // side) + columns
        count = _VALUES_AT_ONCE // (classes * side**2) + 1
        for some in (slice(first, first + count) for first in range(0, blocks.size, count)):
            own = [np.ascontiguousarray(part[:, some]) for part in parts]
            keys, own = self._descend(blocks[some], own, steps)
            ancestors = keys
            for _ in range(steps):
                ancestors = tiles.parents_of(ancestors)
            out = np.zeros((blocks[some].size, classes, side, side), np.float32)
            places = tiles.find(blocks[some], ancestors)
            _into_blocks(keys, joined(own, self._species_of), self._least, places, out)
            yield numbers[some], out

    def _descend(self, keys: Keys, parts: list[Floats], steps: int) -> tuple[Keys, list[Floats]]:
        """From each species' values on some tiles, those so many levels below."""
        for _ in range(steps):
            above, keys = keys, self._levels.children(keys[self._are_kept(parts)])
            parts = [f.at(keys, (above, own)) for f, own in zip(self._fields, parts, strict=True)]
        return keys, parts

    def _are_kept(self, parts: list[Floats]) -> NDArray[np.bool_]:
        return np.asarray(sum(np.einsum("ctij->t", each) for each in parts) > self._least)


@compiled
def _into_blocks(keys: Keys, values: Floats, least: float, places: Indices, out: Value) -> None:
    """Copy those tiles that hold more than `least` to their `places` among some larger blocks.

    `out` is over (block, class, row, column). A block's side is a power of two.
    """
    last = out.shape[2] // TILE - 1
    for i in range(keys.size):
        total, line = 0.0, 0
        while total <= least and line < len(values) * TILE:
            for across in range(TILE):
                total += values[line // TILE, i, line % TILE, across]
            line += 1
        block = np.uint64(places[i])
        south, west = (keys[i] >> ROW & last) * TILE, (keys[i] & last) * TILE
        for kind in range(len(values) if total > least else 0):
            for up in range(TILE):
                for across in range(TILE):
                    row, column = np.uint64(south + up), np.uint64(west + across)
                    out[block, kind, row, column] = values[kind, i, up, across]
