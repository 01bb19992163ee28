"""The wave speed of a life cycle, exact where its kernels allow and sampled where not."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from projection import UndefinedError, WaveSpeed
from projection.eigen import spectral_radius
from projection.sampled_wave import log_growth_curve, median_wave, one_kernel_wave, sample_wave
from projection.splines import Curve
from projection.wave import front_stages, slowest_wave, usable_steepness
from thistle_abm.errors import check_number
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import (
    DirectionTable,
    DistanceTable,
    direction_table,
    distance_table,
)
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.readers.experiment_model import model_to_analyse
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.matrices import Matrices, build_matrices, route_kernels
from thistle_abm.theory.parent_kernels import declared_name

if TYPE_CHECKING:
    import pandas as pd

# For each seed: −ln of the chance that a seed flies farther, and the cosine of its direction.
SeedDraws: TypeAlias = tuple[Floats, Value]
_BEARINGS = np.linspace(0, 360, 16, endpoint=False)
_REPEATS = 100


@dataclass(frozen=True)
class Sampling:
    """How a fat-tailed kernel is sampled. The defaults are those of Shea et al. (2010)."""

    draws: int = 10_000
    repeats: int = 1_000
    seed: int = 1

    def __post_init__(self) -> None:
        for name, low, high in (("draws", 10, 1e7), ("repeats", 1, 1e6), ("seed", 0, 2**64)):
            check_number(name, getattr(self, name), low, high, whole=True)
            object.__setattr__(self, name, int(getattr(self, name)))

    def seed_draws(self, kernels: int) -> Iterator[list[SeedDraws]]:
        """For each repeat, the draws of each kernel's seeds. Models sampled alike share them."""
        rng = np.random.default_rng(self.seed)
        for _ in range(self.repeats):
            yield [
                (
                    np.sort(rng.standard_exponential(self.draws)),
                    np.cos(np.float32(np.pi) * rng.random(self.draws, np.float32)),
                )
                for _ in range(kernels)
            ]


def displacements(kernel: Kernel, seed_draws: SeedDraws) -> Floats:
    """How far seeds with these draws move along the kernel's `facing`, or any axis, in metres."""
    return next(_displacements_towards(kernel, seed_draws, [kernel.facing or 0]))


def _displacements_towards(
    kernel: Kernel, seed_draws: SeedDraws, bearings: Sequence[float]
) -> Iterator[Floats]:
    """How far the same seeds move towards each of some bearings."""
    if kernel.facing is None:
        table = distance_table(kernel)
        moved = np.interp(seed_draws[0], table.neg_log_survival, table.distances) * seed_draws[1]
        return repeat(np.asarray(moved), len(bearings))
    table, directions = _tables(kernel)
    distances = np.interp(seed_draws[0], table.neg_log_survival, table.distances)
    turns = directions.turns(distances, np.arccos(seed_draws[1], dtype=np.float64) / np.pi)
    north, east = distances * np.sin(2 * np.pi * turns), distances * np.cos(2 * np.pi * turns)
    return (north * np.cos(angle) + east * np.sin(angle) for angle in np.radians(bearings))


@lru_cache(maxsize=64)
def _tables(kernel: Kernel) -> tuple[DistanceTable, DirectionTable]:
    """The tables of a kernel with a wind rose. They are the same whichever way it faces."""
    return distance_table(north := kernel.towards(0)), direction_table(north)


