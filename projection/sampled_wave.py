"""The wave speed of a fat-tailed kernel, which exists only for a finite sample of seeds."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError
from projection.eigen import spectral_radius
from projection.splines import cubic_spline
from projection.wave import MOST_LOG_MGF, WaveSpeed, slowest_wave, spreading_parts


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
        waves.append(sample_wave(lambda levels: float(log_growth(levels[0])), [sample]))
    return median_wave(waves, draws)


def log_growth_curve(stay: Floats, move: Floats) -> Callable[[ArrayLike], Floats]:
    """ln ρ(U + M·F) as a function of ln M. One table saves an eigenvalue at every later step."""
    levels = np.sinh(np.linspace(-3, np.arcsinh(MOST_LOG_MGF), 120))
    radii = [float(spectral_radius(stay + np.exp(level) * move)) for level in levels]
    return cubic_spline(levels, np.log(radii))


def sample_log_mgf(sample: Floats, steepness: float) -> float:
    """ln M(s) from the displacements of a sample of seeds."""
    return float(np.log(np.exp(np.maximum(steepness * sample, -50)).mean()))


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
