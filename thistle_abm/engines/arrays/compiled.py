"""The engine's Numba kernels, and the random draws that they are made of.

Every cell has its own SplitMix64 stream (Steele, Lea & Flood 2014), started from a key and the
cell's number. A cell's draws therefore do not depend on which other cells are occupied, or on how
the work is shared between threads. NumPy's generators cannot be started this cheaply, so the
Poisson and binomial draws are made here: by inversion for small means, and otherwise by
transformed rejection (Hörmann 1993). Each draw returns its stream's next state with its value.

These share one file because Numba's cache does not notice changes to another.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Counts, Floats, Indices

_Function = TypeVar("_Function", bound=Callable[..., object])

_STEP = np.uint64(0x9E3779B97F4A7C15)
_INVERT_BELOW = 20.0
_GUIDES = 128
_DIGIT = 256
_RECIPROCALS = 1 / np.arange(1.0, 129.0)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32_768)])


def _compile(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # There is nowhere to write the cache.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


@_compile
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@_compile
def _stream(key: np.uint64, cell: int) -> np.uint64:
    return _mix(key + np.uint64(cell) * _STEP)


@_compile
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A number strictly between 0 and 1."""
    state += _STEP
    return (float(np.int64(_mix(state) >> np.uint64(12))) + 0.5) * 2.0**-52, state


@_compile
def _log_poisson(count: float, mean: float) -> float:
    """The log of a Poisson probability, in a form that keeps its digits for huge means."""
    if count < _LOG_FACTORIALS.size:
        return float(count * math.log(mean) - mean - _LOG_FACTORIALS[int(count)])
    deviance = count * math.log1p((count - mean) / mean) - (count - mean)
    return -deviance - 0.5 * math.log(2 * math.pi * count) - 1 / (12 * count)


@_compile
def _poisson(mean: float, state: np.uint64) -> tuple[int, np.uint64]:
    if mean < _INVERT_BELOW:
        luck, state = _uniform(state)
        if luck > mean:  # The chance of any at all is below the mean.
            return 0, state
        # Count down from 1, so that a tiny mean is not lost in rounding.
        luck, chance, count = -math.expm1(-mean) - luck, math.exp(-mean), 0
        while luck > 0 and count < _RECIPROCALS.size:
            chance *= mean * _RECIPROCALS[count]
            luck -= chance
            count += 1
        return count, state
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, state = _uniform(state)
        v, state = _uniform(state)
        edge = 0.5 - abs(u - 0.5)
        k = np.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(k), state
        if k >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(height) <= _log_poisson(k, mean):
                return int(k), state


@_compile
def _binomial(trials: int, chance: float, state: np.uint64) -> tuple[int, np.uint64]:
    if trials == 0 or chance <= 0:
        return 0, state
    if chance >= 1:
        return trials, state
    p = min(chance, 1 - chance)
    if trials * p < _INVERT_BELOW:
        luck, state = _uniform(state)
        count = 0
        if luck < trials * p:
            term, odds = math.exp(trials * math.log1p(-p)), p / (1 - p)
            luck = 1 - term - luck
            while luck > 0 and count < min(trials, _RECIPROCALS.size):
                term *= odds * (trials - count) * _RECIPROCALS[count]
                luck -= term
                count += 1
    else:
        count, state = _binomial_by_rejection(trials, p, state)
    return (count if chance <= 0.5 else trials - count), state


