"""Sums over each square's neighbours, for amounts that lie on the tiles of one level.

Tiles that follow one another along a row are taken together as a strip, with a margin all round.
Each neighbour is then a fixed step away, and the compiler turns a loop along the strip into vector
instructions. Unsigned places spare the test for a negative index, which would prevent that.
"""

import numpy as np

from thistle_abm.compiling import compiled, inlined
from thistle_abm.engines.expected.tiles import HALF, LEVEL, LINE, ROW, TILE, Keys
from thistle_abm.numeric import Floats, Indices

_MOST_IN_A_STRIP = 16  # tiles
_WIDTH = (_MOST_IN_A_STRIP + 3) * TILE  # of a strip's rows in memory
_MOVES_AT_ONCE = 5


@compiled
def _fill_strip(
    keys: Keys,
    values: Floats,
    targets: Keys,
    first: np.int64,
    margin: int,
    shape: tuple[int, int],
    wrap: bool,
    missing: float,
    strip: Floats,
) -> tuple[int, bool]:
    """Fill `strip` with the `targets` that follow on from the `first`, and their margin.

    The first target's own squares begin at row `margin` and column `TILE`. Squares off the map
    read 0, and those of a tile that is not among `keys` read `missing`.

    Returns:
        How many targets it holds, and whether any of its tiles is among `keys`.
    """
    count, key = 1, targets[first]
    while count < _MOST_IN_A_STRIP and first + count < targets.size:
        if targets[first + count] != key + count:
            break
        count += 1
    south, west = (key >> ROW & LINE) * TILE - margin, (key & LINE) * TILE - TILE
    height, width, found, up = TILE + 2 * margin, (count + 2) * TILE, False, 0
    while up < height:
        row = (south + up) % shape[0] if wrap else south + up
        rows = min(TILE - row % TILE, height - up, shape[0] - row if row < shape[0] else TILE)
        along, across, place = key >> LEVEL << LEVEL | (row // TILE & LINE) << ROW, 0, -1
        while across < width:
            column = (west + across) % shape[1] if wrap else west + across
            columns = min(TILE - column % TILE, shape[1] - column if column < shape[1] else TILE)
            is_held = on_map = 0 <= row < shape[0] and 0 <= column < shape[1]
            if on_map:
                wanted = along | column // TILE
                if place < 0 or keys[place] > wanted:
                    place, left = 0, keys.size
                    while left > 1:
                        place += (left >> 1) * (keys[place + (left >> 1)] <= wanted)
                        left -= left >> 1
                while place + 1 < keys.size and keys[place + 1] <= wanted:
                    place += 1
                is_held = keys[place] == wanted
            found |= is_held
            # To write a tile's whole width is fastest. The next run overwrites any excess.
            start, source = up * _WIDTH + across, (place * TILE + row % TILE) * TILE
            for north in range(rows):
                for east in range(TILE):
                    there = np.uint64(source + north * TILE + (column + east) % TILE)
                    value = values[there] if is_held else missing * on_map
                    strip[np.uint64(start + north * _WIDTH + east)] = value
            across += columns
        up += rows
    return count, found


@compiled
def add_landings(
    keys: Keys,
    values: Floats,
    table: Floats,
    shape: tuple[int, int],
    wrap: bool,
    targets: Keys,
    places: Indices,
    out: Floats,
) -> None:
    """Add to the tiles `targets` what a centred table of moves brings from the tiles `keys`.

    `values` is flat, and the targets have `places` in `out`. The sums are direct, so unlike an FFT
    they leave no round-off where nothing lands.
    """
    side, reach = len(table), len(table) // 2
    chances = np.zeros((side, side + _MOVES_AT_ONCE))
    for east in range(side):
        for north in range(side):
            chances[east, north] = table[side - 1 - north, side - 1 - east]
    strip, sums = np.zeros((TILE + side + _MOVES_AT_ONCE) * _WIDTH), np.zeros(TILE * _WIDTH)
    first = np.int64(0)  # For a plain 0, Numba would compile `_fill_strip` a second time.
    while first < targets.size:
        count, found = _fill_strip(keys, values, targets, first, reach, shape, wrap, 0.0, strip)
        for east in range(side if found else 0):
            north = 0
            while north < side:
                if not chances[east, north]:
                    north += 1
                    continue
                # Five moves are added in one pass up each column, so each value is fetched once.
                a, b, c = chances[east, north], chances[east, north + 1], chances[east, north + 2]
                d, e = chances[east, north + 3], chances[east, north + 4]
                start = np.uint64(north * _WIDTH + TILE - reach + east)
                for i in range(np.uint64(count * TILE)):
                    p, q = strip[start + i], strip[start + i + np.uint64(_WIDTH)]
                    r = strip[start + i + np.uint64(2 * _WIDTH)]
                    s = strip[start + i + np.uint64(3 * _WIDTH)]
                    for up in range(TILE):
                        t = strip[start + i + np.uint64((up + 4) * _WIDTH)]
                        sums[i + np.uint64(up * _WIDTH)] += a * p + b * q + c * r + (d * s + e * t)
                        p, q, r, s = q, r, s, t
                north += _MOVES_AT_ONCE
        rows = shape[0] - (targets[first] >> ROW & LINE) * TILE
        for tile in range(count if found else 0):
            place = np.uint64(places[first + tile])
            columns = shape[1] - (targets[first + tile] & LINE) * TILE
            for up in range(TILE):
                start = np.uint64(up * _WIDTH + tile * TILE)
                for across in range(TILE):
                    if up < rows and across < columns:
                        out[place, up, across] += sums[start + np.uint64(across)]
                    sums[start + np.uint64(across)] = 0
        first += count


@compiled
def unevenness(
    keys: Keys, values: Floats, shape: tuple[int, int], wrap: bool, targets: Keys, even: float
) -> Floats:
    """How much neighbouring squares differ, summed over each quarter of the tiles `targets`.

    A difference counts as far as it passes the share `even` of the larger value. `values` is flat.
    """
    strip, excess = np.zeros((TILE + 3) * _WIDTH), np.zeros(_WIDTH)
    sums, first, margin = np.zeros((targets.size, 2, 2)), np.int64(0), int(np.int64(1))
    while first < targets.size:
        count, _ = _fill_strip(keys, values, targets, first, margin, shape, wrap, -1.0, strip)
        columns = min(count * TILE, shape[1] - (targets[first] & LINE) * TILE)
        for up in range(min(TILE, shape[0] - (targets[first] >> ROW & LINE) * TILE)):
            start, one, width = np.uint64((up + 1) * _WIDTH + TILE), np.uint64(1), np.uint64(_WIDTH)
            for i in range(np.uint64(count * TILE)):
                at, own = start + i, strip[start + i]
                along = _excess(own, strip[at - one], even) + _excess(own, strip[at + one], even)
                below, above = strip[at - width], strip[at + width]
                excess[i] = _excess(own, below, even) + _excess(own, above, even) + along
            for i in range(np.uint64(columns)):
                half = i // np.uint64(HALF)
                sums[first + np.int64(half >> one), up // HALF, half & one] += excess[i]
        first += count
    return sums


@inlined
def _excess(own: float, other: float, even: float) -> float:
    gap = abs(own - other) - even * (own if own > other else other)
    return gap if (gap > 0) & (other >= 0) else 0.0
