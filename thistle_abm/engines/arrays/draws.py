"""The engine's compiled random draws.

Every site has its own SplitMix64 stream (Steele, Lea & Flood 2014), started from a key and the
site's number. A site's draws therefore do not depend on which other sites are occupied, or on how
the work is shared between threads. NumPy's generators cannot be started this cheaply, so the
Poisson and binomial draws are made here: by inversion for small means, and otherwise by
transformed rejection (Hörmann 1993). Each draw returns its stream's next state with its value.

Most counts are small. A first pass without branches, which the processor runs on several sites at
once, settles those. It gives the very same counts, and leaves the others to the full draw.
"""

import math

import numpy as np
from numpy.typing import NDArray

from thistle_abm.compiling import compiled, inlined
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space.sites import COLUMN, ROW, Sites

_STEP = np.uint64(0x9E3779B97F4A7C15)
_INVERT_BELOW = 20.0
_QUICK_COUNTS = 16  # The first pass settles counts up to this,
_QUICK_BITS = 12  # from trials of up to so many bits,
_QUICK_MARGIN = 1e-9  # unless the draw is this near a boundary: far more than its rounding errors.
_GUIDES = 128
_DIGIT = 256
_GUIDE_STEPS = 512  # for each unit of −ln survival
_FLIGHT_BATCH = 512
_HEADINGS = 1024
_COSINES = np.cos(np.arange(_HEADINGS + 1) * (2 * np.pi / _HEADINGS))
_SINES = np.sin(np.arange(_HEADINGS + 1) * (2 * np.pi / _HEADINGS))
_RECIPROCALS = 1 / np.arange(1.0, 129.0)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32_768)])


@compiled
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _stream(key: np.uint64, site: int) -> np.uint64:
    return _mix(key + np.uint64(site) * _STEP)


