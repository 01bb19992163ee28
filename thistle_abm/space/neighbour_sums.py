"""The weighted sum of a sparse map around each of some sites, or around every square near it."""

from typing import TypeAlias

import numpy as np

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts, Floats
from thistle_abm.space.sites import COLUMN, ROW, Sites, Values, as_bits, box_around

# A sparse map's sites, its values `as_bits`, and its height, width and whether it wraps.
_Map: TypeAlias = tuple[Sites, Counts, bool, int, int, bool]

_STRIP = 1024  # columns
_NO_SITE = -1


def spread(
    sites: Sites, values: Floats, table: Floats, shape: tuple[int, int]
) -> tuple[Floats, tuple[int, int]]:
    """Share each value of a sparse map among the squares around it, by a centred `table`.

    Returns:
        The sums in the box that they reach, as far as it is on a map of `shape`, and its corner.
    """
    (south, west), (height, width) = box_around(sites)
    sums = np.zeros((height + len(table) - 1, width + table.shape[1] - 1))
    _spread(sites - (south << ROW | west), values, np.ascontiguousarray(table), sums)
    south, west = south - len(table) // 2, west - table.shape[1] // 2
    on_map = sums[max(-south, 0) : shape[0] - south, max(-west, 0) : shape[1] - west]
    return on_map, (max(south, 0), max(west, 0))


@compiled
def _spread(sites: Sites, values: Floats, table: Floats, out: Floats) -> None:
    for i in range(sites.size):
        south, west, value = sites[i] >> ROW, sites[i] & COLUMN, values[i]
        for up in range(len(table)):
            for across in range(table.shape[1]):
                out[np.uint64(south + up), np.uint64(west + across)] += value * table[up, across]


@inlined
def _search(sites: Sites, site: int) -> int:
    """As `np.searchsorted`, which takes far longer to compile."""
    low, span = 0, sites.size + 1
    while span > 1:
        half = span >> 1
        low += half * (sites[np.uint64(low + half - 1)] < site)
        span -= half
    return low


def sums_around(
    wanted: Sites,
    sites: Sites,
    values: Values,
    weights: Floats,
    shape: tuple[int, int],
    wrap: bool,
    out: Floats,
) -> None:
    """Write the weighted sum of a sparse map around each of some sorted sites, which may repeat.

    `weights` is centred, and on a torus gives no square a weight twice. The map is taken in strips,
    each from south to north. Only the rows within reach of the present one are laid out in full, so
    empty ground costs almost nothing.
    """
    laid = np.zeros((len(weights), min(shape[1], _STRIP) + weights.shape[1] - 1))
    rows = np.empty((3, min(wanted.size, shape[0])), np.int64)
    _sums_around(wanted, (sites, *as_bits(values), *shape, wrap), weights, laid, rows, out)


