"""Flights shortened to make up for rounding positions to squares.

A seed that leaves a uniform point of its square, and is then known only by the square that it lands
in, gains a variance of about side² / 6 along each axis. Replacing each distance r by √(r² − a²)
takes that away again and leaves long flights almost as they are. The length a is chosen so that
E[exp(s·x)] of the rounded displacement x is that of the true one. A front whose density falls as
exp(−s·x) then moves at its true speed (Neubert & Caswell 2000).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from thistle_abm.model.dispersal.directions import between_points
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.numeric import Floats, Value

_RINGS = 168
_DIRECTIONS = 72
_JUDGED_REACH = 8  # squares; longer flights gain little from rounding, and a fat tail has no M(s)


@dataclass(frozen=True)
class Shortened(Kernel):
    """A kernel with each distance r replaced by √(r² − `by`²), or by 0 if that is not real.

    With `airborne`, the seeds that the kernel leaves where they were shed are left out.
    """

    kernel: Kernel
    by: float
    airborne: bool = False

    @property
    def mgf_bound(self) -> float:
        return self.kernel.mgf_bound

    @property
    def facing(self) -> float | None:
        return self.kernel.facing

    @property
    def _share(self) -> float:
        return distance_table(self.kernel).beyond(0) if self.airborne else 1.0

    def survival(self, distance: Floats) -> Floats:
        return np.minimum(self.kernel.survival(np.hypot(distance, self.by)) / self._share, 1)

    def log_density(self, distance: Floats) -> Floats:
        true = np.hypot(distance, self.by)
        return np.asarray(self.kernel.log_density(true) + np.log(distance / true / self._share))

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        table = distance_table(self)
        return np.interp(rng.standard_exponential(count), table.neg_log_survival, table.distances)

    def point_shares(self, distance: Floats) -> Floats:
        return self.kernel.point_shares(np.hypot(distance, self.by))


@dataclass(frozen=True, eq=False)
class _Flights:
    """A quadrature of some flights: the `chances` over (distance, bearing), in squares."""

    distances: Floats
    bearings: Floats
    chances: Floats

    @classmethod
    def of(cls, kernel: Kernel, side: float, low: float, high: float) -> "_Flights":
        """The flights longer than `low` squares, and at most `high`."""
        table, edges = distance_table(kernel), np.linspace(low, high, _RINGS + 1)
        if not low:  # On large squares the whole kernel may lie within the first ring.
            first = min(table.passed_with(0.99 * table.beyond(0)) / side, edges[1] / 2)
            edges = np.union1d(edges, np.geomspace(max(first, 1e-12), 1, _RINGS))
        distances = (edges[1:] + edges[:-1]) / 2
        bearings = (np.arange(_DIRECTIONS) + 0.5) * (360 / _DIRECTIONS)
        weights = np.ones(_DIRECTIONS)
        if kernel.facing is not None:
            weights = between_points(kernel.point_shares(distances * side), bearings)
        neg_log_survival = np.interp(
            edges * side, table.distances, table.neg_log_survival, right=np.inf
        )
        chances = -np.diff(np.exp(-neg_log_survival))[:, None] * weights / _DIRECTIONS
        return cls(distances[:, None], np.radians(bearings), chances)

    def moves(self, by: float) -> tuple[Floats, Floats]:
        """The squares north and east that each goes, once shortened."""
        distances = np.sqrt(np.maximum(self.distances**2 - by**2, 0))
        return distances * np.cos(self.bearings), distances * np.sin(self.bearings)

    def shortening(self, steepness: float, facing: float | None, *, finer: bool = False) -> float:
        """The a, in squares, at which rounding leaves M(s) as it is. `steepness` is per square.

        If `finer`, plants are known to smaller squares, and only these flights use the large ones.
        Gathering the seeds into a square, and spreading them over another, then add to M(s) too.
        """
        bearing, rings = np.radians(facing or 0), self.chances.any(axis=1)
        slopes = steepness * np.cos(bearing), steepness * np.sin(bearing)
        if not rings.any():
            return 0.0
        # Without a direction, the flights to the west only repeat those to the east.
        half = slice(_DIRECTIONS // 2 if facing is None else None)
        own = _Flights(self.distances[rings], self.bearings[half], self.chances[rings, half])
        with np.errstate(divide="ignore"):
            logs = np.log(own.chances)

        def log_mgf(by: float, *, rounded: bool) -> float:
            terms = logs
            for slope, moves in zip(slopes, own.moves(by), strict=True):
                if abs(slope) > 1e-9:
                    terms = terms + (_rounded if rounded else np.multiply)(moves, slope)
            return float((top := terms.max()) + np.log(np.exp(terms - top).sum()))

        wanted, low, high = log_mgf(0, rounded=False), 0.0, float(self.distances.max())
        if facing is not None:
            # Shortening the flights that go upwind raises M(s), so there may be no such a.
            evenly = self.chances.mean(axis=1, keepdims=True).repeat(_DIRECTIONS, axis=1)
            high = replace(self, chances=evenly).shortening(steepness, None, finer=finer)
        for slope in (abs(slope) for slope in slopes if finer and abs(slope) > 1e-9):
            wanted -= slope + 2 * np.log(-np.expm1(-slope) / slope)  # 2 ln(sinh(s/2) / (s/2))
        while high - low > 2e-3 * high + 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if log_mgf(middle, rounded=True) > wanted else (low, middle)
        return high


def _rounded(moves: Floats, slope: float) -> Floats:
    """ln E[exp(slope·i)], where a move from a uniform point of a square ends i squares away."""
    whole = np.floor(moves)
    if abs(slope) < 30:  # The same as below, with one logarithm in place of four.
        return np.asarray(whole * slope + np.log1p((moves - whole) * np.expm1(slope)))
    with np.errstate(divide="ignore"):
        near, far = np.log1p(whole - moves), np.log(moves - whole) + slope
    return np.asarray(whole * slope + np.logaddexp(near, far))


def _usual_steepness(kernel: Kernel, side: float) -> float:
    """Per square, that of a front which falls off over two typical flights, or two squares."""
    return min(side / distance_table(kernel).typical, 1) / 2


@lru_cache(maxsize=64)
def shortened(
    kernel: Kernel, side: float, *, airborne: bool = False, steepness: float | None = None
) -> Shortened:
    """The kernel to use between squares of `side` metres, so that spread is as without them.

    `steepness`, per metre, is that of the front whose speed is to be kept; by default a usual one.
    """
    if side < distance_table(kernel).typical / _JUDGED_REACH:
        by = 3**-0.5  # Every flight crosses many squares, and so gains a variance of 1/6.
    else:
        reach = _JUDGED_REACH if steepness is None else 4 * _JUDGED_REACH
        slope = _usual_steepness(kernel, side) if steepness is None else steepness * side
        by = _Flights.of(kernel, side, 0, reach).shortening(slope, kernel.facing)
    if kernel.facing is not None and steepness is None:
        # Rounding leaves the mean drift as it is, and shortening does not. So the more that flights
        # share one direction, and spread is drift, the less they are shortened.
        flights = _Flights.of(kernel, side, 0, distance_table(kernel).typical * 4 / side)
        alike = abs((flights.chances @ np.exp(1j * flights.bearings)).sum()) / flights.chances.sum()
        by *= max(1 - alike**2, 0) ** 0.5
    return Shortened(kernel, by * side, airborne)


def band_table(
    kernel: Kernel, side: float, band: tuple[float, float], steepness: float | None
) -> Floats:
    """The chance of each move (north, east) between squares, for flights of some lengths only.

    Args:
        kernel: The flights.
        side: The side of a square, in metres.
        band: Flights count if longer than the first number of squares and at most the second.
            From 0, seeds that stay count too. Otherwise the sources are on smaller squares.
        steepness: Per metre, that of the front whose speed is to be kept; None for a usual one,
            and 0 to leave the flights as they are.
    """
    flights, reach = _Flights.of(kernel, side, *band), int(band[1]) + 1
    slope = _usual_steepness(kernel, side) if steepness is None else steepness * side
    by = flights.shortening(slope, kernel.facing, finer=band[0] > 0) if slope else 0
    (up, row), (across, column) = (np.modf(moves + reach) for moves in flights.moves(by))
    width = 2 * reach + 1
    index, table = (row * width + column).astype(np.intp).ravel(), np.zeros(width * width)
    for north, east in np.ndindex(2, 2):
        shares = np.abs(1 - north - up) * np.abs(1 - east - across) * flights.chances
        table += np.bincount(index + north * width + east, shares.ravel(), table.size)
    if not band[0]:
        table[table.size // 2] += 1 - distance_table(kernel).beyond(0)
    return table.reshape(width, width)
