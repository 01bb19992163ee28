"""Attack draws: one random number per plant, and the quadrature that averages over it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import ClassVar

import numpy as np

from thistle_abm.model.rates import (
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Conditions,
    Domain,
    Rate,
)
from thistle_abm.numeric import Floats, Value

_WHOLE_NUMBERS = 128  # Counts below this are summed one by one, and larger ones integrated.
_TAIL_POINTS = 64
_BETA_POINTS = 200
_NEGLIGIBLE = 1e-13
_MOST_POISSON_MEAN = 1e18  # NumPy refuses more.
_MOST_RESOLVED_MEAN = 1e9  # Past this, log chances lose their digits.


@dataclass(frozen=True)
class Attack(ABC):
    """The distribution of one attack draw. Its rates may depend on size and density."""

    mean: Rate
    domains: ClassVar[dict[str, Domain]]

    @property
    def rates(self) -> list[Rate]:
        """Every rate that shapes it."""
        return [getattr(self, field.name) for field in fields(self)]

    def is_certain(self, conditions: Conditions) -> bool:
        """Whether every plant in these conditions gets exactly the mean."""
        return not self.mean(conditions).any()

    @abstractmethod
    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        """Draw for one plant, or for each of `count` plants."""

    @abstractmethod
    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Values and weights along a new last axis, such that Σ weight·f(value) is E[f]."""


@dataclass(frozen=True)
class Fixed(Attack):
    """Every plant gets the mean."""

    domains: ClassVar = {"mean": NOT_NEGATIVE}

    def is_certain(self, conditions: Conditions) -> bool:
        return True

    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        return self.mean(conditions)

    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        return np.asarray(self.mean(conditions))[..., None], np.ones(1)


@dataclass(frozen=True)
class Bernoulli(Attack):
    """1 with chance `mean`, else 0."""

    domains: ClassVar = {"mean": PROBABILITY}

    def is_certain(self, conditions: Conditions) -> bool:
        return not (self.mean(conditions) % 1).any()

    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        return np.float64(rng.random(count) < self.mean(conditions))

    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        chance = self.mean(conditions)
        return np.array([0.0, 1.0]), np.stack([1 - chance, chance], axis=-1)


@dataclass(frozen=True)
class Beta(Attack):
    """A share from 0 to 1, with variance mean·(1 − mean) / (concentration + 1)."""

    concentration: Rate
    domains: ClassVar = {"mean": PROBABILITY, "concentration": POSITIVE}

    def is_certain(self, conditions: Conditions) -> bool:
        return not (self.mean(conditions) % 1).any()

    def _shapes(self, conditions: Conditions) -> tuple[Value, Value, Value]:
        mean, concentration = self.mean(conditions), self.concentration(conditions)
        # Means of 0 and 1 leave nothing to draw; any valid shape stands in for them.
        usable = np.where(mean % 1 == 0, 0.5, mean)
        return mean, usable * concentration, (1 - usable) * concentration

    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        mean, a, b = self._shapes(conditions)
        return np.where(mean % 1 == 0, mean, rng.beta(a, b, count))[()]

    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        from scipy.special import betainc, betaincinv

        mean, a, b = (np.asarray(value)[..., None] for value in self._shapes(conditions))
        # Slices of equal-looking probability, finer in the tails, each at its own mean.
        chances = (1 - np.cos(np.linspace(0, np.pi, _BETA_POINTS + 1))) / 2
        quantiles = betaincinv(a, b, chances)
        # With a mean near 0 or 1, one thin slice spans every share, so cut by share as well.
        shares = np.broadcast_to(chances[::4], (*quantiles.shape[:-1], chances[::4].size))
        edges = np.sort(np.concatenate([quantiles, shares], axis=-1))
        weights = np.maximum(np.diff(betainc(a, b, edges)), 0)
        values = a / (a + b) * np.diff(betainc(a + 1, b, edges)) / np.maximum(weights, 1e-300)
        values = np.clip(values, edges[..., :-1], edges[..., 1:])
        return np.where(mean % 1 == 0, mean, values), weights


