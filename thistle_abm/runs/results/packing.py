"""Cutting a map into the compressed tiles that maps.nc stores."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled
from thistle_abm.engines.base.setup import Setup
from thistle_abm.numeric import Counts, Indices, Mapper
from thistle_abm.runs.results.netcdf import compressed_chunks
from thistle_abm.space.grid import Grid

_VALUES_AT_ONCE = 50_000  # few enough to stay in the processor's cache
_DROPPED_BITS = 7  # of 23 in `expected`, which leaves it within 8 parts in a million
_BAND = 250_000  # cells that one thread packs at a time
_FEW_PATCHES = 10

_Part: TypeAlias = tuple[Indices, NDArray[Any], list[bytes]]


@dataclass(frozen=True, eq=False)
class Tiling:
    """A grid in square tiles of `side` cells: a power of two, from 8 to 256.

    A tile is stored only if it holds anything, so small ones suit many small patches. But each
    takes time of its own, in which no other thread can write or compress.
    """

    grid: Grid
    side: int = 32

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """The tiles that suit a run."""
        if any(setup.start_density.values()):
            return cls(setup.grid, 128)
        return cls(setup.grid, 64 if len(setup.patches) <= _FEW_PATCHES else 32)

    @property
    def shape(self) -> tuple[int, int]:
        """How many rows and columns of tiles there are."""
        return -(-self.grid.height // self.side), -(-self.grid.width // self.side)


@dataclass(frozen=True, eq=False)
class PackedMap:
    """One map as maps.nc stores it: its tiles' `numbers`, greatest values and compressed bytes.

    Tiles are numbered along their rows. All are of one shape, which is no larger than the map's.
    """

    numbers: Indices
    peaks: NDArray[np.float32]
    chunks: list[bytes]

    @classmethod
    def of_counts(cls, tiling: Tiling, cells: Indices, counts: Counts, each: Mapper = map) -> Self:
        """Pack whole numbers over (stage, cell), for cells in order. `each` may use threads."""
        counts, row = np.ascontiguousarray(counts, np.int64), tiling.side * tiling.grid.width

        def pack(band: tuple[int, int]) -> list[_Part]:
            parts = []
            for numbers, tiles in _filled_tiles(tiling, cells, counts, 0, slice(*band)):
                peaks = tiles.max(axis=1)
                narrow = tiles.astype(np.min_scalar_type(peaks.max()))
                parts.append((numbers, peaks, compressed_chunks(narrow, 8)))
            return parts

        cuts = cells.searchsorted(cells[_BAND::_BAND] // row * row).tolist()  # between tiles
        bands = each(pack, pairwise([0, *cuts, cells.size]))
        return cls._joined([part for band in bands for part in band])

    @classmethod
    def of_values(
        cls, tiling: Tiling, cells: Indices, values: NDArray[np.floating], empty: float = 0
    ) -> Self:
        """Pack a value for each cell in single precision. Other cells are `empty`."""
        wide = np.ascontiguousarray(values, np.float64)[None]
        filled = _filled_tiles(tiling, cells, wide, empty, slice(0, cells.size))
        return cls._joined([_packed(n, tiles.astype(np.float32), empty) for n, tiles in filled])

    @classmethod
    def of_expected(
        cls, tiling: Tiling, blocks: Iterable[tuple[Indices, NDArray[np.float32]]]
    ) -> Self:
        """Pack numbered tiles over (tile, stage, y, x), less the last bits, which never shrink."""
        parts, grid = [], tiling.grid
        for numbers, tiles in blocks:
            bits = tiles[..., : grid.height, : grid.width].reshape(numbers.size, -1).view(np.uint32)
            bits += 1 << _DROPPED_BITS - 1
            bits &= (1 << 32) - (1 << _DROPPED_BITS)
            parts.append(_packed(numbers, bits.view(np.float32), 0))
        return cls._joined(parts)

    @classmethod
    def _joined(cls, parts: list[_Part]) -> Self:
        numbers = [number for part in parts for number in part[0].tolist()]
        peaks = [peak for part in parts for peak in part[1].tolist()]
        chunks = [chunk for part in parts for chunk in part[2]]
        return cls(np.array(numbers, np.int64), np.array(peaks, np.float32), chunks)

    def as_arrays(self, name: str) -> dict[str, Any]:
        """Arrays to save, under keys that begin with `name`."""
        lengths = [len(chunk) for chunk in self.chunks]
        return {
            f"{name} tiles": np.array([self.numbers, self.peaks, lengths], np.float64),
            f"{name} bytes": np.frombuffer(b"".join(self.chunks), np.uint8),
        }

    @classmethod
    def from_arrays(cls, name: str, arrays: Mapping[str, Any]) -> Self:
        """The reverse of `as_arrays`."""
        (numbers, peaks, lengths), data = arrays[f"{name} tiles"], arrays[f"{name} bytes"].data
        ends = [0, *lengths.astype(np.int64).cumsum().tolist()]
        chunks = [bytes(data[start:end]) for start, end in pairwise(ends)]
        return cls(numbers.astype(np.int64), peaks.astype(np.float32), chunks)


def _packed(numbers: Indices, tiles: NDArray[np.float32], empty: float) -> _Part:
    """The numbers, peaks and compressed bytes of those tiles that hold anything."""
    peaks = tiles.max(axis=1)
    if empty == 0 and not peaks.all():
        numbers, tiles, peaks = numbers[peaks > 0], tiles[peaks > 0], peaks[peaks > 0]
    return numbers, peaks, compressed_chunks(tiles, 4)


def _filled_tiles(
    tiling: Tiling, cells: Indices, values: NDArray[Any], empty: float, span: slice
) -> Iterator[tuple[Indices, NDArray[Any]]]:
    """The tiles that hold a `span` of the cells, a few at a time: their numbers, and rows.

    `values` are of 8 bytes, over (stage, cell). A row has each stage in turn, and is overwritten
    when the next tiles are asked for.
    """
    cells, grid, side = cells[span], tiling.grid, tiling.side
    height, width = (min(side, length) for length in grid.shape)
    last = np.full(tiling.shape, -1, np.int32)
    runs, places = np.empty((cells.size + 1, 2), np.int32), np.empty(cells.size, np.uint16)
    bits = side.bit_length() - 1
    _list_by_tile(np.ascontiguousarray(cells, np.int64), grid.width, bits, last, runs, places)
    numbers, size = np.flatnonzero(last >= 0), len(values) * height * width
    space = np.empty((_VALUES_AT_ONCE // size + 1, size), values.dtype)
    for first in range(0, numbers.size, len(space)):
        some = numbers[first : first + len(space)]
        tiles = space[: some.size]
        tiles.fill(empty)
        _fill(
            last.ravel()[some],
            runs,
            places,
            values.view(np.int64),
            span.start,
            tiles.view(np.int64),
        )
        yield some, tiles


@compiled
def _list_by_tile(
    cells: Indices, width: int, bits: int, last: Indices, runs: Indices, places: Indices
) -> None:
    """Find each cell's place in its tile, and the `runs` of listed cells that share a tile.

    A run has its first cell's index, and the number of its tile's run before, or -1. The `last` run
    of each tile is noted too. A tile's side is 2 to the power of `bits`.
    """
    row = row_start = count = 0
    tile, side = (-1, -1), 1 << bits
    for i in range(cells.size):
        if not row_start <= cells[i] < row_start + width:
            row = cells[i] // width
            row_start = row * width
        column = cells[i] - row_start
        places[i] = (row & side - 1) * (side if width > side else width) + (column & side - 1)
        if tile[0] != row >> bits or tile[1] != column >> bits:
            tile = row >> bits, column >> bits
            runs[count, 0], runs[count, 1], last[tile] = i, last[tile], count
            count += 1
    runs[count, 0] = cells.size


@compiled
def _fill(
    last: Indices, runs: Indices, places: Indices, values: Counts, first: int, tiles: Counts
) -> None:
    """Copy the values of each tile's runs, which are numbered from the `first` cell on."""
    size = tiles.shape[1] // len(values)
    for tile in range(last.size):
        run = last[tile]
        while run >= 0:
            for stage in range(len(values)):
                for i in range(np.uint64(runs[run, 0]), np.uint64(runs[run + 1, 0])):
                    tiles[tile, np.uint64(stage * size) + places[i]] = values[
                        stage, np.uint64(first) + i
                    ]
            run = runs[run, 1]
