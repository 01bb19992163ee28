"""Sparse maps: the places that hold anything, in order, and a value for each.

A site is a square's row and column in one integer, row first, so that sorted sites run along rows.
Empty ground has no site, and costs nothing. A site at or above `MERGED` is a whole cell of the map.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts, Indices

Sites: TypeAlias = Counts
Values: TypeAlias = NDArray[Any]  # whole counts, or mean numbers
SparseMap: TypeAlias = tuple[Sites, Values]

ROW = 31  # bits
COLUMN = (1 << ROW) - 1
# A merged site is MERGED + cell × PARTS. While its plants act, the low bits tell its parts apart.
MERGED = 1 << 62
PARTS = 32
_MANY = 10_000  # sites; for fewer, the way with the fewest NumPy calls is fastest
_RUN = 32  # sites that are compared at once
_LINE = 256  # squares of a row that are laid out at once
_FULL_ROW = 8  # A row with 1 square in so many occupied is summed faster whole.


def sites_at(rows: Indices, columns: Indices) -> Sites:
    """The sites of some squares."""
    return np.asarray(rows, np.int64) << ROW | columns


def rows_and_columns(sites: Sites) -> tuple[Counts, Counts]:
    """The squares of some sites, none of them merged."""
    return sites >> ROW, sites & COLUMN


def box_around(sites: Sites) -> tuple[tuple[int, int], tuple[int, int]]:
    """The first (row, column) and the (height, width) of the box around some sorted squares."""
    south, north = int(sites[0]) >> ROW, int(sites[-1]) >> ROW
    if sites.size > max(_MANY, _RUN * (north - south + 1)):
        firsts = sites.searchsorted(np.arange(south, north + 2) << ROW)
        sites = sites[np.concatenate([firsts[:-1], firsts[1:] - 1])]  # the ends of each row
    columns = sites & COLUMN
    west, east = int(columns.min()), int(columns.max())
    return (south, west), (north - south + 1, east - west + 1)


def merged_sites(cells: Indices) -> Sites:
    """The sites of whole cells."""
    return np.asarray(cells, np.int64) * PARTS + MERGED


def merged_cells(sites: Sites) -> Counts:
    """The cells of some merged sites."""
    return (sites - MERGED) // PARTS


def first_merged(sites: Sites) -> int:
    """Where the merged sites begin, among sorted ones."""
    return int(sites.searchsorted(MERGED)) if sites.size and sites[-1] >= MERGED else sites.size


def added(parts: Sequence[SparseMap]) -> SparseMap:
    """The sum of sparse maps, each with distinct sites in order. There must be at least one."""
    if len(parts) == 1:
        return parts[0]
    if len(parts) == 2 and parts[0][0].size and parts[1][0].size:
        larger = int(parts[1][0].size > parts[0][0].size)
        return _add_two(parts[1 - larger], parts[larger])
    left = sorted(parts, key=lambda part: -part[0].size)
    while len(left) > 1:
        one, other = left.pop(), left.pop()
        both = _add_two(one, other) if one[0].size else other
        place = len(left)
        while place and left[place - 1][0].size < both[0].size:
            place -= 1
        left.insert(place, both)
    return left[0]


def tallied(sites: Sites) -> tuple[Sites, Counts]:
    """The distinct ones among some sorted sites, and how often each occurs."""
    if sites.size < _MANY or sites[-1] >= MERGED:
        return collapsed(sites, np.ones(sites.size, np.int64))
    is_last = np.ones(sites.size, np.bool_)
    np.not_equal(sites[1:], sites[:-1], out=is_last[:-1])
    lasts = np.flatnonzero(is_last)
    return sites[lasts], np.diff(lasts, prepend=-1)


def distinct(numbers: Indices) -> Counts:
    """Some whole numbers in order, each once. It is many times faster than `np.unique`."""
    ordered = np.sort(numbers)
    is_new = np.ones(ordered.size, np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    return ordered[is_new].astype(np.int64, copy=False)


def among(numbers: Indices, listed: Indices) -> NDArray[np.bool_]:
    """Whether each number is listed. `np.isin` is many times slower where they lie far apart."""
    if not listed.size:
        return np.zeros(numbers.shape, np.bool_)
    ordered = np.sort(listed)
    return np.asarray(ordered.take(ordered.searchsorted(numbers), mode="clip") == numbers)


def united(*lists: Indices) -> Counts:
    """All that are in any of some lists, each of which has distinct sites or cells in order."""
    held = [np.asarray(each, np.int64) for each in lists if each.size]
    if len(held) < 2:
        return held[0] if held else np.zeros(0, np.int64)
    longest = max(held, key=len)
    low, high = min(each[0] for each in held), max(each[-1] for each in held)
    if longest.size == high - low + 1:
        return longest
    if high - low > _FULL_ROW * longest.size or longest.size < _MANY:
        return added([(each, each) for each in held])[0]
    is_held = np.zeros(high - low + 1, np.bool_)
    for each in held:
        is_held[each - low] = True
    return np.flatnonzero(is_held) + int(low)


def order_of(sites: Sites) -> Indices:
    """The stable order of scattered sites, none of them merged."""
    if not sites.size:
        return np.zeros(0, np.intp)
    rows, columns = rows_and_columns(sites)
    south, west, bits = int(rows.min()), int(columns.min()), sites.size.bit_length()
    width = int(columns.max()) - west + 1
    if ((int(rows.max()) - south + 1) * width).bit_length() + bits > 62:
        return sites.argsort(kind="stable")
    # To sort numbers that end in their own places is several times faster than `argsort`.
    keys = (rows * width + columns - (south * width + west)) << bits | np.arange(sites.size)
    keys.sort()
    return keys & (1 << bits) - 1


def values_at(sites: Indices, values: Values, wanted: Indices) -> Values:
    """A sparse map's values at some sites, with 0 where it has none."""
    if not sites.size:
        return np.zeros(wanted.shape, values.dtype)
    places = np.minimum(sites.searchsorted(wanted), sites.size - 1)
    return np.where(sites[places] == wanted, values[places], 0)


