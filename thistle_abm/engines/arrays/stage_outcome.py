"""What a stage leaves in a year, put together from the chunks in which it was drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thistle_abm.engines.arrays.broods import Brood
from thistle_abm.engines.arrays.population import (
    SIZE,
    Counted,
    Individuals,
    StagePopulation,
    chained,
)
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.model.eggs import Eggs
from thistle_abm.model.stages import Fate, SeedOutput
from thistle_abm.numeric import Floats
from thistle_abm.space import sites as sparse
from thistle_abm.space.sites import Sites


@dataclass
class StageOutcome:
    """What the members of a stage leave.

    Attributes:
        seeds: For each output of seeds that are all alike, the mean number, as a sparse map.
        offspring: For each other output, the individuals, still at their parents' sites.
        broods: In place of both, where seeds must be followed by their parent.
        arrivals: Who goes on to which stage, and stays where they are.
        leaving: Those who move by a fate, or have hatched, still at their sites.
    """

    seeds: list[tuple[SeedOutput, Sites, Floats]] = field(default_factory=list)
    offspring: list[tuple[SeedOutput, Individuals]] = field(default_factory=list)
    broods: list[Brood] = field(default_factory=list)
    arrivals: list[tuple[str, StagePopulation]] = field(default_factory=list)
    leaving: list[tuple[Fate | Eggs, StagePopulation]] = field(default_factory=list)

    def add_takers(self, fate: Fate, takers: Sequence[StagePopulation]) -> None:
        """Add those who took a fate, in one or more groups."""
        if fate.dispersal:
            self.leaving += [(fate, group) for group in takers]
        else:
            self.arrivals += [(fate.to, group) for group in takers]

    def add_shed(self, output: SeedOutput, parts: Sequence[Any], threads: Threads) -> None:
        """Add the results of `ZoneYear._shed` for consecutive groups of parents."""
        if isinstance(parts[0], Brood):
            self.broods += parts
        elif output.size:
            self.offspring.append((output, _with_sizes(parts)))
        else:
            self.seeds.append((output, *chained_maps(parts, threads)))


def gathered(fate: Fate, chunks: Sequence[Any]) -> list[StagePopulation]:
    """Those who took a fate, from each chunk's individuals, or their sites and any sizes.

    Individuals who stay where they are keep their chunks, since they will be joined anyway.
    """
    if chunks and isinstance(chunks[0], Individuals):
        return [chained(chunks)] if fate.dispersal else list(chunks)
    if not fate.size:
        return [Counted(*sparse.tallied(_all_sites(chunks)))]
    return [_with_sizes(chunks)] if fate.dispersal else [_with_sizes([each]) for each in chunks]


def _all_sites(chunks: Sequence[tuple[Sites, Any]]) -> Sites:
    return np.concatenate([np.zeros(0, np.int64), *(sites for sites, _ in chunks)])


def _with_sizes(chunks: Sequence[tuple[Sites, Floats]]) -> Individuals:
    if len(chunks) == 1:
        sites, sizes = chunks[0]
    else:
        sites, sizes = _all_sites(chunks), np.concatenate([[], *(own for _, own in chunks)])
    sites[sparse.first_merged(sites) :] &= -sparse.PARTS
    return Individuals(sites, {SIZE: sizes})


def chained_maps(
    parts: Sequence[tuple[Sites, Any]], threads: Threads, likely: Sites | None = None
) -> tuple[Sites, Any]:
    """Sparse maps that follow one another, as one. A site may end one and begin the next."""
    if len(parts) == 1:
        return parts[0]
    sites, values = threads.chained(parts, likely)
    joins = np.cumsum([part[0].size for part in parts])
    joins = joins[(joins > 0) & (joins < sites.size)]
    repeats = (sites[joins] == sites[joins - 1]).any()
    return sparse.collapsed(sites, values) if repeats else (sites, values)
