"""The deterministic equivalent of a run: the integrodifference equation of the same process.

Without crowding this is the mean of the simulation. With crowding, every individual feels the
expected density around it, and not the density that chance has brought.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from projection import UndefinedError
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.lines import Carrier
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.adaptive_mesh import AdaptiveMesh
from thistle_abm.engines.expected.flows import flows_by_square
from thistle_abm.engines.expected.mesh import EvenMesh, Founders, Grounds, Mesh
from thistle_abm.engines.expected.treating import Place, expected_work, zone_places
from thistle_abm.engines.expected.zone import Zone
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import offset_table, typical_flight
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

if TYPE_CHECKING:
    from thistle_abm.engines.expected.carrying import Carriage, NetworkProjection

_By = TypeVar("_By", Density, Kernel)
MOST_NUMBERS = 12_000_000  # squares times classes
MOST_EVEN_SQUARES = 30_000  # On a larger map, squares are small only where that matters.


class GridProjection:
    """The expected numbers all over the map, a year at a time.

    Attributes:
        mesh: The squares that it is solved on. A run that is the same everywhere needs only one.
        numbers: For each census stage, an array over (square, size).
        notes: Where it is coarser than the simulation, apart from any want of room in the mesh.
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
        self.notes: list[str] = []
        self._networks = self._project_networks()
        self._carriages: dict[Carrier, Carriage] = {}  # on the mesh as it is
        self._known: dict[tuple[object, int], tuple[Floats, Value]] | None = None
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

    def _project_networks(self) -> dict[Carrier, "NetworkProjection"]:
        carriers = dict.fromkeys(each for own in self._setup.carriers.values() for each in own)
        if not carriers:
            return {}
        from thistle_abm.engines.expected.carrying import NetworkProjection

        side = self.mesh.finest if isinstance(self.mesh, AdaptiveMesh) else self._setup.squares.side
        networks = {carrier: NetworkProjection(carrier, side) for carrier in carriers}
        self.notes += [
            f"The projection sets down the seeds that {carrier.lines.name!r} carries at points "
            f"{network.spacing:.2g} m apart, which may overstate their crowding."
            for carrier, network in networks.items()
            if network.spacing > 2 * side
        ]
        return networks

    @property
    def _size(self) -> int:
        habitat = self.mesh.habitat[0]
        return len(self.mesh.cell_groups if habitat is None else habitat)

    def totals(self) -> Floats:
        """The expected count of each census stage on the whole grid."""
        copies = self._setup.grid.cell_count if self._uniform else 1
        return np.array([numbers.sum() * copies for numbers in self.numbers.values()])

    def by_cell(self) -> tuple[Indices, Floats]:
        """The cells in which anything is expected, and the counts over (stage, cell)."""
        stages = np.array([numbers.sum(axis=1) for numbers in self.numbers.values()]).T
        species_of = np.array([self._species_of[name] for name in self.numbers])
        cells, counts = self.mesh.by_cell(stages, species_of)
        if self._uniform:
            cells = np.arange(self._setup.grid.cell_count)
        return cells, np.broadcast_to(counts.T, (len(self.numbers), cells.size))

    def counts(self) -> Floats:
        """The expected counts over (stage, y, x)."""
        (cells, counts), grid = self.by_cell(), self._setup.grid
        maps = np.zeros((len(counts), grid.cell_count))
        maps[:, cells] = counts
        return maps.reshape(-1, *grid.shape)

    def step(self) -> None:
        """Go on to the next census, averaging over the weather that the year may bring."""
        places = self._begin_year()
        following = {name: self._nobody(name) for name in self.numbers}
        for weight, zones in self._zones_by_weather(places):
            for name, numbers in self._through_year(zones).items():
                following[name] += weight * numbers
        self.numbers, self.year = following, self.year + 1
        self._follow()

    def _begin_year(self) -> list[Place]:
        """Make the year's releases, read its layers, and find where each life cycle holds."""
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
        self._known = {} if len(weathers) > 1 else None
        for weight, conditions in weathers:
            yield weight, [Zone(*each) for each in zip(places, conditions, strict=True)]
        self._known = None

    def _follow(self, released: Sequence[Introduction] = ()) -> None:
        """Add those `released`, or else this year's founders, and let the mesh follow."""
        setup, founders = self._setup, list[Founders]()
        numbers = np.concatenate([each.T for each in self.numbers.values()]).T
        for name, rows in self._cycle.rows.items():
            shares = np.zeros(numbers.shape[1])
            shares[rows] = setup.founder_sizes[name]
            arriving = released or setup.arriving(name, self.year)
            own = (each for each in arriving if each.stage == name)
            founders += [(each, shares, setup.ground_of(each, self.year)) for each in own]
            if not (self.year or released) and setup.start_density.get(name):
                founders.append((setup.start_density[name], shares, setup.grid_of(name, 0)))
        if setup.habitat_by_year:
            self.mesh.use_habitats([setup.habitat_of(n, self.year) for n in self._cycle.species])
        if np.isfinite(numbers.sum()):
            numbers = self._refit(numbers, founders)
            if self._networks and isinstance(self.mesh, AdaptiveMesh) and numbers.any():
                numbers = self._refit(numbers, [], self._foreseen(numbers.sum(axis=1)))
                self._carriages = {}
        self.numbers = {name: numbers[:, rows] for name, rows in self._cycle.rows.items()}

    def _refit(
        self,
        numbers: Floats,
        founders: Sequence[Founders],
        foreseen: tuple[Floats, Floats] | None = None,
    ) -> Floats:
        if isinstance(self.mesh, AdaptiveMesh):
            return self.mesh.follow(numbers, founders, foreseen)
        return self.mesh.follow(numbers, founders)

    def _foreseen(self, everyone: Floats) -> tuple[Floats, Floats]:
        """Where lines would set down one seed of each individual. Squares must be small there."""
        landed = everyone + sum(
            self.mesh.landings(k, everyone) for k in self._cycle.travelling.values()
        )
        parts = [network.foreseen(self.mesh, landed) for network in self._networks.values()]
        return np.hstack([points for points, _ in parts]), np.hstack([each for _, each in parts])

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

    def _through_year(self, zones: list[Zone]) -> dict[str, Floats]:
        for zone in zones:
            count = None if isinstance(zone.squares, slice) else zone.squares.size
            zone.arrived = {name: self._nobody(name, count) for name in self._cycle.stages}

        def summed(name: str) -> Floats:
            self._land(name, zones)
            return self._over_mesh(name, [(zone, zone.arrived[name]) for zone in zones])

        def entered(name: str) -> Floats:
            return self.numbers[name] if name in self.numbers else summed(name)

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
                    counted = sum(entered(other).sum(axis=1) for other in density.stages)
                    levels[density] = self._density(density, np.asarray(counted))
                inputs = zone.cycle.stages[name].inputs
                crowding = {n: zone.of(levels[density]) for n, density in felt.items()}
                crowding |= {n: zone.of(p) for n, p in pressures.items() if n in inputs}
                self._act(name, zone, crowding | dict(self._layers_felt(name, zone)))
        return {name: summed(name) for name in self.numbers}

    def _act(self, stage: str, zone: Zone, felt: Mapping[str, Value]) -> None:
        acting = self._acting(stage, zone)
        for squares, flow in self._flows_of(stage, zone, acting, felt):
            zone.target_of(flow)[squares] += flow.apply(acting[squares])

    def _flows_of(
        self, stage: str, zone: Zone, acting: Floats, felt: Mapping[str, Value]
    ) -> Iterator[tuple[Indices | slice, Flow]]:
        """A stage's flows where anyone is `acting`, in parts that each have one kernel."""
        sized = {} if self._uniform else size_kernels(zone.cycle, few=True)
        flows = flows_by_square(zone.cycle.stages[stage], acting, zone.conditions, felt)
        for squares, whole in flows:
            yield from ((squares, flow) for flow in by_parent_size(whole, stage, sized))

    def _layers_felt(self, stage: str, zone: Zone) -> Mapping[str, Value]:
        return zone.layers_of(self._setup.local_inputs(zone.cycle).layers(stage), self._layers)

    def _acting(self, stage: str, zone: Zone) -> Floats:
        if stage not in self.numbers:
            return zone.arrived[stage]
        return zone.part_of(self.numbers[stage], are_plants=stage in self._cycle.plant_stages)

    def _density(self, density: Density, counted: Floats) -> Value:
        species = self._species_of[density.stages[0]]
        return self._unless_known(self.mesh.density, density, counted, species)

    def _unless_known(
        self, spread: Callable[[_By, Floats, int], Value], by: _By, amounts: Floats, species: int
    ) -> Value:
        """`spread` some amounts, unless the last kind of weather gave the very same ones."""
        if self._known is None:
            return spread(by, amounts, species)
        known = self._known.get((by, species))
        if known is None or not np.array_equal(known[0], amounts):
            known = self._known[by, species] = amounts.copy(), spread(by, amounts, species)
        return known[1]

    def _egg_pressure(self, insect: str, zones: list[Zone]) -> Value:
        """The mean eggs that a stage lays on a host of weight 1, in each square or in all."""
        hosts, layer = self._cycle.hosts[insect], self._cycle.stages[insect]
        weights, numbers, searching = np.zeros((3, self._size))
        around: list[Value] = [np.float64(0)] * 2
        if layer.lays and layer.lays.load:
            for host in hosts:
                if host not in self.numbers:
                    self._land(host, zones)
                for zone in zones:
                    felt = {n: v[:, None, None] for n, v in self._layers_felt(host, zone).items()}
                    here, acting = zone.conditions.given(felt), self._acting(host, zone)
                    each = host_weights(zone.cycle.stages[host], insect, here)
                    weights[zone.squares] += (acting * each).sum(axis=1)
                    numbers[zone.squares] += (acting * (each > 0)).sum(axis=1)
            around = [
                self._density(replace(layer.reach, stages=hosts), n) for n in (weights, numbers)
            ]
        area = area_within(self._setup.squares, layer.reach)
        for zone in zones:
            lays = zone.cycle.stages[insect].lays
            assert lays is not None
            here = zone.conditions.given(self._layers_felt(insect, zone))
            searched = lays.expected_search(here, zone.of(around[0]), zone.of(around[1]), area)
            searching[zone.squares] += self._acting(insect, zone).sum(axis=1) * searched
        return self._density(layer.reach, searching)

    def _land(self, stage: str, zones: list[Zone]) -> None:
        """Let the seeds shed towards a stage fall. Those that keep to their cell keep its zone."""
        species = self._species_of[stage]
        habitat, at_home = self.mesh.habitat[species], self.mesh.habitat_at_home[species]
        for kernel in dict.fromkeys(k for zone in zones for k in zone.shed.get(stage, ())):
            shed = {z: z.shed[stage].pop(kernel) for z in zones if kernel in z.shed.get(stage, ())}
            output = self._over_mesh(stage, list(shed.items()))
            arriving, staying = np.zeros_like(output), shed
            if kernel is not None and not self._uniform:
                staying = {zone: np.zeros_like(own) for zone, own in shed.items()}
                # A kernel for each size of parent, times each size of seed, would be very slow.
                together = bool(self._cycle.sized_shedders)
                for size, sizes, ratios in _sizes_to_fly(output, shed.values(), together=together):
                    of_size = {zone: own[:, size] for zone, own in shed.items()}
                    landed, home = self._flights(kernel, output[:, size], of_size, species)
                    arriving[:, sizes] = np.outer(ratios, landed).T
                    for zone, own in home.items():
                        staying[zone][:, sizes] = np.outer(ratios, own).T
            if self._setup.carriers[stage]:
                arriving, staying = self._carry(stage, arriving, staying)
            if habitat is not None and at_home is not None:
                arriving = arriving * habitat[:, None]
                staying = {z: own * at_home[z.squares, None] for z, own in staying.items()}
            for zone in zones:
                zone.arrived[stage] += zone.part_of(arriving)
                zone.arrived[stage] += staying.get(zone, 0)

    def _carry(
        self, stage: str, arriving: Floats, staying: dict[Zone, Floats]
    ) -> tuple[Floats, dict[Zone, Floats]]:
        """Both kinds of landing, once lines have carried their share. None is carried twice."""
        lying = arriving + (self._over_mesh(stage, list(staying.items())) if staying else 0)
        left, carried = np.ones((len(lying), 1)), np.zeros_like(lying)
        for carriage in self._carriages_to(stage):
            carried += np.maximum(carriage.set_down @ (lying * left), 0)
            left *= carriage.left[:, None]
        return arriving * left + carried, {z: own * left[z.squares] for z, own in staying.items()}

    def _carriages_to(self, stage: str) -> list["Carriage"]:
        for carrier in self._setup.carriers[stage]:
            if carrier not in self._carriages:
                self._carriages[carrier] = self._networks[carrier].on(self.mesh)
        return [self._carriages[carrier] for carrier in self._setup.carriers[stage]]

    def _flights(
        self, kernel: Kernel, output: Floats, shed: Mapping[Zone, Floats], species: int
    ) -> tuple[Floats, dict[Zone, Floats]]:
        """The seeds that take the zone where they land, and those of each zone that keep it.

        A seed keeps its zone if it lands in its own cell, and has not crossed a mask's edge there.
        """
        mesh = self.mesh
        landed = self._unless_known(mesh.landings, kernel, output, species)
        if not self._setup.zoning:
            if mesh.habitat[species] is mesh.habitat_at_home[species]:
                return landed, {}
            # Only squares larger than a cell tell the two apart.
            home = np.minimum(self._share_staying(kernel) * output, landed)
            return landed - home, dict.fromkeys(shed, home)
        groups = mesh.cell_groups
        outputs, totals = np.bincount(groups, output), np.bincount(groups, landed)
        own = np.minimum(self._share_staying(kernel) * outputs, totals)
        from_home = landed * (own / np.where(totals > 0, totals, 1))[groups]
        staying, arriving = {}, landed.copy()
        for zone, seeds in shed.items():
            within = groups[zone.squares]
            shares = np.bincount(within, seeds, outputs.size) / np.where(outputs > 0, outputs, 1)
            staying[zone] = from_home[zone.squares] * shares[within]
            arriving[zone.squares] -= staying[zone]
        return np.maximum(arriving, 0), staying

    def _share_staying(self, kernel: Kernel) -> float:
        """The chance that a seed lands in its parent's cell."""
        return float(offset_table(kernel, self._setup.grid.cell_size, (0, 0)).item())

    def _over_mesh(self, stage: str, parts: list[tuple[Zone, Floats]]) -> Floats:
        if not self._setup.zoning:
            return parts[0][1]
        total = self._nobody(stage)
        for zone, numbers in parts:
            total[zone.squares] += numbers
        return total


def _sizes_to_fly(
    output: Floats, by_zone: Iterable[Floats], *, together: bool
) -> list[tuple[int, slice, Floats]]:
    """Each size of seed that must be flown, the sizes that it stands for, and their ratios to it.

    Arrays are over (square, size). One size may stand for all `together`, if their mix is the same
    everywhere.
    """
    totals = output.sum(axis=0)
    if together and totals.any():
        commonest, ratios = int(totals.argmax()), totals / totals.max()
        if all(
            np.allclose(own, np.outer(own[:, commonest], ratios), 1e-9, 1e-250) for own in by_zone
        ):
            return [(commonest, slice(None), ratios)]
    return [(size, slice(size, size + 1), np.ones(1)) for size in np.flatnonzero(totals).tolist()]
