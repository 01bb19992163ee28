"""All that a page or a film shows, gathered from a result folder."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from projection import UndefinedError, WaveSpeed, growth_rate
from thistle_abm.display import wording
from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.map_cells import LEAST_COLOUR_RANGE, LEAST_DRAWN
from thistle_abm.display.patches import grid_corner, read_founding_sites
from thistle_abm.display.playback.check_tables import check_tables
from thistle_abm.display.playback.frames import Frame
from thistle_abm.display.playback.fronts import Fronts, Start, front_starts, read_shape
from thistle_abm.display.playback.map_frames import MapFrames, MapReader
from thistle_abm.display.playback.palette import AMONG_SPECIES, COLOURS, species_hue
from thistle_abm.display.species_words import focal_name
from thistle_abm.display.trait_maps import trait_limits
from thistle_abm.display.trait_words import trait_title
from thistle_abm.errors import InputError, check_number, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats
from thistle_abm.progress import progress_bars
from thistle_abm.runs.results.folder import RECORD
from thistle_abm.runs.results.kept_wave import kept_wave
from thistle_abm.runs.results.projected_traits import projected_traits
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import Summary, summarise
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.matrices import Matrices, build_matrices, route_kernels
from thistle_abm.theory.project import project
from thistle_abm.theory.wave_speed import Sampling, Spread

_MOST_YEARS = 400
_MOST_REPLICATES = 24
_MOST_WIDENING = 2  # of the view, to take in a front


@dataclass(frozen=True, eq=False)
class ShownSpecies:
    """One species, of a run that has several.

    Attributes:
        hue: The key of its colour and its ramp.
        stages: Its census stages, by number.
        group: The place in `PlaybackData.groups` of all but its seeds.
        reach: Over (year, replicate): the metres from the focal plant's start to its farthest
            member; or its m², if that plant has no front.
        level: Its place on the map, from 0 at the bottom. Herbivores lie on top of plants, and
            otherwise the less widespread on top.
    """

    name: str
    hue: str
    stages: list[int]
    group: int
    reach: Floats
    level: int


@dataclass(frozen=True, eq=False)
class ShownTrait:
    """A trait whose maps were kept.

    Attributes:
        group: The place in `PlaybackData.groups` of those who carry it, without seeds.
        limits: The ends of its colour scale.
        frames: Its mean in each square, over (replicate that can be picked, year shown).
        means: Its mean over (year shown, replicate).
        projected: That of the projection of traits in each year shown; NaN if there is none.
    """

    name: str
    title: str
    group: int
    limits: tuple[float, float]
    frames: list[list[Frame | None]]
    means: Floats
    projected: Floats


@dataclass(frozen=True, eq=False)
class PlaybackData:
    """A run, ready to play.

    Attributes:
        years: The years shown: all of them, unless the run is very long.
        replicates: The replicates that can be picked.
        groups: What can be picked under "stage": a title, and its stages by number.
        group: The place in `groups` of the one to begin with.
        replicate: The replicate to begin with.
        starts: The discs that were given founders, and when.
        shape: The factors of c* by bearing, if the wind has a direction.
        together: Whether to begin with every species on the map, and not `group` alone.
        trait: The trait to colour the simulated map by, to begin with.
    """

    results: Results
    summary: Summary
    years: list[int]
    replicates: list[int]
    groups: list[tuple[str, list[int]]]
    group: int
    replicate: int
    map_frames: MapFrames
    starts: list[Start]
    shape: list[float] | None
    together: bool = True
    trait: str | None = None

    @cached_property
    def traits(self) -> dict[str, ShownTrait]:
        """Each trait that can be shown, by name."""
        cycle, mapped, found = self.summary.cycle, self.map_frames.simulated.traits, {}
        projected = pd.DataFrame()
        with suppress(UndefinedError, InputError):
            if mapped:
                table = projected_traits(self.results).table
                projected = table.pivot(index="year", columns="trait", values="mean")
        projected = projected.reindex(index=self.years, columns=list(mapped))
        for name, frames in mapped.items():
            trait = cycle.traits[name]
            means = (frame.squares().values[0] for row in frames for frame in row if frame)
            found[name] = ShownTrait(
                name=name,
                title=f"Mean {trait_title(cycle, name)}",
                group=[stages for _, stages in self.groups].index(_carriers(cycle, name)),
                limits=trait_limits(trait.mean, means),
                frames=frames,
                means=self.summary.traits[name].mean[self.years],
                projected=projected[name].to_numpy(float),
            )
        return found

    @cached_property
    def species(self) -> list[ShownSpecies]:
        """The focal plant and then the other species; none if there is only one."""
        summary, cycle = self.summary, self.summary.cycle
        tables: dict[str | None, tuple[Floats, Floats]] = {None: (summary.distance, summary.area)}
        tables |= {name: (own.from_plant_start, own.area) for name, own in summary.species.items()}
        members = [stages for _, stages in self.groups]
        heights = [
            (own.is_herbivore, -np.nansum(area), own.name)
            for own, (_, area) in zip(cycle.species.values(), tables.values(), strict=True)
        ]
        return [
            ShownSpecies(
                name=name or focal_name(cycle),
                hue=species_hue(number),
                stages=cycle.numbers_of(cycle.other_species[name] if name else cycle.focal_stages),
                group=members.index(cycle.numbers_of(cycle.counted_stages(name))),
                reach=(distance if summary.has_front else area)[self.years],
                level=sorted(heights).index(heights[number]),
            )
            for number, (name, (distance, area)) in enumerate(tables.items())
            if summary.species
        ]

    @property
    def colours(self) -> dict[str, str]:
        """The colours of its page and its film."""
        return AMONG_SPECIES if self.species else COLOURS

    def species_of(self, group: int) -> ShownSpecies | None:
        """Whose stages a group holds, if there are several species."""
        return next(
            (each for each in self.species if self.groups[group][1][0] in each.stages), None
        )

    @cached_property
    def growth_rate(self) -> float:
        """λ of the focal plant."""
        return growth_rate(self._matrices.total)

    @cached_property
    def wave(self) -> WaveSpeed | None:
        """Its c*, if it spreads and the run has a front."""
        if not self.summary.has_front:
            return None
        if kept := kept_wave(self.results):
            return kept
        kernels = route_kernels(focal_cycle(self.summary.cycle))
        try:
            return Spread.of(self._matrices, kernels).wave(Sampling())
        except UndefinedError:
            return None

    @property
    def why_no_wave(self) -> str:
        """Why a run with a front has no `wave`."""
        return wording.wave_in_words(project(focal_cycle(self.summary.cycle)))

    @cached_property
    def _matrices(self) -> Matrices:
        return build_matrices(focal_cycle(self.summary.cycle))

    @cached_property
    def fronts(self) -> Fronts:
        """The c* fronts; none if there is no c*."""
        wave = self.wave
        cells = wave.speed / self.cell_size if wave else 0
        return Fronts.of(self.starts if wave else [], cells, self.shape, self.grid, self.years)

    @cached_property
    def axes(self) -> MapAxes:
        """The coordinates of its maps."""
        with self.results._open_maps() as maps:
            return MapAxes.of(maps)

    @property
    def wave_distance(self) -> Floats | None:
        """The metres that the first front's farthest point has gone, in each year shown."""
        if not self.fronts.outline.size:
            return None
        speed = np.hypot(*self.fronts.outline.T).max() * self.cell_size
        return np.asarray(speed * np.maximum(np.array(self.years) - self.starts[0][3], 0))

    @property
    def origin(self) -> str:
        """What distances are measured from."""
        return "any start" if len({start[:2] for start in self.starts}) > 1 else "the start"

    @property
    def view(self) -> list[float]:
        """The first view's west, south, east and north in cells: most plants, and nearby fronts."""
        map_frames = self.map_frames
        body = [*map_frames.simulated.corners, *map_frames.projected.corners] or [(0, 0), self.grid]
        points = np.array([*body, *((patch.x, patch.y) for patch in map_frames.patches)])
        low, high = points.min(axis=0), points.max(axis=0)
        corners = np.concatenate([[low, high], *self.fronts.at(self.years[-1])]).clip(0, self.grid)
        if np.ptp(corners, axis=0).max() <= _MOST_WIDENING * (high - low).max():
            low, high = corners.min(axis=0), corners.max(axis=0)
        return [*low.tolist(), *high.tolist()]

    @property
    def stages(self) -> list[str]:
        """The census stages."""
        return list(self.summary.cycle.census_stages)

    @property
    def grid(self) -> tuple[int, int]:
        """(width, height) in cells."""
        width, height = self.results.record["settings"]["grid"]
        return width, height

    @property
    def cell_size(self) -> float:
        """The side of a cell in metres."""
        return float(self.results.record["settings"]["cell_size"])

    @property
    def setting(self) -> str:
        """The scenarios and changed values, in a line."""
        record = self.results.record
        changed = [f"{name} = {value:g}" for name, value in record.get("set", {}).items()]
        return " · ".join([*record.get("scenarios", ()), *changed])

    @property
    def wave_label(self) -> str:
        """c* and how it was found, or nothing if no front is drawn."""
        wave = self.wave
        if wave is None:
            return ""
        text = f"c* = {wording.rough(wave.speed)} m/yr ({wording.wave_method(wave)})"
        text += ", shaped by the wind" if self.shape else ""
        if len(self.starts) > 1:
            text += (
                ", from each introduction" if self.fronts.starts else ", around all introductions"
            )
        return text

    @property
    def coarsening(self) -> str:
        """That the maps were coarsened, if they were."""
        simulated, projected = self.map_frames.simulated.block, self.map_frames.projected.block

        def squares(block: int) -> str:
            side = wording.rough(block * self.cell_size)
            return f"each {side} m square adds up {block} × {block} cells"

        if simulated == 1:
            return f"The projected map is coarsened: {squares(projected)}." if projected > 1 else ""
        other = (
            f", and in the spatial projection {squares(projected)}" if projected > simulated else ""
        )
        return f"Maps are coarsened: {squares(simulated)}{other}."

    @cached_property
    def expected(self) -> Floats:
        """The spatial projection's counts over (year shown, stage); NaN where it has ended."""
        table = self.results.projection.pivot(index="year", columns="stage", values="expected")
        return table.reindex(index=self.years, columns=self.stages).to_numpy()

    def numbers(self, group: int) -> Counts:
        """A group's count over (year shown, replicate)."""
        return self.summary.numbers([self.stages[n] for n in self.groups[group][1]])[self.years]

    def density_limits(self, group: int) -> tuple[float, float]:
        """The ends of a group's colour scale, per m². It holds for both maps and every year."""
        simulated, projected = self.map_frames.simulated, self.map_frames.projected
        least = LEAST_DRAWN / projected.block**2
        most = max(simulated.peaks[group], projected.peaks[group], LEAST_COLOUR_RANGE * least)
        return least / self.cell_size**2, most / self.cell_size**2


