"""The axes of a sweep, and where along them λ reaches 1."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.theory.outcomes import evaluate
from thistle_abm.theory.perturbation import current_values
from thistle_abm.theory.wave_speed import Sampling

# Values by parameter. A key may name a group, as "a,b" or "survival_*".
Levels: TypeAlias = Mapping[str, ArrayLike]

_MOST_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Axis:
    """One direction of a sweep. Each parameter in `factors` takes its factor times the level."""

    label: str
    factors: Mapping[str, float]
    levels: Floats


def make_axes(cycle: LifeCycle, vary: Levels, scale: Levels) -> list[Axis]:
    """Check what is to be set and what is to be scaled."""
    values, axes = current_values(cycle), []
    for scaling, given in ((False, vary), (True, scale)):
        for group, levels in given.items():
            factors = {n: values[n] if scaling else 1.0 for n in _members(group, list(values))}
            axes.append(Axis(f"{group} ×" if scaling else group, factors, _levels(group, levels)))
    if not 1 <= len(axes) <= 2:
        raise InputError(
            f"a sweep takes one or two axes, not {len(axes)}. "
            "Give --vary NAME=LOW:HIGH or --scale NAME=LOW:HIGH for each."
        )
    if len(axes) == 2 and (shared := sorted(axes[0].factors.keys() & axes[1].factors.keys())):
        raise InputError(f"{shared[0]} is on both axes of the sweep. Take it off one.")
    if (points := np.prod([axis.levels.size for axis in axes])) > _MOST_POINTS:
        raise InputError(f"the sweep has {points:,} points, and the limit is {_MOST_POINTS:,}.")
    return axes


def _members(group: str, names: list[str]) -> list[str]:
    members = []
    for pattern in (part.strip() for part in str(group).split(",")):
        matches = [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            raise unknown("parameter", pattern, names, "sweep")
        members += matches
    return members


def _levels(group: str, given: ArrayLike) -> Floats:
    try:
        levels = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if levels.ndim != 1 or not levels.size or not (np.abs(levels) <= 1e100).all():
        raise InputError(f"sweep {group}: needs a list of one or more finite numbers.")
    return np.unique(levels)


def points(axes: Sequence[Axis]) -> Floats:
    """Every combination of levels, over (point, axis)."""
    return np.array(list(product(*(axis.levels for axis in axes))))


def parameter_values(axes: Sequence[Axis], at: Floats) -> dict[str, Floats]:
    """The value of each swept parameter at some points."""
    return {n: f * at[:, a] for a, axis in enumerate(axes) for n, f in axis.factors.items()}


def crossings(cycle: LifeCycle, axes: Sequence[Axis], rates: Floats) -> Floats:
    """The points where λ = 1, between neighbouring points of the sweep, which has these `rates`."""
    grid = points(axes)
    pairs = np.concatenate(list(_neighbours(axes)), axis=1)
    low, high = pairs[:, (rates[pairs[0]] > 1) != (rates[pairs[1]] > 1)]
    if not low.size:
        return grid[:0]
    # One bisection for all of them at once.
    one, other, grows = grid[low], grid[high], rates[low] > 1
    for _ in range(36):
        middle = (one + other) / 2
        alike = (evaluate(cycle, "lambda", parameter_values(axes, middle), Sampling()) > 1) == grows
        one, other = np.where(alike[:, None], middle, one), np.where(alike[:, None], other, middle)
    # Rounding joins the crossings that meet at a point of the sweep itself.
    spans = 10 ** np.ceil(np.log10(np.maximum(np.ptp(grid, axis=0), 1e-300)))
    found = np.where(one == other, one, np.round((one + other) / 2 / spans, 9) * spans)
    return np.unique(found + 0.0, axis=0)


def _neighbours(axes: Sequence[Axis]) -> Iterator[np.ndarray]:
    shape = [axis.levels.size for axis in axes]
    places = np.arange(np.prod(shape)).reshape(shape)
    for along in range(len(axes)):
        yield np.array([np.delete(places, end, along).ravel() for end in (-1, 0)])
