"""How the array engine holds one stage: its occupied sites, in order, and nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from thistle_abm.engines.arrays.threads import ONE_THREAD, Threads
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.sites import Sites

SIZE = "size"
_SORTED_AT_ONCE = 32_768  # individuals, roughly


@dataclass(frozen=True, eq=False)
class Counted:
    """Individuals with no size and no traits, and so alike within a site: a count for each."""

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
class Individuals:
    """Individuals that differ: a site for each, and its value in each of some named `columns`.

    A column's name is the one by which rates know it.
    """

    sites: Sites
    columns: Mapping[str, Floats]

    @property
    def sizes(self) -> Floats:
        """The size of each."""
        return self.columns[SIZE]

    @property
    def total(self) -> int:
        """How many there are."""
        return self.sites.size

    def by_site(self) -> tuple[Sites, Counts]:
        """Their sparse map."""
        return sparse.tallied(self.sites)

    def only(self, chosen: Value) -> "Individuals":
        """Those at some places of `sites`."""
        return Individuals(self.sites[chosen], {n: v[chosen] for n, v in self.columns.items()})

    def in_order(self) -> "Individuals":
        """The same individuals, sorted by site."""
        return self.only(self.sites.argsort(kind="stable"))

    def at(self, sites: Sites) -> "Individuals":
        """The same individuals, in the same order, at other sites."""
        return Individuals(sites, self.columns)


StagePopulation: TypeAlias = Counted | Individuals


def columns_of(cycle: LifeCycle, stage: str) -> tuple[str, ...]:
    """The names of all in which the members of a stage differ."""
    heredity, size = cycle.heredity_of(stage), (SIZE,) if cycle.stages[stage].mesh else ()
    return size + heredity.names if heredity else size


def nobody(columns: Sequence[str]) -> StagePopulation:
    """An empty stage, whose members would differ in some `columns`."""
    none = np.zeros(0, np.int64)
    return (
        Individuals(none, dict.fromkeys(columns, np.zeros(0))) if columns else Counted(none, none)
    )


def joined(
    parts: Sequence[StagePopulation], columns: Sequence[str], threads: Threads = ONE_THREAD
) -> StagePopulation:
    """Several groups of one stage, as one."""
    parts = [part for part in parts if part.sites.size]
    if len(parts) < 2:
        return parts[0] if parts else nobody(columns)
    if not columns:
        return Counted(*threads.added([part.by_site() for part in parts]))
    groups = [part for part in parts if isinstance(part, Individuals)]
    is_large = sum(group.total for group in groups) > 4 * _SORTED_AT_ONCE
    if is_large and all((group.sites[1:] >= group.sites[:-1]).all() for group in groups):
        return _interleaved(groups, threads)
    return chained(groups).in_order()


def _interleaved(groups: Sequence[Individuals], threads: Threads) -> Individuals:
    """Sorted groups as one. To go a stretch of the map at a time spares two copies of them all."""
    total = sum(group.total for group in groups)
    marks = np.concatenate([group.sites[:: _SORTED_AT_ONCE // 8] for group in groups])
    cuts = sparse.distinct(np.sort(marks)[::8])
    ends = np.array([np.append(group.sites.searchsorted(cuts), group.total) for group in groups])
    columns = {name: np.empty(total, values.dtype) for name, values in groups[0].columns.items()}
    sites, places = np.empty(total, np.int64), ends.sum(axis=0)

    def sort(stretch: int) -> None:
        firsts, lasts = ends[:, stretch], ends[:, stretch + 1]
        held = np.flatnonzero(firsts < lasts).tolist()
        some = chained([groups[n].only(slice(firsts[n], lasts[n])) for n in held]).in_order()
        span = slice(places[stretch], places[stretch + 1])
        sites[span] = some.sites
        for name, values in some.columns.items():
            columns[name][span] = values

    threads.map(sort, range(cuts.size))
    return Individuals(sites, columns)


def chained(parts: Sequence[Individuals]) -> Individuals:
    """One or more groups, each after the last."""
    if len(parts) == 1:
        return parts[0]
    columns = {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns}
    return Individuals(np.concatenate([part.sites for part in parts]), columns)


def as_arrays(members: StagePopulation) -> dict[str, Value]:
    """A stage as named arrays, for a checkpoint."""
    if isinstance(members, Counted):
        return {"sites": members.sites, "counts": members.counts}
    return {"sites": members.sites} | {f"column {n}": v for n, v in members.columns.items()}


def from_arrays(arrays: Mapping[str, Value]) -> StagePopulation:
    """Undo `as_arrays`."""
    if "counts" in arrays:
        return Counted(arrays["sites"], arrays["counts"])
    columns = {name.removeprefix("column "): v for name, v in arrays.items() if name != "sites"}
    return Individuals(arrays["sites"], columns)


def places_between(ends: Indices, first: int, last: int) -> Indices:
    """The places of individuals `first` to `last`, given the running total `ends` of counts."""
    low, high = np.searchsorted(ends, [first, last - 1], side="right")
    steps = np.bincount(ends[low:high] - first, minlength=last - first)
    steps[0] = low
    return steps.cumsum()
