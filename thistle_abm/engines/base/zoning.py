"""Which life cycle holds in which cell: by its land cover, and by this year's treatments."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, TypeVar

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.treatment import Treatment
from thistle_abm.model.amend import Change, amended
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space.grid import Grid

MOST_TREATMENTS = 12
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Zones:
    """One year of one replicate.

    Attributes:
        cycles: The life cycle of each zone that occurs.
        zone_of: The zone of each cell; None if there is only one.
        treated: How many cells each treatment reached.
    """

    cycles: Mapping[int, LifeCycle]
    zone_of: Indices | None = None
    treated: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Layer:
    """A life cycle, the `cells` in which it may hold this year, and the `chance` that it does."""

    cycle: LifeCycle
    cells: Indices
    chance: Floats


@dataclass(frozen=True, eq=False)
class Zoning:
    """Everything that makes a life cycle differ between cells or years.

    A zone's number is its cover's, times 2 for each treatment, plus a bit for each that acts.

    Attributes:
        base: The life cycle where nothing changes it.
        covers: What each kind of land cover changes, or None for nothing.
        cover_of: Each cell's place in `covers`; None if there is only one.
    """

    base: LifeCycle
    covers: tuple[Change | None, ...] = (None,)
    cover_of: Indices | None = None
    treatments: tuple[Treatment, ...] = ()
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
        strengths = [t.strength(year) * (zone >> n & 1) for n, t in enumerate(self.treatments)]
        cover = zone >> len(strengths)
        if (key := (cover, *strengths)) not in self._built:
            changes = [(ground, 1.0)] if (ground := self.covers[cover]) else []
            changes += [(t.change, s) for t, s in zip(self.treatments, strengths, strict=True) if s]
            self._built[key] = amended(self.base, changes)
        return self._built[key]

    def with_treatments(self, treatments: tuple[Treatment, ...]) -> "Zoning":
        """The same land under other treatments."""
        return Zoning(self.base, self.covers, self.cover_of, treatments)

    def variants(self) -> list[LifeCycle]:
        """The life cycle of each cover, alone and under each treatment at its strongest."""
        count = len(self.treatments)
        acting = [(1 << n, int(np.argmax(t.strengths))) for n, t in enumerate(self.treatments)]
        return [
            self.cycle(cover << count | bit, year)
            for cover, (bit, year) in product(range(len(self.covers)), [(0, 0), *acting])
        ]

    def check(self, years: int) -> None:
        """Refuse a cover that gives no valid model, alone or under one treatment or all at once."""
        count = len(self.treatments)
        kinds = {tuple(t.strength(y) for t in self.treatments): y for y in range(max(years, 1))}
        for cover, year in product(range(len(self.covers)), kinds.values()):
            for bits in (0, *(1 << n for n in range(count)), (1 << count) - 1):
                self.cycle(cover << count | bits, year)

    def zones(self, grid: Grid, census: Census, streams: Streams) -> Zones:
        """Decide where each treatment goes in the year that follows a census."""
        strengths = [treatment.strength(streams.year) for treatment in self.treatments]
        if all(t.is_certain for t, s in zip(self.treatments, strengths, strict=True) if s):
            key = grid, strengths
            return self._remembered("zones", key, lambda: self._zones(grid, census, streams))
        return self._zones(grid, census, streams)

    def _zones(self, grid: Grid, census: Census, streams: Streams) -> Zones:
        zone_of, treated, year = self._untreated(grid), [], streams.year
        plants = census.counts[np.isin(self.base.census_stages, self.base.plant_stages)].sum(axis=0)
        seen = census.cells[plants > 0], plants[plants > 0]
        for number, treatment in enumerate(self.treatments):
            chosen = census.cells[:0]
            if treatment.strength(year):
                chosen = treatment.choose(grid, *seen, streams.generator(f"find {treatment.name}"))
            zone_of[chosen] |= 1 << number
            treated.append(chosen.size)
        living = zone_of if grid.suitability is None else zone_of[grid.suitability.ravel() > 0]
        cycles = {z: self.cycle(z, year) for z in np.flatnonzero(np.bincount(living)).tolist()}
        return Zones(cycles, zone_of if len(cycles) > 1 else None, tuple(treated))

    def layers(self, grid: Grid, year: int) -> list[Layer]:
        """What a projection can know of a year. Treatments that follow the plants are left out."""
        key = grid, [0 if t.follows_plants else t.strength(year) for t in self.treatments]
        return self._remembered("layers", key, lambda: self._layers(grid, year))

    def _layers(self, grid: Grid, year: int) -> list[Layer]:
        cells, zone_of = grid.habitable_cells(), self._untreated(grid)
        parts = {
            zone: (inside := cells[zone_of[cells] == zone], np.ones(inside.size))
            for zone in np.unique(zone_of[cells]).tolist()
        }
        for number, treatment in enumerate(self.treatments):
            if treatment.strength(year) and not treatment.follows_plants:
                chances, earlier, parts = treatment.chances(grid), parts, {}
                for (zone, (inside, chance)), acts in product(earlier.items(), (0, 1)):
                    both = chance * (chances[inside] if acts else 1 - chances[inside])
                    if both.any():
                        parts[zone | acts << number] = inside[both > 0], both[both > 0]
        return [Layer(self.cycle(zone, year), *part) for zone, part in parts.items()]

    def _untreated(self, grid: Grid) -> Indices:
        if self.cover_of is None:
            return np.zeros(grid.cell_count, np.int32)
        return self.cover_of.astype(np.int32) << len(self.treatments)

    def to_dict(self) -> dict[str, Any]:
        """The covers and treatments as run.json holds them."""
        cover = self.cover_of
        return {
            "covers": {c.name: c.to_dict() for c in self.covers if c},
            "cover_sha256": None if cover is None else hashlib.sha256(cover.data).hexdigest(),
            "treatments": [treatment.to_dict() for treatment in self.treatments],
        }