def collapsed(sites: Sites, values: Values) -> SparseMap:
    """Add up the values of sorted sites that repeat or are parts of one cell, and drop zeros.

    If that changes nothing, the result shares the memory of the arguments.
    """
    bits, are_floats = as_bits(values)
    kept, sums = _collapsed(sites, bits, are_floats)
    return kept, _from_bits(sums, are_floats)


def _add_two(one: SparseMap, other: SparseMap) -> SparseMap:
    sites = np.empty(one[0].size + other[0].size, np.int64)
    (first, are_floats), sums = as_bits(one[1]), np.empty(sites.size, np.int64)
    second = as_bits(other[1].astype(one[1].dtype, casting="same_kind", copy=False))[0]
    size = _merge(one[0], other[0], sites, first, second, sums, are_floats)
    return other[0] if size == other[0].size else sites[:size], _from_bits(sums[:size], are_floats)


def coarsened(sites: Sites, values: Values, step: float) -> SparseMap:
    """Sum a sparse map without merged sites over blocks of `step` × `step` squares.

    A square belongs to the block that holds its middle.
    """
    blocks, sums = np.empty(sites.size + 1, np.int64), np.empty(sites.size + 1, np.int64)
    bits, are_floats = as_bits(values)
    size = _coarsen(sites, bits, are_floats, float(step), blocks, sums)
    return blocks[:size].copy(), _from_bits(sums[:size].copy(), are_floats)


def _from_bits(bits: Counts, are_floats: bool) -> Values:
    return bits.view(np.float64) if are_floats else bits


def as_bits(values: Values) -> tuple[Counts, bool]:
    """Values as 64 bits, and whether they are floats. One compiled loop then serves both kinds."""
    if values.dtype.kind == "f":
        return np.asarray(values, np.float64).view(np.int64), True
    return np.asarray(values, np.int64), False


@inlined
def _plus(one: int, other: int, are_floats: bool) -> int:
    """The sum of two values that are held `as_bits`."""
    if are_floats:
        total = np.int64(one).view(np.float64) + np.int64(other).view(np.float64)
        return int(np.float64(total).view(np.int64))
    return one + other


@compiled
def _collapsed(sites: Sites, values: Counts, are_floats: bool) -> tuple[Sites, Counts]:
    held = repeats = 0
    for i in range(sites.size):
        held += values[i] << 1 != 0  # The shift drops the sign of a zero.
        repeats += sites[i] >= MERGED
    for i in range(sites.size - 1):
        repeats += sites[i] == sites[i + 1]
    if held == sites.size and not repeats:
        return sites, values
    kept, sums, size = np.empty(held + 1, np.int64), np.empty(held + 1, np.int64), 0
    for i in range(sites.size):  # Zeros come at random, so to branch on them is slow.
        kept[np.uint64(size)], sums[np.uint64(size)] = sites[i], values[i]
        size += values[i] << 1 != 0
    if repeats:
        size, last, total = 0, -1, 0
        for i in range(held):
            site = kept[i] if kept[i] < MERGED else kept[i] & -PARTS
            size += site != last
            total, last = _plus(total * (site == last), sums[i], are_floats), site
            kept[np.uint64(size - 1)], sums[np.uint64(size - 1)] = site, total
    return kept[:size], sums[:size]