@compiled
def _sums_around(
    wanted: Sites, counted: _Map, weights: Floats, laid: Floats, rows: Counts, out: Floats
) -> None:
    """`laid` has a slot for each row within reach. `rows` has room to list the rows of `wanted`."""
    (lines, across), width = weights.shape, counted[4]
    first = row_count = 0
    while first < wanted.size:  # The column and place of each row's next site, and where it ends.
        rows[0, row_count], rows[1, row_count] = wanted[first] & COLUMN, first
        rows[2, row_count] = first = _search(wanted, (wanted[first] | COLUMN) + 1)
        row_count += 1
    # For each slot: its first site, how many squares it has filled, and which.
    held, sizes, filled = (
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
        np.empty(laid.size, np.int64),
    )
    slots, sums, work = np.empty(lines, np.int64), np.empty(_STRIP), np.empty(laid.shape[1] + lines)
    for slot in range(lines):
        held[slot], sizes[slot] = _NO_SITE, 0
    following = 0
    while following < width:
        west, following = following // _STRIP * _STRIP, width
        for each in range(row_count):
            if rows[0, each] >= west + _STRIP:
                following = rows[0, each] if rows[0, each] < following else following
                continue
            first, last = rows[1, each], rows[2, each]
            row = wanted[first] >> ROW
            corner = (row << ROW) + west
            end = rows[1, each] = first + _search(wanted[first:last], corner + _STRIP)
            rows[0, each] = wanted[end] & COLUMN if end < last else COLUMN
            following = rows[0, each] if rows[0, each] < following else following
            for line in range(lines):
                slot = slots[line] = (row + line) % lines
                if held[slot] != corner + (line << ROW):
                    held[slot], own = corner + (line << ROW), filled[slot * laid.shape[1] :]
                    place = row + line - lines // 2, west - across // 2
                    sizes[slot] = _lay_out(counted, place, laid[slot], own, sizes[slot])
            start, span = wanted[first], wanted[end - 1] - wanted[first] + 1
            is_full = span + 100 < (end - first) * 2 * across  # Then it is faster as a whole.
            if is_full:
                _sums_along(laid, slots, start - corner, weights, work, sums[:span])
            for i in range(np.uint64(first), np.uint64(end if is_full else first)):
                out[i] = sums[np.uint64(wanted[i] - start)]
            for i in range(end if is_full else first, end):
                repeats = i > first and wanted[i] == wanted[i - 1]
                total = out[i - 1] if repeats else 0.0
                for line in range(0 if repeats else lines):
                    at, column, part = np.uint64(slots[line]), wanted[i] - corner, 0.0
                    for step in range(across if sizes[at] else 0):
                        part += weights[line, step] * laid[at, np.uint64(column + step)]
                    total += part
                out[i] = total


@inlined
def _lay_out(counted: _Map, place: tuple[int, int], line: Floats, filled: Counts, size: int) -> int:
    """Clear the `size` squares of a line that are `filled`, and fill it from a (row, column) on."""
    (sites, values, are_floats, height, width, wrap), (row, west) = counted, place
    for i in range(size):
        line[np.uint64(filled[i])] = 0
    start, size = (row % height if wrap else row) << ROW, 0
    for lap in range(-1 * wrap, 1 + wrap):
        low = west + lap * width
        high = low + line.size if low + line.size < width else width
        j = _search(sites, start + low * (low > 0)) if high > 0 and low < high else sites.size
        while j < sites.size and sites[np.uint64(j)] < start + high:
            column, bits = sites[np.uint64(j)] - start - low, np.int64(values[np.uint64(j)])
            line[np.uint64(column)] = bits.view(np.float64) if are_floats else bits
            filled[np.uint64(size)], j, size = column, j + 1, size + 1
    return size


@inlined
def _sums_along(
    laid: Floats,
    slots: Counts,
    west: int,
    weights: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """The sums for every square of a stretch of a row, given where each row near it is `laid`.

    A column of weights differs from the next in few rows, those at the rim of a disc. So the sums
    down one column are made from those down the last, going inwards; and if the weights are the
    same to the east as to the west, they serve both sides.
    """
    lines, left, is_mirrored = len(weights), weights.shape[1] // 2, True
    for line in range(lines):
        for step in range(left):
            is_mirrored &= weights[line, step] == weights[line, 2 * left - step]
    down, so_far = work[: out.size + 2 * left], work[work.size - lines :]
    for i in range(out.size):
        out[i] = 0
    for side in range(2 - is_mirrored):
        for i in range(down.size):
            down[i] = 0
        for line in range(lines):
            so_far[line] = 0
        for step in range(left + 1 - side):
            column = 2 * left - step if side else step
            for line in range(lines):
                rise, slot = weights[line, column] - so_far[line], np.uint64(slots[line])
                so_far[line] += rise
                for i in range(down.size if rise else 0):
                    down[i] += rise * laid[slot, np.uint64(west + i)]
            mirror = 1.0 if is_mirrored and step < left else 0.0
            for i in range(out.size):
                out[i] += (
                    down[np.uint64(i + column)] + mirror * down[np.uint64(i + 2 * left - column)]
                )
