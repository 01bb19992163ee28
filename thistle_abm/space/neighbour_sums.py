"""The weighted sum of a sparse map around each of some sites, or around every square near it."""

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts
from thistle_abm.space.sites import COLUMN, ROW, Sites, Values, as_bits, box_around

_STRIP = 1024  # columns
_NO_ROW = -(1 << 62)


def spread(
    sites: Sites, values: NDArray[np.float64], table: NDArray[np.float64], shape: tuple[int, int]
) -> tuple[NDArray[np.float64], tuple[int, int]]:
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
def _spread(
    sites: Sites, values: NDArray[np.float64], table: NDArray[np.float64], out: NDArray[np.float64]
) -> None:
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
    weights: NDArray[np.float64],
    shape: tuple[int, int],
    wrap: bool,
    out: NDArray[np.float64],
) -> None:
    """Write the weighted sum of a sparse map around each of some sorted sites, which may repeat.

    `weights` is centred, and on a torus gives no square a weight twice. The map is taken in strips,
    each from south to north. Only the rows within reach of the present one are laid out in full, so
    empty ground costs almost nothing.
    """
    _sums_around(wanted, sites, *as_bits(values), weights, *shape, wrap, out)


@compiled
def _sums_around(
    wanted: Sites,
    sites: Sites,
    values: Counts,
    are_floats: bool,
    weights: NDArray[np.float64],
    height: int,
    width: int,
    wrap: bool,
    out: NDArray[np.float64],
) -> None:
    (lines, across), left = weights.shape, weights.shape[1] // 2
    # For each row: the place and column of the next site to be done, and where its sites end.
    most = wanted.size if wanted.size < height else height
    starts, columns, ends = (
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
    )
    first = rows = 0
    while first < wanted.size:
        starts[rows], columns[rows] = first, wanted[first] & COLUMN
        first = _search(wanted, (wanted[first] | COLUMN) + 1)
        ends[rows], rows = first, rows + 1
    # Each row that is laid out has a slot of `length` squares, and a list of those that it fills.
    length, strip = (width if width < _STRIP else _STRIP) + 2 * left, 0
    laid, filled = np.empty(lines * length), np.empty(lines * length, np.int64)
    row_in, counts, slots = (
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
    )
    sums, work = np.empty(length), np.empty(length + lines)
    for i in range(laid.size):
        laid[i] = 0
    for slot in range(lines):
        counts[slot] = 0
    while strip < width:
        west, following = strip // _STRIP * _STRIP, width
        for slot in range(lines):
            row_in[slot] = _NO_ROW
        for each in range(rows):
            if columns[each] < west + _STRIP:
                begin, row = starts[each], wanted[starts[each]] >> ROW
                corner = (row << ROW) + west
                end = begin + _search(wanted[begin : ends[each]], corner + _STRIP)
                starts[each], columns[each] = (
                    end,
                    wanted[end] & COLUMN if end < ends[each] else COLUMN,
                )
                for line in range(lines):
                    other, slot = row + line - lines // 2, (row + line) % lines
                    base = slots[line] = slot * length
                    if row_in[slot] == other:
                        continue
                    for i in range(base, base + counts[slot]):
                        laid[np.uint64(filled[np.uint64(i)])] = 0
                    row_in[slot], count = other, 0
                    start = (other % height if wrap else other) << ROW
                    for lap in range(-1 * wrap, 1 + wrap):
                        low = west - left + lap * width
                        high = low + length if low + length < width else width
                        if high > 0 and low < high:
                            j = _search(sites, start + low * (low > 0))
                            while j < sites.size and sites[np.uint64(j)] < start + high:
                                place = base + sites[np.uint64(j)] - start - low
                                bits = np.int64(values[np.uint64(j)])
                                laid[np.uint64(place)] = (
                                    bits.view(np.float64) if are_floats else bits
                                )
                                filled[np.uint64(base + count)] = place
                                j, count = j + 1, count + 1
                    counts[slot] = count
                offset, span = wanted[begin] - corner, wanted[end - 1] - wanted[begin] + 1
                if span + 100 < (end - begin) * 2 * across:
                    _sums_along(laid[offset:], slots, weights, work, sums[:span])
                    for i in range(np.uint64(begin), np.uint64(end)):
                        out[i] = sums[np.uint64(wanted[i] - corner - offset)]
                    begin = end
                for i in range(begin, end):
                    total = 0.0
                    if i > begin and wanted[i] == wanted[i - 1]:
                        out[i] = out[i - 1]
                        continue
                    for line in range(lines):
                        place, part = slots[line] + wanted[i] - corner, 0.0
                        for step in range(across if counts[slots[line] // length] else 0):
                            part += weights[line, step] * laid[np.uint64(place + step)]
                        total += part
                    out[i] = total
            following = columns[each] if columns[each] < following else following
        strip = following


@inlined
def _sums_along(
    laid: NDArray[np.float64],
    slots: Counts,
    weights: NDArray[np.float64],
    work: NDArray[np.float64],
    out: NDArray[np.float64],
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
                rise, start = weights[line, column] - so_far[line], slots[line]
                so_far[line] += rise
                for i in range(down.size if rise else 0):
                    down[i] += rise * laid[np.uint64(start + i)]
            mirror = 1.0 if is_mirrored and step < left else 0.0
            for i in range(out.size):
                out[i] += (
                    down[np.uint64(i + column)] + mirror * down[np.uint64(i + 2 * left - column)]
                )
