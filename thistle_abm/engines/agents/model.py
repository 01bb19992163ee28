"""The Mesa model: a grid, the agents on it, and the order in which they act."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import compress

import mesa
import numpy as np
from mesa.discrete_space import Cell

from thistle_abm.engines.agents.crowding import Crowding, Point
from thistle_abm.engines.agents.families import Families
from thistle_abm.engines.agents.founders import (
    give_founders_traits,
    introduction_points,
    plant_at,
    plant_founders,
)
from thistle_abm.engines.agents.grid import AgentGrid
from thistle_abm.engines.agents.herbivores import Herbivore, Hosts
from thistle_abm.engines.agents.individual import Individual
from thistle_abm.engines.agents.plants import FloweringPlant, Plant, Rosette, Seed
from thistle_abm.engines.base.census import Census, EventSample, Flowering, Groups
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup, make_setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.errors import InputError, TooManyError, check_number, unknown
from thistle_abm.limits import (
    MOST_MESA_AGENTS,
    MOST_MESA_CELLS,
    MOST_REPLICATES,
    USE_ARRAYS,
)
from thistle_abm.model.dispersal.kernels import Kernel, Stationary
from thistle_abm.model.dispersal.parental import kernel_of_parent
from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.model_file import ModelLike, load_model
from thistle_abm.model.rates import Conditions
from thistle_abm.model.settings import RunSettings
from thistle_abm.model.stages import Stage
from thistle_abm.numeric import Counts, Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.squares import Squares

_NO_FLIGHT = Stationary()


class InvasionModel(mesa.Model):
    """An invasion, one agent at a time. Each `step()` is a year.

    To change behaviour, subclass an agent and name your class in a subclass of this one, as
    `seed_class`, `rosette_class`, `flowering_class` or `herbivore_class`. Between steps, a model
    can be copied with `copy.deepcopy`, and pickled.

    Args:
        model: A built-in name, the path of a model file, or the result of `load_model`.
        grid: (width, height) in cells, at most 250,000 in all.
        cell_size: The side of a cell in metres.
        edges: "absorb" or "wrap".
        start: Individuals at the middle of the centre cell, by stage.
        start_density: Individuals per m² everywhere, by stage.
        landscape: A raster of suitability from 0 to 1.
        crowding: If False, every density reads zero.
        grain: "cell" for a classic grid model, in which plants have no place within their cells.
            Otherwise agents keep exact positions.
        rng: The random seed, a whole number from 0, or a NumPy generator to draw one from. By
            default a fresh one.
        replicate: Which of that seed's independent replicates this is, from 0.

    Attributes:
        life_cycle: The loaded model.
        year: The number of the last census, from 0.
        grid: A Mesa `discrete_space` grid whose coordinates are (x, y).
        datacollector: Holds the count of each census stage in each year.
        flowered: The plants that flowered in the last year, each with its `attack`.
    """

    seed_class: type[Plant] = Seed
    rosette_class: type[Plant] = Rosette
    flowering_class: type[Plant] = FloweringPlant
    herbivore_class: type[Herbivore] = Herbivore
    most_merged = 0
    _is_copying = False

    def __init__(
        self,
        model: ModelLike | Setup = "nodding-thistle",
        *,
        grid: Sequence[int] | None = None,
        cell_size: float | None = None,
        edges: str | None = None,
        start: Mapping[str, int] | None = None,
        start_density: Mapping[str, float] | None = None,
        landscape: str | os.PathLike[str] | None = None,
        crowding: bool = True,
        grain: str | float | None = None,
        rng: int | np.random.Generator | None = None,
        replicate: int = 0,
    ) -> None:
        if not isinstance(model, Setup):
            settings = RunSettings.from_arguments(locals() | {"engine": "mesa"})
            model = make_setup(load_model(model), settings)
        self._setup, self._ground = model, model.grid
        check_fits_mesa(model)
        if rng is None or isinstance(rng, np.random.Generator):
            rng = int(np.random.default_rng(rng).integers(2**63))
        check_number("rng", rng, 0, 2**64, whole=True)
        check_number("replicate", replicate, 0, MOST_REPLICATES, whole=True)
        self._streams = partial(Streams, int(rng), int(replicate))
        super().__init__(rng=int(self._streams(0).key("agents")))
        self.life_cycle, self.cell_size, self.year = model.cycle, model.grid.cell_size, 0
        self.grid = AgentGrid((model.grid.width, model.grid.height), model.grid.wrap, self.random)
        self._agents_made, self.cells_list_plants = 0, True
        self.corner, self.is_classic = model.grid.corner, model.grain == "cell"
        self.flowered: list[FloweringPlant] = []
        self._waiting: dict[str, list[Individual]] = {name: [] for name in model.cycle.stages}
        self.hosts: Hosts | None = None  # of the stage that is laying
        self.families = Families(model.grid)
        self._pressures: dict[str, dict[Individual, float]] = {}
        self._crowding: Crowding | None = None
        self.event_sample: EventSample | None = None
        self.treated: tuple[float, ...] = ()
        self.zones = Zones({0: model.cycle})
        self._conditions = {0: model.cycle.conditions()}
        plant_founders(self, self._setup)
        self.datacollector = mesa.DataCollector(
            {name: [InvasionModel.count, [self, name]] for name in model.cycle.census_stages}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        """One year, as `Simulation.step` tells it: each stage acts in turn, and all are counted."""
        streams, setup = self._streams(self.year), self._setup
        self.zones = setup.zones(self.census, streams)
        for number, each in enumerate(self.zones.released):
            self.add_introduction(each, None, streams.generator("release", number))
        cycles = self.zones.cycles
        self._conditions = {zone: c.conditions(streams.weather(c)) for zone, c in cycles.items()}
        self.flowered, self.treated = [], self.zones.treated
        self._waiting = {name: self.plants(name) for name in self.life_cycle.stages}
        self._crowding = Crowding(self._setup, lambda name: self._points(self._waiting[name]))
        inputs = [setup.local_inputs(cycle) for cycle in cycles.values()]
        with self._cells_listed_afterwards():
            for name in self.life_cycle.stages:
                felt = (d for each in inputs for d in each.densities(name).values())
                self._crowding.begin(name, felt)
                self._pass_on_traits([name], within_year=True)
                self.hosts = self._hosts_of(name)
                for agent in self._waiting[name]:
                    if agent.cell is not None:
                        agent.stage = cycles[self._zone(agent)].stages[name]
                        agent.step()
                if self.hosts:
                    self._pressures[name] = self.hosts.pressures()
                self._waiting[name] = []
        self._pass_on_traits(self.life_cycle.census_stages, within_year=False)
        self._crowding, self.hosts, self._pressures = None, None, {}
        self.year += 1
        plant_founders(self, self._setup)
        self.datacollector.collect(self)

    def plants(self, stage: str | None = None) -> list[Individual]:
        """The living individuals of any one stage; or every plant and seed, but no insect."""
        if stage is None:
            return [agent for agent in self.agents if isinstance(agent, Plant)]
        if stage not in self.life_cycle.stages:
            raise unknown("stage", stage, self.life_cycle.stages)
        return [a for a in self.agents if isinstance(a, Individual) and a.stage.name == stage]

    def herbivores(self) -> list[Herbivore]:
        """The living insects, of every stage."""
        return [agent for agent in self.agents if isinstance(agent, Herbivore)]

    def count(self, stage: str | None = None) -> int:
        """How many individuals are in one stage; or how many plants and seeds there are."""
        return len(self.plants(stage))

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized stage."""
        self._stage(stage, size=0)
        return np.array([plant.size for plant in self.plants(stage)], dtype=np.float64)

    def traits(self, stage: str) -> dict[str, Floats]:
        """The values of each trait that the individuals of a stage carry."""
        plants, names = self.plants(stage), self.life_cycle.traits_of(stage)
        return {name: np.array([plant.traits[name] for plant in plants], float) for name in names}

    def add_plant(self, stage: str, cell: Cell, size: float | None = None) -> Individual:
        """Put a new individual of a stage at the middle of a cell. A sized stage needs a `size`.

        To put it elsewhere, set its `position`. Its `traits` are drawn as for a founder.
        """
        entered = self._stage(stage, size)
        plant = self._class_of(entered)(self, cell, entered, size)
        if entered.within_year:
            self._waiting[stage].append(plant)
        if not self._is_copying:
            give_founders_traits(self.life_cycle, stage, [plant], self.rng)
        return plant

    # What follows is called by the agents and the runner, and is not public.

    def add_copy(self, original: Individual, stage: str, size: float | None) -> Individual:
        """A new individual of a stage where another stands, with its traits if they are kin."""
        self._is_copying = True  # A founder's traits would be drawn for nothing.
        try:
            plant = self.add_plant(stage, original.cell, size)
        finally:
            self._is_copying = False
        plant.place_in_cell = original.place_in_cell
        if original.traits and plant.stage.species == original.stage.species:
            plant.traits, plant.heritage = dict(original.traits), dict(original.heritage)
        return plant

    def move_to_stage(self, plant: Individual, stage: str, size: float | None) -> Individual:
        """Change a plant's stage. Where that needs another class of agent, replace it."""
        entered = self._stage(stage, size)
        if entered.kind != plant.stage.kind:
            successor = self.add_copy(plant, stage, size)
            plant.remove()
            return successor
        plant.stage, plant.size = entered, size
        if entered.within_year:
            self._waiting[stage].append(plant)
        return plant

    def conditions_of(self, plant: Individual) -> Conditions:
        """This year's conditions, with the plant's own size, traits, attack and crowding."""
        own: dict[str, Value] = {
            n: plant.attack[n] for n in plant.stage.attacks if n in plant.attack
        }
        if plant.size is not None:
            own["size"] = plant.size
        for eggs in plant.stage.eggs:
            own[pressure_name(eggs.by)] = self._pressures.get(eggs.by, {}).get(plant, 0)
        zone = self._zone(plant)
        own |= self._layers_at(plant, zone)
        if plant.traits:
            own |= self.zones.cycles[zone].expressed(plant.traits)
        if self._crowding and (densities := self.zones.cycles[zone].densities):
            felt = self._crowding.at(self.point_of(plant))
            own |= {name: felt[density] for name, density in densities.items() if density in felt}
        if not own:
            return self._conditions[zone]
        return self._conditions[zone].given({n: np.float64(value) for n, value in own.items()})

    def kernel(self, name: str | None, cell: Cell | Individual) -> Kernel:
        """The dispersal kernel of this name, for seeds shed in a cell or by a plant."""
        if name is None:
            return _NO_FLIGHT
        cycle = self.zones.cycles[self._zone(cell)]
        if name in cycle.parental_kernels and isinstance(cell, Individual):
            return kernel_of_parent(cycle.dispersal[name], cell.conditions)
        return cycle.kernels[name]

    def carry(self, stage: str, x: float, y: float) -> Point:
        """Where a seed that has landed at a point ends up, if a line carries it. All in cells."""
        for carrier in self._setup.carriers[stage]:
            cell = self.cell_at(x, y) if self.rng.random() < carrier.share else None
            if cell is not None and carrier.lines.cells_near[self._number(cell)]:
                within = self.rng.random(2) if self.is_classic else (x % 1, y % 1)
                point = np.add(cell.coordinate, within)[:, None] * self.cell_size
                taken, ends = carrier.carry(point, self.rng)
                if taken.size:
                    east, north = np.nan_to_num(ends[:, 0] / self.cell_size, nan=-1).tolist()
                    return east, north
        return x, y

    def cell_at(self, x: float, y: float) -> Cell | None:
        """The cell that holds a point given in cells, or None if it lies off the grid."""
        column, row, ground = math.floor(x), math.floor(y), self._ground
        if ground.wrap or (0 <= column < ground.width and 0 <= row < ground.height):
            return self.grid[column % ground.width, row % ground.height]
        return None

    def suitability(self, cell: Cell, species: str | None = None) -> float:
        """The chance that a seed of the focal plant, or one of a species, lives where it lands."""
        habitat = self._setup.habitat_of(species or self.life_cycle.focal.name, self.year)
        return 1.0 if habitat is None else float(habitat[cell.coordinate[::-1]])

    def point_of(self, plant: Individual) -> Point:
        """A plant's metres east and north of the grid's south-west corner."""
        (column, row), (across, up) = plant.cell.coordinate, plant.place_in_cell
        return (column + across) * self.cell_size, (row + up) * self.cell_size

    def show_shedding(self, plant: Individual, seeds: list[Individual]) -> None:
        """Note a plant that has shed its seeds, and where they came down, if a sample is wanted."""
        is_focal = plant.stage.species == self.life_cycle.focal.name
        if (sample := self.event_sample) and is_focal and sample.has_room(1):
            home, sizes = (
                self.point_of(plant),
                None if plant.size is None else np.array([plant.size]),
            )
            sample.flowering.append(
                Flowering(plant.stage.name, np.array([home]).T, sizes, plant.attack, plant.traits)
            )
            sample.flights += [(*home, *landing) for landing in self._points(seeds)]

    def check_room(self, added: float) -> None:
        """Stop before the agents become too many."""
        if len(self.agents) + added > MOST_MESA_AGENTS:
            raise TooManyError(f"there would be over {MOST_MESA_AGENTS:,} agents. {USE_ARRAYS}")

    def census(self) -> Census:
        """Count every census stage, with positions to a millionth of a cell or so."""
        ground = self._ground
        # An odd number, so that a founder at the middle of a cell is at the middle of a square.
        per_cell = 1 if self.is_classic else min(2**30 // max(ground.shape), 2**20) - 1 | 1
        squares = Squares(ground, per_cell, self.is_classic)
        places = [
            sparse.tallied(np.sort(squares.at(self.positions(stage))))
            for stage in self.life_cycle.census_stages
        ]
        return Census.of(squares, places)

    def positions(self, stage: str) -> Floats:
        """`point_of` each individual in the order of `sizes`, as a row of x and a row of y."""
        return np.array(self._points(self.plants(stage))).reshape(-1, 2).T

    def locations(self, stage: str) -> Indices:
        """The cell number of each individual, in the order of `sizes`."""
        return np.array([self._number(plant.cell) for plant in self.plants(stage)], dtype=np.int64)

    def groups_of(self, stage: str) -> Groups:
        """Each plant of a census stage, as a group of one."""
        positions, sized = self.positions(stage), self.life_cycle.stages[stage].mesh
        ones = np.ones(positions.shape[1], np.int64)
        return Groups(positions, ones, self.sizes(stage) if sized else None)

    def add_introduction(
        self,
        founders: Introduction,
        size: float | None,
        rng: np.random.Generator,
        traits: Mapping[str, float] | None = None,
    ) -> None:
        """Add individuals between two years."""
        self.check_room(founders.count)
        points = introduction_points(self._setup, founders, self.year, rng)
        plant_at(self, self._setup, founders.stage, points, size, rng, traits)

    def take_from_groups(self, stage: str, taken: Counts) -> None:
        """Remove the plants of `groups_of` for which `taken` is 1."""
        for plant in compress(self.plants(stage), taken):
            plant.remove()

    def resolve_positions(self, cells: Indices, rng: np.random.Generator) -> None:
        """Agents have exact positions already."""

    def release(self) -> None:
        """Do nothing. Scripts may still call it, but an unused model is now freed without it."""

    def register_agent(self, agent: mesa.Agent) -> None:
        """Number agents here, since under Mesa 3.3 a copy of a model would start again from 1."""
        super().register_agent(agent)
        self._agents_made += 1
        agent.unique_id = self._agents_made

    @contextmanager
    def _cells_listed_afterwards(self) -> Iterator[None]:
        """Bring the cells' lists of plants up to date once, and not at each birth and death.

        Mesa searches a cell's list whenever an agent leaves, which is slow among many thousand
        seeds. A user's own classes may read the lists at any time, so for those they are kept.
        """
        plants = [*self.plants(), *self.herbivores()]
        classes = {self.seed_class, self.rosette_class, self.flowering_class, self.herbivore_class}
        if not classes.union(map(type, plants)) <= {Seed, Rosette, FloweringPlant, Herbivore}:
            yield
            return
        for plant in plants:
            plant.cell.remove_agent(plant)
        self.cells_list_plants = False
        try:
            yield
        finally:
            self.cells_list_plants = True
            for plant in [*self.plants(), *self.herbivores()]:
                plant.cell.add_agent(plant)

    def _hosts_of(self, insect: str) -> Hosts | None:
        """Those that a stage is about to lay on, if it lays."""
        if not (self._setup.local_inputs(self.life_cycle).lays(insect) and self._waiting[insect]):
            return None
        self._pass_on_traits(self.life_cycle.hosts[insect], within_year=True)
        waiting = (host for name in self.life_cycle.hosts[insect] for host in self._waiting[name])
        hosts, weights = [host for host in waiting if host.cell is not None], []
        for host in hosts:
            zone = self._zone(host)
            own = {**self.zones.cycles[zone].expressed(host.traits), "size": host.size or 0}
            own |= self._layers_at(host, zone)
            conditions = self._conditions[zone].given({n: np.float64(v) for n, v in own.items()})
            stage = self.zones.cycles[zone].stages[host.stage.name]
            weights.append(stage.host_weight(insect, conditions))
        cells = Squares(self._ground, classic=self.is_classic)
        return Hosts(cells, self.life_cycle.stages[insect].reach, hosts, np.array(weights))

    def _pass_on_traits(self, stages: Iterable[str], *, within_year: bool) -> None:
        """Let this year's seeds inherit, in those of some stages that are of one kind."""
        for name in stages:
            heredity = self.life_cycle.heredity_of(name)
            if heredity and self.life_cycle.stages[name].within_year == within_year:
                self.families.pass_on_traits(name, heredity, self.rng)

    def _stage(self, name: str, size: float | None) -> Stage:
        stage = self.life_cycle.stages.get(name)
        if stage is None:
            raise unknown("stage", name, self.life_cycle.stages)
        if (size is None) != (stage.mesh is None):
            raise InputError(f"the stage {name!r} {'needs a' if stage.mesh else 'has no'} size.")
        return stage

    def _class_of(self, stage: Stage) -> type[Individual]:
        if stage.kind == "herbivore":
            return self.herbivore_class
        if stage.kind == "seed":
            return self.seed_class
        return self.flowering_class if stage.kind == "flowering" else self.rosette_class

    def _zone(self, place: Cell | Individual) -> int:
        """The zone of a place. Uninhabitable ground, where only a user puts a plant, takes any."""
        zones, zone = self.zones, -1
        cell: Cell | None = place.cell if isinstance(place, Individual) else place
        if zones.zone_of is not None and cell is not None:
            zone = zones.zone_of[number := self._number(cell)]
            if zones.dividing and any(0 < m.shares[number] < 1 for m in zones.dividing.values()):
                whole = place is cell or self._setup.grain == "cell"
                point = np.add(cell.coordinate, 0.5 if whole else place.place_in_cell)[:, None]
                side = self.cell_size
                zone = zones.at(np.array([number]), point * side, side if whole else 0.0)[0]
        return int(zone) if zone in zones.cycles else next(iter(zones.cycles))

    def _layers_at(self, plant: Individual, zone: int) -> Mapping[str, Value]:
        """The value of each layer where a plant stands, under its zone's changes."""
        if not self.zones.layers or plant.cell is None:
            return {}
        number = self._number(plant.cell)
        own = {name: values[number] for name, values in self.zones.layers.items()}
        return self.zones.cycles[zone].expressed(own)

    def _number(self, cell: Cell) -> int:
        x, y = cell.coordinate
        return int(y * self._ground.width + x)

    def _points(self, plants: Iterable[Individual]) -> list[Point]:
        return [self.point_of(plant) for plant in plants if plant.cell is not None]


def check_fits_mesa(setup: Setup) -> None:
    """Refuse a grid or a start that is too big for agents."""
    if setup.grid.cell_count > MOST_MESA_CELLS:
        raise InputError(
            f"grid: {setup.grid.cell_count:,} cells is over {MOST_MESA_CELLS:,}. {USE_ARRAYS}"
        )
    founders = sum(setup.founder_total(stage) for stage in setup.cycle.census_stages)
    if founders > MOST_MESA_AGENTS:
        raise InputError(f"start: {founders:,.0f} is over {MOST_MESA_AGENTS:,}. {USE_ARRAYS}")
