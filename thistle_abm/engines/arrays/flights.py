"""Flying seeds one by one: from each one's random draws to the square where it lands."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.numeric import Floats
from thistle_abm.space.sites import COLUMN, ROW, Sites

_STEP_BITS = 42  # The bits of a float above these rise by 1024 as it doubles.
_FIRST_STEP, _LAST_STEP = (np.array([2.0**-12, 2.0**7]).view(np.int64) >> _STEP_BITS).tolist()
_HEADINGS = 1024
_COSINES = np.cos(np.arange(_HEADINGS + 1) * (2 * np.pi / _HEADINGS))
_SINES = np.sin(np.arange(_HEADINGS + 1) * (2 * np.pi / _HEADINGS))


@lru_cache(maxsize=64)
def search_guide(kernel: Kernel) -> NDArray[np.uint16]:
    """For rarities that rise in small steps, the interval of a `DistanceTable` that holds each."""
    known = distance_table(kernel).neg_log_survival
    rarities = (np.arange(_FIRST_STEP, _LAST_STEP) << _STEP_BITS).view(np.float64)
    rarities[0] = 0
    return (known.searchsorted(rarities, "right") - 1).clip(0, known.size - 2).astype(np.uint16)


@compiled
def fly_seeds(
    draws: Floats,
    table: tuple[Floats, Floats, NDArray[np.uint16]],
    directions: tuple[Floats, Floats],
    least_rarity: float,
    box: int,
    grid: tuple[int, int, bool],
    sites: Sites,
) -> None:
    """Replace the site of each seed by the one that it lands in, or −1.

    Args:
        draws: What `draw_flights` gave. It is overwritten.
        table: The `neg_log_survival` of a `DistanceTable`, its distances in squares, and its
            `search_guide`.
        directions: A `DirectionTable`, with its bounds in squares.
        least_rarity: Only flights with at least this −ln survival are drawn.
        box: Seeds that land within this many squares along both axes are dropped, because a
            convolution has counted them. −1 keeps them all.
        grid: Its width and height, and whether it wraps.
        sites: One for each seed.
    """
    (neg_logs, distances, guide), (bounds, below), (width, height, wrap) = table, directions, grid
    flown, turned, xs, ys = draws[0], draws[1], draws[2], draws[3]
    zero = 0 * sites.size  # A bare 0 would be compiled as a type of its own.
    # Several short loops are far faster than one long one.
    intervals, last = np.empty(sites.size, np.int64), neg_logs.size - 2
    for k in range(sites.size):
        flown[k] += least_rarity
        step = (np.float64(flown[k]).view(np.int64) >> _STEP_BITS) - _FIRST_STEP
        intervals[k] = 0 if step < 0 else step if step < guide.size else guide.size - 1
    for k in range(sites.size):
        low, rarity = guide[np.uint64(intervals[k])] + zero, flown[k]
        if low < last - 1 and rarity < neg_logs[np.uint64(low + 3)]:  # nearly always
            low += (neg_logs[np.uint64(low + 1)] <= rarity) + (
                neg_logs[np.uint64(low + 2)] <= rarity
            )
        else:
            step = intervals[k] + 1
            low = _interval(
                neg_logs, rarity, low, guide[step] + zero if step < guide.size else last
            )
        intervals[k] = low
    least, most, shortest, longest = neg_logs[0], neg_logs[-1], distances[0], distances[-1]
    for k in range(sites.size):  # From each flight's rarity to its distance.
        at, after, rarity = np.uint64(intervals[k]), np.uint64(intervals[k] + 1), flown[k]
        share = (rarity - neg_logs[at]) / (neg_logs[after] - neg_logs[at])
        flown[k] = distances[at] + share * (distances[after] - distances[at])
        if not least < rarity < most:
            flown[k] = shortest if rarity <= least else longest
    for k in range(sites.size if below.size else 0):
        arcs = below.shape[1] - 1
        shares = below[_interval(bounds, flown[k], zero - 1, bounds.size - 1) + 1]
        arc = _interval(shares, turned[k], zero, arcs - 1)
        turned[k] = (arc + (turned[k] - shares[arc]) / (shares[arc + 1] - shares[arc])) / arcs
    for k in range(sites.size):
        east, north = _heading(turned[k])
        dx, dy = np.floor(xs[k] + flown[k] * east), np.floor(ys[k] + flown[k] * north)
        xs[k], ys[k] = (sites[k] & COLUMN) + dx, (sites[k] >> ROW) + dy
        sites[k] = (abs(dx) > box) | (abs(dy) > box)
    for k in range(sites.size if wrap else 0):
        if not (0 <= xs[k] < width and 0 <= ys[k] < height):
            xs[k], ys[k] = xs[k] % width, ys[k] % height
    for k in range(sites.size):
        x, y = xs[k], ys[k]
        landed = (sites[k] > 0) & (x >= 0) & (x < width) & (y >= 0) & (y < height)
        sites[k] = np.int64(y) << ROW | np.int64(x) if landed else -1


@inlined
def _heading(turn: float) -> tuple[float, float]:
    """The cosine and sine of 0 to 1 turns, to within rounding, and faster than the library's."""
    nearest = np.uint64(turn * _HEADINGS + 0.5)
    rest = (turn * _HEADINGS - nearest) * (2 * math.pi / _HEADINGS)
    square = rest * rest
    cosine = 1 - square * (1 / 2 - square * (1 / 24))
    sine = rest * (1 - square * (1 / 6 - square * (1 / 120)))
    east, north = _COSINES[nearest], _SINES[nearest]
    return east * cosine - north * sine, north * cosine + east * sine


@inlined
def _interval(known: Floats, value: float, low: int, high: int) -> int:
    """The last place, up to `high`, at which `known` is at most `value`; or else `low`."""
    span = high - low + 1
    while span > 1:
        half = span >> 1
        low += half * (known[low + half] <= value)
        span -= half
    return low
