"""Sums over each square's neighbours, for amounts that lie on the tiles of one level.

Tiles that follow one another along a row are taken together as a strip, with a margin all round.
The strip's rows are laid end to end, so each neighbour is a fixed step away. A sum is then one long
loop, which the compiler turns into vector instructions.
"""

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.engines.expected.tiles import HALF, TILE
from thistle_abm.numeric import Floats
from thistle_abm.space.sites import COLUMN, ROW, Sites

_MOST_IN_A_STRIP = 16  # tiles
_MOVES_AT_ONCE = 5
_VECTOR_STEP = 32  # numbers


@compiled
def _strip_length(targets: Sites, first: int) -> int:
    """How many tiles follow one another from `first`."""
    count, most = 1, min(_MOST_IN_A_STRIP, targets.size - first)
    while count < most and targets[first + count] == targets[first] + count:
        count += 1
    return count


@compiled
def _padded(length: int) -> int:
    """A length rounded up to whole vector steps, since a remainder is done one by one."""
    return -(-length // _VECTOR_STEP) * _VECTOR_STEP


@compiled
def _next_run(line: int, most: int, length: int, wrap: bool) -> tuple[int, int]:
    """Where a row or column lies on the map, or −1; and how many from it on are in one tile."""
    line = line % length if wrap else line
    run = min(TILE - line % TILE, most)
    return (line, min(run, length - line)) if 0 <= line < length else (-1, run)


@compiled
def _fill_strip(
    keys: Sites,
    values: Floats,
    corner: tuple[int, int],
    size: tuple[int, int],
    shape: tuple[int, int],
    wrap: bool,
    missing: float,
    strip: Floats,
) -> bool:
    """Fill `strip` with the squares of a rectangle, and say whether any is above 0.

    Squares off the map read 0, and those of a tile that is not among `keys` read `missing`.
    """
    (height, width), found, up = size, False, 0
    strip[: height * width] = 0
    while up < height:
        row, rows = _next_run(corner[0] + up, height - up, shape[0], wrap)
        across = 0
        while row >= 0 and across < width:
            column, columns = _next_run(corner[1] + across, width - across, shape[1], wrap)
            key = row // TILE << ROW | column // TILE
            place = np.searchsorted(keys, key) if column >= 0 else keys.size
            is_held = place < keys.size and keys[place] == key
            for north in range(rows if is_held or (missing and column >= 0) else 0):
                # Unsigned places spare the test for a negative index.
                start = np.uint64((up + north) * width + across)
                source = np.uint64((place * TILE + row % TILE + north) * TILE + column % TILE)
                for east in range(np.uint64(columns)):
                    value = values[source + np.uint64(east)] if is_held else missing
                    strip[start + np.uint64(east)] = value
                    found |= value > 0
            across += columns
        up += rows
    return found


@compiled
def add_landings(
    keys: Sites,
    values: Floats,
    table: Floats,
    shape: tuple[int, int],
    wrap: bool,
    targets: Sites,
    out: Floats,
) -> None:
    """Add to the tiles `targets` what a centred table of moves brings from the tiles `keys`.

    `values` and `out` are over (tile, row, column). The sums are direct, so unlike an FFT they
    leave no round-off where nothing lands.
    """
    side, reach, flat = len(table), len(table) // 2, values.ravel()
    chances = np.zeros((side, side + _MOVES_AT_ONCE))
    for north in range(side):
        for east in range(side):
            chances[north, east] = table[side - 1 - north, side - 1 - east]
    widest = _MOST_IN_A_STRIP * TILE + 2 * reach
    strip, sums = np.zeros((TILE + side) * widest), np.zeros((TILE + 1) * widest)
    first = 0
    while first < targets.size:
        count = _strip_length(targets, first)
        south, west = (targets[first] >> ROW) * TILE, (targets[first] & COLUMN) * TILE
        width = count * TILE + 2 * reach
        corner, size = (south - reach, west - reach), (TILE + 2 * reach, width)
        if _fill_strip(keys, flat, corner, size, shape, wrap, 0.0, strip):
            sums[: TILE * width] = 0
            for north in range(side):
                east = 0
                while east < side:
                    if chances[north, east] > 0:
                        _add_moves(
                            chances[north, east:], strip[north * width + east :], width, sums
                        )
                        east += _MOVES_AT_ONCE
                    else:
                        east += 1
            for tile in range(count):
                for up in range(min(TILE, shape[0] - south)):
                    start = np.uint64(up * width + tile * TILE)
                    for across in range(min(TILE, shape[1] - west - tile * TILE)):
                        out[first + tile, up, across] += sums[start + np.uint64(across)]
        first += count


@compiled
def _add_moves(chances: Floats, strip: Floats, width: int, sums: Floats) -> None:
    """Add five moves in one pass, since to fetch and store each sum costs more than to add."""
    a, b, c, d, e = chances[0], chances[1], chances[2], chances[3], chances[4]
    for i in range(_padded(TILE * width)):
        near = a * strip[i] + b * strip[i + 1] + c * strip[i + 2]
        sums[i] += near + (d * strip[i + 3] + e * strip[i + 4])


@compiled
def unevenness(
    keys: Sites, values: Floats, shape: tuple[int, int], wrap: bool, targets: Sites, even: float
) -> Floats:
    """How much neighbouring squares differ, summed over each quarter of the tiles `targets`.

    A difference counts as far as it passes the share `even` of the larger value.
    """
    widest, flat = _MOST_IN_A_STRIP * TILE + 2, values.ravel()
    strip, excess = np.zeros((TILE + 3) * widest), np.zeros((TILE + 1) * widest)
    sums, first = np.zeros((targets.size, 2, 2)), 0
    while first < targets.size:
        count = _strip_length(targets, first)
        south, west = (targets[first] >> ROW) * TILE, (targets[first] & COLUMN) * TILE
        width = count * TILE + 2
        corner, size = (south - 1, west - 1), (TILE + 2, width)
        if _fill_strip(keys, flat, corner, size, shape, wrap, -1.0, strip):
            excess[: TILE * width] = 0
            own = strip[width + 1 :]
            for step in (1, 2 * width + 1, width, width + 2):
                other = strip[step:]
                for i in range(_padded(TILE * width)):
                    gap = abs(own[i] - other[i]) - even * max(own[i], other[i])
                    excess[i] += gap if (gap > 0) & (other[i] >= 0) else 0.0
            for tile in range(count):
                for up in range(min(TILE, shape[0] - south)):
                    start = np.uint64(up * width + tile * TILE)
                    for across in range(min(TILE, shape[1] - west - tile * TILE)):
                        gap = excess[start + np.uint64(across)]
                        sums[first + tile, up // HALF, across // HALF] += gap
        first += count
    return sums
