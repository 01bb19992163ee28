"""Distributions of flight distance, in metres. Unless aimed, flights go every way alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thistle_abm.numeric import Floats, Value

POINTS = 36  # of the compass


class Kernel(ABC):
    """The distance that one seed flies."""

    @property
    @abstractmethod
    def mgf_bound(self) -> float:
        """The s, per metre, up to which `log_mgf` exists: 0 for a fat tail."""

    @abstractmethod
    def survival(self, distance: Floats) -> Floats:
        """The chance of flying further than each distance."""

    @abstractmethod
    def log_density(self, distance: Floats) -> Floats:
        """The log of the probability density, per metre, at each distance above 0."""

    @abstractmethod
    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        """Draw one distance, or `count` of them."""

    def log_mgf(self, steepness: float) -> float:
        """ln E[exp(s·x)], where x is the displacement along one axis and s is `steepness`.

        That is ln E[I₀(s·r)] of the distance r. A thin tail must define it, for every s from 0 to
        10⁹: infinity beyond `mgf_bound` or on overflow, and never NaN.
        """
        self._require_fat_tail("log_mgf")
        return np.inf

    def log_distance_mgf(self, steepness: Floats) -> Floats:
        """ln E[exp(s·r)] of the distance r, for each s of either sign up to `mgf_bound`.

        A thin tail that a model file can name must define it. A wind rose uses it.
        """
        self._require_fat_tail("log_distance_mgf")
        return np.full_like(steepness, np.inf)

    def _require_fat_tail(self, method: str) -> None:
        if self.mgf_bound > 0:
            raise NotImplementedError(f"{type(self).__name__} has a thin tail, so needs {method}")

    @property
    def facing(self) -> float | None:
        """The bearing of the axis that `log_mgf` is about; None if all directions are alike."""
        return None

    def towards(self, bearing: float) -> "Kernel":
        """The same flights, facing another bearing."""
        return self

    def point_shares(self, distance: Floats) -> Floats:
        """The share of flights of each distance that take each compass point, from north."""
        return np.full((distance.size, POINTS), 1 / POINTS)

    @property
    def travels(self) -> bool:
        """Whether any seed leaves the point where it was shed."""
        return bool(self.survival(np.zeros(1))[0] > 0)


@dataclass(frozen=True)
class Stationary(Kernel):
    """Seeds fall where they are shed."""

    mgf_bound = np.inf

    def survival(self, distance: Floats) -> Floats:
        return np.zeros_like(distance)

    def log_density(self, distance: Floats) -> Floats:
        return np.full_like(distance, -np.inf)

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return 0.0 if count is None else np.zeros(count)

    def log_mgf(self, steepness: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Exponential(Kernel):
    """Exponentially distributed distances."""

    mean: float

    @property
    def mgf_bound(self) -> float:
        return 1 / self.mean

    def survival(self, distance: Floats) -> Floats:
        return np.exp(-distance / self.mean)

    def log_density(self, distance: Floats) -> Floats:
        return np.asarray(-distance / self.mean - np.log(self.mean))

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.exponential(self.mean, count)

    def log_mgf(self, steepness: float) -> float:
        share = steepness / self.mgf_bound
        return float(-0.5 * np.log1p(-(share**2))) if share < 1 else np.inf

    def log_distance_mgf(self, steepness: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(-np.minimum(steepness * self.mean, 1)))


@dataclass(frozen=True)
class PlanarExponential(Kernel):
    """Seeds per m² fall off exponentially, so distances are gamma with shape 2."""

    mean: float

    @property
    def mgf_bound(self) -> float:
        return 2 / self.mean

    def survival(self, distance: Floats) -> Floats:
        scaled = distance * self.mgf_bound
        return (1 + scaled) * np.exp(-scaled)

    def log_density(self, distance: Floats) -> Floats:
        return np.log(distance * self.mgf_bound**2) - distance * self.mgf_bound

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.gamma(2, self.mean / 2, count)

    def log_mgf(self, steepness: float) -> float:
        return 3 * Exponential(self.mean / 2).log_mgf(steepness)

    def log_distance_mgf(self, steepness: Floats) -> Floats:
        return 2 * Exponential(self.mean / 2).log_distance_mgf(steepness)


@dataclass(frozen=True)
class Gaussian(Kernel):
    """A normal displacement with standard deviation `sd` along each axis."""

    sd: float
    mgf_bound = np.inf

    def survival(self, distance: Floats) -> Floats:
        return np.exp(-0.5 * (distance / self.sd) ** 2)

    def log_density(self, distance: Floats) -> Floats:
        return np.log(distance / self.sd**2) - 0.5 * (distance / self.sd) ** 2

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.rayleigh(self.sd, count)

    def log_mgf(self, steepness: float) -> float:
        return 0.5 * (steepness * self.sd) ** 2

    def log_distance_mgf(self, steepness: Floats) -> Floats:
        from scipy.special import erfcx

        # M = 1 + t·√(π/2)·erfcx(−t/√2), with t = s·sd. Far out it is t·√(2π)·exp(t²/2).
        t = np.maximum(steepness * self.sd, -1e4)
        near, far = np.minimum(t, 20), np.maximum(t, 20)
        exact = np.log1p(near * (np.pi / 2) ** 0.5 * erfcx(-near / 2**0.5))
        return np.asarray(np.where(t < 20, exact, np.log(far * (2 * np.pi) ** 0.5) + far**2 / 2))


@dataclass(frozen=True)
class Lognormal(Kernel):
    """Distances whose log is normal."""

    median: float
    log_sd: float
    mgf_bound = 0.0

    def survival(self, distance: Floats) -> Floats:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            return np.asarray(ndtr(-np.log(distance / self.median) / self.log_sd))

    def log_density(self, distance: Floats) -> Floats:
        score = np.log(distance / self.median) / self.log_sd
        return np.asarray(-0.5 * score**2 - np.log(distance * self.log_sd * np.sqrt(2 * np.pi)))

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.lognormal(np.log(self.median), self.log_sd, count)


@dataclass(frozen=True)
class TwoDt(Kernel):
    """The 2Dt kernel: a flight passes r with chance (1 + (r / scale)²)^−shape."""

    scale: float
    shape: float
    mgf_bound = 0.0

    def survival(self, distance: Floats) -> Floats:
        return np.exp(-self.shape * np.log1p((distance / self.scale) ** 2))

    def log_density(self, distance: Floats) -> Floats:
        decay = (self.shape + 1) * np.log1p((distance / self.scale) ** 2)
        return np.log(2 * self.shape * distance / self.scale**2) - decay

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        exponent = np.minimum(rng.standard_exponential(count) / self.shape, 600)  # no overflow
        return self.scale * np.sqrt(np.expm1(exponent))


@dataclass(frozen=True)
class InverseGaussian(Kernel):
    """The Wald distribution with mean μ and shape ξ, both in metres."""

    mean: float
    shape: float

    @property
    def mgf_bound(self) -> float:
        return self.shape / (2 * self.mean**2)

    def survival(self, distance: Floats) -> Floats:
        return np.exp(self.log_survival(distance))

    def log_survival(self, distance: Floats) -> Floats:
        """The log of `survival`, accurate far into the tail."""
        from scipy.special import erfcx

        with np.errstate(all="ignore"):
            root = np.sqrt(self.shape / (2 * distance))
            near, far = root * (distance / self.mean - 1), root * (distance / self.mean + 1)
            scaled_near, scaled_far = erfcx(np.abs(near)), erfcx(far)
            head = np.log1p(-np.exp(-(near**2)) * (scaled_near + scaled_far) / 2)
            tail = np.log(np.maximum(scaled_near - scaled_far, 1e-300) / 2) - near**2
        return np.asarray(np.where(near < 0, head, tail))

    def log_density(self, distance: Floats) -> Floats:
        decay = self.mgf_bound * (distance - self.mean) ** 2 / distance
        return 0.5 * np.log(self.shape / (2 * np.pi * distance**3)) - decay

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        return rng.wald(self.mean, self.shape, count)

    def log_mgf(self, steepness: float) -> float:
        if steepness > self.mgf_bound:
            return np.inf
        # The distance has a closed form; average it over directions.
        levels = self.log_distance_mgf(np.cos((np.arange(2048) + 0.5) * (np.pi / 2048)) * steepness)
        return float(levels[0] + np.log(np.exp(levels - levels[0]).mean()))

    def log_distance_mgf(self, steepness: Floats) -> Floats:
        share = np.minimum(steepness / self.mgf_bound, 1)
        return np.asarray(self.shape / self.mean * share / (1 + np.sqrt(1 - share)))


@dataclass(frozen=True)
class Mixture(Kernel):
    """Each seed follows one of several kernels, by `weights` above 0 that sum to 1."""

    weights: tuple[float, ...]
    parts: tuple[Kernel, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:  # Kept, because each seed that an agent flies looks its kernel up.
        return hash((self.weights, self.parts))

    @property
    def mgf_bound(self) -> float:
        return min(part.mgf_bound for part in self.parts)

    def survival(self, distance: Floats) -> Floats:
        return np.tensordot(self.weights, [part.survival(distance) for part in self.parts], axes=1)

    def log_density(self, distance: Floats) -> Floats:
        return self._weigh([part.log_density(distance) for part in self.parts])

    def distances(self, rng: np.random.Generator, count: int | None = None) -> Value:
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(count))
        if count is None:
            return self.parts[int(chosen)].distances(rng)
        drawn = np.empty(count)
        for index, part in enumerate(self.parts):
            drawn[chosen == index] = part.distances(rng, int(np.sum(chosen == index)))
        return drawn

    def log_mgf(self, steepness: float) -> float:
        return float(self._weigh([part.log_mgf(steepness) for part in self.parts]))

    @cached_property
    def facing(self) -> float | None:
        return next((part.facing for part in self.parts if part.facing is not None), None)

    def towards(self, bearing: float) -> Kernel:
        return replace(self, parts=tuple(part.towards(bearing) for part in self.parts))

    def point_shares(self, distance: Floats) -> Floats:
        logs = np.maximum([part.log_density(distance) for part in self.parts], -1e300)
        likely = np.exp(logs - logs.max(axis=0)) * np.array(self.weights)[:, None]
        shares = zip(likely / likely.sum(axis=0), self.parts, strict=True)
        return np.asarray(sum(w[:, None] * part.point_shares(distance) for w, part in shares))

    def _weigh(self, logs: list[Value]) -> Floats:
        terms = [np.log(weight) + log for weight, log in zip(self.weights, logs, strict=True)]
        return np.asarray(np.logaddexp.reduce(terms))
