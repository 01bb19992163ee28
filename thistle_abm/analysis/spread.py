"""The wave speed of a life cycle, exact where its kernels allow and sampled where not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from projection import WaveSpeed, sampled_wave_speed
from projection.eigen import spectral_radius
from projection.wave import front_stages, median_wave, sample_wave, slowest_wave, usable_steepness
from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.dispersal.tables import distance_table
from thistle_abm.expectation.matrices import Matrices
from thistle_abm.numeric import Floats
from thistle_abm.simulation.setup import check_number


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

    def displacements(self, kernels: list[Kernel]) -> Iterator[list[Floats]]:
        """For each repeat, each kernel's seeds' displacements along one axis, in metres.

        They come from quantiles, so two models sampled with one seed share their luck.
        """
        rng = np.random.default_rng(self.seed)
        tables = [distance_table(kernel) for kernel in kernels]
        for _ in range(self.repeats):
            yield [
                np.interp(np.sort(rng.standard_exponential(self.draws)), t.rarities, t.distances)
                * np.cos(np.float32(np.pi) * rng.random(self.draws, np.float32))
                for t in tables
            ]


@dataclass(frozen=True)
class Spread:
    """A projection matrix split by the flights that each transition involves.

    Attributes:
        kernels: The kernels that seeds travel by.
        parts: Matrices, each under the places in `kernels` of its flights; () for none.
    """

    kernels: list[Kernel]
    parts: Mapping[tuple[int, ...], Floats]

    @classmethod
    def of(cls, matrices: Matrices, kernels: Mapping[str, Kernel]) -> "Spread":
        """Split a life cycle's matrices."""
        births = {route: part for route, part in matrices.births.items() if part.any()}
        names = [n for n in kernels if any(n in route for route in births) and kernels[n].travels]
        parts: dict[tuple[int, ...], Floats] = {(): matrices.survival}
        for route, part in births.items():
            flights = tuple(names.index(name) for name in route if name in names)
            parts[flights] = parts.get(flights, 0) + part
        return cls([kernels[name] for name in names], parts)

    @property
    def bound(self) -> float:
        """The steepness up to which an exact speed can be sought; 0 if a tail is fat."""
        return min(kernel.mgf_bound for kernel in self.kernels)

    def weighted(self, log_mgfs: list[float]) -> Floats:
        """U + M·F, given ln M for each kernel."""
        weights = [np.exp(min(sum(log_mgfs[k] for k in flights), 600)) for flights in self.parts]
        return np.tensordot(weights, list(self.parts.values()), axes=1)

    def log_growth(self, log_mgfs: list[float]) -> float:
        """ln ρ(U + M·F)."""
        return float(np.log(spectral_radius(self.weighted(log_mgfs))))

    def log_mgfs(self, steepness: float) -> list[float]:
        """ln M(s) for each kernel."""
        return [kernel.log_mgf(steepness) for kernel in self.kernels]

    def wave(self, sampling: Sampling) -> WaveSpeed:
        """c*. Raises `UndefinedError` if the population does not spread."""
        return self._at_front()._wave(sampling)

    def _at_front(self) -> "Spread":
        """Only the stages that drive the front, and the kernels that they use."""
        stay = self.parts[()]
        move = sum((part for flights, part in self.parts.items() if flights), np.zeros_like(stay))
        front = front_stages(stay, move)
        parts = {f: part[front] for f, part in self.parts.items() if not f or part[front].any()}
        used = sorted({kernel for flights in parts for kernel in flights})
        return Spread(
            [self.kernels[kernel] for kernel in used],
            {tuple(map(used.index, flights)): part for flights, part in parts.items()},
        )

    def _wave(self, sampling: Sampling) -> WaveSpeed:
        if self.bound > 0:
            steepest = usable_steepness(lambda s: sum(self.log_mgfs(s)), self.bound)
            return slowest_wave(lambda s: self.log_growth(self.log_mgfs(s)), steepest)
        samples = sampling.displacements(self.kernels)
        if set(self.parts) == {(), (0,)}:
            return sampled_wave_speed(self.parts[()], self.parts[0,], (row for (row,) in samples))
        return median_wave([sample_wave(self.log_growth, rows) for rows in samples], sampling.draws)
