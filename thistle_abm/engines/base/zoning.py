"""Which life cycle holds in which cell: by its land cover, its layers and the treatments."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.map_layers import MapLayers, YearlyMaps
from thistle_abm.engines.base.mask import Mask
from thistle_abm.engines.base.spending import spend
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.treatment import Treatment
from thistle_abm.model.amend import Change, amended
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import load_model
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import Sites
from thistle_abm.space.squares import Squares

MOST_TREATMENTS = 12
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Zones:
    """One year of one replicate.

    Attributes:
        cycles: The life cycle of each zone that occurs.
        zone_of: The zone of each cell, or of its most treated part; None if there is only one.
        chosen: Each treatment, with the cells that it chose.
        keys: For each treatment's number, what decides who is reached where that is left to chance.
        released: Those whom the engine is to add, before anyone acts.
        layers: The value in each cell of each parameter that has a map.
        efforts: For each treatment, the sites that it paid to visit and the cells to search.
    """

    cycles: Mapping[int, LifeCycle]
    zone_of: Indices | None = None
    chosen: tuple[tuple[Treatment, Indices], ...] = ()
    keys: Mapping[int, np.uint64] = field(default_factory=dict)
    released: tuple[Introduction, ...] = ()
    layers: Mapping[str, Floats] = field(default_factory=dict)
    efforts: tuple[tuple[int, float], ...] = ()

    @property
    def treated(self) -> tuple[float, ...]:
        """The area that each treatment reached, in cells; for a release, its number of sites."""
        return tuple(treatment.cells_reached(cells) for treatment, cells in self.chosen)

    def treated_shares(self, number: int) -> tuple[Indices, Floats]:
        """The cells that a treatment chose, in any order, and the share of each that it reached."""
        treatment, cells = self.chosen[number]
        if treatment.release:
            cells = sparse.distinct(cells)
            return cells, np.ones(cells.size)
        return cells, treatment.shares(cells)

    @cached_property
    def dividing(self) -> dict[int, Mask]:
        """The masks that divide any cell, by the number of each treatment that acts this year."""
        masks = {
            n: t.mask for n, (t, cells) in enumerate(self.chosen) if cells.size and not t.release
        }
        return {n: mask for n, mask in masks.items() if mask and mask.divided_cells.size}

    def at(self, cells: Indices, middles: Floats, sides: Floats | float) -> Indices:
        """The zones of squares with these `middles` and `sides`, in these cells."""
        assert self.zone_of is not None
        zones = self.zone_of[cells]
        for number, mask in self.dividing.items():
            zones[~mask.holds(cells, middles, sides, self.keys[number])] &= ~(1 << number)
        return zones

    def of_sites(self, squares: Squares, sites: Sites) -> Indices:
        """The zone of each of some sites."""
        if self.zone_of is None:
            return np.full(sites.size, next(iter(self.cycles)))
        cells = squares.cells_of(sites)
        if not self.dividing:
            return self.zone_of[cells]
        sides = np.where(sites >= sparse.MERGED, squares.grid.cell_size, squares.side)
        return self.at(cells, squares.middles(sites), sides)


@dataclass(frozen=True, eq=False)
class ZoneShare:
    """A life cycle, the `cells` in which it may hold this year, and the `chance` that it does.

    Attributes:
        outlined: For each treatment whose outline divides cells: its mask, the chance that it
            chooses each cell of the grid, and whether it acts in this zone.
        zone: The zone's number.
    """

    cycle: LifeCycle
    cells: Indices
    chance: Floats
    outlined: tuple[tuple[Mask, Floats, bool], ...] = ()
    zone: int = 0

    def within_cells(self, squares: Squares, sites: Sites) -> Floats | float:
        """The chance in each of some squares, over the chance in its whole cell."""
        if not self.outlined or squares.per_cell == 1:
            return 1.0
        cells, ratio = squares.cells_of(sites), np.ones(sites.size)
        for mask, chosen, acts in self.outlined:
            own = mask.shares_of_squares(cells, squares.middles(sites), squares.side)
            own, whole = chosen[cells] * own, chosen[cells] * mask.shares[cells]
            own, whole = (own, whole) if acts else (1 - own, 1 - whole)
            ratio *= np.divide(own, whole, out=np.ones(sites.size), where=whole > 0)
        return ratio


@dataclass(frozen=True, eq=False)
class Zoning:
    """Everything that makes a life cycle differ between cells or years.

    A zone's number is its cover's, times 2 for each treatment, plus a bit for each that acts. Where
    kernels use layers, each cover has a number for each flight class.

    Attributes:
        base: The life cycle where nothing changes it.
        covers: What each kind of land cover changes, or None for nothing.
        cover_of: Each cell's place in `covers` at the start; None if there is only one.
        layers: The maps that replace parameters.
        cover_by_year: `cover_of` in every year, if it changes.
    """

    base: LifeCycle
    covers: tuple[Change | None, ...] = (None,)
    cover_of: Indices | None = None
    treatments: tuple[Treatment, ...] = ()
    layers: MapLayers = field(default_factory=MapLayers)
    cover_by_year: YearlyMaps | None = None
    _built: dict[tuple[float, ...], LifeCycle] = field(default_factory=dict, repr=False)
    _latest: dict[str, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}  # These are as large as the map, and quickly remade.

    def _remembered(self, name: str, key: object, work: Callable[[], _Result]) -> _Result:
        """What is the same from year to year costs the size of the map only once."""
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = key, work()
        result: _Result = self._latest[name][1]
        return result

    def cycle(self, zone: int, year: int) -> LifeCycle:
        """The life cycle of a zone in a year."""
        strengths = [
            0 if t.release else t.strength(year) * (zone >> n & 1)
            for n, t in enumerate(self.treatments)
        ]
        cover = zone >> len(strengths)
        if (key := (cover, *strengths)) not in self._built:
            flight_class, cover = divmod(cover, len(self.covers))
            changes = [(ground, 1.0)] if (ground := self.covers[cover]) else []
            changes += [(t.change, s) for t, s in zip(self.treatments, strengths, strict=True) if s]
            self._built[key] = amended(self._base_of(flight_class), changes, self.layers.varying)
        return self._built[key]

    def _base_of(self, flight_class: int) -> LifeCycle:
        values = self.layers.flight_values(flight_class)
        return load_model(self.base, set=values) if values else self.base

    def with_base(self, cycle: LifeCycle) -> "Zoning":
        """The same land and treatments for another life cycle. A value set in it ends a layer."""
        layers = self.layers.without(cycle.overrides)
        return replace(self, base=layers.with_means(cycle), layers=layers, _built={}, _latest={})

    def with_treatments(self, treatments: tuple[Treatment, ...]) -> "Zoning":
        """The same land under other treatments."""
        return replace(self, treatments=treatments, _built={}, _latest={})

    def variants(self) -> list[LifeCycle]:
        """The life cycle of each cover, alone and under each treatment at its strongest.

        That of each flight class follows, on the first cover.
        """
        count, classes = len(self.treatments), range(1, self.layers.flight_class_count)
        acting = [(1 << n, int(np.argmax(t.strengths))) for n, t in enumerate(self.treatments)]
        return [
            self.cycle(cover << count | bit, year)
            for cover, (bit, year) in product(range(len(self.covers)), [(0, 0), *acting])
        ] + [self.cycle(each * len(self.covers) << count, 0) for each in classes]

    def check(self, years: int) -> None:
        """Refuse a cover that gives no valid model, alone or under one treatment or all at once."""
        count = len(self.treatments)
        kinds = {tuple(t.strength(y) for t in self.treatments): y for y in range(max(years, 1))}
        for cover, year in product(range(len(self.covers)), kinds.values()):
            for bits in (0, *(1 << n for n in range(count)), (1 << count) - 1):
                self.cycle(cover << count | bits, year)

    def zones(self, grid: Grid, census: Census, streams: Streams, *, classic: bool) -> Zones:
        """Decide where each treatment goes in the year that follows a census."""
        strengths = [treatment.strength(streams.year) for treatment in self.treatments]
        if all(t.is_certain for t, s in zip(self.treatments, strengths, strict=True) if s):
            key = grid, strengths, self._periods(streams.year)
            zones = self._remembered("zones", key, lambda: self._zones(grid, census, streams))
        else:
            zones = self._zones(grid, census, streams)
        # An outline keeps the same squares from year to year, unless plants have no places.
        lasting = streams if classic else replace(streams, year=0)
        keys = {
            number: (streams if mask.outline is None else lasting).key("mask", number)
            for number, mask in zones.dividing.items()
        }
        layers = self.layers.at(streams.year)
        return replace(zones, keys=keys, layers=layers) if keys or layers else zones

    def _periods(self, year: int) -> list[int]:
        """Numbers that change whenever the untreated zones do."""
        covers = [self.cover_by_year.period(year)] if self.cover_by_year else []
        return covers + self.layers.flight_periods(year)

    def _zones(self, grid: Grid, census: Census, streams: Streams) -> Zones:
        zone_of, year = self.untreated(grid, streams.year), streams.year
        plants = census.only(self.base.numbers_of(self.base.plant_stages))
        done = spend(self.treatments, grid, census, plants, streams)
        chosen = tuple(zip(self.treatments, (work.cells for work in done), strict=True))
        for number, (treatment, cells) in enumerate(chosen):
            if not treatment.release:
                zone_of[cells] |= 1 << number
        living = zone_of if grid.suitability is None else zone_of[grid.suitability.ravel() > 0]
        occurring = set(np.flatnonzero(np.bincount(living)).tolist())
        for number in Zones({}, chosen=chosen).dividing:
            occurring |= {zone & ~(1 << number) for zone in occurring}
        cycles = {zone: self.cycle(zone, year) for zone in sorted(occurring)}
        zoned = zone_of if len(cycles) > 1 else None
        released = tuple(each for work in done for each in work.released)
        efforts = tuple((work.visits, work.searched) for work in done)
        return Zones(cycles, zoned, chosen, released=released, efforts=efforts)

    def fixed_releases(self, year: int) -> list[Introduction]:
        """The releases after a census that depend on neither the plants nor others' spending."""
        fixed = (t for t in self.treatments if not (t.follows_plants or t.shared_budget))
        return [each for treatment in fixed for each in treatment.affordable_sites(year)]

    @cached_property
    def outlined_cells(self) -> Indices:
        """The cells that some treatment's outline divides, in which plants' places matter."""
        changing = (t for t in self.treatments if not t.release)
        masks = [t.mask for t in changing if t.mask and t.mask.outline is not None]
        return sparse.distinct(
            np.concatenate([np.zeros(0, int), *(m.divided_cells for m in masks)])
        )

    def shares(self, grid: Grid, year: int) -> list[ZoneShare]:
        """The zones of a year, without the treatments that follow the plants."""
        strengths = [0 if t.follows_plants else t.strength(year) for t in self.treatments]
        key = grid, strengths, self._periods(year)
        return self._remembered("shares", key, lambda: self._shares(grid, year))

    def _shares(self, grid: Grid, year: int) -> list[ZoneShare]:
        cells, zone_of = grid.habitable_cells(), self.untreated(grid, year)
        parts = {
            zone: (inside := cells[zone_of[cells] == zone], np.ones(inside.size))
            for zone in sparse.distinct(zone_of[cells]).tolist()
        }
        outlined = {}
        for number, treatment in enumerate(self.treatments):
            if treatment.strength(year) and not (treatment.follows_plants or treatment.release):
                chances, earlier, parts = treatment.chances(grid), parts, {}
                if mask := treatment.mask:
                    if mask.outline is not None:
                        outlined[number] = mask, chances
                    chances = chances * mask.shares
                for (zone, (inside, chance)), acts in product(earlier.items(), (0, 1)):
                    both = chance * (chances[inside] if acts else 1 - chances[inside])
                    if both.any():
                        parts[zone | acts << number] = inside[both > 0], both[both > 0]
        return [
            ZoneShare(
                self.cycle(zone, year),
                *part,
                tuple((*each, bool(zone >> number & 1)) for number, each in outlined.items()),
                zone,
            )
            for zone, part in parts.items()
        ]

    def untreated(self, grid: Grid, year: int) -> Indices:
        """The zone of each cell in a year, where no treatment acts."""
        cover = self.cover_by_year.at(year) if self.cover_by_year else self.cover_of
        zones = np.zeros(grid.cell_count, np.int32) if cover is None else cover.astype(np.int32)
        if self.layers.flight_class_count > 1:
            zones += self.layers.flight_classes(year) * len(self.covers)
        return np.left_shift(zones, len(self.treatments), out=zones)

    def to_dict(self) -> dict[str, Any]:
        """The covers, layers and treatments as run.json holds them."""
        cover = self.cover_of
        return {
            "covers": {c.name: c.to_dict() for c in self.covers if c},
            "cover_sha256": None if cover is None else hashlib.sha256(cover.data).hexdigest(),
            "treatments": [treatment.to_dict() for treatment in self.treatments],
            **({"layers": self.layers.to_dict()} if self.layers.by_name else {}),
            **({"cover_by_year": self.cover_by_year.checksums()} if self.cover_by_year else {}),
        }
