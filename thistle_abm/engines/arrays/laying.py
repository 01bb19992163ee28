"""How the insects of a stage share their eggs among the hosts within their reach."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.population import Individuals, StagePopulation
from thistle_abm.engines.arrays.stage_draws import ZoneYear
from thistle_abm.numeric import Floats, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.neighbourhood import area_within, density_near
from thistle_abm.space.sites import Sites

# The members of a stage, zone by zone.
Zoned: TypeAlias = Sequence[tuple[ZoneYear, StagePopulation]]


class EggPressure:
    """The eggs that one stage lays in one year.

    Args:
        context: The engine's set-up and threads.
        insect: The stage that lays.
        insects: Its members.
        hosts: The members of each stage that it lays on. Only a load of eggs needs them.
    """

    def __init__(
        self, context: EngineContext, insect: str, insects: Zoned, hosts: dict[str, Zoned]
    ) -> None:
        self._context, self._reach = context, context.setup.cycle.stages[insect].reach
        self._hosts = list(_weigh(insect, hosts))
        self._weights = _summed([(sites, counts * each) for sites, counts, each in self._hosts])
        searching = []
        for zone, members in insects:
            (sites, counts), lays = members.by_site(), zone.cycle.stages[insect].lays
            assert lays is not None
            found = self._found(sites) if lays.load else np.float64(0)
            conditions = zone.conditions.given(zone.layers_at(insect, sites))
            searching.append((sites, counts * lays.effective_search(conditions, found)))
        self._searching = _summed(searching)

    def at(self, sites: Sites) -> Value:
        """The mean eggs on a host of weight 1, at each of some sorted sites or at all."""
        return self._around(self._searching, sites)

    def _found(self, sites: Sites) -> Value:
        """The summed weight of hosts per m² around insects that find any."""
        found = self._around(self._weights, sites)
        if not (self._reach.in_metres and found.ndim):
            return found
        # A square on the rim is partly in reach, and a lone host there is found only that often.
        # Where the weight in reach passes that of the heaviest host, there is surely a whole one.
        area = area_within(self._context.squares, self._reach)
        heaviest = max(np.max(each) for _, _, each in self._hosts)
        if (few := (found > 0) & (found * area < heaviest)).any():
            numbers = _summed([(at, counts * (each > 0)) for at, counts, each in self._hosts])
            found[few] /= np.clip(self._around(numbers, sites[few]) * area, 1e-9, 1)
        return found

    def _around(self, amounts: tuple[Sites, Floats], sites: Sites) -> Value:
        if not amounts[0].size:
            return np.float64(0)
        context = self._context
        return density_near(context.squares, self._reach, amounts, sites, each=context.threads.map)


def _weigh(insect: str, hosts: dict[str, Zoned]) -> Iterator[tuple[Sites, Floats, Value]]:
    """The sites and counts of each group of hosts, and the weight of one host there."""
    for name, parts in hosts.items():
        for zone, members in parts:
            if isinstance(members, Individuals):
                own = zone.cycle.expressed(members.columns)
                conditions, counts = zone.conditions.given(own), np.ones(members.total)
            else:
                conditions, counts = zone.conditions, members.counts.astype(np.float64)
            conditions = conditions.given(zone.layers_at(name, members.sites))
            yield members.sites, counts, zone.cycle.stages[name].host_weight(insect, conditions)


def _summed(parts: Sequence[tuple[Sites, Floats]]) -> tuple[Sites, Floats]:
    """One sparse map from several, in each of which a site may repeat."""
    if not parts:
        return np.zeros(0, np.int64), np.zeros(0)
    return sparse.added([sparse.collapsed(*part) for part in parts])