@_compile
def _binomial_by_rejection(trials: int, p: float, state: np.uint64) -> tuple[int, np.uint64]:
    hits, misses = trials * p, trials * (1 - p)
    sd = math.sqrt(hits * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, state = _uniform(state)
        v, state = _uniform(state)
        edge = 0.5 - abs(u - 0.5)
        k = np.floor((2 * a / edge + b) * (u - 0.5) + hits + 0.5)
        if k < 0 or k > trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(k), state
        mode = np.floor((trials + 1) * p)
        if trials < _LOG_FACTORIALS.size:
            ratio = _LOG_FACTORIALS[int(mode)] + _LOG_FACTORIALS[trials - int(mode)]
            ratio -= _LOG_FACTORIALS[int(k)] + _LOG_FACTORIALS[trials - int(k)]
            ratio += (k - mode) * math.log(hits / misses)
        else:  # A binomial probability is proportional to a product of two Poisson ones.
            ratio = _log_poisson(k, hits) + _log_poisson(trials - k, misses)
            ratio -= _log_poisson(mode, hits) + _log_poisson(trials - mode, misses)
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= ratio:
            return int(k), state


@_compile
def draw_poisson(
    first: int, last: int, key: np.uint64, cells: Indices, means: Floats, out: Counts
) -> None:
    """One Poisson count for each of the cells from `first` to `last`."""
    for i in range(first, last):
        out[i] = _poisson(means[i], _stream(key, cells[i]))[0]


@_compile
def binomial_table(chance: float, most: int) -> tuple[Floats, NDArray[np.int16]]:
    """Cumulative binomial chances, for drawing from up to `most` trials by looking them up.

    There is a row for each number of trials below 256, and then for each multiple of 256: any
    other number is one of each. A row covers ten standard deviations each way. The second array
    says where in a row to start looking, and its last column holds the row's least count.
    """
    rows = min(most, _DIGIT - 1) + 1 + most // _DIGIT
    below = np.empty((rows, int(20 * math.sqrt(most * chance * (1 - chance))) + 26))
    guide = np.empty((rows, _GUIDES + 1), np.int16)
    for row in range(rows):
        trials = row if row < _DIGIT else (row - _DIGIT + 1) * _DIGIT
        reach = 10 * math.sqrt(trials * chance * (1 - chance)) + 12
        least = max(0, int(trials * chance - reach))
        width = min(trials, int(trials * chance + reach)) - least + 1
        term = total = below[row, 0] = 1.0
        for step in range(1, width):
            term *= chance / (1 - chance) * (trials - least - step + 1) / (least + step)
            below[row, step] = total = total + term
        filled = 0
        for step in range(width):
            below[row, step] /= total
            while filled < _GUIDES and filled <= below[row, step] * _GUIDES:
                guide[row, filled] = step
                filled += 1
        guide[row, _GUIDES] = least
    return below, guide


@_compile
def draw_binomial(
    key: np.uint64,
    fate: int,
    cells: Indices,
    counts: Counts,
    chances: Floats,
    table: tuple[Floats, Indices],
    left: Counts,
    target: Counts,
) -> None:
    """Add to `target` those of each cell's count who take a fate, and put the rest in `left`.

    `chances` has one entry, or one for each cell. `table` and `left` may be empty.
    """
    below, guide = table
    key = _mix(key + np.uint64(fate))
    for i in range(counts.size):
        trials, taken = counts[i], 0
        if trials:
            state = _stream(key, cells[i])
            row, upper = trials % _DIGIT, trials // _DIGIT
            if (upper + _DIGIT - 1 if upper else row) < below.shape[0]:
                for _ in range(2 if upper else 1):
                    luck, state = _uniform(state)
                    step = guide[row, int(luck * _GUIDES)]
                    while below[row, step] < luck:
                        step += 1
                    taken += guide[row, _GUIDES] + step
                    row = upper + _DIGIT - 1
            else:
                taken = _binomial(trials, chances[min(i, chances.size - 1)], state)[0]
            target[i] += taken
        if left.size:
            left[i] = trials - taken


@_compile
def land_seeds(
    first: int,
    last: int,
    key: np.uint64,
    means: Floats,
    corner: tuple[int, int],
    shape: tuple[int, int],
    slot_of: NDArray[np.int32],
    landed: Counts,
    fresh: Counts,
) -> None:
    """Draw the arrivals in rows `first` to `last` of a window of the grid.

    They are added to `landed` in cells that have a slot, and written to `fresh` in the others.
    """
    for up in range(first, last):
        start, column = (corner[0] + up) % shape[0] * shape[1], corner[1] % shape[1]
        for across in range(means.shape[1]):
            cell = start + column
            column = column + 1 if column + 1 < shape[1] else 0
            if means[up, across] > 0:
                count = _poisson(means[up, across], _stream(key, cell))[0]
                if count and slot_of[cell]:
                    landed[slot_of[cell] - 1] += count
                elif count:
                    fresh[up, across] = count


@_compile
def survey_cells(
    first: int,
    last: int,
    cells: Indices,
    counts: Counts,
    shape: tuple[int, int],
    occupied: NDArray[np.bool_],
) -> tuple[Counts, int]:
    """Mark the cells in use. Returns each stage's total, and the farthest's squared distance."""
    totals, farthest = np.zeros(counts.shape[0], np.int64), 0
    for stage in range(counts.shape[0]):
        row, total = counts[stage, first:last], 0
        marks = occupied[first:last]
        for i in range(row.size):
            total += row[i]
            marks[i] |= row[i] > 0
        totals[stage] = total
    for i in range(first, last):
        if occupied[i]:
            y = int((cells[i] + 0.5) / shape[1])
            up, across = y - shape[0] // 2, cells[i] - y * shape[1] - shape[1] // 2
            farthest = max(farthest, up * up + across * across)
    return totals, farthest


@_compile
def choose_fate(luck: Floats, chances: Floats) -> Counts:
    """The places of those whose luck falls within their chance, which is then taken off it."""
    chosen, count = np.empty(luck.size + 1, np.int64), 0
    for i in range(luck.size):
        chance = chances[min(i, chances.size - 1)]
        chosen[count] = i
        count += (luck[i] >= 0) & (luck[i] < chance)
        luck[i] -= chance
    return chosen[:count]


@_compile
def fly_seeds(
    first: int,
    last: int,
    key: np.uint64,
    cells: Indices,
    ends: Counts,
    table: tuple[Floats, Floats],
    directions: tuple[Floats, Floats],
    least_rarity: float,
    box: int,
    grid: tuple[int, int, bool],
    out: Counts,
) -> None:
    """Fly seeds one by one, and write the cell that each lands in, or −1.

    Args:
        first: The first source to handle.
        last: One past the last.
        key: The key of the streams.
        cells: The source cells.
        ends: The running total of their seeds.
        table: The rarities of a `DistanceTable`, and its distances in cells.
        directions: A `DirectionTable`, with its bounds in cells.
        least_rarity: Only flights at least this rare are drawn.
        box: Seeds that land within this many cells along both axes are dropped, because a
            convolution has counted them. −1 keeps them all.
        grid: Its width and height, and whether it wraps.
        out: One entry for each seed.
    """
    (rarities, distances), (bounds, below), (width, height, wrap) = table, directions, grid
    turns = np.linspace(0, 1, below.shape[1])
    for i in range(first, last):
        row, column = divmod(cells[i], width)
        state = _stream(key, cells[i])
        for seed in range(ends[i - 1] if i else 0, ends[i]):
            luck, state = _uniform(state)
            turn, state = _uniform(state)
            across, state = _uniform(state)
            up, state = _uniform(state)
            distance = _interpolate(least_rarity - math.log(luck), rarities, distances)
            if below.size:
                turn = _interpolate(turn, below[np.searchsorted(bounds, distance)], turns)
            dx = np.floor(across + distance * math.cos(2 * math.pi * turn))
            dy = np.floor(up + distance * math.sin(2 * math.pi * turn))
            x, y = column + dx, row + dy
            if wrap:
                x, y = x % width, y % height
            landed = max(abs(dx), abs(dy)) > box and 0 <= x < width and 0 <= y < height
            out[seed] = int(y) * width + int(x) if landed else -1


@_compile
def _interpolate(value: float, known: Floats, wanted: Floats) -> float:
    if value <= known[0] or value >= known[-1]:
        return float(wanted[0] if value <= known[0] else wanted[-1])
    low, span = 0, known.size - 1
    while span > 1:
        half = span // 2
        low = low + half if known[low + half] <= value else low
        span -= half
    share = (value - known[low]) / (known[low + 1] - known[low])
    return float(wanted[low] + share * (wanted[low + 1] - wanted[low]))


@_compile
def admit_cells(
    cells: Indices, slot_of: NDArray[np.int32], used: int
) -> tuple[NDArray[np.int32], Counts]:
    """Give each cell a slot if it has none. `slot_of` holds slot + 1, or 0.

    Returns:
        The slot of each of `cells`, and the cells that are new, in the order of their slots.
    """
    slots, new = np.empty(cells.size, np.int32), np.empty(cells.size, np.int64)
    added = 0
    for i in range(cells.size):
        if slot_of[cells[i]] == 0:
            new[added] = cells[i]
            added += 1
            slot_of[cells[i]] = used + added
        slots[i] = slot_of[cells[i]] - 1
    return slots, new[:added]
