"""The numbers and spread of each species other than the focal plant, in one replicate."""

from collections.abc import Iterable

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.model.dispersal.tables import typical_flight
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.patch_radii import meets_edge
from thistle_abm.space.outlines import Outline, PatchShapes, joined
from thistle_abm.space.patches import measure_patches

SPECIES_MEASURES = (
    "count",
    "occupied_m2",
    "starts",
    "distance_m",
    "radius_m",
    "from_plant_start_m",
    "at_edge",
)


class SpeciesSurvey:
    """Measures one species. Its starts are the places where it has been introduced or released."""

    def __init__(self, setup: Setup, species: str) -> None:
        cycle, self._setup = setup.cycle, setup
        self._stages = cycle.other_species[species]
        self._counted = np.isin(self._stages, cycle.counted_stages(species))
        self._flight = typical_flight(cycle.travelling_of(species).values())
        self._everywhere = any(setup.start_density.get(stage) for stage in self._stages)
        self._starts: dict[tuple[float, float, float], Outline] = {}
        self._shapes: PatchShapes | None = None

    @property
    def starts(self) -> Floats:
        """Rows of x, y and radius, in metres from the grid's south-west corner."""
        return np.array(sorted(self._starts)).reshape(-1, 3)

    def restore(self, starts: Floats, year: int) -> None:
        """Go on from a checkpoint, which had these `starts` at the census of a year."""
        for past in range(year + 1):
            self.note_arrivals(past, ())
        self._add(
            Introduction(self._stages[0], x, y, 1, radius) for x, y, radius in starts.tolist()
        )

    def note_arrivals(self, year: int, released: Iterable[Introduction]) -> None:
        """Take in those who have come since the last census, by introduction or by release."""
        setup = self._setup
        if year and setup.zoning:
            self._add(setup.zoning.fixed_releases(year - 1))
        self._add([*(each for each in setup.placed if year == each.years[0]), *released])

    def _add(self, arrivals: Iterable[Introduction]) -> None:
        new: dict[tuple[float, float, float], list[Outline]] = {}
        for each in () if self._everywhere else arrivals:
            place = each.x, each.y, each.radius
            if each.stage in self._stages and each.count and place not in self._starts:
                new.setdefault(place, []).append(each.outline)
        if new:
            self._starts |= {place: joined(outlines) for place, outlines in new.items()}
            outlines = [self._starts[place] for place in sorted(self._starts)]
            tolerance = max(self._flight, self._setup.squares.side) / 2
            self._shapes = PatchShapes.of(self.starts, outlines, tolerance)

    def measure(self, everyone: Census) -> list[float]:
        """Its `SPECIES_MEASURES`. A length is NaN where there is nothing to measure."""
        setup = self._setup
        census = everyone.only(setup.cycle.numbers_of(self._stages))
        distance = radius = from_plants = np.nan
        at_edge = False
        if census.cells.size and self._shapes:
            counts, near_edge, radii, farthest = self._patches(census, self._shapes)
            distance, at_edge = np.nanmax(farthest), bool(meets_edge(counts.sum(), near_edge.sum()))
            radius = radii[0] if radii.size == 1 else np.nan  # Several soon run together.
        if census.cells.size and setup.patches.size:
            from_plants = np.nanmax(self._patches(census, setup.patch_shapes)[3])
        count = census.totals[self._counted].sum()
        return [
            count,
            census.occupied_area,
            len(self._starts),
            distance,
            radius,
            from_plants,
            at_edge,
        ]

    def _patches(self, census: Census, shapes: PatchShapes) -> Floats:
        return measure_patches(census.squares, shapes, self._flight, census.places, []).T