@dataclass(frozen=True)
class Spread:
    """The part of a projection matrix that drives the front, split by dispersal kernel.

    In the methods, M(s) is a kernel's moment-generating function at the wave's steepness s, and ρ
    is the dominant eigenvalue (Neubert & Caswell 2000).

    Attributes:
        kernels: The kernels that its seeds travel by.
        parts: Matrices, each under the names of its flights' kernels; () for none.
        front: Where the part lies in the whole matrix.
    """

    kernels: Mapping[str, Kernel]
    parts: Mapping[tuple[str, ...], Floats]
    front: tuple[Indices, ...]

    @classmethod
    def of(cls, matrices: Matrices, kernels: Mapping[str, Kernel]) -> "Spread":
        """Split a life cycle's matrices. Raises `UndefinedError` if it does not spread."""
        return cls.of_routes(matrices.by_route, kernels)

    @classmethod
    def of_routes(
        cls, by_route: Mapping[tuple[str, ...], Floats], kernels: Mapping[str, Kernel]
    ) -> "Spread":
        """The same, for the parts of a matrix by the names of the kernels along the way."""
        named = {name for route in by_route for name in route}
        assert named <= kernels.keys()
        travelling = [name for name, kernel in kernels.items() if name in named and kernel.travels]
        parts: dict[tuple[str, ...], Floats] = {(): np.zeros_like(by_route[()])}
        for route, part in by_route.items():
            flights = tuple(name for name in route if name in travelling)
            parts[flights] = parts.get(flights, 0) + part
        move = sum((part for route, part in parts.items() if route), np.zeros_like(parts[()]))
        front = front_stages(parts[()], move)
        parts = {f: part[front] for f, part in parts.items() if not f or part[front].any()}
        used = {name: kernels[name] for name in travelling if any(name in f for f in parts)}
        return cls(used, parts, front)

    @property
    def bound(self) -> float:
        """The greatest steepness at which every M(s) is finite; 0 if a tail is fat."""
        return min(kernel.mgf_bound for kernel in self.kernels.values())

    @property
    def one_flight(self) -> tuple[Floats, Floats] | None:
        """U and F, if every seed that travels does so once and by the same kernel."""
        (stay, *moves), longest = self.parts.values(), max(map(len, self.parts))
        return (stay, moves[0]) if len(moves) == longest == 1 else None

    def weight(self, route: tuple[str, ...], log_mgfs: list[float]) -> float:
        """M for a route, given ln M for each kernel."""
        levels = dict(zip(self.kernels, log_mgfs, strict=True))
        return float(np.exp(min(sum(levels.get(name, 0) for name in route), 600)))

    def weighted(self, log_mgfs: list[float]) -> Floats:
        """U + M·F."""
        return np.asarray(sum(self.weight(f, log_mgfs) * part for f, part in self.parts.items()))

    def log_growth(self, log_mgfs: list[float]) -> float:
        """ln ρ(U + M·F)."""
        return float(np.log(spectral_radius(self.weighted(log_mgfs))))

    def log_mgfs(self, steepness: float) -> list[float]:
        """ln M(s) for each kernel."""
        return [kernel.log_mgf(steepness) for kernel in self.kernels.values()]

    def wave(self, sampling: Sampling) -> WaveSpeed:
        """c*, the least value of ln ρ(U + M(s)·F) / s."""
        if self.bound == 0:
            return median_wave(self.sample_waves(sampling), sampling.draws)
        steepest = usable_steepness(lambda s: self._at_most(self.log_mgfs(s)), self.bound)
        return slowest_wave(lambda s: self.log_growth(self.log_mgfs(s)), steepest)

    def sample_waves(self, sampling: Sampling) -> list[WaveSpeed]:
        """c* from each repeat's seeds."""
        return [
            self._sample_wave(list(map(displacements, self.kernels.values(), seed_draws)))
            for seed_draws in self.seed_draws(sampling)
        ]

    def speeds_towards(self, bearings: Sequence[float], sampling: Sampling) -> Floats:
        """c* of a straight front that moves towards each bearing, or 0 if it cannot advance."""
        speeds = np.zeros(len(bearings))
        if self.bound == 0:
            repeats = []
            for seed_draws in self.seed_draws(sampling):
                moves = map(
                    _displacements_towards, self.kernels.values(), seed_draws, repeat(bearings)
                )
                repeats.append([self._sample_wave([*s]).speed for s in zip(*moves, strict=True)])
            return np.asarray(np.maximum(np.median(repeats, axis=0), 0))
        for n, bearing in enumerate(bearings):
            kernels = {name: kernel.towards(bearing) for name, kernel in self.kernels.items()}
            with suppress(UndefinedError):
                speeds[n] = max(replace(self, kernels=kernels).wave(sampling).speed, 0)
        return speeds

    def _sample_wave(self, samples: list[Floats]) -> WaveSpeed:
        """c* from the displacements of one sample of each kernel's seeds."""
        if self._growth_curve:
            return one_kernel_wave(self._growth_curve, samples[0])
        return sample_wave(self.log_growth, samples, self._at_most)

    @cached_property
    def _growth_curve(self) -> Curve | None:
        return log_growth_curve(*self.one_flight) if self.one_flight else None

    def seed_draws(self, sampling: Sampling) -> Iterator[list[SeedDraws]]:
        """For each repeat, the draws of each kernel's seeds.

        Parents of every size share theirs, so that a sample is of `draws` seeds however many sizes
        there are. Each repeat then costs much more, so a tenth as many are made, but at least 100.
        """
        declared = list(dict.fromkeys(map(declared_name, self.kernels)))
        if len(declared) < len(self.kernels):
            fewer = max(sampling.repeats // 10, min(sampling.repeats, _REPEATS))
            sampling = replace(sampling, repeats=fewer)
        for draws in sampling.seed_draws(len(declared)):
            yield [draws[declared.index(declared_name(name))] for name in self.kernels]

    def _at_most(self, by_kernel: Sequence[float]) -> float:
        """The most that something adds up to along a route, in which a parent has one size."""
        most: dict[str, float] = {}
        for name, value in zip(map(declared_name, self.kernels), by_kernel, strict=True):
            most[name] = max(most.get(name, value), value)
        return sum(most.values())


def wave_speed_by_direction(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    draws: int = Sampling.draws,
    repeats: int = _REPEATS,
    seed: int = Sampling.seed,
) -> "pd.Series[float]":
    """c* in m/yr of a straight front that moves towards each of 16 bearings.

    The index is degrees clockwise from north. A front that cannot advance has speed 0. The
    arguments are those of `project`.

    Raises:
        UndefinedError: If the population does not spread at all.
    """
    import pandas as pd

    cycle = focal_cycle(model_to_analyse(model, scenarios, set))
    sampling = Sampling(draws, repeats, seed)
    speeds = _speeds(cycle, _BEARINGS, sampling)
    return pd.Series(speeds, pd.Index(_BEARINGS, name="bearing"), name="wave_speed")


def front_shape(cycle: LifeCycle) -> list[float] | None:
    """c* towards every fifth degree, as a share of that downwind; None without a wind rose."""
    cycle = focal_cycle(cycle)
    if cycle.downwind is None:
        return None
    try:
        speeds = _speeds(cycle, (cycle.downwind + _BEARINGS) % 360, Sampling(repeats=_REPEATS))
    except UndefinedError:
        return None
    shape = np.interp(np.arange(0, 360, 5), cycle.downwind + _BEARINGS, speeds, period=360)
    return [round(float(speed / speeds[0]), 4) for speed in shape] if speeds[0] else None


def _speeds(cycle: LifeCycle, bearings: Floats, sampling: Sampling) -> Floats:
    spread = Spread.of(build_matrices(cycle), route_kernels(cycle))
    if cycle.downwind is None:
        return np.full(bearings.size, spread.wave(sampling).speed)
    return spread.speeds_towards(bearings.tolist(), sampling)