@compiled
def _merge(
    one: Sites,
    other: Sites,
    sites: Sites,
    first: Counts,
    second: Counts,
    sums: Counts,
    are_floats: bool,
) -> int:
    """Write the sum of two sparse maps in `sites` and `sums`, and return its length."""
    i = j = size = 0
    line, held = np.empty(_LINE, np.int64), np.empty(_LINE, np.int64)
    for k in range(_LINE):
        line[k] = held[k] = 0
    while i < one.size and j < other.size:
        run = _RUN if one.size - i > _RUN else one.size - i
        run = run if run < other.size - j else other.size - j
        start = one[i] if one[i] < other[j] else other[j]
        ends = one[i + run - 1], other[j + run - 1]
        if ends[0] == ends[1] == start + run - 1:  # Both maps are full here.
            for k in range(run):
                place, a, b = np.uint64(size + k), np.uint64(i + k), np.uint64(j + k)
                sites[place], sums[place] = start + k, _plus(first[a], second[b], are_floats)
            i, j, size = i + run, j + run, size + run
        elif ends[0] < start + 4 * run or ends[1] < start + 4 * run:
            end = 0  # One is crowded, so lay out a stretch of the row.
            while i < one.size and one[np.uint64(i)] - start < _LINE:
                end = one[np.uint64(i)] - start
                line[np.uint64(end)], held[np.uint64(end)], i = first[np.uint64(i)], 1, i + 1
            while j < other.size and other[np.uint64(j)] - start < _LINE:
                across = other[np.uint64(j)] - start
                place = np.uint64(across)
                line[place], held[place] = _plus(line[place], second[np.uint64(j)], are_floats), 1
                j, end = j + 1, across if across > end else end
            for k in range(end + 1):
                sites[np.uint64(size)], sums[np.uint64(size)] = start + k, line[k]
                size += held[k]
                line[k] = held[k] = 0
        else:
            for _ in range(run):
                place, a, b = np.uint64(size), np.uint64(i), np.uint64(j)
                from_one, from_other = one[a] <= other[b], other[b] <= one[a]
                sites[place] = other[b] + (one[a] - other[b]) * from_one
                sums[place] = _plus(first[a] * from_one, second[b] * from_other, are_floats)
                i, j, size = i + from_one, j + from_other, size + 1
    rest, values = (one[i:], first[i:]) if i < one.size else (other[j:], second[j:])
    for k in range(rest.size):
        sites[np.uint64(size + k)], sums[np.uint64(size + k)] = rest[k], values[k]
    return size + rest.size


@compiled
def _coarsen(
    sites: Sites, values: Counts, are_floats: bool, step: float, blocks: Sites, sums: Counts
) -> int:
    west, east = COLUMN, 0
    for i in range(sites.size):
        column = sites[i] & COLUMN
        west, east = column if column < west else west, column if column > east else east
    scale = 1 / step
    west = int((west + 0.5) * scale)
    width = np.int64((east + 0.5) * scale) - west + 1 if sites.size else 0
    row_sums, i, size = np.empty(width, np.int64), 0, 0
    for column in range(width):
        row_sums[column] = 0
    while i < sites.size:
        row = np.int64(((sites[i] >> ROW) + 0.5) * scale)
        end, high = i, sites.size
        while end < high:
            middle = (end + high) >> 1
            is_in = np.int64(((sites[middle] >> ROW) + 0.5) * scale) == row
            end, high = (middle + 1, high) if is_in else (end, middle)
        is_full, first = (end - i) * _FULL_ROW >= width, size
        for j in range(np.uint64(i), np.uint64(end)):
            place = np.uint64(np.int64(((sites[j] & COLUMN) + 0.5) * scale) - west)
            if not is_full:
                blocks[np.uint64(size)] = place
                size += (row_sums[place] == 0) & (values[j] << 1 != 0)
            row_sums[place] = _plus(row_sums[place], values[j], are_floats)
        for column in range(width * is_full):
            blocks[np.uint64(size)] = column
            size += row_sums[column] != 0
        if not is_full:
            _sort(blocks[first:size])
        for each in range(first, size):
            column = blocks[each]
            blocks[each], sums[each] = row << ROW | (column + west), row_sums[column]
            row_sums[column] = 0
        i = end
    return size


@inlined
def _sort(values: Counts) -> None:
    """Shell's sort, which compiles in a tenth of the time that NumPy's does."""
    gap = 1
    while gap < values.size // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, values.size):
            value, place = values[i], i
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
        gap //= 3


@compiled
def cells_of(sites: Sites, per_cell: int, width: int) -> Counts:
    """The number of each site's cell, on a map `width` cells wide."""
    cells, scale = np.empty(sites.size, np.int64), 1 / per_cell
    for i, site in enumerate(sites):
        if site >= MERGED:
            cells[i] = (site - MERGED) // PARTS
        else:
            row, column = int(((site >> ROW) + 0.5) * scale), int(((site & COLUMN) + 0.5) * scale)
            cells[i] = row * width + column
    return cells


@compiled
def copy_onto(wanted: Sites, sites: Sites, values: Counts, out: Counts) -> None:
    """Write a sparse map's value, or 0, for each of some sorted sites, which include its own."""
    i = j = 0
    while j < sites.size:
        run = min(_RUN, sites.size - j)
        if wanted[i + run - 1] == sites[j + run - 1]:  # None between is missing.
            for k in range(run):
                out[np.uint64(i + k)] = values[np.uint64(j + k)]
            i, j = i + run, j + run
            continue
        for _ in range(run):
            is_held = wanted[np.uint64(i)] == sites[np.uint64(j)]
            out[np.uint64(i)] = values[np.uint64(j)] * is_held
            i, j = i + 1, j + is_held
    for rest in range(i, out.size):
        out[np.uint64(rest)] = 0