@dataclass(frozen=True)
class Poisson(Attack):
    """A count with variance equal to its mean."""

    domains: ClassVar = {"mean": NOT_NEGATIVE}

    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        return np.float64(rng.poisson(np.minimum(self.mean(conditions), _MOST_POISSON_MEAN), count))

    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        from scipy.special import gammaln, xlogy

        mean, stretch = _resolved(self.mean(conditions))
        values, weights = _count_quadrature(
            lambda n: xlogy(n, mean) - mean - gammaln(n + 1), *_poisson_range(mean, mean)
        )
        return values * stretch, weights


@dataclass(frozen=True)
class NegativeBinomial(Attack):
    """A clumped count, with variance mean + mean² / clumping."""

    clumping: Rate
    domains: ClassVar = {"mean": NOT_NEGATIVE, "clumping": POSITIVE}

    def draw(self, conditions: Conditions, rng: np.random.Generator, count: int | None) -> Value:
        clumping = self.clumping(conditions)
        exposure = self.mean(conditions) * rng.gamma(clumping, 1 / clumping, count)
        return np.float64(rng.poisson(np.minimum(exposure, _MOST_POISSON_MEAN)))

    def quadrature(self, conditions: Conditions) -> tuple[Floats, Floats]:
        from scipy.special import betaln, gammainccinv, gammaincinv, xlogy

        mean, stretch = _resolved(self.mean(conditions))
        k = np.asarray(self.clumping(conditions))[..., None]

        def log_chance(n: Floats) -> Floats:
            ways = -betaln(n + 1, k) - np.log(n + k)
            return np.asarray(ways + xlogy(n, mean / (mean + k)) - k * np.log1p(mean / k))

        least, most = (mean / k * bound(k, _NEGLIGIBLE) for bound in (gammaincinv, gammainccinv))
        values, weights = _count_quadrature(log_chance, *_poisson_range(least, most))
        return values * stretch, weights


def _resolved(mean: Value) -> tuple[Floats, Value]:
    """A count's mean along a new axis, cut to what can be summed, and the factor to undo that."""
    means = np.minimum(mean, _MOST_POISSON_MEAN)[..., None]
    if not (means > _MOST_RESOLVED_MEAN).any():
        return means, 1.0
    return np.minimum(means, _MOST_RESOLVED_MEAN), np.maximum(means / _MOST_RESOLVED_MEAN, 1)


def _poisson_range(least: Floats, most: Floats) -> tuple[Floats, Floats]:
    return least - 8 * np.sqrt(least), most + 8 * np.sqrt(most) + 10


def _count_quadrature(
    log_chance: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Sum small counts exactly, and integrate the smooth tail from `low` to `high` in log count."""
    values = np.arange(min(_WHOLE_NUMBERS, high.max() + 1), dtype=np.float64)
    weights = np.exp(log_chance(values))
    if high.max() > _WHOLE_NUMBERS:
        points, shares = _tail_rule()
        first, last = (np.log(np.maximum(end, _WHOLE_NUMBERS - 0.5)) for end in (low, high))
        tail = np.exp((first + last) / 2 + (last - first) / 2 * points)
        tail_weights = np.exp(log_chance(tail)) * tail * (last - first) / 2 * shares
        values = np.concatenate([np.broadcast_to(values, weights.shape), tail], axis=-1)
        weights = np.concatenate([weights, tail_weights], axis=-1)
    return values, weights / weights.sum(axis=-1, keepdims=True)


@cache
def _tail_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_TAIL_POINTS)


DISTRIBUTIONS: dict[str, type[Attack]] = {
    "bernoulli": Bernoulli,
    "beta": Beta,
    "fixed": Fixed,
    "negative-binomial": NegativeBinomial,
    "poisson": Poisson,
}
