"""Yearly drivers, such as rain: one value a year for the whole landscape."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from thistle_abm.model.rates import Conditions, Domain, Rate
from thistle_abm.numeric import Floats, Value

# Bounded so that no draw, mean or product with a factor can overflow.
LEVEL = Domain(-1e100, 1e100, "a finite number, from -1e100 to 1e100")
_SPREAD = Domain(0, 1e100, "a number from 0 to 1e100")
_LOG_SD = Domain(0, 10, "a standard deviation of logs, from 0 to 10")


@dataclass(frozen=True)
class Series:
    """Values given year by year. After the last, the series repeats or holds its last value.

    With `order` = "random", each year takes a random entry, the same one in all such series.
    """

    values: tuple[float, ...]
    order: Literal["repeat", "hold", "random"]

    def in_year(self, year: int) -> float:
        """The value for the step from census `year` to the next, if the order is not random."""
        last = len(self.values) - 1
        return self.values[min(year, last) if self.order == "hold" else year % (last + 1)]


@dataclass(frozen=True)
class Distribution:
    """A value drawn afresh each year, as a function of a standard normal score."""

    kind: str
    rates: Mapping[str, Rate]
    factor: float = 1.0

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
    """Each driver's long-run mean. For a series that holds, this is its last value."""
    weather: Weather = {}
    for name, driver in drivers.items():
        if isinstance(driver, Distribution):
            weather[name] = driver.mean(conditions)
        else:
            weather[name] = np.mean(driver.values[-1:] if driver.order == "hold" else driver.values)
    return weather


def is_random(drivers: Iterable[Driver]) -> bool:
    """Whether the weather differs between replicates."""
    return any(not isinstance(driver, Series) or driver.order == "random" for driver in drivers)


def possible_weather(
    drivers: Mapping[str, Driver], conditions: Conditions, year: int, points: int
) -> list[tuple[float, Weather]]:
    """The kinds of weather that a year may bring, with weights that sum to 1.

    The distributions share about `points` values between them.
    """
    drawn = {name: d for name, d in drivers.items() if isinstance(d, Distribution)}
    series = {name: d for name, d in drivers.items() if isinstance(d, Series)}
    shuffled = {name: d for name, d in series.items() if d.order == "random"}
    known = {name: np.float64(d.in_year(year)) for name, d in series.items()}
    rows = max((len(d.values) for d in shuffled.values()), default=1)
    scores, weights = _normal_slices(max(2, round(points ** (1 / max(len(drawn), 1)))))
    return [
        (
            float(np.prod(weights[list(slices)])) / rows,
            known
            | {name: np.float64(d.values[row]) for name, d in shuffled.items()}
            | {
                n: drawn[n].at_score(scores[i], conditions)
                for n, i in zip(drawn, slices, strict=True)
            },
        )
        for row in range(rows)
        for slices in product(range(len(scores)), repeat=len(drawn))
    ]


def _normal_slices(count: int) -> tuple[Floats, Floats]:
    if count < 12:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:  # Even spacing copes better with the kinks that min and max put into rates.
        scores = np.linspace(-4.5, 4.5, count)
        weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()