@compiled
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A number strictly between 0 and 1."""
    state += _STEP
    return (float(np.int64(_mix(state) >> np.uint64(12))) + 0.5) * 2.0**-52, state


@compiled
def _log_poisson(count: float, mean: float) -> float:
    """The log of a Poisson probability, in a form that keeps its digits for huge means."""
    if count < _LOG_FACTORIALS.size:
        return float(count * math.log(mean) - mean - _LOG_FACTORIALS[int(count)])
    deviance = count * math.log1p((count - mean) / mean) - (count - mean)
    return -deviance - 0.5 * math.log(2 * math.pi * count) - 1 / (12 * count)


@compiled
def _poisson(mean: float, state: np.uint64) -> tuple[int, np.uint64]:
    if mean < _INVERT_BELOW:
        draw, state = _uniform(state)
        if draw > mean:  # The chance of any at all is below the mean.
            return 0, state
        # Count down from 1, so that a tiny mean is not lost in rounding.
        draw, chance, count = -math.expm1(-mean) - draw, math.exp(-mean), 0
        while draw > 0 and count < _RECIPROCALS.size:
            chance *= mean * _RECIPROCALS[count]
            draw -= chance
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


@compiled
def _binomial(trials: int, chance: float, state: np.uint64) -> tuple[int, np.uint64]:
    if trials == 0 or chance <= 0:
        return 0, state
    if chance >= 1:
        return trials, state
    p = min(chance, 1 - chance)
    if trials * p < _INVERT_BELOW:
        draw, state = _uniform(state)
        count = 0
        if draw < trials * p:
            term, odds = math.exp(trials * math.log1p(-p)), p / (1 - p)
            draw = 1 - term - draw
            while draw > 0 and count < min(trials, _RECIPROCALS.size):
                term *= odds * (trials - count) * _RECIPROCALS[count]
                draw -= term
                count += 1
    else:
        count, state = _binomial_by_rejection(trials, p, state)
    return (count if chance <= 0.5 else trials - count), state


@compiled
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


@inlined
def _quick_count(draw: float, none: float, growth: float, fall: float) -> int:
    """The count that inversion gives, or −1 if it is large or in doubt.

    The chance of 0 is `none`. That of k + 1 is (`growth` − k × `fall`) / (k + 1) times that of k.
    """
    rest, term, count = 1 - none - draw, none, 0
    margin = abs(rest)
    for k in range(_QUICK_COUNTS):
        count += rest > 0
        term *= (growth - k * fall) * (1 / (k + 1))
        rest -= term
        margin = min(margin, abs(rest))
    return count if (rest < 0) & (margin > _QUICK_MARGIN) else -1


@inlined
def _quick_poisson(mean: float, draw: float) -> int:
    """What `_poisson` makes of its first uniform draw, or −1."""
    none = 1.0  # e^−mean, as the 256th power of a short series
    for k in range(7, 0, -1):
        none = 1 - none * (mean * (1 / (256 * k)))
    for _ in range(8):
        none *= none
    count = _quick_count(draw, none, mean, 0.0)
    return count if mean < _INVERT_BELOW else -1


@inlined
def _quick_binomial(trials: int, chance: float, draw: float) -> int:
    """What `_binomial` makes of its first uniform draw, or −1."""
    p = min(chance, 1 - chance)
    none, power, odds = 1.0, 1 - p, p / (1 - p)
    for bit in range(_QUICK_BITS):
        none *= power if trials & (1 << bit) else 1.0
        power *= power
    count = _quick_count(draw, none, odds * trials, odds)
    settled = (count >= 0) & (p >= 0) & (trials * p < _INVERT_BELOW) & (trials < 1 << _QUICK_BITS)
    count = count if chance <= 0.5 else trials - count
    return count if settled else -1


@compiled
def draw_poisson(
    first: int, last: int, key: np.uint64, sites: Sites, means: Floats, out: Counts
) -> None:
    """One Poisson count for each of the sites from `first` to `last`."""
    sites, means, out = sites[first:last], means[first:last], out[first:last]
    for i in range(sites.size):
        out[i] = _quick_poisson(means[i], _uniform(_stream(key, sites[i]))[0])
    for i in range(sites.size):
        if out[i] < 0:
            out[i] = _poisson(means[i], _stream(key, sites[i]))[0]


@compiled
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


@compiled
def draw_binomial(
    key: np.uint64,
    fate: int,
    sites: Sites,
    counts: Counts,
    chances: Floats,
    table: tuple[Floats, Indices],
    taken: Counts,
) -> None:
    """Write in `taken` how many of each site's count take a fate.

    `chances` has one entry, or one for each site. `table` may be empty.
    """
    below, guide = table
    key = _mix(key + np.uint64(fate))
    if below.size:
        rows, draws = np.empty_like(counts), np.empty(counts.size)
        taken[:] = 0
        for digit in range(2 if len(below) > _DIGIT else 1):
            for i in range(counts.size):
                upper = counts[i] // _DIGIT
                upper_row = upper + _DIGIT - 1 if upper else 0
                row = upper_row if digit else counts[i] % _DIGIT
                is_listed = max(row, upper_row) < len(below)
                rows[i], taken[i] = (row, taken[i]) if is_listed else (0, -1)
                draws[i] = _uniform(_stream(key, sites[i]) + np.uint64(digit) * _STEP)[0]
            for i in range(counts.size):
                # Unsigned places need no check for counting from the end.
                line, draw = np.uint64(rows[i]), draws[i]
                step = np.uint64(guide[line, np.uint32(draw * _GUIDES)])
                step += np.uint64(below[line, step] < draw)  # Most then need not enter the loop.
                while below[line, step] < draw:
                    step += np.uint64(1)
                taken[i] += guide[line, _GUIDES] + np.int64(step)
    else:
        each = chances if chances.size == counts.size else np.full(counts.size, chances[0])
        for i in range(counts.size):
            taken[i] = _quick_binomial(counts[i], each[i], _uniform(_stream(key, sites[i]))[0])
    for i in range(counts.size):
        if taken[i] < 0:
            chance = chances[min(i, chances.size - 1)]
            taken[i] = _binomial(counts[i], chance, _stream(key, sites[i]))[0]


@compiled
def land_seeds(
    first: int,
    last: int,
    key: np.uint64,
    means: Floats,
    corner: tuple[int, int],
    shape: tuple[int, int],
) -> tuple[Sites, Counts]:
    """Draw the arrivals in rows `first` to `last` of a window, which may run round a torus."""
    sites = np.empty((last - first) * means.shape[1], np.int64)
    counts, size = np.empty(sites.size, np.int64), 0
    columns = np.empty(means.shape[1], np.int64)
    in_row, drawn = np.empty_like(columns), np.empty_like(columns)
    for across in range(columns.size):
        columns[across] = (corner[1] + across) % shape[1]
    for up in range(first, last):
        start = (corner[0] + up) % shape[0] << ROW
        for across in range(columns.size):
            in_row[across] = start | columns[across]
        zero = np.int64(0)  # A bare 0 would be compiled as a type of its own.
        draw_poisson(zero, columns.size, key, in_row, means[up], drawn)  # type: ignore[arg-type]
        for across in range(columns.size):
            sites[size], counts[size] = in_row[across], drawn[across]
            size += drawn[across] > 0
    return sites[:size], counts[:size]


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
def fly_seeds(
    first: int,
    last: int,
    key: np.uint64,
    sites: Sites,
    ends: Counts,
    table: tuple[Floats, Floats, Indices],
    directions: tuple[Floats, Floats],
    least_neg_log: float,
    box: int,
    grid: tuple[int, int, bool],
    out: Counts,
) -> None:
    """Fly seeds one by one, and write the site that each lands in, or −1.

    Args:
        first: The first source to handle.
        last: One past the last.
        key: The key of the streams.
        sites: The sources.
        ends: The running total of their seeds.
        table: The `neg_log_survival` of a `DistanceTable`, its distances in squares, and the
            `search_guide` of the first.
        directions: A `DirectionTable`, with its bounds in squares.
        least_neg_log: Only flights at least this rare are drawn.
        box: Seeds that land within this many squares along both axes are dropped, because a
            convolution has counted them. −1 keeps them all.
        grid: Its width and height, and whether it wraps.
        out: One entry for each seed.
    """
    (neg_logs, distances, guide), (bounds, below), (width, height, wrap) = table, directions, grid
    turns = np.linspace(0, 1, below.shape[1])
    origins, states = np.empty(_FLIGHT_BATCH, np.int64), np.empty(_FLIGHT_BATCH, np.uint64)
    flown, turned = np.empty(_FLIGHT_BATCH), np.empty(_FLIGHT_BATCH)
    xs, ys = np.empty(_FLIGHT_BATCH), np.empty(_FLIGHT_BATCH)
    source, eldest = first, ends[first - 1] if first else 0
    end = ends[last - 1] if last else 0
    # Short loops over a batch of seeds are far faster than one long one.
    for begin in range(eldest, end, _FLIGHT_BATCH):
        landings = out[begin : min(begin + _FLIGHT_BATCH, end)]
        for k in range(landings.size):
            while ends[source] <= begin + k:
                source, eldest = source + 1, ends[source]
            origins[k], states[k] = sites[source], 4 * (begin + k - eldest)  # Each takes 4 draws.
        for k in range(landings.size):
            flown[k], state = _uniform(_stream(key, origins[k]) + states[k] * _STEP)
            turned[k], states[k] = _uniform(state)
        for k in range(landings.size):
            flown[k] = least_neg_log - math.log(flown[k])
        for k in range(landings.size):  # From each flight's rarity to its distance.
            step = np.uint32(min(flown[k] * _GUIDE_STEPS, guide.size - 2))
            low, high = guide[step], guide[step + 1] + 1
            rarity = flown[k]
            for _ in range(2):  # That is nearly always far enough, and has no branch to guess.
                low += (low + 1 < high) & (neg_logs[low + 1] <= rarity)
            if neg_logs[low + 1] <= rarity:
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if neg_logs[middle] <= rarity else (low, middle)
            share = (rarity - neg_logs[low]) / (neg_logs[low + 1] - neg_logs[low])
            flown[k] = distances[low] + share * (distances[low + 1] - distances[low])
            if not neg_logs[0] < rarity < neg_logs[-1]:
                flown[k] = distances[0] if rarity <= neg_logs[0] else distances[-1]
        for k in range(landings.size if below.size else 0):
            shares = below[np.searchsorted(bounds, flown[k])]
            turned[k] = _interpolate(turned[k], shares, turns)
        for k in range(landings.size):
            across, state = _uniform(states[k])
            up, (east, north) = _uniform(state)[0], _heading(turned[k])
            dx, dy = np.floor(across + flown[k] * east), np.floor(up + flown[k] * north)
            xs[k], ys[k] = (origins[k] & COLUMN) + dx, (origins[k] >> ROW) + dy
            landings[k] = max(abs(dx), abs(dy)) > box
        for k in range(landings.size if wrap else 0):
            if not (0 <= xs[k] < width and 0 <= ys[k] < height):
                xs[k], ys[k] = xs[k] % width, ys[k] % height
        for k in range(landings.size):
            x, y = xs[k], ys[k]
            landed = (landings[k] > 0) & (x >= 0) & (x < width) & (y >= 0) & (y < height)
            landings[k] = int(y) << ROW | int(x) if landed else -1


def search_guide(known: Floats) -> Indices:
    """For evenly spaced values from 0, and then infinity, the interval of `known` that holds it."""
    values = np.r_[np.arange(8 * _GUIDE_STEPS) / _GUIDE_STEPS, np.inf]
    return (known.searchsorted(values, "right") - 1).clip(0, known.size - 2)


@compiled
def _heading(turn: float) -> tuple[float, float]:
    """The cosine and sine of 0 to 1 turns, to within rounding, and faster than the library's."""
    nearest = int(turn * _HEADINGS + 0.5)
    rest = (turn * _HEADINGS - nearest) * (2 * math.pi / _HEADINGS)
    square = rest * rest
    cosine = 1 - square * (1 / 2 - square * (1 / 24))
    sine = rest * (1 - square * (1 / 6 - square * (1 / 120)))
    east, north = _COSINES[nearest], _SINES[nearest]
    return east * cosine - north * sine, north * cosine + east * sine


@compiled
def _interpolate(value: float, known: Floats, wanted: Floats) -> float:
    """As `np.interp`, for one value."""
    if value <= known[0] or value >= known[-1]:
        return float(wanted[0] if value <= known[0] else wanted[-1])
    low, span = 0, known.size - 1
    while span > 1:
        half = span // 2
        low = low + half if known[low + half] <= value else low
        span -= half
    share = (value - known[low]) / (known[low + 1] - known[low])
    return float(wanted[low] + share * (wanted[low + 1] - wanted[low]))
