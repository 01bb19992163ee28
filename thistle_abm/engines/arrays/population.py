"""How the array engine holds one stage: its occupied sites, in order, and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from thistle_abm.numeric import Counts, Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.sites import Sites


@dataclass(frozen=True, eq=False)
class Counted:
    """Individuals without a size, which are interchangeable within a site: a count for each."""

    sites: Sites
    counts: Counts

    @property
    def total(self) -> int:
        """How many there are."""
        return int(self.counts.sum())

    def by_site(self) -> tuple[Sites, Counts]:
        """Their sparse map."""
        return self.sites, self.counts

    def only(self, chosen: Value) -> "Counted":
        """Those at some places of `sites`."""
        return Counted(self.sites[chosen], self.counts[chosen])


@dataclass(frozen=True, eq=False)
class Sized:
    """Individuals with a size: a site and a size for each."""

    sites: Sites
    sizes: Floats

    @property
    def total(self) -> int:
        """How many there are."""
        return self.sites.size

    def by_site(self) -> tuple[Sites, Counts]:
        """Their sparse map."""
        return sparse.tallied(self.sites)

    def only(self, chosen: Value) -> "Sized":
        """Those at some places of `sites`."""
        return Sized(self.sites[chosen], self.sizes[chosen])


StagePopulation: TypeAlias = Counted | Sized


def nobody(*, sized: bool) -> StagePopulation:
    """An empty stage."""
    none = np.zeros(0, np.int64)
    return Sized(none, np.zeros(0)) if sized else Counted(none, none)


def joined(parts: Sequence[StagePopulation], *, sized: bool) -> StagePopulation:
    """Several groups of one stage, as one."""
    parts = [part for part in parts if part.sites.size]
    if len(parts) < 2:
        return parts[0] if parts else nobody(sized=sized)
    if not sized:
        return Counted(*sparse.added([part.by_site() for part in parts]))
    sites = np.concatenate([part.sites for part in parts])
    sizes = np.concatenate([part.sizes for part in parts if isinstance(part, Sized)])
    return Sized(sites, sizes).only(sites.argsort(kind="stable"))


def places_between(ends: Indices, first: int, last: int) -> Indices:
    """The places of individuals `first` to `last`, given the running total `ends` of counts."""
    low, high = np.searchsorted(ends, [first, last - 1], side="right")
    counts = np.diff(np.minimum(ends[low : high + 1], last), prepend=first)
    return np.repeat(np.arange(low, high + 1), counts)
