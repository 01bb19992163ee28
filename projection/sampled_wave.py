"""The wave speed of a fat-tailed kernel, which exists only for a finite sample of seeds."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError
from projection.eigen import spectral_radius
from projection.splines import Curve, cubic_spline
from projection.wave import MOST_LOG_MGF, WaveSpeed, slowest_wave, spreading_parts

_NUDGE = 1e-4  # of ln M, for the slope and the curvature of ln ρ
_NUDGES = _NUDGE * np.array([-1, 0, 1])
_MOST_STEPS = 30  # of Newton's method, which mostly takes 5. A slower search then takes over.
_CLOSE = 1e-5  # a share of s. The speed is at a minimum, so it is right to the square of this.


def sampled_wave_speed(
    staying: ArrayLike, moving: ArrayLike, samples: Iterable[ArrayLike]
) -> WaveSpeed:
    """The median c* over repeats, each taking M(s) as the mean of exp(s·x) over sampled seeds.

    This is the convention for fat-tailed kernels, whose true asymptotic speed is unbounded.

    Args:
        staying: U.
        moving: F.
        samples: One row per repeat, each with the displacements x of equally many seeds along
            one axis, in metres.

    Raises:
        UndefinedError: If the population does not grow, or no seed travels.
    """
    log_growth = log_growth_curve(*spreading_parts(staying, moving))
    waves, draws = [], 0
    for row in samples:
        sample = np.asarray(row, dtype=np.float64)
        draws = sample.size
        waves.append(one_kernel_wave(log_growth, sample))
    return median_wave(waves, draws)


def log_growth_curve(stay: Floats, move: Floats) -> Curve:
    """ln ρ(U + M·F) as a function of ln M. One table saves an eigenvalue at every later step."""
    levels = np.sinh(np.linspace(-3, np.arcsinh(MOST_LOG_MGF), 120))
    radii = [float(spectral_radius(stay + np.exp(level) * move)) for level in levels]
    return cubic_spline(levels, np.log(radii))


def sample_log_mgf(sample: Floats, steepness: float) -> float:
    """ln M(s) from the displacements of a sample of seeds."""
    return float(np.log(np.exp(np.maximum(steepness * sample, -50)).mean()))


def one_kernel_wave(log_growth: Curve, sample: Floats) -> WaveSpeed:
    """As `sample_wave` for one kernel, in a fifth of the steps, given ln ρ as a curve over ln M.

    G(s) = ln ρ is convex, so G / s is least at the one root of s·G′ − G, which rises with s.
    Newton's method finds it, within a bracket that is halved whenever a step would leave it.
    """
    farthest = float(sample.max())
    if farthest <= 0:
        return WaveSpeed(0, np.inf)
    squares, steepest = sample * sample, MOST_LOG_MGF / farthest
    # The root of a fat tail is near where the farthest seed begins to outweigh the rest.
    low, high, s = 0.0, math.inf, math.log(1 + sample.size) / farthest
    for _ in range(_MOST_STEPS):
        weights = np.exp(np.maximum(s * sample, -50))
        total = float(weights.sum())
        # The first two derivatives of ln M are the mean and variance of the weighted seeds.
        # `@` would use threads on a large sample, and round differently with their number.
        mean = float(np.einsum("i,i", weights, sample)) / total
        variance = float(np.einsum("i,i", weights, squares)) / total - mean**2
        before, growth, after = log_growth(math.log(total / sample.size) + _NUDGES).tolist()
        slope = (after - before) / (2 * _NUDGE)
        curvature = (after - 2 * growth + before) / _NUDGE**2
        excess, rise = s * slope * mean - growth, s * (curvature * mean**2 + slope * variance)
        low, high = (s, high) if excess < 0 else (low, s)
        tried = s - excess / rise if rise > 0 else math.inf
        if not low < tried < min(high, 2 * s):
            tried = min((low + high) / 2, 2 * s) if excess else s
        tried = min(tried, steepest)
        if abs(tried - s) <= _CLOSE * s:
            return WaveSpeed(growth / s, tried)
        s = tried
    return sample_wave(lambda levels: float(log_growth(levels[0])), [sample])


def sample_wave(
    log_growth: Callable[[list[float]], float],
    samples: list[Floats],
    in_one_year: Callable[[list[float]], float] = sum,
) -> WaveSpeed:
    """c* from one sample of each kernel, given ln ρ as a function of their ln M(s).

    `in_one_year` gives the farthest that a seed can get, from the longest flight by each kernel.
    """
    farthest = in_one_year([max(float(sample.max()), 0) for sample in samples])
    if farthest == 0:
        return WaveSpeed(0, np.inf)
    return slowest_wave(
        lambda s: log_growth([sample_log_mgf(sample, s) for sample in samples]),
        MOST_LOG_MGF / farthest,
    )


def median_wave(waves: list[WaveSpeed], draws: int) -> WaveSpeed:
    """Sum up the repeats of a sampled speed."""
    if not waves:
        raise ValueError("a sampled wave speed needs at least one sample")
    low, median, high = np.percentile([wave.speed for wave in waves], [5, 50, 95])
    if median <= 0:
        raise UndefinedError("too few of the sampled seeds travel to make a front")
    steepness = float(np.median([wave.steepness for wave in waves]))
    return WaveSpeed(
        float(median), steepness, "sampled", draws, len(waves), (float(low), float(high))
    )


class SampledKernel:
    """ln M(s) of each repeat, tabulated, for the speeds of many matrices with one kernel."""

    # In units of 1 / the farthest flight; closest where that flight comes to dominate the mean.
    _NODES = np.r_[np.geomspace(0.01, 4, 16), np.arange(5, 21), np.geomspace(23, MOST_LOG_MGF, 8)]

    def __init__(self, samples: Iterable[Floats]) -> None:
        farthest, levels = [], []
        for sample in samples:
            farthest.append(max(float(sample.max()), 1e-100))
            levels.append([sample_log_mgf(sample, node / farthest[-1]) for node in self._NODES])
        self._farthest = np.array(farthest)
        self._steepness = np.geomspace(self._NODES[0], self._NODES[-1], 300)
        self._levels = np.array(
            [cubic_spline(self._NODES, np.array(row))(self._steepness) for row in levels]
        )

    def speed(self, staying: ArrayLike, moving: ArrayLike) -> float:
        """The median c* in metres a year, as `sampled_wave_speed` gives it, to about 0.1%."""
        log_growth = log_growth_curve(*spreading_parts(staying, moving))
        speeds = (log_growth(self._levels) / self._steepness).min(axis=1) * self._farthest
        return max(float(np.median(speeds)), 0.0)
