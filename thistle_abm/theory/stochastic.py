"""Long-run growth at low density when the yearly drivers vary."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import projection
from thistle_abm.errors import InputError, check_number
from thistle_abm.model.drivers import Series, is_random, possible_weather
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike
from thistle_abm.model.rates import Conditions
from thistle_abm.numeric import Floats
from thistle_abm.readers.matrices.model import MatrixModel, open_model, per_year
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.labels import labelled
from thistle_abm.theory.matrices import build_matrices
from thistle_abm.theory.perturbation import current_values, derivative, named_entries
from thistle_abm.theory.size_checks import size_warnings

_BURN_IN_YEARS = 500
_WEATHER_POINTS = 200
_MOST_NUMBERS = 100_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class StochasticProjection:
    """Long-run growth at low density in varying weather, which is usually below λ of the mean.

    Attributes:
        model: The life cycle.
        growth_rate: λs, the yearly factor.
        interval: Its 95% confidence interval, from the finite number of years.
        log_growth: ln λs.
        mean_matrix_growth: λ of the matrix averaged over years.
        elasticity: ∂ ln λs / ∂ ln a, for each element scaled in every year; they sum to 1.
        parameter_elasticity: ∂ ln λs / ∂ ln p. A driver is scaled in every year.
        warnings: What to bear in mind.
    """

    model: LifeCycle
    growth_rate: float
    interval: tuple[float, float]
    log_growth: float
    mean_matrix_growth: float
    elasticity: pd.DataFrame
    parameter_elasticity: "pd.Series[float]"
    warnings: tuple[str, ...]


class Environments:
    """The kinds of year that a model's drivers bring in the long run, and their matrices.

    A distribution is replaced by many of its quantiles. A series that ends keeps its last value.
    `changes` replaces parameters, unchecked.
    """

    def __init__(self, cycle: LifeCycle, changes: Mapping[str, float] | None = None) -> None:
        self._cycle, self._changes = cycle, {n: np.float64(v) for n, v in (changes or {}).items()}
        self._drivers = {name: d for name, d in cycle.drivers.items() if name in cycle.inputs}
        series = [d for d in self._drivers.values() if isinstance(d, Series)]
        self.period = math.lcm(*(len(d.values) for d in series if d.order == "repeat"))
        self._first = self.period * max((len(d.values) for d in series), default=0)
        kinds = possible_weather(self._drivers, cycle.conditions(), 0, _WEATHER_POINTS)
        self._weights = np.array([weight for weight, _ in kinds])
        self._classes = max(rows.stop for rows in cycle.rows.values())
        if self.period * len(kinds) * max(self._classes**2, 1000) > _MOST_NUMBERS:
            raise InputError(
                f"{cycle.origin}: drivers: {self.period * len(kinds):,} kinds of year are too "
                "many. Use fewer drivers, series of equal length, or a smaller mesh."
            )
        self.random = is_random(self._drivers.values())

    def matrices(self, name: str | None = None, factor: float = 1) -> Floats:
        """The matrix of each kind of year, with one parameter or driver scaled."""
        cycle, nudge = self._cycle, dict(self._changes)
        checked = name is None and not nudge
        if name is not None and name not in cycle.drivers:
            nudge[name] = np.float64((cycle.values | nudge)[name] * factor)
        weather = self.weather(cycle.conditions(nudge, checked=checked))
        if name is not None and name in weather:
            weather[name] = weather[name] * factor
        matrices = build_matrices(cycle, nudge | weather, checked=checked).total
        return matrices.reshape(-1, self._classes, self._classes)

    def weather(self, conditions: Conditions) -> dict[str, Floats]:
        """Each driver's value in each kind of year."""
        kinds = [
            weather
            for year in range(self._first, self._first + self.period)
            for _, weather in possible_weather(self._drivers, conditions, year, _WEATHER_POINTS)
        ]
        return {name: np.array([kind[name] for kind in kinds]) for name in kinds[0]}

    def sequence(self, years: int, rng: np.random.Generator) -> np.ndarray:
        """A random sequence of years, as indices into `matrices()`."""
        drawn = rng.choice(self._weights.size, years, p=self._weights / self._weights.sum())
        return np.asarray(np.arange(years) % self.period * self._weights.size + drawn)

    def balanced_sequence(self, years: int, rng: np.random.Generator) -> np.ndarray:
        """A shuffled sequence in which each kind of year has just its share, to lessen chance."""
        kinds = np.searchsorted(self._weights.cumsum(), (np.arange(years) + 0.5) / years)
        return np.asarray(
            np.arange(years) % self.period * self._weights.size + rng.permutation(kinds)
        )

    def mean(self, matrices: Floats) -> Floats:
        """The average of `matrices()` over years."""
        return np.asarray(np.average(matrices, axis=0, weights=np.tile(self._weights, self.period)))


