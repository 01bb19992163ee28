"""The engine's compiled random draws.

Every site has its own SplitMix64 stream (Steele, Lea & Flood 2014), started from a key and the
site's number. A site's draws therefore do not depend on which other sites are occupied, or on how
the work is shared between threads. NumPy's generators cannot be started this cheaply, so the
Poisson and binomial draws are made here: by inversion for small means, and otherwise by
transformed rejection (Hörmann 1993). Each draw returns its stream's next state with its value.

The draws are made for a batch of sites at a time, in short loops that the processor runs on
several sites at once. A call to the C library would prevent that, so the logarithm and the
exponential are worked out here too. They are right to within rounding.
"""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts, Floats
from thistle_abm.space.sites import COLUMN, ROW, Sites

Table: TypeAlias = tuple[Floats, NDArray[np.int16]]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_NO_FATE = -1
_INVERT_BELOW = 20.0
_MOST_INVERTED = 128  # No count is so large, with a mean below that.
_COUNTS_AT_ONCE = 8
_BATCH = 256  # sites
_GUIDES = _DIGIT = 256
_OVER_FACTORIALS = np.array([1 / math.factorial(k) for k in range(14)])
_LN_2 = math.log(2)


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _stream(key: np.uint64, site: int) -> np.uint64:
    return _mix(key + np.uint64(site) * _STEP)


@inlined
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A number strictly between 0 and 1."""
    state += _STEP
    return (np.int64(_mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52, state


@inlined
def _log_ratio(above: float, below: float) -> float:
    """ln(`above` ÷ `below`), of two positive numbers. It keeps its digits when they are close."""
    bits = np.float64(below).view(np.int64)  # Doubling a number adds 2⁵² to its bits.
    doublings = (np.float64(above).view(np.int64) - bits + (1 << 51)) >> 52
    near = np.int64(bits + (doublings << 52)).view(np.float64)
    gap = (above - near) / (above + near)  # The log of what is left is 2 artanh of this.
    square, even, odd = gap * gap, 0.0, 0.0  # Two short sums are made sooner than a long one.
    for power in range(17, 0, -4):
        even = even * (square * square) + 2 / power
        odd = odd * (square * square) + 2 / (power + 2)
    return doublings * _LN_2 + gap * (even + square * odd)


@inlined
def _exp(power: float) -> float:
    """e to a `power` from −700 to 0."""
    halvings = np.floor(0.5 - power * (1 / _LN_2))
    rest, even, odd = power + halvings * _LN_2, 0.0, 0.0
    for k in range(12, -1, -2):
        even = even * (rest * rest) + _OVER_FACTORIALS[k]
        odd = odd * (rest * rest) + _OVER_FACTORIALS[k + 1]
    return float((even + rest * odd) * np.int64((1023 - int(halvings)) << 52).view(np.float64))


@inlined
def _log_poisson(count: float, mean: float) -> float:
    """The log of a Poisson chance times √(2π (count + 1)), by Stirling's series."""
    x = 1 / (count + 1)
    stirling = x * (1 / 12 - x * x * (1 / 360 - x * x * (1 / 1260 - x * x * (1 / 1680))))
    return count + 1 - mean - count * _log_ratio(count + 1, mean) - stirling


@inlined
def _try_poisson(mean: float, state: np.uint64) -> int:
    """One round of rejection, which takes two draws: a count, or −1."""
    u, state = _uniform(state)
    v, edge = _uniform(state)[0], 0.5 - abs(u - 0.5)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    k = np.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
    over, under = v * edge * edge * (1.1239 * (b - 3.4) + 1.1328), (a + b * edge * edge) * (b - 3.4)
    height = _log_ratio(over * over * (2 * math.pi) * (k + 1), under * under) / 2
    is_sure = (edge >= 0.07) & ((0.9277 - v) * (b - 2) >= 3.6224)
    is_under = (k >= 0) & ((edge >= 0.013) | (v <= edge)) & (height <= _log_poisson(k, mean))
    return int(k if is_sure | is_under else -1.0)


