"""One year of the array engine: each stage acts in turn, zone by zone."""

from collections.abc import Iterator, Mapping

import numpy as np

from thistle_abm.engines.arrays.population import Cohort, Individuals, Tally
from thistle_abm.engines.arrays.seedfall import Seedfall
from thistle_abm.engines.arrays.turn import Books, Turn
from thistle_abm.engines.arrays.workshop import Workshop
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.witness import Witness
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.lifecycle.stages import Density
from thistle_abm.numeric import Value
from thistle_abm.space.neighbourhood import density_around


class Year:
    """The passage from one census to the next."""

    def __init__(
        self,
        workshop: Workshop,
        census: Mapping[str, Cohort],
        zones: Zones,
        streams: Streams,
        witness: Witness | None,
    ) -> None:
        self._setup, self._slots, self._zones = workshop.setup, workshop.slots, zones
        stages = workshop.setup.cycle.stages
        self._books = books = Books(
            census,
            {name: Individuals() if stage.mesh else Tally() for name, stage in stages.items()},
            Seedfall(workshop, streams, witness),
            witness,
        )
        self._turns = {
            zone: Turn(workshop, books, cycle, streams, zone if len(zones.cycles) > 1 else 0)
            for zone, cycle in zones.cycles.items()
        }

    def run(self) -> dict[str, Cohort]:
        """Return the next census."""
        cycles, books = self._zones.cycles.values(), self._books
        counted = {s for cycle in cycles for d in cycle.densities.values() for s in d.stages}
        for name, stage in self._setup.cycle.stages.items():
            if all(name in cycle.passing_seeds for cycle in cycles):
                books.viable[name] = max(turn.survival(name) for turn in self._turns.values())
            cohort = self._entered(name)
            if isinstance(cohort, Individuals) or cohort.counts.any():
                felt = {
                    zone: self._setup.densities_felt(cycle, name)
                    for zone, cycle in self._zones.cycles.items()
                }
                levels = self._crowding(name, [d for each in felt.values() for d in each.values()])
                for zone, part in self._by_zone(cohort):
                    self._turns[zone].act(name, part, {n: levels[d] for n, d in felt[zone].items()})
            if stage.within_year and name not in counted:
                del books.arrived[name]
        return {name: self._landed(name) for name in self._setup.cycle.census_stages}

    def _by_zone(self, cohort: Cohort) -> Iterator[tuple[int, Cohort]]:
        if self._zones.zone_of is None:
            yield next(iter(self._turns)), cohort
            return
        zone_of = self._zones.zone_of[self._slots.cells]
        own = zone_of[cohort.slots] if isinstance(cohort, Individuals) else zone_of
        for zone in self._turns:
            inside = own == zone
            if isinstance(cohort, Individuals):
                part: Cohort = Individuals.of(cohort.slots[inside], cohort.sizes[inside])
            else:
                part = Tally(np.where(inside, cohort.per_slot(inside.size), 0))
            if part.total:
                yield zone, part

    def _entered(self, stage: str) -> Cohort:
        """Those who act in a stage this year."""
        census = self._books.census
        return census[stage] if stage in census else self._landed(stage)

    def _landed(self, stage: str) -> Cohort:
        """Everyone who has arrived in a stage, once the seeds shed towards it have fallen."""
        cohort = self._books.arrived[stage]
        if isinstance(cohort, Tally):
            self._books.seedfall.land(stage, cohort, self._books.viable.get(stage, 1))
        return cohort

    def _crowding(self, stage: str, felt: list[Density]) -> dict[Density, Value]:
        # Seeds still to land would add slots, so let them land before anything is counted.
        cohorts = {density: [self._entered(s) for s in density.stages] for density in felt}
        levels = {}
        for density, counted in cohorts.items():
            first, *others = (cohort.per_slot(len(self._slots)) for cohort in counted)
            numbers, itself = sum(others, first), stage in density.stages
            levels[density] = density_around(
                self._setup.grid, density.radius, self._slots.cells, numbers, itself
            )
        return levels
