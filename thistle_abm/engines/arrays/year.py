"""One year of the array engine. `Simulation.step` lists what happens in a year, in order."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.crowding import crowding_of, typical_ratios
from thistle_abm.engines.arrays.dispersal import poisson_by_site
from thistle_abm.engines.arrays.merged_cells import FeltRatios, MergedCells
from thistle_abm.engines.arrays.population import Counted, StagePopulation, joined
from thistle_abm.engines.arrays.stage_draws import FateDraw, ZoneYear
from thistle_abm.engines.base.census import EventSample, SeedRain
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.errors import TooManyError
from thistle_abm.limits import MOST_COUNT, UNCHECKED_GROWTH
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Counts, Floats
from thistle_abm.space import sites as sparse
from thistle_abm.space.sites import Sites

_SPAN = 1 << 20  # sites whose habitat is looked up at once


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
        self._zone_of, self._streams, self._merged = zones.zone_of, streams, merged
        self._sample, self._ratios = sample, ratios
        self._zones = {
            zone: ZoneYear(context, cycle, streams, zone if len(zones.cycles) > 1 else 0, sample)
            for zone, cycle in zones.cycles.items()
        }
        self._arrived: dict[str, list[StagePopulation]] = defaultdict(list)
        # The mean seeds shed so far, by the stage that they go to and the kernel that they fly by.
        self._pending: dict[str, dict[Kernel | None, list[tuple[Sites, Floats]]]] = {}
        self._kernel_names: dict[Kernel | None, str | None] = {None: None}
        self._maps_counted: dict[tuple[str, ...], tuple[Sites, Counts]] = {}

    def run(self) -> dict[str, StagePopulation]:
        """Return the next census."""
        cycles = [zone.cycle for zone in self._zones.values()]
        still_needed = {s for zone in self._zones.values() for s in zone.inputs.counted_stages}
        for name, stage in self._setup.cycle.stages.items():
            # Seeds that would only land and die are never made. Poisson thinning makes that exact.
            made_share = 1.0
            if name in self._pending and all(name in cycle.passing_seeds for cycle in cycles):
                made_share = max(zone.highest_survival(name) for zone in self._zones.values())
            members = (
                self._census[name]
                if name in self._census
                else self._land_and_gather(name, made_share)
            )
            for zone, part in self._by_zone(members):
                self._advance(zone, name, part, made_share)
            if stage.within_year and name not in still_needed:
                del self._arrived[name]
        self._maps_counted.clear()
        return {name: self._land_and_gather(name) for name in self._setup.cycle.census_stages}

    def _by_zone(self, members: StagePopulation) -> Iterator[tuple[ZoneYear, StagePopulation]]:
        if not members.sites.size:
            return
        if self._zone_of is None:
            yield next(iter(self._zones.values())), members
            return
        zone_of = self._zone_of[self._context.squares.cells_of(members.sites)]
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
        outcome = zone.advance_stage(name, members, crowding, made_share)
        for stage, arrivals in outcome.arrivals:
            self._arrived[stage].append(arrivals)
        for seeds, sites, means in outcome.seeds:
            kernel = zone.cycle.travelling.get(seeds.dispersal or "")
            if kernel not in self._kernel_names:  # The name seeds its streams, so must not change.
                taken = seeds.dispersal in self._kernel_names.values()
                number = f" {len(self._kernel_names)}" if taken else ""
                self._kernel_names[kernel] = f"{seeds.dispersal}{number}"
            self._pending.setdefault(seeds.to, {}).setdefault(kernel, []).append((sites, means))

    def _count(self, density: Density) -> tuple[Sites, Counts]:
        """The sparse map of those whom a density counts."""
        if density.stages not in self._maps_counted:
            groups = [self._census.get(s) or self._land_and_gather(s) for s in density.stages]
            self._maps_counted[density.stages] = sparse.added([group.by_site() for group in groups])
        return self._maps_counted[density.stages]

    def _land_and_gather(self, stage: str, made_share: float = 1) -> StagePopulation:
        """Disperse any seeds bound for a stage, and return all who have arrived in it this year."""
        parts = self._arrived[stage]
        for kernel, outputs in self._pending.pop(stage, {}).items():
            sources, output = sparse.added(outputs)
            outputs.clear()
            with np.errstate(over="ignore"):
                if not output.sum() < MOST_COUNT:
                    raise TooManyError(
                        f"there would be over {MOST_COUNT:g} seeds. {UNCHECKED_GROWTH}"
                    )
            if made_share and sources.size:
                purpose = f"{stage} by {self._kernel_names[kernel]}"
                landed = self._fall(sources, output * made_share, kernel, purpose)
                parts.append(self._on_habitat(*landed, purpose))
        parts[:] = [joined(parts, sized=self._setup.cycle.stages[stage].mesh is not None)]
        return parts[0]

    def _fall(
        self, sources: Sites, output: Floats, kernel: Kernel | None, purpose: str
    ) -> tuple[Sites, Counts]:
        context, streams = self._context, self._streams
        if kernel is None:
            counts = poisson_by_site(context.threads, streams.key(purpose), sources, output)
            return sparse.collapsed(sources, counts)
        landed = context.disperser(kernel).disperse(sources, output, self._merged, streams, purpose)
        context.check_squares(landed[0].size)
        if self._sample and self._sample.has_room():
            self._sample.rains.append(SeedRain(kernel, sources, output, *landed))
        return landed

    def _on_habitat(self, sites: Sites, counts: Counts, purpose: str) -> Counted:
        squares, key = self._context.squares, self._streams.key(f"{purpose} habitat")
        if squares.grid.suitability is None:
            return Counted(sites, counts)
        living, habitat = np.zeros_like(counts), squares.grid.suitability.ravel()
        for first in range(0, sites.size, _SPAN):
            span = slice(first, first + _SPAN)
            draw = FateDraw([habitat[squares.cells_of(sites[span])]], counts[span])
            for _, taken in draw.takers(key, sites[span], counts[span]):
                living[span] = taken
        return Counted(*sparse.collapsed(sites, living))
