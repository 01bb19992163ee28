"""The deterministic equivalent of a run: the integrodifference equation of the same process.

Without crowding this is the mean of the simulation. With crowding, every individual feels the
expected density around it, and not the density that chance has brought.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from projection import UndefinedError
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.adaptive_mesh import AdaptiveMesh
from thistle_abm.engines.expected.flows import FlowsBySquare, arrivals, weighted_sum
from thistle_abm.engines.expected.landing import LastSpreads, SeedLanding
from thistle_abm.engines.expected.mesh import EvenMesh, Founders, Grounds, Mesh
from thistle_abm.engines.expected.treating import Place, expected_work, zone_places
from thistle_abm.engines.expected.zone import Zone, add_at, in_squares, of_all_sizes, over_mesh
from thistle_abm.model.dispersal.tables import typical_flight
from thistle_abm.model.drivers import Series, is_random, possible_weather
from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.rates import Conditions
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbourhood import area_within
from thistle_abm.space.squares import Squares
from thistle_abm.theory.matrices import (
    Flow,
    build_matrices,
    by_parent_size,
    host_weights,
    route_kernels,
)
from thistle_abm.theory.parent_kernels import size_kernels
from thistle_abm.theory.wave_speed import Sampling, Spread

MOST_NUMBERS = 12_000_000  # squares times classes
MOST_EVEN_SQUARES = 30_000  # On a larger map, squares are small only where that matters.


class GridProjection:
    """The expected numbers all over the map, a year at a time.

    Attributes:
        mesh: The squares that it is solved on. A run that is the same everywhere needs only one.
        numbers: For each census stage, an array over (square, size).
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._cycle, grid = setup, setup.cycle, setup.grid
        placed = setup.placed or setup.zoning or grid.suitability is not None
        placed = placed or bool(setup.habitats or setup.lines or self._own_maps())
        reaches = any(setup.cycle.stages[insect].reach.in_metres for insect in setup.cycle.hosts)
        self._uniform = (grid.wrap or not (setup.cycle.travelling or reaches)) and not placed
        numbered = list(setup.cycle.species)
        self._species_of = {n: numbered.index(s.species) for n, s in setup.cycle.stages.items()}
        self.mesh = self._choose_mesh()
        self._layers: dict[str, Floats] = {}  # this year's, over the mesh
        self._landing = SeedLanding(setup, self.mesh, uniform=self._uniform)
        self._last = LastSpreads(kept=False)
        self._flows = FlowsBySquare()
        self.year = 0
        self.numbers = {name: self._nobody(name) for name in setup.cycle.census_stages}
        self._follow()

    def _own_maps(self) -> list[Floats]:
        """Any further maps, over cells, whose detail the squares should follow."""
        return []

    def _choose_mesh(self) -> Mesh:
        setup, squares = self._setup, self._setup.squares
        cycle, layers = setup.cycle, setup.zoning.layers.varying if setup.zoning else {}
        detailed = [*(layer.values for layer in layers.values()), *setup.habitat_by_year.values()]
        grounds = Grounds(
            [setup.grid_of(species.stages[0]) for species in cycle.species.values()],
            np.concatenate([[self._species_of[n]] * cycle.stages[n].classes for n in cycle.rows]),
            [*(each for yearly in detailed for each in yearly.maps), *self._own_maps()],
        )
        if self._uniform:
            one = Squares(Grid(1, 1, setup.grid.cell_size, wrap=True), classic=True)
            return EvenMesh(one, grounds)
        most = MOST_NUMBERS // max(11, sum(stage.classes for stage in setup.cycle.stages.values()))
        by_cells = squares.classic or setup.needed_grain.metres == np.inf
        if np.prod(squares.shape) <= (most if by_cells else min(most, MOST_EVEN_SQUARES)):
            return EvenMesh(squares, grounds)
        try:
            spread = Spread.of(build_matrices(setup.cycle), route_kernels(setup.cycle))
            has_front = spread.bound and (setup.placed or setup.treatments)
            steepness = spread.wave(Sampling()).steepness if has_front else None
        except UndefinedError:
            steepness = None
        others = (
            typical_flight(cycle.travelling_of(name).values()) for name in cycle.other_species
        )
        flight = min(filter(None, (setup.typical_flight, *others)), default=0.0)
        return AdaptiveMesh(squares, grounds, flight, most, steepness)

    @property
    def notes(self) -> list[str]:
        """Where it has been coarser than the simulation, apart from any want of room."""
        return self._landing.notes

    @property
    def _size(self) -> int:
        return self.mesh.size

    def totals(self) -> Floats:
        """The expected count of each census stage on the whole grid."""
        copies = self._setup.grid.cell_count if self._uniform else 1
        return np.array([numbers.sum() * copies for numbers in self.numbers.values()])

    def by_cell(self) -> tuple[Indices, Floats]:
        """The cells in which anything is expected, and the counts over (stage, cell)."""
        cells, counts = self.mesh.by_cell(*self._by_stage())
        if self._uniform:
            cells = np.arange(self._setup.grid.cell_count)
        return cells, np.broadcast_to(counts.T, (len(self.numbers), cells.size))

    def _by_stage(self) -> tuple[Floats, Indices]:
        """The numbers over (square, stage), and the species of each stage."""
        stages = np.array([of_all_sizes(numbers) for numbers in self.numbers.values()]).T
        return stages, np.array([self._species_of[name] for name in self.numbers])

    def in_blocks(self, side: int) -> Iterator[tuple[Indices, NDArray[np.float32]]]:
        """The expected counts in blocks of cells, a few at a time, and in single precision.

        Args:
            side: That of a block in cells: a power of two, from 8 up.

        Yields:
            The blocks' numbers along the map's rows, and the counts over (block, stage, y, x), with
            0 beyond the map. Empty blocks may be left out.
        """
        height, width = self._setup.grid.shape
        if not isinstance(self.mesh, AdaptiveMesh):
            counts = self.by_cell()[1].reshape(-1, height, width)
        elif max(height, width) <= side:
            counts = self.counts()
        else:
            yield from self.mesh.cell_maps(*self._by_stage()).in_blocks(side)
            return
        across = -(-width // side)
        for row, south in enumerate(range(0, height, side)):
            band = np.zeros((len(counts), side, across * side), np.float32)
            band[:, : height - south, :width] = counts[:, south : south + side]
            blocks = band.reshape(-1, side, across, side).transpose(2, 0, 1, 3)
            yield row * across + np.arange(across), np.ascontiguousarray(blocks)

    def counts(self) -> Floats:
        """The expected counts over (stage, y, x)."""
        (cells, counts), grid = self.by_cell(), self._setup.grid
        maps = np.zeros((len(counts), grid.cell_count))
        maps[:, cells] = counts
        return maps.reshape(-1, *grid.shape)

    def step(self) -> None:
        """Go on to the next census, averaging over the weather that the year may bring."""
        mean: list[Zone] = []
        for weight, zones in self._zones_by_weather(self._begin_year()):
            self._through_year(zones)
            # What is left of the year is the same in any weather, and so is done once.
            mean = mean or zones
            for total, zone in zip(mean, zones, strict=True):
                total.add_weighted(zone, weight, self.numbers)
        self.numbers, self.year = self._census(mean), self.year + 1
        self._follow()

    def _begin_year(self) -> list[Place]:
        """Make the year's releases, read its layers, and find where each life cycle holds."""
        self._flows.begin_year()
        if (zoning := self._setup.zoning) is None:
            return [Place(self._cycle)]
        work = expected_work(self._setup, self.year, self.by_cell)
        if released := [*zoning.fixed_releases(self.year), *work.released]:
            self._follow(released)
        layers = zoning.layers.at(self.year)
        self._layers = {name: self.mesh.means_of(values) for name, values in layers.items()}
        return zone_places(self._setup, self.year, self.mesh, work)

    def _zones_by_weather(self, places: list[Place]) -> Iterator[tuple[float, list[Zone]]]:
        weathers = list(self._weathers([place.cycle for place in places]))
        self._last = LastSpreads(kept=len(weathers) > 1)
        for weight, conditions in weathers:
            yield weight, [Zone(*each, self._size) for each in zip(places, conditions, strict=True)]
        self._last = LastSpreads(kept=False)

    def _follow(self, released: Sequence[Introduction] = ()) -> None:
        """Add those `released`, or else this year's founders, and let the mesh follow."""
        setup, founders = self._setup, list[Founders]()
        numbers = list(self.numbers.values())
        classes = sum(each.shape[1] for each in numbers)
        for name, rows in self._cycle.rows.items():
            shares = np.zeros(classes)
            shares[rows] = setup.founder_sizes[name]
            arriving = released or setup.arriving(name, self.year)
            own = (each for each in arriving if each.stage == name)
            founders += [(each, shares, setup.ground_of(each, self.year)) for each in own]
            if not (self.year or released) and setup.start_density.get(name):
                founders.append((setup.start_density[name], shares, setup.grid_of(name, 0)))
        if setup.habitat_by_year:
            self.mesh.use_habitats([setup.habitat_of(n, self.year) for n in self._cycle.species])
        if np.isfinite(self.totals().sum()):
            numbers = self._refit(numbers, founders)
            if self._landing.has_lines and isinstance(self.mesh, AdaptiveMesh):
                everyone = reduce(np.add, map(of_all_sizes, numbers))
                if everyone.any():
                    numbers = self._refit(numbers, [], self._landing.foreseen(everyone))
        self.numbers = dict(zip(self.numbers, numbers, strict=True))

    def _refit(
        self,
        numbers: Sequence[Floats],
        founders: Sequence[Founders],
        foreseen: tuple[Floats, Floats] | None = None,
    ) -> list[Floats]:
        if isinstance(self.mesh, AdaptiveMesh):
            return self.mesh.follow(numbers, founders, foreseen)
        return self.mesh.follow(numbers, founders)

    def _weathers(self, cycles: list[LifeCycle]) -> Iterator[tuple[float, list[Conditions]]]:
        """Each kind of weather's weight, and what it means in each zone."""
        felt = {name for cycle in cycles for name in cycle.inputs}
        shared = {n: d for n, d in self._cycle.drivers.items() if n in felt and is_random([d])}
        points = 100 if self._size == 1 else 16
        kinds = []
        for cycle in cycles:
            own = {name: driver for name, driver in cycle.drivers.items() if name in felt}
            # A zone without some random driver lists it all the same, to keep the lists in step.
            drivers = own | shared | {n: d for n, d in own.items() if is_random([d])}
            drivers = {name: drivers[name] for name in (*shared, *own)}
            fixed = {
                name: np.float64(driver.in_year(self.year))
                for name, driver in own.items()
                if isinstance(driver, Series) and driver.order != "random"
            }
            kinds.append(
                [
                    (weight, cycle.conditions({name: weather[name] for name in own} | fixed))
                    for weight, weather in possible_weather(
                        drivers, cycle.conditions(), self.year, points
                    )
                ]
            )
        for alike in zip(*kinds, strict=True):
            yield alike[0][0], [conditions for _, conditions in alike]

    def _nobody(self, stage: str, squares: int | None = None) -> Floats:
        squares = self._size if squares is None else squares
        return np.zeros((squares, self._cycle.stages[stage].classes), order="F")

    def _through_year(self, zones: list[Zone]) -> None:
        """Let each stage act in turn. Seeds that are bound for a census stage are yet to land."""

        def entered(name: str) -> Floats:
            return self.numbers[name] if name in self.numbers else self._gathered(name, zones)

        levels: dict[Density, Value] = {}
        pressures: dict[str, Value] = {}
        for name in self._cycle.stages:
            if name not in self.numbers:
                self._land(name, zones)
            if self._setup.local_inputs(self._cycle).lays(name):
                pressures[pressure_name(name)] = self._egg_pressure(name, zones)
            for zone in zones:
                felt = self._setup.local_inputs(zone.cycle).densities(name)
                for density in set(felt.values()) - levels.keys():
                    counted = (of_all_sizes(entered(other)) for other in density.stages)
                    levels[density] = self._density(density, reduce(np.add, counted))
                inputs = zone.cycle.stages[name].inputs
                crowding = {n: zone.of(levels[density]) for n, density in felt.items()}
                crowding |= {n: zone.of(p) for n, p in pressures.items() if n in inputs}
                self._act(name, zone, crowding | dict(self._layers_felt(name, zone)))

    def _census(self, zones: list[Zone]) -> dict[str, Floats]:
        return {name: self._gathered(name, zones) for name in self.numbers}

    def _gathered(self, stage: str, zones: list[Zone]) -> Floats:
        """All who have arrived in a stage, once its seeds have landed."""
        self._land(stage, zones)
        return over_mesh({zone: zone.arrived[stage] for zone in zones}, self._size)

    def _act(self, stage: str, zone: Zone, felt: Mapping[str, Value]) -> None:
        acting = self._acting(stage, zone)
        for squares, flow in self._flows_of(stage, zone, acting, felt):
            zone.add(flow, squares, arrivals(flow, in_squares(acting, squares)))

    def _flows_of(
        self, stage: str, zone: Zone, acting: Floats, felt: Mapping[str, Value]
    ) -> Iterator[tuple[Indices | slice, Flow]]:
        """A stage's flows where anyone is `acting`, in parts that each have one kernel."""
        sized = {} if self._uniform else size_kernels(zone.cycle, few=True)
        for squares, whole in self._flows.of(stage, zone, acting, felt):
            yield from ((squares, flow) for flow in by_parent_size(whole, stage, sized))

    def _layers_felt(self, stage: str, zone: Zone) -> Mapping[str, Value]:
        return zone.layers_of(self._setup.local_inputs(zone.cycle).layers(stage), self._layers)

    def _acting(self, stage: str, zone: Zone) -> Floats:
        if stage not in self.numbers:
            return zone.arrived[stage]
        return zone.part_of(self.numbers[stage], are_plants=stage in self._cycle.plant_stages)

    def _density(self, density: Density, counted: Floats) -> Value:
        species = self._species_of[density.stages[0]]
        return self._last.of(self.mesh.density, density, counted, species)

    def _egg_pressure(self, insect: str, zones: list[Zone]) -> Value:
        """The mean eggs that a stage lays on a host of weight 1, in each square or in all."""
        hosts, layer = self._cycle.hosts[insect], self._cycle.stages[insect]
        weights, numbers, searching = np.zeros((3, self._size, 1))
        around: list[Value] = [np.float64(0)] * 2
        if layer.lays and layer.lays.load:
            for host in hosts:
                if host not in self.numbers:
                    self._land(host, zones)
                for zone in zones:
                    felt = {n: v[:, None, None] for n, v in self._layers_felt(host, zone).items()}
                    here, acting = zone.conditions.given(felt), self._acting(host, zone)
                    each = host_weights(zone.cycle.stages[host], insect, here)
                    add_at(weights, zone.squares, weighted_sum(acting, each)[:, None])
                    add_at(numbers, zone.squares, weighted_sum(acting, np.sign(each))[:, None])
            around = [
                self._density(replace(layer.reach, stages=hosts), n[:, 0])
                for n in (weights, numbers)
            ]
        area = area_within(self._setup.squares, layer.reach)
        for zone in zones:
            lays = zone.cycle.stages[insect].lays
            assert lays is not None
            here = zone.conditions.given(self._layers_felt(insect, zone))
            searched = lays.expected_search(here, zone.of(around[0]), zone.of(around[1]), area)
            searchers = of_all_sizes(self._acting(insect, zone))
            add_at(searching, zone.squares, (searchers * searched)[:, None])
        return self._density(layer.reach, searching[:, 0])

    def _land(self, stage: str, zones: list[Zone]) -> None:
        self._landing.land(stage, self._species_of[stage], zones, self._last)