class _YearlyMatrices(Environments):
    """Equally likely years, each with a matrix that the user gave."""

    def __init__(self, cycle: LifeCycle, matrices: Floats) -> None:
        super().__init__(cycle)
        self._matrices, self._weights = matrices, np.ones(len(matrices))

    def matrices(self, name: str | None = None, factor: float = 1) -> Floats:
        return self._matrices


def long_run_rates(
    cycle: LifeCycle, changes: Mapping[str, float], years: int
) -> tuple[float, float]:
    """λ of the mean matrix and λs alone, for a model with drivers. Every call has the same luck."""
    environments = Environments(cycle, changes)
    matrices = environments.matrices()
    sequence = environments.balanced_sequence(years, np.random.default_rng(0))
    skip = min(_BURN_IN_YEARS, years // 20)
    try:
        growth = projection.stochastic_growth(matrices, np.pad(sequence, skip, "wrap"), skip)
        rate = math.exp(growth.log_growth)
    except projection.UndefinedError:
        rate = 0.0
    return projection.growth_rate(environments.mean(matrices)), rate


def stochastic_growth(
    model: ModelLike | MatrixModel,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    years: int = 50_000,
    seed: int = 1,
) -> StochasticProjection:
    """The stochastic growth rate, with its interval and elasticities.

    Args:
        model: The model, as for `project`. Yearly matrices are drawn with equal chances.
        scenarios: Scenarios to apply.
        set: Parameter values to apply last.
        years: How many years to average over, from 100 to 10,000,000.
        seed: The random seed, 0 or more.

    Raises:
        UndefinedError: If a run of bad years leaves nobody alive.

    Example:
        If good years multiply a population by 1.6 and bad ones by 0.5, the mean matrix grows. The
        population declines, at the geometric mean: √(1.6 × 0.5) = 0.89.

        >>> import thistle_abm as thistle
        >>> result = thistle.stochastic_growth(thistle.read_matrix([[[1.6]], [[0.5]]]))
        >>> print(f"{result.mean_matrix_growth:.2f} {result.growth_rate:.2f}")
        1.05 0.89
    """
    cycle, matrix_model = open_model(model, scenarios, set)
    cycle = focal_cycle(cycle)
    environments = (
        _YearlyMatrices(cycle, matrix_model.matrices) if matrix_model else Environments(cycle)
    )
    matrices = environments.matrices()
    most_years = min(1e7, _MOST_NUMBERS // len(matrices[0]))
    years = int(check_number("years", years, 100, most_years, whole=True))
    check_number("seed", seed, 0, 2**64, whole=True)
    # The interval comes from 30 batches. Each holds whole periods of any repeating series.
    batch_unit = 30 * environments.period
    years = batch_unit * math.ceil(years / batch_unit)
    sequence = environments.sequence(years + 2 * _BURN_IN_YEARS, np.random.default_rng(int(seed)))
    growth = projection.stochastic_growth(matrices, sequence, _BURN_IN_YEARS)
    parameters = dict.fromkeys(current_values(cycle), 0.0)
    entries, values = named_entries(cycle), cycle.values | environments.weather(cycle.conditions())
    for name in [name for name in parameters if name in cycle.demographic_inputs]:
        if name in entries:
            yearly = sum(growth.sensitivity[:, row, column] for row, column in entries[name])
            parameters[name] = float(np.sum(yearly * values[name]))
        else:
            change = derivative(partial(environments.matrices, name), 1, 1e-5)
            parameters[name] = float((growth.sensitivity * change).sum())
    warnings = [*(matrix_model or cycle).warnings, *size_warnings(cycle)]
    if math.gcd(environments.period, projection.period(environments.mean(matrices))) > 1:
        warnings.append(
            "The life cycle and the series repeat in step, so each cohort meets its own weather. "
            "This is the growth of the most favoured one."
        )
    step = matrix_model.step if matrix_model else 1
    return StochasticProjection(
        model=cycle,
        growth_rate=math.exp(growth.log_growth / step),
        interval=(math.exp(growth.interval[0] / step), math.exp(growth.interval[1] / step)),
        log_growth=growth.log_growth / step,
        mean_matrix_growth=per_year(projection.growth_rate(environments.mean(matrices)), step),
        elasticity=labelled(cycle, growth.elasticity),
        parameter_elasticity=pd.Series(parameters, dtype=float),
        warnings=tuple(warnings),
    )