def _groups(cycle: LifeCycle) -> list[tuple[str, list[int]]]:
    """Each species without its seeds, and then each stage that is not one of those already."""
    groups = [(name, [n]) for n, name in enumerate(cycle.census_stages)]
    if not cycle.other_species:
        plants = cycle.numbers_of(cycle.plant_stages)
        return [("All plants", plants), *groups] if plants[1:] else groups
    whole = [
        (name or focal_name(cycle), cycle.numbers_of(cycle.counted_stages(name)))
        for name in (None, *cycle.other_species)
    ]
    return whole + [group for group in groups if group[1] not in [stages for _, stages in whole]]


def _carriers(cycle: LifeCycle, trait: str) -> list[int]:
    """The stages, by number, that a trait's mean is over."""
    return cycle.numbers_of(cycle.counted_stages(cycle.traits[trait].species))


def _traits_to_read(
    cycle: LifeCycle, kept: bool, trait: str | None, stage: str | None
) -> list[str]:
    """The traits whose maps were `kept`, after refusing a `trait` that cannot be shown."""
    if trait is not None:
        if not cycle.traits:
            raise InputError("trait: the model of this run has no [traits].")
        if trait not in cycle.traits:
            raise unknown("trait", trait, cycle.traits, "trait")
        if stage is not None:
            raise InputError("trait: its mean is over all plants, so leave out --stage.")
        if not kept:
            raise InputError("trait: no maps were kept. Run again with --maps 1.")
    return list(cycle.traits) if kept else []


