"""The set-up of a run: a life cycle, a grid, and who is there at the start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.harm import Harm
from thistle_abm.engines.base.lines import Carrier, Lines
from thistle_abm.engines.base.local_inputs import LocalInputs
from thistle_abm.engines.base.map_layers import YearlyMaps
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.surveys import Observations
from thistle_abm.engines.base.treatment import Treatment
from thistle_abm.engines.base.zoning import Zones, Zoning
from thistle_abm.errors import InputError, check_number
from thistle_abm.limits import BYTES_PER_PLANT, BYTES_PER_TRAIT, MOST_COUNT, MOST_MESA_CELLS
from thistle_abm.model.amend import at_values
from thistle_abm.model.dispersal.tables import typical_flight
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.settings import GrainSetting, RunSettings, check_grid
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.readers.notes import Notes
from thistle_abm.readers.wind import WindRecord, turned
from thistle_abm.space import sites as sparse
from thistle_abm.space.grain import NeededGrain, needed_grain, squares_per_cell, with_lines
from thistle_abm.space.grid import Grid
from thistle_abm.space.outlines import PatchShapes, joined
from thistle_abm.space.squares import Squares
from thistle_abm.theory.matrices import stable_sizes

_MESA_SIDE = 401  # cells
_SIZES_AT_ONCE = 32_768  # few enough to stay in the cache
_SLICES = 8192


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that defines the process which the engines simulate.

    Attributes:
        start: Individuals at the middle of the centre cell, by census stage.
        start_density: Individuals per m² in every habitable cell, by census stage.
        crowding: If False, every density reads zero.
        warnings: What the user should know of how the landscape was read.
        introductions: Further founders, at chosen places.
        given_sizes: The share of founders at each mesh size, for stages not to start at the stable.
        zoning: The land cover and treatments, if any.
        grain: How finely positions are kept: "auto", metres, or "cell" for a classic grid model.
        compared_with: Other life cycles that are to be run on the same squares, so that the runs
            share their random numbers.
        readings: For each file that was read, sentences that say how it was understood.
        wind: The wind record, if any. Its rose is in the life cycle already.
        habitats: Suitability over (y, x), for each species that has a map of its own.
        observations: The surveys, if they were asked for. No engine uses them.
        habitat_by_year: The same for each species whose map changes. The grid, or `habitats`, then
            has each cell's highest suitability in any year.
        lines: The roads and streams that carry seeds.
        harm: What a priority map, and the priority "benefit", count as harm.
    """

    cycle: LifeCycle
    grid: Grid
    start: Mapping[str, int]
    start_density: Mapping[str, float]
    crowding: bool = True
    warnings: tuple[str, ...] = ()
    introductions: tuple[Introduction, ...] = ()
    given_sizes: Mapping[str, Floats] = field(default_factory=dict)
    zoning: Zoning | None = None
    grain: GrainSetting = "auto"
    compared_with: tuple[LifeCycle, ...] = ()
    readings: Mapping[str, list[str]] = field(default_factory=dict)
    wind: WindRecord | None = None
    habitats: Mapping[str, Floats | None] = field(default_factory=dict)
    observations: Observations | None = None
    habitat_by_year: Mapping[str, YearlyMaps] = field(default_factory=dict)
    lines: tuple[Lines, ...] = ()
    harm: Harm = field(default_factory=Harm)

    @cached_property
    def cycles(self) -> tuple[LifeCycle, ...]:
        """The life cycle, and then each that a land cover or a treatment makes of it."""
        return (self.cycle, *(self.zoning.variants() if self.zoning else ()))

    @cached_property
    def needed_grain(self) -> NeededGrain:
        """The coarsest grain that keeps the error within its stated bound, and why."""
        need = needed_grain((*self.compared_with, *self.cycles), crowding=self.crowding)
        return with_lines(need, min(each.within for each in self.lines)) if self.lines else need

    @cached_property
    def carriers(self) -> dict[str, list[Carrier]]:
        """For each stage, the lines that may carry those who land in it, in the order of trying."""
        every = [each.under(self.cycle) for each in self.lines]
        return {
            stage: [each for each in every if each.share and stage in each.lines.stages]
            for stage in self.cycle.stages
        }

    @cached_property
    def cells_with_detail(self) -> Indices:
        """The cells in which plants' places always matter: by an outline, or near a line."""
        outlined = self.zoning.outlined_cells if self.zoning else np.zeros(0, np.int64)
        near = (np.flatnonzero(each.cells_near) for each in self.lines)
        return sparse.distinct(np.concatenate([outlined, *near]))

    @property
    def free_parameters(self) -> set[str]:
        """The parameters whose values matter to the run. Those that a layer replaces do not."""
        own = (c.demographic_inputs | c.dispersal_inputs | c.trait_inputs for c in self.cycles)
        used = set[str]().union(*own, *(each.inputs for each in self.lines))
        return used.difference(self.zoning.layers.by_name if self.zoning else ())

    @cached_property
    def squares(self) -> Squares:
        """The squares to which the array engine keeps positions."""
        per_cell = squares_per_cell(self.grid, self.grain, self.needed_grain)
        return Squares(self.grid, per_cell, classic=self.grain == "cell")

    @cached_property
    def followed_by_parent(self) -> frozenset[str]:
        """The species whose seeds have their parents' traits, or fly by their parents' kernels."""
        return frozenset(
            name
            for cycle in self.cycles
            for name, species in cycle.species.items()
            if name in cycle.heredity or cycle.parental_kernels.keys() & species.dispersal
        )

    @cached_property
    def bytes_per_plant(self) -> int:
        """The memory that a run needs for each individual that is held apart from the rest."""
        carried = max((len(each.names) for each in self.cycle.heredity.values()), default=0)
        return BYTES_PER_PLANT + BYTES_PER_TRAIT * carried

    def habitat_of(self, species: str, year: int | None = None) -> Floats | None:
        """A species' suitability over (y, x); None for 1. The map's own is for plants only.

        It is for the year that follows a census; or without one, the highest in any year.
        """
        usual = None if self.cycle.species[species].is_herbivore else self.grid.suitability
        if year is not None and self.habitat_by_year:
            shares_map = usual is not None and species not in self.habitats
            if maps := self.habitat_by_year.get(self.cycle.focal.name if shares_map else species):
                return np.asarray(maps.at(year))
        return self.habitats.get(species, usual)

    def grid_of(self, stage: str, year: int | None = None) -> Grid:
        """The grid, with the suitability that a stage meets."""
        habitat = self.habitat_of(self.cycle.stages[stage].species, year)
        own = self.grid
        return own if habitat is own.suitability else replace(own, suitability=habitat)

    def ground_of(self, founders: Introduction, year: int) -> Grid:
        """The grid on whose habitat founders are scattered: that year's, if they are on any."""
        grid = self.grid_of(founders.stage, year)
        if not self.habitat_by_year or grid.suitability is None:
            return grid
        if founders.outline is None:
            has_habitat = bool(grid.suitability.flat[founders.cell(grid)] > 0)
        else:
            has_habitat = founders.covered(Squares(grid))[0].size > 0
        return grid if has_habitat else self.grid_of(founders.stage)

    def squares_of(self, founders: Introduction, year: int) -> Squares:
        """The squares of the `ground_of` some founders."""
        grid = self.ground_of(founders, year)
        return self.squares if grid is self.grid else replace(self.squares, grid=grid)

    def with_cycle(self, cycle: LifeCycle) -> "Setup":
        """The same ground, founders and treatments for another life cycle."""
        zoning = self.zoning and self.zoning.with_base(cycle)
        return replace(self, cycle=zoning.base if zoning else cycle, zoning=zoning)

    def at_values(self, values: Mapping[str, float], source: str) -> "Setup":
        """The same at other parameter values, on which covers, treatments and options then act."""
        compared = tuple(at_values(cycle, values, source) for cycle in self.compared_with)
        own = self.with_cycle(at_values(self.cycle, values, source))
        return replace(own, compared_with=compared)

    def local_inputs(self, cycle: LifeCycle) -> LocalInputs:
        """What plants feel under some zone's life cycle."""
        return LocalInputs(cycle, self.crowding, self.zoning.layers.varying if self.zoning else ())

    @cached_property
    def densities_in_metres(self) -> list[Density]:
        """The densities within a radius that are felt anywhere."""
        return [d for cycle in self.cycles for d in self.local_inputs(cycle).densities_in_metres]

    def zones(self, census: Callable[[], Census], streams: Streams) -> Zones:
        """Which life cycle holds where, in the year that follows a census."""
        if self.zoning is None:
            return Zones({0: self.cycle})
        return self.zoning.zones(self.grid, census(), streams, classic=self.grain == "cell")

    @property
    def treatments(self) -> tuple[Treatment, ...]:
        """The treatments, if any."""
        return self.zoning.treatments if self.zoning else ()

    @cached_property
    def placed(self) -> tuple[Introduction, ...]:
        """Every introduction, with the founders of `start` first."""
        x, y = self.grid.centre_point
        central = [Introduction(stage, x, y, count) for stage, count in self.start.items() if count]
        return (*central, *self.introductions)

    @cached_property
    def patch_founders(self) -> list[Introduction]:
        """One introduction for each distinct place that is given focal plants, with all its ground.

        There are none if the plants start everywhere.
        """
        focal = self.cycle.focal_stages
        everywhere = any(self.start_density.get(stage) for stage in focal)
        places: dict[tuple[float, float, float], list[Introduction]] = {}
        for each in () if everywhere else self.placed:
            if each.stage in focal:
                places.setdefault((each.x, each.y, each.radius), []).append(each)
        return [replace(own[0], outline=joined(e.outline for e in own)) for own in places.values()]

    @cached_property
    def patches(self) -> Floats:
        """Rows of x, y and radius for the `patch_founders`."""
        return np.array([(each.x, each.y, each.radius) for each in self.patch_founders]).reshape(
            -1, 3
        )

    @cached_property
    def patch_shapes(self) -> PatchShapes:
        """The patches' ground, to within half a typical flight if they are not too many."""
        outlines = [each.outline for each in self.patch_founders]
        return PatchShapes.of(
            self.patches, outlines, max(self.typical_flight, self.squares.side) / 2
        )

    @cached_property
    def typical_flight(self) -> float:
        """The focal plant's median flight in metres, by its longest kernel; 0 without any."""
        cycle = self.compared_with[0] if self.compared_with else self.cycle
        return typical_flight(cycle.travelling_of(cycle.focal.name).values())

    def arriving(self, stage: str, year: int) -> list[Introduction]:
        """The introductions of a stage that are first counted at the census of a year."""
        return [each for each in self.placed if each.stage == stage and year in each.years]

    def even_founders(self, stage: str, rng: np.random.Generator) -> tuple[Indices, Counts]:
        """The cells that `start_density` gives a stage, and how many. Fractions are drawn."""
        mean = self.start_density.get(stage, 0) * self.grid.cell_area
        cells = self.grid_of(stage, 0).habitable_cells() if mean else np.zeros(0, np.int64)
        counts = np.full(cells.size, int(mean), np.int64)
        if mean % 1:
            counts += rng.random(cells.size) < mean % 1
        return (cells, counts) if mean >= 1 else (cells[counts > 0], counts[counts > 0])

    @cached_property
    def habitable_area(self) -> float:
        """The m² on which plants can live."""
        return self.grid.habitable_area

    def founder_total(self, stage: str) -> float:
        """The mean number of founders of a stage on the whole grid, in all years."""
        density = self.start_density.get(stage, 0)
        added = sum(each.count * len(each.years) for each in self.placed if each.stage == stage)
        return float(added + (density and density * self.grid_of(stage, 0).habitable_area))

    @cached_property
    def founder_sizes(self) -> dict[str, Floats]:
        """The share of founders at each mesh size: the stable sizes, or else even ones."""
        given = self.given_sizes
        if given.keys() >= set(self.cycle.census_stages):
            return {name: given[name] for name in self.cycle.census_stages}
        return {name: given.get(name, part) for name, part in stable_sizes(self.cycle).items()}

    def draw_founder_sizes(self, stage: str, count: int, rng: np.random.Generator) -> Floats:
        """Sizes for founders of a sized stage."""
        mesh = self.cycle.stages[stage].mesh
        assert mesh is not None
        below = np.cumsum(self.founder_sizes[stage])
        below /= below[-1]
        if count < _SLICES:
            return np.asarray(mesh.sizes[below.searchsorted(rng.random(count), "right")])
        # Most thin slices of the range 0 to 1 lie within one size, which a table then gives.
        ends = below.searchsorted(np.arange(_SLICES + 1) / _SLICES, "right")
        table = np.where(ends[1:] == ends[:-1], mesh.sizes[ends[:-1]], np.nan)
        sizes = np.empty(count)
        for part in np.array_split(sizes, count // _SIZES_AT_ONCE + 1):
            uniform_draws = rng.random(part.size)
            part[:] = table.take((uniform_draws * _SLICES).astype(np.intp))
            unsure = np.flatnonzero(np.isnan(part))
            part[unsure] = mesh.sizes[below.searchsorted(uniform_draws[unsure], "right")]
        return sizes


def make_setup(cycle: LifeCycle, settings: RunSettings | None = None) -> Setup:
    """The set-up that some settings describe. Those not given are the model's own."""
    settings = settings or RunSettings()
    return with_settings(bare_setup(cycle, settings), settings, str(settings.landscape))


def bare_setup(cycle: LifeCycle, settings: RunSettings) -> Setup:
    """The life cycle on its grid, with nobody there yet."""
    notes = Notes()
    grid = make_grid(cycle, settings, notes)
    told = tuple(notes.warnings)
    return Setup(turned(cycle, grid.north), grid, {}, {}, warnings=told, readings=notes.readings)


def with_settings(setup: Setup, settings: RunSettings, landscape: str) -> Setup:
    """Add the founders, grain and crowding. `landscape` names the map in messages."""
    cycle, grid = setup.cycle, setup.grid
    introduced = {cycle.species_of(each.stage) for each in setup.introductions}
    start, densities = settings.founders_for(cycle, introduced=introduced)
    for stage, count in start.items():
        habitat, species = setup.grid_of(stage, 0).suitability, cycle.species_of(stage)
        if habitat is not None and count and not habitat.flat[grid.centre]:
            who = "the plants" if species is cycle.focal else repr(species.name)
            raise InputError(
                f"{landscape}: the centre cell, where {who} would start, is uninhabitable. "
                "Use --start-density, or give introductions in an experiment file."
            )
    setup = replace(
        setup,
        start=start,
        start_density=densities,
        crowding=settings.crowding,
        grain=settings.grain_for(cycle),
    )
    total = sum(setup.founder_total(stage) for stage in cycle.census_stages)
    if total > MOST_COUNT:
        raise InputError(f"start: that is {total:.3g} individuals; the limit is {MOST_COUNT:g}.")
    return setup


def make_grid(cycle: LifeCycle, settings: RunSettings, notes: Notes) -> Grid:
    """The grid, with any landscape read onto it.

    A model's own grid is cut down if it is too large for agents.
    """
    own = cycle.table.run
    wrap = (settings.edges or own.edges) == "wrap"
    width, height = check_grid(settings.grid or own.grid)
    size = check_number("cell-size", settings.cell_size or own.cell_size, 1e-3, 1e6)
    if settings.landscape is not None:
        from thistle_abm.readers.maps.landscape import read_landscape

        crop = (width, height) if settings.grid else None
        return read_landscape(Path(settings.landscape), crop, settings.cell_size, wrap, notes)
    if settings.grid is None and settings.uses_agents and width * height > MOST_MESA_CELLS:
        width, height = min(width, _MESA_SIDE), min(height, _MESA_SIDE)
        note = f"Using {width} × {height} cells, since the model's own grid is too large for Mesa."
        notes.warnings.append(f"{note} Set --grid, or use the array engine.")
    return Grid(width, height, size, wrap)
