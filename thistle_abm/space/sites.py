"""Sparse maps: the places that hold anything, in order, and a value for each.

A site is a square's row and column in one integer, row first, so that sorted sites run along rows.
Empty ground has no site, and costs nothing. A site at or above `MERGED` is a whole cell of the map.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled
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
        return _add_two(*parts[1 - larger], *parts[larger])
    left = sorted(parts, key=lambda part: -part[0].size)
    while len(left) > 1:
        one, other = left.pop(), left.pop()
        both = _add_two(*one, *other) if one[0].size else other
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


@compiled
def collapsed(sites: Sites, values: Values) -> tuple[Sites, Values]:
    """Add up the values of sorted sites that repeat or are parts of one cell, and drop zeros."""
    most = 1
    for i in range(1, sites.size):
        most += (values[i] != 0) & ((sites[i] != sites[i - 1]) | (values[i - 1] == 0))
    # Zeros come at random, so to branch on them is slow. Leading ones go to a spare first place.
    kept, sums = np.empty(most + 1, np.int64), np.empty(most + 1, values.dtype)
    size, last, total = 0, -1, 0
    for i in range(sites.size):
        site = sites[i] if sites[i] < MERGED else sites[i] & -PARTS
        is_new = (values[i] != 0) & (site != last)
        size += is_new
        last += (site - last) * is_new
        total = total * (not is_new) + values[i]
        kept[np.uint64(size)], sums[np.uint64(size)] = last, total
    return kept[1 : size + 1], sums[1 : size + 1]


@compiled
def _add_two(one: Sites, first: Values, other: Sites, second: Values) -> tuple[Sites, Values]:
    # Pages that are never written take no memory, so the spare length costs little.
    sites = np.empty(one.size + other.size, np.int64)
    sums = np.empty(sites.size, first.dtype)
    i = j = size = 0
    while i < one.size and j < other.size:
        run = min(_RUN, one.size - i, other.size - j)
        if one[i] == other[j] and one[i + run - 1] == other[j + run - 1] == one[i] + run - 1:
            for k in range(run):  # Both maps are full here.
                place, a, b = np.uint64(size + k), np.uint64(i + k), np.uint64(j + k)
                sites[place], sums[place] = one[a], first[a] + second[b]
            i, j, size = i + run, j + run, size + run
            continue
        for _ in range(run):
            place, a, b = np.uint64(size), np.uint64(i), np.uint64(j)
            from_one, from_other = one[a] <= other[b], other[b] <= one[a]
            sites[place] = min(one[a], other[b])
            sums[place] = first[a] * from_one + second[b] * from_other
            i, j, size = i + from_one, j + from_other, size + 1
    for rest in range(i, one.size):
        sites[size], sums[size] = one[rest], first[rest]
        size += 1
    for rest in range(j, other.size):
        sites[size], sums[size] = other[rest], second[rest]
        size += 1
    return sites[:size], sums[:size]


def coarsened(sites: Sites, values: Values, step: float) -> tuple[Sites, Values]:
    """Sum a sparse map without merged sites over blocks of `step` × `step` squares.

    A square belongs to the block that holds its middle.
    """
    return _coarsened(sites, values, float(step))


@compiled
def _coarsened(sites: Sites, values: Values, step: float) -> tuple[Sites, Values]:
    blocks, sums = np.empty(sites.size, np.int64), np.empty(sites.size, values.dtype)
    west, east = COLUMN, 0
    for i in range(sites.size):
        west, east = min(west, sites[i] & COLUMN), max(east, sites[i] & COLUMN)
    scale = 1 / step
    west = int((west + 0.5) * scale)
    row_sums = np.zeros(max(int((east + 0.5) * scale) - west + 1, 0), values.dtype)
    used = np.empty(min(row_sums.size, sites.size) + 1, np.int64)
    i = size = 0
    while i < sites.size:
        row, count = int(((sites[i] >> ROW) + 0.5) * scale), 0
        beyond = max((sites[i] >> ROW) + 1, int(min((row + 1) * step, COLUMN)) - 1)
        while beyond < COLUMN and int((beyond + 0.5) * scale) == row:
            beyond += 1
        end = _search(sites, beyond << ROW)
        is_full = (end - i) * _FULL_ROW >= row_sums.size
        for j in range(np.uint64(i), np.uint64(end)):
            column = np.uint64(int(((sites[j] & COLUMN) + 0.5) * scale) - west)
            if not is_full:
                used[count] = column
                count += (row_sums[column] == 0) & (values[j] != 0)
            row_sums[column] += values[j]
        if is_full:
            for each in range(row_sums.size):
                used[count] = each
                count += row_sums[each] != 0
        else:
            _sort(used[:count])
        for each in used[:count]:
            blocks[size], sums[size] = row << ROW | (each + west), row_sums[each]
            row_sums[each] = 0
            size += 1
        i = end
    return blocks[:size].copy(), sums[:size].copy()


@compiled
def _search(sites: Sites, site: int) -> int:
    """As `np.searchsorted`, which takes far longer to compile."""
    low, high = 0, sites.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if sites[middle] < site else (low, middle)
    return low


@compiled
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
    out[i:] = 0