def playback_data(
    results: Results,
    most_bytes: int,
    *,
    stage: str | None = None,
    trait: str | None = None,
    replicate: int = 0,
    alone: bool = False,
    progress: bool = False,
) -> PlaybackData:
    """Read a run, with maps of at most `most_bytes`. If `alone`, read only that `replicate`."""
    if results.record["status"] == "running":
        raise InputError(f"{results.folder}: {results.stopped}")
    place = str(results.folder / RECORD)
    with results._open_maps() as maps:
        founding_sites = read_founding_sites(results.record["settings"], grid_corner(maps), place)
        recorded, has_traits = maps.sizes["replicate"], "trait_mean" in maps
    starts = front_starts(results.record["settings"], founding_sites)
    shape = read_shape(results.record, place)
    check_tables(results)
    summary = summarise(results)
    cycle, groups = summary.cycle, _groups(summary.cycle)
    if stage is not None and stage not in (known := [*cycle.census_stages, *cycle.other_species]):
        raise unknown("census stage", stage, dict.fromkeys(known), "stage")
    wanted = cycle.numbers_of(
        [stage] if stage in cycle.census_stages else cycle.counted_stages(stage)
    )
    replicate = int(check_number("replicate", replicate, 0, summary.replicates - 1, whole=True))
    if replicate >= max(recorded, 1):
        raise InputError(
            f"replicate: no maps were kept for replicate {replicate}. "
            f"Choose a lower one, or run again with --maps {replicate + 1}."
        )
    traits = _traits_to_read(cycle, recorded > 0 and has_traits, trait, stage)
    if trait:
        wanted = _carriers(cycle, trait)
    replicates = sorted({replicate, *range(0 if alone else min(recorded, _MOST_REPLICATES))})
    stride = max(1, -(-summary.year // _MOST_YEARS))
    years = np.unique([*range(0, summary.year, stride), summary.year]).tolist()
    members, mapped = [numbers for _, numbers in groups], replicates if recorded else []
    with results._open_maps() as maps, progress_bars(progress) as bars:
        advance = bars("Reading maps", len(years) * (len(mapped) + 1))
        carriers = {name: _carriers(cycle, name) for name in traits if not alone or name == trait}
        focal = cycle.numbers_of(cycle.focal_stages)
        reader = MapReader(maps, years, mapped, members, advance, focal, carriers)
        map_frames = reader.map_frames(founding_sites, most_bytes)
    group = members.index(wanted)
    return PlaybackData(
        results,
        summary,
        years,
        replicates,
        groups,
        group,
        replicate,
        map_frames,
        starts,
        shape,
        stage is None and trait is None,
        trait,
    )
