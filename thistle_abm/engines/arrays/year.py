"""One year of the array engine. `Simulation.step` lists what happens in a year, in order."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from thistle_abm.engines.arrays.carrying import carry_counts, carry_each
from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.crowding import crowding_of, typical_ratios
from thistle_abm.engines.arrays.dispersal import poisson_map
from thistle_abm.engines.arrays.fate_draw import FateDraw
from thistle_abm.engines.arrays.laying import EggPressure
from thistle_abm.engines.arrays.merged_cells import FeltRatios, MergedCells
from thistle_abm.engines.arrays.population import (
    Counted,
    Individuals,
    StagePopulation,
    columns_of,
    joined,
)
from thistle_abm.engines.arrays.stage_draws import ZoneYear
from thistle_abm.engines.arrays.stage_outcome import chained_maps
from thistle_abm.engines.arrays.unmade import UnmadeSeeds
from thistle_abm.engines.base.census import EventSample, SeedRain
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.errors import TooManyError
from thistle_abm.limits import MOST_COUNT, UNCHECKED_GROWTH
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Counts, Floats, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.neighbourhood import density_near
from thistle_abm.space.sites import Sites


class YearState:
    """The passage from one census to the next.

    Args:
        context: The engine's set-up, threads and memory.
        census: Who is there at the start.
        zones: Which life cycle holds where.
        streams: This year's random numbers.
        merged: The cells that are held whole.
        sample: If given, the year's flowering and flights are added to it.
        ratios: For a sample plot: filled in with how crowded its plants are, over the plot's mean.
    """

    def __init__(
        self,
        context: EngineContext,
        census: Mapping[str, StagePopulation],
        zones: Zones,
        streams: Streams,
        merged: MergedCells,
        sample: EventSample | None = None,
        ratios: FeltRatios | None = None,
    ) -> None:
        self._context, self._setup, self._census = context, context.setup, census
        self._zone_map, self._streams, self._merged = zones, streams, merged
        self._sample, self._ratios = sample, ratios
        several = len(zones.cycles) > 1
        self._zones = {
            zone: ZoneYear(context, cycle, streams, zone if several else 0, sample, zones.layers)
            for zone, cycle in zones.cycles.items()
        }
        self._arrived: dict[str, list[StagePopulation]] = defaultdict(list)
        # The mean seeds shed so far, by the stage that they go to and the kernel that they fly by.
        self._pending: dict[str, dict[Kernel | None, list[tuple[Sites, Floats]]]] = {}
        # Likewise those whose number is drawn: offspring with a size, hatchlings and movers.
        self._unflown: dict[str, dict[Kernel | None, list[StagePopulation]]] = {}
        self._unmade = UnmadeSeeds(context, [*self._zones.values()], streams, sample)
        self._totals: dict[str, int] = {}  # of the stages that seeds cross unmade
        self._laid: dict[str, EggPressure] = {}
        self._kernel_names: dict[Kernel | None, str | None] = {None: None}
        self._maps_counted: dict[tuple[str, ...], tuple[Sites, Counts]] = {}

    def run(self) -> dict[str, StagePopulation]:
        """Return the next census."""
        still_needed = {s for zone in self._zones.values() for s in zone.inputs.counted_stages}
        for name, stage in self._setup.cycle.stages.items():
            is_sown = name in self._pending or name in self._unflown
            made_share = self._made_share(name) if is_sown else 1.0
            if name in self._unmade.can_cross:
                made_share = self._cross_unmade(name)
            members = (
                self._census[name]
                if name in self._census
                else self._land_and_gather(name, made_share)
            )
            if self._setup.local_inputs(self._setup.cycle).lays(name):
                self._lay(name, members)
            for zone, part in self._by_zone(members):
                self._advance(zone, name, part, made_share)
            if stage.within_year and name not in still_needed:
                del self._arrived[name]
        self._maps_counted.clear()
        self._laid.clear()
        names = self._setup.cycle.census_stages
        for name in names:
            self._arrived[name] += self._unmade.make(name)
            self._disperse(name)
        sites = sum(part.sites.size for name in names for part in self._arrived[name])
        gathered = self._context.threads.worth(sites).map(self._gather, names)
        return dict(zip(names, gathered, strict=True))

    def _lay(self, insect: str, members: StagePopulation) -> None:
        cycle = self._setup.cycle
        lays = cycle.stages[insect].lays
        shared = cycle.hosts[insect] if lays and lays.load and members.sites.size else ()
        hosts = {name: list(self._by_zone(self._entered(name))) for name in shared}
        self._laid[insect] = EggPressure(
            self._context, insect, [*self._by_zone(members)], {**hosts}
        )

    def _entered(self, stage: str) -> StagePopulation:
        """Those who act in a stage this year."""
        return self._census.get(stage) or self._land_and_gather(stage)

    def _made_share(self, stage: str) -> float:
        """The share of the seeds bound for a stage that are made at all.

        Seeds that would only land and die are never made. Poisson thinning makes that exact.
        """
        zones = self._zones.values()
        if self._setup.cycle.stages[stage].species in self._setup.followed_by_parent:
            return 1.0  # `_cross_unmade` thins these.
        if all(stage in zone.cycle.passing_seeds for zone in zones):
            return max(zone.highest_survival(stage) for zone in zones)
        return 1.0

    def _cross_unmade(self, stage: str) -> float:
        """Take seeds through a stage as numbers; or else thin it, and return the share left."""
        if stage in self._unmade.counted:
            self._total(stage)
        densities = {
            zone: {
                label: self._of_whole_grid(density, stage)
                for label, density in zone.inputs.densities(stage).items()
                if self._unmade.is_whole(density)
            }
            for zone in self._zones.values()
        }
        if not self._unmade.any_in(stage) or self._unmade.pass_through(stage, densities):
            return 1.0
        placed, share = self._unmade.thin(stage, self._land(stage), densities)
        self._arrived[stage] = [placed]
        return share

    def _of_whole_grid(self, density: Density, stage: str) -> Value:
        counted, itself = self._count(density), stage in density.stages
        whole = replace(density, radius=np.inf)
        return density_near(self._context.squares, whole, counted, counted[0], leave_out=itself)

    def _total(self, stage: str) -> int:
        """How many enter a stage this year, made or not."""
        if stage not in self._totals:
            unmade = self._unmade.count(stage)
            members = self._land_and_gather(stage) if unmade is None else self._land(stage)
            self._totals[stage] = members.total + (unmade or 0)
        return self._totals[stage]

    def _by_zone(self, members: StagePopulation) -> Iterator[tuple[ZoneYear, StagePopulation]]:
        if not members.sites.size:
            return
        if self._zone_map.zone_of is None:
            yield next(iter(self._zones.values())), members
            return
        zone_of = self._zone_map.of_sites(self._context.squares, members.sites)
        if self._setup.cycle.other_species or self._setup.habitats:
            # They may stand where no focal plant can, and so in no zone.
            zone_of = np.where(np.isin(zone_of, [*self._zones]), zone_of, next(iter(self._zones)))
        for number, zone in self._zones.items():
            if (inside := zone_of == number).any():
                yield zone, members.only(inside)

    def _advance(
        self, zone: ZoneYear, name: str, members: StagePopulation, made_share: float
    ) -> None:
        crowding = {}
        if densities := zone.inputs.densities(name):
            neighbours = {density: self._count(density) for density in densities.values()}
            members, felt = crowding_of(
                self._context, name, members, neighbours, self._merged, self._streams
            )
            crowding = {label: felt[density] for label, density in densities.items()}
            if self._ratios is not None:
                squares = self._context.squares, self._setup.squares.per_cell
                self._ratios |= typical_ratios(name, members, felt, neighbours, *squares)
        for insect in {eggs.by for eggs in zone.cycle.stages[name].eggs} & self._laid.keys():
            crowding[pressure_name(insect)] = self._laid[insect].at(members.sites)
        crowding |= zone.layers_at(name, members.sites)
        outputs = zone.cycle.stages[name].seeds
        made_shares = {s.to: self._made_share(s.to) for s in outputs if s.size} | {name: made_share}
        outcome = zone.advance_stage(name, members, crowding, made_shares)
        for stage, arrivals in outcome.arrivals:
            self._arrived[stage].append(arrivals)
        for seeds, sites, means in outcome.seeds:
            kernel = self._kernel(zone, seeds.dispersal)
            self._pending.setdefault(seeds.to, {}).setdefault(kernel, []).append((sites, means))
        for brood in outcome.broods:
            self._unmade.add(brood)
        for step, leaving in (*outcome.offspring, *outcome.leaving):
            kernel = self._kernel(zone, step.dispersal)
            self._unflown.setdefault(str(step.to), {}).setdefault(kernel, []).append(leaving)

    def _kernel(self, zone: ZoneYear, name: str | None) -> Kernel | None:
        kernel = zone.cycle.travelling.get(name or "")
        if kernel not in self._kernel_names:  # The name seeds its streams, so must not change.
            taken = name in self._kernel_names.values()
            number = f" {len(self._kernel_names)}" if taken else ""
            self._kernel_names[kernel] = f"{name}{number}"
        return kernel

    def _count(self, density: Density) -> tuple[Sites, Counts]:
        """The sparse map of those whom a density counts."""
        if density.stages not in self._maps_counted:
            # Only a density of the whole grid counts unmade seeds, so any site will do for them.
            groups = [
                Counted(np.zeros(1, np.int64), np.array([self._total(stage)]))
                if stage in self._unmade.can_cross
                else self._entered(stage)
                for stage in density.stages
            ]
            maps = [group.by_site() for group in groups]
            self._maps_counted[density.stages] = self._context.threads.added(maps)
        return self._maps_counted[density.stages]

    def _land_and_gather(self, stage: str, made_share: float = 1) -> StagePopulation:
        """Disperse any seeds bound for a stage, and return all who have arrived in it this year."""
        self._arrived[stage] += self._unmade.make(stage)
        return self._land(stage, made_share)

    def _land(self, stage: str, made_share: float = 1) -> StagePopulation:
        """The same, but for the unmade seeds."""
        self._disperse(stage, made_share)
        return self._gather(stage)

    def _gather(self, stage: str) -> StagePopulation:
        """Join those who have arrived in a stage into one group."""
        parts = self._arrived[stage]
        parts[:] = [joined(parts, columns_of(self._setup.cycle, stage), self._context.threads)]
        return parts[0]

    def _disperse(self, stage: str, made_share: float = 1) -> None:
        """Add to a stage's arrivals those who are on their way to it."""
        parts, entered = self._arrived[stage], self._setup.cycle.stages[stage]
        columns = columns_of(self._setup.cycle, stage)
        sample = self._sample if entered.species == self._setup.cycle.focal.name else None
        for kernel, outputs in self._pending.pop(stage, {}).items():
            sources, output = self._context.threads.added(outputs)
            outputs.clear()
            with np.errstate(over="ignore"):
                if not output.sum() < MOST_COUNT:
                    raise TooManyError(
                        f"there would be over {MOST_COUNT:g} seeds. {UNCHECKED_GROWTH}"
                    )
            if made_share and sources.size:
                purpose = f"{stage} by {self._kernel_names[kernel]}"
                output = output * made_share if made_share < 1 else output
                landed = self._fall(sources, output, kernel, purpose, sample)
                parts.append(self._on_habitat(stage, *landed, purpose))
        for kernel, broods in self._unflown.pop(stage, {}).items():
            leaving = joined(broods, columns)
            purpose = f"{stage} by {self._kernel_names[kernel]}"
            if not leaving.sites.size:
                continue
            if isinstance(leaving, Individuals):
                parts.append(self._land_each(stage, leaving, kernel, purpose, sample))
                continue
            landed, purpose = leaving.by_site(), f"{purpose} moving"
            if kernel is not None:
                landed = self._context.disperser(kernel).move(*landed, self._streams.key(purpose))
            parts.append(self._on_habitat(stage, *landed, purpose))

    def _fall(
        self,
        sources: Sites,
        output: Floats,
        kernel: Kernel | None,
        purpose: str,
        sample: EventSample | None,
    ) -> tuple[Sites, Counts]:
        context, streams = self._context, self._streams
        if kernel is None:
            return poisson_map(context.threads, streams.key(purpose), sources, output)
        landed = context.disperser(kernel).disperse(sources, output, self._merged, streams, purpose)
        context.check_squares(landed[0].size)
        if sample and sample.has_room():
            sample.rains.append(SeedRain(kernel, sources, output, *landed))
        return landed

    def _land_each(
        self,
        stage: str,
        offspring: Individuals,
        kernel: Kernel | None,
        purpose: str,
        sample: EventSample | None,
    ) -> Individuals:
        """Fly offspring one by one, so that each keeps what it has from its parent."""
        context, squares = self._context, self._context.squares
        if kernel is not None:
            sources, disperser = offspring.sites, context.disperser(kernel)
            landings = disperser.fly_each(sources, self._merged, self._streams, purpose)
            offspring = _landed_at(offspring, landings)
            if sample and sample.has_room():
                sites, counts = sparse.tallied(sources)
                rain = SeedRain(kernel, sites, counts.astype(float), *offspring.by_site())
                sample.rains.append(rain)
        if carriers := context.carriers_of(stage):
            rng = self._streams.generator(f"{purpose} lines")
            offspring = _landed_at(offspring, carry_each(carriers, squares, offspring.sites, rng))
        if (habitat := context.habitat_of(stage)) is None:
            return offspring
        draws = self._streams.generator(f"{purpose} habitat").random(offspring.total)
        return offspring.only(draws < habitat[squares.cells_of(offspring.sites)])

    def _on_habitat(self, stage: str, sites: Sites, counts: Counts, purpose: str) -> Counted:
        """Those of some landings that live, once any lines have carried their share."""
        squares = self._context.squares
        if carriers := self._context.carriers_of(stage):
            rng = self._streams.generator(f"{purpose} lines")
            sites, counts = carry_counts(carriers, squares, sites, counts, rng)
        if (habitat := self._context.habitat_of(stage)) is None:
            return Counted(sites, counts)
        key, threads = self._streams.key(f"{purpose} habitat"), self._context.threads

        def living(span: slice) -> tuple[Sites, Counts]:
            some, own = sites[span], counts[span]
            for _, taken in FateDraw([habitat[squares.cells_of(some)]], own).takers(key, some, own):
                return sparse.collapsed(some, taken)
            return some[:0], own[:0]

        return Counted(*chained_maps(threads.in_spans(living, sites.size or 1), threads))


def _landed_at(offspring: Individuals, landings: Sites) -> Individuals:
    """Individuals at new sites, in order, less those whose site is −1."""
    order = landings.argsort(kind="stable")
    return offspring.at(landings).only(order[np.count_nonzero(landings < 0) :])
