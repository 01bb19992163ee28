"""WALD: flight distances from plant height, seed weight and wind (Katul et al. 2005).

The wind profile is that of Skarpaas & Shea (2007). With release height H, vegetation height h,
d = 0.7h, z0 = 0.1h, wind W measured at height zm, and settling velocity F:

    u* = κ·W / ln((zm − d) / z0)
    ū  = u* / (κ·H) · [(H − d)·(ln((H − d) / z0) − 1) + z0]
    σ  = 2·Aw² · sqrt(κ·(H − d)·u* / (C0·ū))

and the distance is inverse Gaussian with mean μ = H·ū / F and shape ξ = (H / σ)².
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from projection.splines import monotone_cubic
from thistle_abm.model.dispersal.kernels import InverseGaussian, Kernel, Stationary
from thistle_abm.model.rates import first_where
from thistle_abm.numeric import Floats, Value

_VON_KARMAN = 0.4  # κ
_KOLMOGOROV = 3.125  # C0
_VERTICAL_TURBULENCE = 1.3  # Aw
_STILL_AIR = 1e-9  # m/s


def wald(*args: float, **settings: float) -> Kernel:
    """The kernel of one plant, from the arguments of `wald_settings`."""
    mean, shape, log_sd = map(float, wald_settings(*args, **settings))
    if not mean:
        return Stationary()
    return SeasonalWald(mean, shape, log_sd) if log_sd else InverseGaussian(mean, shape)


def wald_settings(
    release_height: Value,
    vegetation_height: Value,
    settling_velocity: Value,
    wind_speed: Value,
    settling_log_sd: Value = 0,
    wind_log_sd: Value = 0,
    wind_height: Value = 10,
) -> tuple[Value, Value, Value]:
    """μ, ξ and the SD of ln μ between seeds, for heights in metres and speeds in m/s.

    Each seed draws its own wind and settling velocity from lognormals, whose geometric means are
    the speeds given. With both log SDs at 0 the wind is steady. Where seeds do not fly, μ is 0.
    """
    if np.any(wrong := np.asarray(wind_height <= vegetation_height)):
        raise ValueError(
            f"wind_height ({first_where(wind_height, wrong):g} m) must be above vegetation_height "
            f"({first_where(vegetation_height, wrong):g} m). Heights are in metres"
        )
    flies = (release_height > vegetation_height) & (wind_speed >= _STILL_AIR)
    release_height = np.maximum(release_height, vegetation_height)
    wind_speed = np.maximum(wind_speed, _STILL_AIR)
    displacement, roughness = 0.7 * vegetation_height, 0.1 * vegetation_height
    clear = release_height - displacement
    friction = _VON_KARMAN * wind_speed / np.log((wind_height - displacement) / roughness)
    profile = clear * (np.log(clear / roughness) - 1) + roughness
    mean_wind = friction / (_VON_KARMAN * release_height) * profile
    turbulence = (
        2
        * _VERTICAL_TURBULENCE**2
        * np.sqrt(_VON_KARMAN * clear * friction / (_KOLMOGOROV * mean_wind))
    )
    mean = release_height * mean_wind / settling_velocity * flies
    # W cancels from ξ, and μ is proportional to W / F, so the two lognormals act as one.
    return mean, (release_height / turbulence) ** 2, np.hypot(wind_log_sd, settling_log_sd)


@dataclass(frozen=True)
class SeasonalWald(Kernel):
    """An inverse Gaussian whose mean is lognormal between seeds, around `typical_mean`."""

    typical_mean: float
    shape: float
    log_sd: float
    mgf_bound = 0.0

    def survival(self, distance: Floats) -> Floats:
        return np.minimum(np.exp(_mixed(self, InverseGaussian.log_survival)(distance)), 1)

    def log_density(self, distance: Floats) -> Floats:
        return _mixed(self, InverseGaussian.log_density)(distance)

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.wald(self.typical_mean * rng.lognormal(0, self.log_sd, count), self.shape)


@lru_cache(maxsize=64)
def _mixed(
    kernel: SeasonalWald, log_function: Callable[[InverseGaussian, Floats], Floats]
) -> Callable[[Floats], Floats]:
    """Average a function of distance over the season, and interpolate its log."""
    # Steps in ln μ must resolve the narrowest inverse Gaussian that carries weight.
    narrowest = np.sqrt(kernel.typical_mean * np.exp(-3 * kernel.log_sd) / kernel.shape)
    step = float(np.clip(narrowest / kernel.log_sd, 0.01, 0.1))
    scores = np.arange(-9, 10, step)
    log_weights = np.log(step / np.sqrt(2 * np.pi)) - scores**2 / 2
    means = kernel.typical_mean * np.exp(kernel.log_sd * scores)
    shortest = min(means[0], kernel.shape) / 200
    longest = 5 * means[-1] + 100 * means[-1] ** 2 / kernel.shape
    nodes = np.linspace(np.log(shortest), np.log(longest), 4000)
    distances = np.exp(nodes)
    terms = np.array([log_function(InverseGaussian(m, kernel.shape), distances) for m in means])
    terms += log_weights[:, None]
    largest = terms.max(axis=0)
    logs = largest + np.log(np.exp(np.maximum(terms - largest, -100)).sum(axis=0))
    spline = monotone_cubic(nodes, np.where(np.abs(logs) < 1e-14, 0, logs))

    def interpolated(distance: Floats) -> Floats:
        inside = spline(np.log(np.clip(distance, shortest, longest)))
        return np.where(distance < longest, inside, -np.inf)

    return interpolated