@inlined
def _try_binomial(trials: float, p: float, state: np.uint64) -> int:
    """Likewise for a chance `p` of at most a half."""
    u, state = _uniform(state)
    v, edge = _uniform(state)[0], 0.5 - abs(u - 0.5)
    hits, misses = trials * p, trials * (1 - p)
    sd = math.sqrt(hits * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    k = np.floor((2 * a / edge + b) * (u - 0.5) + hits + 0.5)
    is_kept = (edge >= 0.07) & ((0.92 - v) * b >= 4.2)
    if not is_kept:  # A binomial chance is proportional to a product of two Poisson ones.
        mode = np.floor((trials + 1) * p)
        ratio = _log_poisson(k, hits) + _log_poisson(trials - k, misses)
        ratio -= _log_poisson(mode, hits) + _log_poisson(trials - mode, misses)
        over, under = v * edge * edge * (2.83 * b + 5.1) * sd, (a + b * edge * edge) * b
        over *= over * (k + 1) * (trials - k + 1)
        is_kept = _log_ratio(over, under * under * (mode + 1) * (trials - mode + 1)) <= 2 * ratio
    return int(k if is_kept & (k >= 0) & (k <= trials) else -1.0)


@inlined
def _rarer(chance: float) -> float:
    """The chance of the less likely outcome, which is the one that is drawn."""
    p = chance if chance <= 0.5 else 1 - chance
    return p if p > 0 else 0.0


@compiled
def _binomial(trials: int, chance: float, state: np.uint64) -> tuple[int, np.uint64]:
    """One draw, for a stream that is used again."""
    p, count = _rarer(chance), 0
    if trials * p >= _INVERT_BELOW:
        count = -1
        while count < 0:
            count, state = _try_binomial(np.float64(trials), p, state), state + _STEP + _STEP
    elif trials * p > 0:
        draw, state = _uniform(state)
        if draw < trials * p:  # The chance of any at all is below the mean.
            term, odds = math.exp(trials * math.log1p(-p)), p / (1 - p)
            draw = 1 - term - draw
            while draw > 0 and count < trials and count < _MOST_INVERTED:
                term *= odds * (trials - count) * (1 / (count + 1))
                draw -= term
                count += 1
    return (count if chance <= 0.5 else trials - count), state


def draw_poisson(key: np.uint64, sites: Sites, means: Floats) -> Counts:
    """One Poisson count for each site."""
    counts = np.empty(sites.size, np.int64)
    counts.fill(-1)
    if _invert(key, _NO_FATE, sites, sites, means, counts):
        _reject(key, _NO_FATE, sites, sites, means, counts)
    return counts


def draw_binomial(
    key: np.uint64, fate: int, sites: Sites, counts: Counts, chances: Floats, table: Table | None
) -> Counts:
    """How many of each site's count take a fate. `chances` has one entry, or one for each site."""
    taken = np.empty(sites.size, np.int64)
    if table is None:
        taken.fill(-1)
    elif not _look_up(key, fate, sites, counts, *table, taken):
        return taken
    chances = chances if chances.size == sites.size else chances.repeat(sites.size)
    if _invert(key, fate, sites, counts, chances, taken):
        _reject(key, fate, sites, counts, chances, taken)
    return taken


@compiled
def _look_up(
    key: np.uint64,
    fate: int,
    sites: Sites,
    counts: Counts,
    below: Floats,
    guide: NDArray[np.int16],
    out: Counts,
) -> int:
    """Draw from a table, but write −1 where it is too short. Returns how often."""
    key, unlisted = _mix(key + np.uint64(fate)), 0
    draws, places, doubts = np.empty(_BATCH), np.empty(_BATCH, np.int64), np.empty(_BATCH, np.int64)
    for first in range(0, sites.size, _BATCH):
        last, most = first + _BATCH, 0
        some, trials, taken = sites[first:last], counts[first:last], out[first:last]
        for i in range(some.size):
            is_listed = (trials[i] < len(below)) | (trials[i] >> 8 <= len(below) - _DIGIT)
            taken[i] = is_listed - 1
            most, unlisted = most | trials[i] * is_listed, unlisted + 1 - is_listed
        for digit in range((most > 0) + (most >= _DIGIT)):
            for i in range(some.size):
                upper = trials[i] >> 8
                row = upper + (_DIGIT - 1) * (upper > 0) if digit else trials[i] & (_DIGIT - 1)
                draws[i] = _uniform(_stream(key, some[i]) + np.uint64(digit) * _STEP)[0]
                places[i] = row * (taken[i] >= 0) * _GUIDES + np.int64(draws[i] * _GUIDES)
            doubted = 0
            for i in range(some.size):  # Unsigned places need no check for counting from the end.
                count, doubts[np.uint64(doubted)] = guide[np.uint64(places[i])], i
                taken[i] += count
                doubted += count < 0
            for each in range(doubted):
                i = doubts[each]
                row, mark = places[i] // _GUIDES, guide[places[i]]
                step = -np.int64(mark)
                while below[row, step] < draws[i]:
                    step += 1
                taken[i] += np.int64(below[row, 0]) + step - 1 - mark
    return unlisted


@compiled
def _invert(
    key: np.uint64, fate: int, sites: Sites, counts: Counts, rates: Floats, out: Counts
) -> int:
    """Replace each −1 in `out` whose mean is small by a draw. Returns how many are left.

    With a `fate` the draws are binomial, and `rates` are chances. Otherwise they are means. The
    chance of k + 1 is (growth − k × fall) / (k + 1) times that of k.
    """
    is_binomial, left = fate != _NO_FATE, 0
    key = _mix(key + np.uint64(fate)) if is_binomial else key
    growth, fall, term = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    rest, drawn = np.empty(_BATCH), np.empty(_BATCH, np.int64)
    for first in range(0, sites.size, _BATCH):
        last, unsettled = first + _BATCH, 0
        some, trials = sites[first:last], counts[first:last]
        own, taken = rates[first:last], out[first:last]
        for i in range(some.size):
            mean = trials[i] * _rarer(own[i]) if is_binomial else own[i]
            drawn[i] = ((taken[i] < 0) & (mean < _INVERT_BELOW)) - 1
            growth[i], fall[i], term[i] = mean, 0.0, -mean
            left, unsettled = left + (taken[i] < 0), unsettled + drawn[i] + 1
        left, size = left - unsettled, some.size if unsettled else 0
        for i in range(size * is_binomial):
            p = _rarer(own[i])
            scale, lost = 1 / (1 - p), 1 - (1 - p) - p  # in rounding 1 − p
            growth[i], fall[i] = growth[i] * scale, p * scale
            term[i] = trials[i] * (_log_ratio(1 - p, 1.0) + lost * scale)
        for i in range(size):
            term[i] = _exp(term[i]) if drawn[i] == 0 else 0.0
            rest[i] = 1 - term[i] - _uniform(_stream(key, some[i]))[0] if drawn[i] == 0 else 0.0
        least = 0
        while unsettled and least < _MOST_INVERTED:
            unsettled = 0
            for i in range(size):
                chance, over, count = term[i], rest[i], drawn[i]
                for step in range(_COUNTS_AT_ONCE):
                    count += over > 0
                    k = least + step
                    chance *= (growth[i] - k * fall[i] if is_binomial else growth[i]) * (
                        1 / (k + 1)
                    )
                    over -= chance
                term[i], rest[i], drawn[i] = chance * (over > 0), over, count
                unsettled += over > 0
            least += _COUNTS_AT_ONCE
        for i in range(size):
            count = trials[i] if is_binomial & (drawn[i] > trials[i]) else drawn[i]
            count = trials[i] - count if is_binomial & (own[i] > 0.5) else count
            taken[i] = count if drawn[i] >= 0 else taken[i]
    return left


@compiled
def _reject(
    key: np.uint64, fate: int, sites: Sites, counts: Counts, rates: Floats, out: Counts
) -> None:
    """As `_invert`, for all that are left. A site whose try fails stays in the batch."""
    is_binomial = fate != _NO_FATE
    key = _mix(key + np.uint64(fate)) if is_binomial else key
    places, used = np.empty(_BATCH, np.int64), np.empty(_BATCH, np.int64)
    trials, own, drawn = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH, np.int64)
    site = size = 0
    while size or site < out.size:
        while size < _BATCH and site < out.size:
            places[np.uint64(size)], used[np.uint64(size)] = site, 0
            size, site = size + (out[np.uint64(site)] < 0), site + 1
        for i in range(size):
            place = np.uint64(places[i])
            own[i], trials[i], drawn[i] = rates[place], counts[place], sites[place]
        for i in range(size * is_binomial):
            state = _stream(key, drawn[i]) + np.uint64(used[i]) * _STEP
            drawn[i] = _try_binomial(trials[i], _rarer(own[i]), state)
        for i in range(size * (not is_binomial)):
            drawn[i] = _try_poisson(own[i], _stream(key, drawn[i]) + np.uint64(used[i]) * _STEP)
        tried, size = size, 0
        for i in range(tried):
            place = np.uint64(places[i])
            flipped = is_binomial & (own[i] > 0.5)
            out[place] = counts[place] - drawn[i] if flipped else drawn[i]
            places[np.uint64(size)], used[np.uint64(size)] = place, used[i] + 2
            size += drawn[i] < 0


