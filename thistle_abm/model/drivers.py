"""Yearly drivers, such as rain: one value a year for the whole landscape."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from thistle_abm.model.rates import Conditions, Domain, Rate
from thistle_abm.numeric import Floats, Indices, Value

# Bounded so that no draw, mean or product with a factor can overflow.
LEVEL = Domain(-1e100, 1e100, "a finite number, from -1e100 to 1e100")
_SPREAD = Domain(0, 1e100, "a number from 0 to 1e100")
_LOG_SD = Domain(0, 10, "a standard deviation of logs, from 0 to 10")
_MOST_ON_A_COARSE_GRID = 3  # distributions


@dataclass(frozen=True)
class Series:
    """Values given year by year. After the last, the series repeats or holds its last value.

    With `order` = "random", each year takes a random entry, the same one in all such series.
    """

    values: tuple[float, ...]
    order: Literal["repeat", "hold", "random"]

    @cached_property
    def mean(self) -> np.float64:
        """Its long-run mean. For a series that holds, this is its last value."""
        return np.float64(np.mean(self.values[-1:] if self.order == "hold" else self.values))

    def in_year(self, year: int) -> float:
        """The value for the step from census `year` to the next, if the order is not random."""
        last = len(self.values) - 1
        return self.values[min(year, last) if self.order == "hold" else year % (last + 1)]


@dataclass(frozen=True)
class Distribution:
    """A value drawn afresh each year, as a function of a standard normal score.

    `correlation` gives that of its score with the scores of other drivers, by their names.
    """

    kind: str
    rates: Mapping[str, Rate]
    factor: float = 1.0
    correlation: Mapping[str, float] = field(default_factory=dict)

    domains: ClassVar[dict[str, dict[str, Domain]]] = {
        "lognormal": {"median": _SPREAD, "log_sd": _LOG_SD},
        "normal": {"mean": LEVEL, "sd": _SPREAD},
        "uniform": {"low": LEVEL, "high": LEVEL},
    }

    def at_score(self, score: Value, conditions: Conditions) -> Value:
        """The value at a standard normal score."""
        first, second = (self.rates[name](conditions) for name in self.domains[self.kind])
        if self.kind == "normal":
            return self.factor * (first + second * score)
        if self.kind == "lognormal":
            return self.factor * first * np.exp(second * score)
        from scipy.special import ndtr

        return self.factor * (first + (second - first) * ndtr(score))

    def mean(self, conditions: Conditions) -> Value:
        """Its mean over years."""
        at_mean = self.rates["log_sd"](conditions) / 2 if self.kind == "lognormal" else 0
        return self.at_score(at_mean, conditions)


Driver: TypeAlias = Series | Distribution
Weather: TypeAlias = dict[str, Value]


def mean_weather(drivers: Mapping[str, Driver], conditions: Conditions) -> Weather:
    """Each driver's long-run mean."""
    return {
        name: driver.mean(conditions) if isinstance(driver, Distribution) else driver.mean
        for name, driver in drivers.items()
    }


def is_random(drivers: Iterable[Driver]) -> bool:
    """Whether the weather differs between replicates."""
    return any(not isinstance(driver, Series) or driver.order == "random" for driver in drivers)


def correlation_matrix(drivers: Mapping[str, Driver]) -> tuple[list[str], Floats]:
    """The drivers that are correlated with any other among these, and their correlations."""
    drawn = {name: d for name, d in drivers.items() if isinstance(d, Distribution)}
    pairs = {
        frozenset((name, other)): value
        for name, driver in drawn.items()
        for other, value in driver.correlation.items()
        if other in drawn and value
    }
    linked = frozenset[str]().union(*pairs)
    names = [name for name in drawn if name in linked]
    matrix = np.eye(len(names))
    for pair, value in pairs.items():
        row, column = map(names.index, pair)
        matrix[row, column] = matrix[column, row] = value
    return names, matrix


def drawn_weather(
    drivers: Mapping[str, Driver], scores: Mapping[str, Value], conditions: Conditions
) -> Weather:
    """The value of each distribution, from an independent standard normal score for each."""
    names, matrix = correlation_matrix(drivers)
    if names:
        # A symmetric root, since correlations from a few years make a singular matrix.
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        mixed = root @ np.array([scores[name] for name in names])
        scores = {**scores, **dict(zip(names, mixed, strict=True))}
    return {
        name: driver.at_score(scores[name], conditions)
        for name, driver in drivers.items()
        if isinstance(driver, Distribution)
    }


def possible_weather(
    drivers: Mapping[str, Driver], conditions: Conditions, year: int, points: int
) -> list[tuple[float, Weather]]:
    """The kinds of weather that a year may bring, with weights that sum to 1.

    The distributions share about `points` values between them, or twice that if they are many.
    """
    drawn = [name for name, d in drivers.items() if isinstance(d, Distribution)]
    series = {name: d for name, d in drivers.items() if isinstance(d, Series)}
    shuffled = {name: d for name, d in series.items() if d.order == "random"}
    known = {name: np.float64(d.in_year(year)) for name, d in series.items()}
    length = max((len(d.values) for d in shuffled.values()), default=1)
    rows, scores, weights = _kinds_of_year(len(drawn), points, length)
    values = drawn_weather(drivers, dict(zip(drawn, scores.T, strict=True)), conditions)
    return [
        (
            float(weights[kind]),
            known
            | {name: np.float64(d.values[row]) for name, d in shuffled.items()}
            | {name: np.asarray(each)[kind] for name, each in values.items()},
        )
        for kind, row in enumerate(rows)
    ]


@lru_cache(maxsize=32)
def _kinds_of_year(distributions: int, points: int, length: int) -> tuple[Indices, Floats, Floats]:
    """Each kind's entry in the random series of this `length`, its normal scores and its weight."""
    each = max(2, round(points ** (1 / max(distributions, 1))))
    if each == 2 and distributions > _MOST_ON_A_COARSE_GRID:
        pairs = -(-max(points, 2 * distributions) // length)
        scores = _scattered_scores(distributions, pairs * length)
        rows = np.tile(np.arange(length).repeat(pairs), 2)
        return rows, scores, np.full(len(rows), 1 / len(rows))
    slices, chances = _normal_slices(each)
    grid = np.array(list(product(range(each), repeat=distributions)), int)
    rows = np.arange(length).repeat(len(grid))
    grid = np.tile(grid, (length, 1))
    return rows, slices[grid], chances[grid].prod(axis=1) / length


def _scattered_scores(dimensions: int, pairs: int) -> Floats:
    """Evenly spread normal scores and then their negatives, with exactly unit covariance.

    A grid in many dimensions would have two values in each, and so no good or bad extremes.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    spread = qmc.Sobol(dimensions, rng=0).random_base2((pairs - 1).bit_length())[:pairs]
    ranks = spread.argsort(axis=0).argsort(axis=0)
    # Each magnitude occurs once in each dimension, so that its tails are always represented.
    signed = 2 * ranks + 1 - pairs + 0.5
    magnitudes = np.abs(signed).argsort(axis=0).argsort(axis=0)
    scores = np.sign(signed) * ndtri(0.5 + (magnitudes + 0.5) / (2 * pairs))
    values, vectors = np.linalg.eigh(scores.T @ scores / pairs)
    scores = scores @ (vectors / np.sqrt(values) @ vectors.T)
    return np.concatenate([scores, -scores])


def _normal_slices(count: int) -> tuple[Floats, Floats]:
    if count < 12:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:  # Even spacing copes better with the kinks that min and max put into rates.
        scores = np.linspace(-4.5, 4.5, count)
        weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()
