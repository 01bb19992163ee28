"""Finding the numbers that a year leaves unchanged, whether or not they are stable."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from projection import UndefinedError, growth_rate, stable_structure
from projection.eigen import spectral_radius
from thistle_abm.errors import InputError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats, Value
from thistle_abm.theory.labels import entering, rows_of
from thistle_abm.theory.matrices import build_matrices, next_densities

_LOG_DENSITIES = np.log(10) * np.arange(-9, 12.1, 0.25)  # per m²
_MOST_LOG_TOTAL = np.log(1e12)
_FAR_OFF = 1e3  # The imbalance of a state in which a rate cannot be worked out.


def leading_eigenvalue(cycle: LifeCycle, at: Mapping[str, Value], numbers: Floats) -> complex:
    """The leading eigenvalue of the Jacobian at an equilibrium."""
    jacobian = build_matrices(cycle, at).total
    if numbers.any():
        steps = 1e-6 * np.maximum(numbers, 1e-3 * numbers[numbers > 0].mean())
        above, below, here = (
            next_densities(cycle, numbers + shifts, at, checked=False)
            for shifts in (np.diag(steps), -np.diag(steps), np.zeros((1, steps.size)))
        )
        central = np.isfinite(below).all(axis=1, keepdims=True) & (numbers >= steps)[:, None]
        jacobian = np.where(central, (above - below) / 2, above - here).T / steps
    values = np.linalg.eigvals(jacobian)
    return complex(values[np.abs(values).argmax()])


def solve_equilibrium(cycle: LifeCycle, at: Mapping[str, Value]) -> tuple[dict[str, Value], Floats]:
    """The named densities and the numbers per m² at one species' equilibrium.

    `at` gives parameter values. The unknowns are the model's few named densities, not its many
    classes: they give λ = 1, and are the densities that the stable structure itself makes.
    """
    names = [name for name in cycle.densities if name in cycle.inputs]
    uncrowded = build_matrices(cycle, at).total
    extinct = dict.fromkeys(names, np.float64(0)), np.zeros(len(uncrowded))
    grows = growth_rate(uncrowded) >= 1
    if not names:
        if grows:
            raise UndefinedError("the model has no crowding, so growth never stops")
        return extinct

    def matrix_at(mix: Floats, level: float) -> Floats:
        return build_matrices(cycle, {**at, **dict(zip(names, level * mix, strict=True))}).total

    def resulting_densities(densities: Floats) -> tuple[Floats, Floats]:
        """The stable structure at these densities, and the densities that it makes."""
        matrices = build_matrices(cycle, {**at, **dict(zip(names, densities, strict=True))})
        structure = stable_structure(matrices.total)
        acting = entering(cycle, matrices, structure)
        totals = [sum(acting[s].sum() for s in cycle.densities[name].stages) for name in names]
        return structure, np.array(totals)

    mix = np.ones(len(names)) / len(names)
    for _ in range(300):
        level = _replacement_density(partial(matrix_at, mix), grows)
        if level is None:
            return extinct
        structure, made = resulting_densities(level * mix)
        if not made.any():
            raise UndefinedError("the stages that grow are not the ones that crowd")
        if np.allclose(made / made.sum(), mix, rtol=1e-9, atol=1e-14):
            return dict(zip(names, level * mix, strict=True)), structure * level / made.sum()
        mix = (mix + made / made.sum()) / 2
    raise UndefinedError("the model's several densities do not settle on one balance")


def _replacement_density(matrix_at: Callable[[float], Floats], grows: bool) -> float | None:
    """The total density at which λ falls through 1; None if λ is never above 1."""

    def excess(log_level: float) -> float:
        return float(spectral_radius(matrix_at(float(np.exp(log_level))))) - 1

    growing_at = _LOG_DENSITIES[0] - 30 if grows else None
    # With an Allee effect, growth may span a narrow range of densities, so take finer steps.
    for log_level in _LOG_DENSITIES[:: 6 if grows else 1]:
        try:
            if excess(log_level) >= 0:
                growing_at = log_level
                continue
        except InputError:  # A rate has left its range, and so would in any run that got here.
            if growing_at is None:
                return None
            log_level = _declining_below_limit(excess, growing_at, log_level)
        if growing_at is not None:
            if excess(growing_at) <= 0:
                return None
            return float(np.exp(_root(excess, growing_at, log_level)))
    if growing_at is not None:
        raise UndefinedError("crowding never stops the growth")
    return None


def _root(function: Callable[[float], float], earlier: float, latest: float) -> float:
    """Where a function changes sign between two points, to 1e-12, by the Illinois method.

    Runs need this before they start, and SciPy's solvers take longer to import than to run.
    """
    at_earlier, at_latest = function(earlier), function(latest)
    while at_latest and abs(latest - earlier) > 1e-12:
        tried = latest - at_latest * (latest - earlier) / (at_latest - at_earlier)
        value = function(tried)
        if (value < 0) != (at_latest < 0):
            earlier, at_earlier = latest, at_latest
        else:
            at_earlier /= 2
        latest, at_latest = tried, value
    return latest


def _declining_below_limit(
    excess: Callable[[float], float], growing: float, out_of_range: float
) -> float:
    """Bisect for a log density at which the population declines and every rate is in range.

    If there is none, return one that is out of range, so that the caller meets that error.
    """
    for _ in range(40):
        middle = (growing + out_of_range) / 2
        try:
            if excess(middle) < 0:
                return middle
            growing = middle
        except InputError:
            out_of_range = middle
    return out_of_range


def joint_fixed_points(cycle: LifeCycle, guess: Floats) -> Iterator[Floats]:
    """Numbers per m², by class, at which every species is present and none changes.

    They are searched for from several starts around a `guess`, in which each species is present.
    The same one may be found more than once.
    """
    from scipy.optimize import root

    balance = _Balance(cycle)
    for start in balance.starts(guess):
        options = {"xtol": 1e-12, "maxfev": 80, "factor": 0.3, "diag": np.ones(start.size)}
        found = root(balance.imbalance, start, jac=balance.slopes, options=options)
        log_totals = found.x[: len(cycle.species)]
        if np.abs(found.fun).max() < 1e-9 and np.abs(log_totals).max() < _MOST_LOG_TOTAL:
            numbers = balance.numbers(found.x)
            try:
                next_densities(cycle, numbers[None])
            except InputError:  # It balances only with a rate outside its range.
                continue
            yield numbers


class _Balance:
    """The equations of a joint equilibrium, in a form that extinction does not solve.

    The unknowns are the log of each species' total, then each class's share of its species. Each
    total must grow by a factor of 1, and the shares must stay as they are.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self._cycle = cycle
        self._members = np.array([rows_of(cycle, name) for name in cycle.species], dtype=float)
        self._count = len(cycle.species)

    def numbers(self, unknowns: Floats) -> Floats:
        """Individuals per m², by class."""
        totals = np.exp(np.clip(unknowns[..., : self._count], -100, 100))
        return np.asarray(totals @ self._members * np.maximum(unknowns[..., self._count :], 0))

    def _unknowns(self, numbers: Floats) -> Floats:
        totals = numbers @ self._members.T
        return np.concatenate([np.log(totals), numbers / (totals @ self._members)], axis=-1)

    def imbalance(self, unknowns: Floats) -> Floats:
        """How much a year changes the unknowns, or each row of them."""
        numbers = np.atleast_2d(self.numbers(unknowns))
        with np.errstate(all="ignore"):
            after = self._unknowns(next_densities(self._cycle, numbers, checked=False))
        change = after.reshape(unknowns.shape) - unknowns
        return np.nan_to_num(change, nan=_FAR_OFF, posinf=_FAR_OFF, neginf=-_FAR_OFF)

    def slopes(self, unknowns: Floats) -> Floats:
        """The Jacobian of `imbalance`."""
        nudged = self.imbalance(unknowns + 1e-7 * np.eye(unknowns.size))
        return (nudged - self.imbalance(unknowns)).T / 1e-7

    def starts(self, guess: Floats) -> Iterator[Floats]:
        """The guess; the best of many other totals; and the mean of where the years lead."""
        trials = np.tile(self._unknowns(guess), (12 * self._count, 1))
        yield self._with_settled_shares(trials[:1])[0]
        shifts = np.random.default_rng(0).uniform(-7, 5, (len(trials), self._count))
        trials[:, : self._count] += shifts
        trials = self._with_settled_shares(trials)
        best = np.argsort(np.abs(self.imbalance(trials)).sum(axis=1))
        # A start costs little unless there are sizes.
        yield from trials[best[: 12 if guess.size < 30 else 2]]
        path = [self._unknowns(guess)]
        for _ in range(150):
            path.append(path[-1] + self.imbalance(path[-1]))
            if np.abs(path[-1]).max() > _MOST_LOG_TOTAL:
                return
        yield np.mean(path[75:], axis=0)

    def _with_settled_shares(self, trials: Floats) -> Floats:
        """Let the shares move towards those that the totals bring about."""
        trials = trials.copy()
        for _ in range(8):
            change = self.imbalance(trials)[:, self._count :]
            trials[:, self._count :] += 0.7 * np.where(np.abs(change) <= 1, change, 0)
        return trials