def table_for(chance: float, most: int) -> Table:
    """The `_binomial_table` for up to `most` trials, cut from one for a power of 4 that is kept."""
    below, guide = _kept_table(chance, 4 ** (((most - 1).bit_length() + 1) // 2))
    return below[: min(most, _DIGIT - 1) + 1 + most // _DIGIT], guide


@lru_cache(maxsize=64)
def _kept_table(chance: float, most: int) -> Table:
    return _binomial_table(chance, most)


@compiled
def _binomial_table(chance: float, most: int) -> Table:
    """Cumulative binomial chances, for drawing from up to `most` trials by looking them up.

    There is a row for each number of trials below 256, and then for each multiple of 256: any
    other number is one of each. A row begins with its least count, and covers ten standard
    deviations each way. The second array has an entry for each row and each 256th of the uniform
    draws: the count that they all give, or else minus the place at which to start looking.
    """
    rows = (most if most < _DIGIT else _DIGIT - 1) + 1 + most // _DIGIT
    below = np.empty((rows, np.int64(20 * math.sqrt(most * chance * (1 - chance))) + 27))
    guide = np.empty(rows * _GUIDES, np.int16)
    for row in range(rows):
        trials = row if row < _DIGIT else (row - _DIGIT + 1) * _DIGIT
        reach = 10 * math.sqrt(trials * chance * (1 - chance)) + 12
        least, last = int(trials * chance - reach), int(trials * chance + reach)
        below[row, 0] = least = least if least > 0 else 0
        width = (last if last < trials else trials) - least + 1
        term = total = below[row, 1] = 1.0
        for step in range(1, width):
            term *= chance / (1 - chance) * (trials - least - step + 1) / (least + step)
            below[row, step + 1] = total = total + term
        filled = 0
        for step in range(1, width + 1):
            below[row, step] /= total
            end = below[row, step] * _GUIDES
            while filled < _GUIDES and filled <= end:
                guide[row * _GUIDES + filled] = least + step - 1 if filled + 1 <= end else -step
                filled += 1
    return below, guide


@compiled
def scatter(
    key: np.uint64, blocks: Sites, counts: Counts, step: int, shape: tuple[int, int]
) -> tuple[Sites, Counts]:
    """Put each individual of some blocks in a uniform one of their `step` × `step` squares.

    Those that fall outside a map of `shape` squares are lost.
    """
    room = 0
    for count in counts:
        room += min(count, step * step)
    sites, placed = np.empty(room, np.int64), np.empty(room, np.int64)
    left, states, line = counts.copy(), np.empty(counts.size, np.uint64), np.zeros(step, np.int64)
    first = size = 0
    while first < blocks.size:
        last = first
        while last < blocks.size and blocks[last] >> ROW == blocks[first] >> ROW:
            states[last] = _stream(key, blocks[last])
            last += 1
        for up in range(step):
            row = (blocks[first] >> ROW) * step + up
            for i in range(first, last):
                in_row, state = _binomial(left[i], 1 / (step - up), states[i])
                left[i] -= in_row
                if in_row > 8 * step:
                    rest = in_row
                    for across in range(step):
                        line[across], state = _binomial(rest, 1 / (step - across), state)
                        rest -= line[across]
                else:
                    for _ in range(in_row):
                        draw, state = _uniform(state)
                        line[int(draw * step)] += 1
                states[i], west = state, (blocks[i] & COLUMN) * step
                for across in range(step if in_row else 0):
                    if line[across] and row < shape[0] and west + across < shape[1]:
                        sites[size], placed[size] = row << ROW | (west + across), line[across]
                        size += 1
                    line[across] = 0
        first = last
    return sites[:size], placed[:size]


@compiled
def choose_fate(draws: Floats, chances: Floats) -> Counts:
    """The places of those whose draw falls within their chance, which is then taken off it."""
    chosen, count = np.empty(draws.size + 1, np.int64), 0
    for i in range(draws.size):
        chance = chances[min(i, chances.size - 1)]
        chosen[count] = i
        count += (draws[i] >= 0) & (draws[i] < chance)
        draws[i] -= chance
    return chosen[:count]


@compiled
def draw_flights(
    key: np.uint64, sites: Sites, ends: Counts, source: int, first: int, origins: Sites, out: Floats
) -> None:
    """Write the site and the draws of each of some seeds, from number `first` on.

    Args:
        key: The key of the streams.
        sites: The sources.
        ends: The running total of their seeds.
        source: The place among them of the first seed's.
        first: That seed's number.
        origins: Gets the site of each seed.
        out: Gets a row of standard exponential draws, and three rows of uniform ones.
    """
    earlier, eldest = np.empty(origins.size, np.int64), ends[source - 1] if source else 0
    for k in range(origins.size):
        while ends[np.uint64(source)] <= first + k:
            source, eldest = source + 1, ends[source]
        origins[k], earlier[k] = sites[np.uint64(source)], first + k - eldest
    for k in range(origins.size):
        draw, state = _uniform(_stream(key, origins[k]) + np.uint64(4 * earlier[k]) * _STEP)
        out[0, k] = _log_ratio(1.0, draw)
        for row in range(1, 4):
            out[row, k], state = _uniform(state)
