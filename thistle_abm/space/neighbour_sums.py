"""The weighted sum of a sparse map around each of some sites."""

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled
from thistle_abm.numeric import Counts
from thistle_abm.space.sites import COLUMN, ROW, Sites

_SPREAD_COST = 8  # rough nanoseconds to find one site in a row and weigh it


@compiled
def sums_around(
    first: int,
    last: int,
    wanted: Sites,
    sites: Sites,
    values: NDArray[np.float64],
    weights: NDArray[np.float64],
    shape: tuple[int, int],
    wrap: bool,
    out: NDArray[np.float64],
) -> None:
    """Write the weighted sum of a sparse map around sorted sites, from `first` to `last`.

    `weights` is centred, and on a torus gives no square a weight twice.
    """
    (height, width), down, left = shape, weights.shape[0] // 2, weights.shape[1] // 2
    starts, ends = np.empty(len(weights), np.int64), np.empty(len(weights), np.int64)
    while first < last:
        row = wanted[first] >> ROW
        stop, neighbours = min(np.searchsorted(wanted, (row + 1) << ROW), last), 0
        for line in range(len(weights)):
            other = (row + line - down) % height if wrap else row + line - down
            starts[line] = np.searchsorted(sites, other << ROW)
            ends[line] = np.searchsorted(sites, (other + 1) << ROW)
            neighbours += ends[line] - starts[line]
        start, span = wanted[first], wanted[stop - 1] - wanted[first] + 1
        # Rough nanoseconds, for the row as a whole and site by site. Both give the same sums.
        as_whole = span / 5 + min(_SPREAD_COST * neighbours, span * weights.size / 10)
        is_full = as_whole < (stop - first) * len(weights) * _SPREAD_COST
        if is_full:
            along = _sums_along(sites, values, starts, ends, weights, start & COLUMN, span)
            for i in range(np.uint64(first), np.uint64(stop)):
                out[i] = along[np.uint64(wanted[i] - start)]
        for i in range(first, stop if wrap or not is_full else first):
            west, total = (wanted[i] & COLUMN) - left, 0.0
            goes_round = wrap and (west < 0 or west + 2 * left >= width)
            if is_full and not goes_round:
                continue
            if i > first and wanted[i] == wanted[i - 1]:
                out[i] = out[i - 1]
                continue
            for line in range(len(weights)):
                j, end = starts[line], ends[line]
                while j < end and sites[j] & COLUMN < west:
                    j += 1
                starts[line] = j
                while j < end and (sites[j] & COLUMN) - west <= 2 * left:
                    total += weights[line, (sites[j] & COLUMN) - west] * values[j]
                    j += 1
                if goes_round:
                    base = (row + line - down) % height << ROW
                    for lap in (-width, width):
                        low, high = max(west + lap, 0), min(west + lap + 2 * left + 1, width)
                        j = np.searchsorted(sites, base + low) if low < high else sites.size
                        while j < sites.size and sites[j] < base + high:
                            total += weights[line, sites[j] - base - west - lap] * values[j]
                            j += 1
            out[i] = total
        first = stop


@compiled
def _sums_along(
    sites: Sites,
    values: NDArray[np.float64],
    starts: Counts,
    ends: Counts,
    weights: NDArray[np.float64],
    west: int,
    span: int,
) -> NDArray[np.float64]:
    """`sums_around` for `span` squares of a row, given where each row near it starts and ends.

    It adds in the same order, and so gives the very same numbers.
    """
    across = weights.shape[1]
    margin = across - 1
    sums, filled = np.zeros(span + 2 * margin), np.empty(span + margin)
    backwards = np.empty(across)
    for line in range(len(weights)):
        is_sparse = _SPREAD_COST * (ends[line] - starts[line]) < span * across / 10
        for offset in range(across):
            backwards[offset] = weights[line, margin - offset]
        if not is_sparse:
            filled[:] = 0
        for j in range(np.uint64(starts[line]), np.uint64(ends[line])):
            place, value = np.uint64((sites[j] & COLUMN) - west + across // 2), values[j]
            if place >= np.uint64(filled.size):
                continue
            if is_sparse:  # Spread each neighbour over the squares that feel it.
                for step in range(np.uint64(across)):
                    sums[place + step] += backwards[step] * value
            else:
                filled[place] = value
        for offset in range(0 if is_sparse else across):
            weight = weights[line, offset]
            for column in range(span if weight else 0):
                sums[np.uint64(column + margin)] += weight * filled[np.uint64(column + offset)]
    return sums[margin : margin + span]
