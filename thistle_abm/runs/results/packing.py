"""Cutting a map into the compressed tiles that maps.nc stores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled
from thistle_abm.engines.base.setup import Setup
from thistle_abm.numeric import Counts, Indices, Mapper
from thistle_abm.runs.results.chunks import compressed, compressed_chunks
from thistle_abm.space.grid import Grid

_VALUES_AT_ONCE = 100_000  # few enough to stay in the processor's cache
_DROPPED_BITS = 7  # of 23 in `expected`, which leaves it within 8 parts in a million
_FEW_PATCHES = 10

CellValues: TypeAlias = tuple[Indices, NDArray[Any]]  # some cells, in order, and a value for each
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
    def of_counts(
        cls, tiling: Tiling, cells: Indices, counts: Sequence[CellValues], each: Mapper = map
    ) -> Self:
        """Pack each stage's counts in some of the `cells`, all in order. `each` may use threads."""
        return cls._joined(_packed_cells(tiling, cells, counts, np.int64(0), each))

    @classmethod
    def of_values(
        cls, tiling: Tiling, cells: Indices, values: NDArray[np.floating], empty: float = 0
    ) -> Self:
        """Pack a value for each cell in single precision. Other cells are `empty`.

        The peaks are right only if no value is negative.
        """
        if (cells[1:] < cells[:-1]).any():
            order = cells.argsort(kind="stable")
            cells, values = cells[order], values[order]
        return cls._joined(_packed_cells(tiling, cells, [(cells, values)], np.float32(empty), map))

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
            values = bits.view(np.float32)
            if not (peaks := values.max(axis=1)).all():
                numbers, values, peaks = (each[peaks > 0] for each in (numbers, values, peaks))
            parts.append((numbers, peaks, compressed_chunks(values)))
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


def _packed_cells(
    tiling: Tiling, cells: Indices, maps: Sequence[CellValues], empty: np.generic, each: Mapper
) -> list[_Part]:
    """The tiles that hold any of the `cells`, with each map in turn, in the type of `empty`."""
    grid, side = tiling.grid, tiling.side
    area, shift = min(side, grid.height) * min(side, grid.width), side.bit_length() - 1
    is_held = np.zeros(tiling.shape, np.bool_)
    _mark_tiles(_wide(cells), grid.width, shift, is_held)
    # A band is of whole rows of tiles.
    batch = is_held.sum(axis=1).cumsum() * (len(maps) * area) // _VALUES_AT_ONCE
    rows = [0, *(np.flatnonzero(np.diff(batch[:-1], prepend=0)) + 1).tolist(), len(is_held)]
    firsts = np.minimum(np.array(rows) * side, grid.height) * grid.width
    cuts = [own.searchsorted(firsts.astype(own.dtype)).tolist() for own, _ in maps]
    as_bits = f"i{empty.itemsize}"

    def pack(band: int) -> _Part:
        south, held = rows[band], is_held[rows[band] : rows[band + 1]]
        places, numbers = held.cumsum().reshape(held.shape) - 1, np.flatnonzero(held)
        spans = [slice(cut[band], cut[band + 1]) for cut in cuts]
        values = [np.asarray(own[1][n], empty.dtype) for own, n in zip(maps, spans, strict=True)]
        length = empty.itemsize
        if empty.dtype.kind == "i":  # Counts are small, and their upper bytes are left out.
            length = np.min_scalar_type(max(own.max(initial=0) for own in values)).itemsize
        shuffled = np.empty((numbers.size, length, len(maps) * area), np.uint8)
        shuffled[:] = np.frombuffer(empty, np.uint8)[:length, None]
        peaks, large = np.zeros(numbers.size, np.int64), 0
        for number, span in enumerate(spans):
            own, bits = maps[number][0][span], values[number].view(as_bits)
            where = grid.width, shift, south, places, number * area
            large += _lay_out(_wide(own), _wide(bits), *where, shuffled, peaks)
        chunks = compressed(shuffled, empty.itemsize, large * length / max(shuffled.size, 1))
        return numbers + south * held.shape[1], peaks.astype(as_bits).view(empty.dtype), chunks

    return list(each(pack, range(len(rows) - 1)))


def _wide(numbers: NDArray[Any]) -> Counts:
    """The one type for which the loops are compiled."""
    return np.ascontiguousarray(numbers, np.int64)


@compiled
def _mark_tiles(cells: Indices, width: int, shift: int, is_held: NDArray[np.bool_]) -> None:
    """Mark the tiles of some sorted cells. A tile's side is 2 to the power of `shift`."""
    row = 0
    for cell in cells:
        if cell >= (row + 1) * width:
            row = cell // width
        is_held[np.uint64(row >> shift), np.uint64(cell - row * width >> shift)] = True


@compiled
def _lay_out(
    cells: Indices,
    bits: Counts,
    width: int,
    shift: int,
    south: int,
    places: Indices,
    start: int,
    shuffled: NDArray[np.uint8],
    peaks: Counts,
) -> int:
    """Write the `bits` of some sorted cells in their tiles, and return how many pass one byte.

    The tiles have `places`, from the row `south` on, in `peaks` and in `shuffled`. That is over
    (tile, byte, value), and a tile's first cell is at `start`.
    """
    side, first, large = 1 << shift, 0, 0
    while first < cells.size:
        row, column = divmod(cells[first], width)
        tile, west = places[(row >> shift) - south, column >> shift], column >> shift << shift
        corner = row * width + west  # The tile's part of this row begins there, and ends at `end`.
        end = corner + (side if side < width - west else width - west)
        last, peak = first, peaks[tile]
        while last < cells.size and cells[np.uint64(last)] < end:
            value, last = bits[np.uint64(last)], last + 1
            peak, large = value if value > peak else peak, large + (value >> 8 != 0)
        offset = start + (row & side - 1) * (side if side < width else width) - corner
        for byte in range(shuffled.shape[1]):
            for i in range(np.uint64(first), np.uint64(last)):
                shuffled[np.uint64(tile), byte, np.uint64(offset + cells[i])] = bits[i] >> 8 * byte
        first, peaks[tile] = last, peak
    return large
