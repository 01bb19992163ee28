"""The speed of an invasion front (Neubert & Caswell 2000, Ecology 81: 1613–1628).

    c* = min over s > 0 of ln ρ(U + M(s)·F) / s

U holds the transitions made in place and F those made by seeds that disperse. M is the moment
generating function of a seed's displacement along the direction of spread, ρ is the spectral
radius, and s is the steepness of the front, per metre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from projection.arrays import Floats, UndefinedError, as_parts
from projection.eigen import spectral_radius
from projection.graph import communicating_classes, reachable

_GOLDEN = (3 - 5**0.5) / 2
MOST_LOG_MGF = 200.0  # Far past any minimum, and well short of overflow.


@dataclass(frozen=True)
class WaveSpeed:
    """The long-run speed of a front.

    Attributes:
        speed: c* in metres a year. For a sampled speed, the median over repeats.
        steepness: s per metre. Ahead of the front, density falls as exp(−s·distance).
        method: `exact` from the kernel's moment generating function, or `sampled` from seeds.
        draws: Seeds in each sample. A sampled speed grows with this number if the tail is fat.
        repeats: How many samples were taken.
        interval: The 5th and 95th percentiles of the speed over repeats, in metres a year.
    """

    speed: float
    steepness: float
    method: Literal["exact", "sampled"] = "exact"
    draws: int | None = None
    repeats: int | None = None
    interval: tuple[float, float] | None = None


def slowest_wave(log_growth: Callable[[float], float], steepest: float) -> WaveSpeed:
    """Minimise `log_growth(s) / s` for s up to `steepest`, where the minimum may well sit."""

    def speed(log_share: float) -> float:
        steepness = steepest * math.exp(log_share)
        return log_growth(steepness) / steepness

    log_share = _lowest_point(speed, -20, 0)
    least, log_share = min((speed(log_share), log_share), (speed(0), 0.0))
    return WaveSpeed(least, steepest * math.exp(log_share))


def _lowest_point(function: Callable[[float], float], low: float, high: float) -> float:
    """Golden sections, then a parabola. SciPy's minimiser takes longer to import than to run."""
    middle = high - _GOLDEN * (high - low)
    ends, lowest = {low: math.inf, high: math.inf}, function(middle)
    while abs(high - low) > 2e-4:
        # `low` is kept as the farther end, whichever side it is on.
        tried = middle + _GOLDEN * (low - middle)
        if (value := function(tried)) < lowest:
            ends[middle], high, middle, lowest = lowest, middle, tried, value
        else:
            ends[tried], low, high = value, high, tried
    one, other = (middle - low) * (lowest - ends[high]), (middle - high) * (lowest - ends[low])
    step = (
        ((middle - low) * one - (middle - high) * other) / 2 / (one - other) if one != other else 0
    )
    return middle - step if abs(step) < abs(high - low) else middle


def usable_steepness(log_mgf: Callable[[float], float], bound: float) -> float:
    """The largest s, at most `bound`, at which M(s) can be used without overflow."""
    steepest = min(bound, 1e9)
    while not log_mgf(steepest) < MOST_LOG_MGF:
        # A function with a pole at the bound is finite just inside it.
        steepest *= 1 - 1e-12 if steepest == bound else 0.5
        if steepest < 1e-15:
            raise UndefinedError("the kernel has no moment generating function")
    if log_mgf(steepest) <= 0:
        raise UndefinedError("no seed travels, so there is no front")
    return steepest


def front_stages(stay: Floats, move: Floats) -> tuple[NDArray[np.intp], ...]:
    """An index to the part of a matrix that drives the front: growing loops with a flight in them.

    Other stages may set λ, but only follow where these have gone.
    """
    matrix = stay + move
    blocks = [np.ix_(members, members) for members in communicating_classes(reachable(matrix))]
    growing = [block for block in blocks if spectral_radius(matrix[block]) > 1]
    if not growing:
        raise UndefinedError("the population does not grow, so it does not spread")
    if not move.any():
        raise UndefinedError("no seed travels, so there is no front")
    driving = [block[1][0] for block in growing if move[block].any()]
    if not driving:
        raise UndefinedError("the seeds that travel found no population that grows and spreads")
    stages = np.concatenate(driving)
    return np.ix_(stages, stages)


def spreading_parts(staying: ArrayLike, moving: ArrayLike) -> tuple[Floats, Floats]:
    """U and F, checked and cut down to the stages that drive the front."""
    stay, move = as_parts(staying, moving)
    front = front_stages(stay, move)
    return stay[front], move[front]


def wave_speed(
    staying: ArrayLike,
    moving: ArrayLike,
    log_mgf: Callable[[float], float],
    bound: float = np.inf,
) -> WaveSpeed:
    """The exact c* for a kernel that has a moment generating function.

    Args:
        staying: U.
        moving: F.
        log_mgf: ln M(s), for the displacement along one axis and not for the distance.
        bound: The s, per metre and above 0, beyond which M(s) does not exist.

    Raises:
        UndefinedError: If the population does not grow, or no seed travels.
    """
    stay, move = spreading_parts(staying, moving)
    return slowest_wave(
        lambda s: float(np.log(spectral_radius(stay + np.exp(log_mgf(s)) * move))),
        usable_steepness(log_mgf, bound),
    )
