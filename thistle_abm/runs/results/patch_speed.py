"""How far patches have spread: each one's measures, and who has met the edge."""

from dataclasses import dataclass, field

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.setup import Setup
from thistle_abm.numeric import Floats, Mapper
from thistle_abm.runs.results.patch_radii import meets_edge
from thistle_abm.space.patches import MEASURES, measure_patches

_MOST_NAMED = 10


def measure_spread(setup: Setup, census: Census, each: Mapper = map) -> tuple[float, Floats]:
    """The metres from the founders to the farthest plant or seed, and each patch's `MEASURES`."""
    if not setup.patches.size:
        cells = census.only(setup.cycle.numbers_of(setup.cycle.focal_stages)).cells
        return setup.grid.farthest_from_start(cells), np.zeros((0, len(MEASURES)))
    stages = dict(zip(setup.cycle.census_stages, census.places, strict=True))
    plants = [stages.pop(name) for name in setup.cycle.plant_stages]
    seeds = [stages[name] for name in setup.cycle.focal_stages if name in stages]
    measures = measure_patches(
        census.squares, setup.patch_shapes, setup.typical_flight, plants, seeds, each
    )
    return float(np.fmax.reduce(measures[:, MEASURES.index("farthest_m")], initial=0)), measures


@dataclass
class EdgeMeetings:
    """The `patches`, from 1, that have met the edge of the map in any replicate."""

    patches: list[int] = field(default_factory=list)
    first_year: int | None = None

    def add(self, measures: Floats, first_year: int = 0) -> None:
        """Take in a replicate's `MEASURES`, over (year, patch, measure)."""
        years, patches = np.nonzero(meets_edge(measures[..., 0], measures[..., 1]))
        if years.size:
            self.patches = sorted({*self.patches, *(patches + 1).tolist()})
            earliest = first_year + int(years[0])
            if self.first_year is None or earliest < self.first_year:
                self.first_year = earliest

    def warning(self, setup: Setup) -> str:
        """What to tell the user; nothing if no patch has met the edge."""
        if not self.patches:
            return ""
        who, more = "The patch meets", len(self.patches) - _MOST_NAMED
        if len(setup.patches) > 1:
            listed = ", ".join(map(str, self.patches[:_MOST_NAMED]))
            listed += f" and {more:,} more" if more > 0 else ""
            who = f"Patch {listed} meets" if len(self.patches) == 1 else f"Patches {listed} meet"
        effect = "come back on the other side" if setup.grid.wrap else "are lost"
        return (
            f"{who} the edge of the map, first in year {self.first_year}. Seeds that cross it "
            f"{effect}, so numbers and distances may be too low. Use a larger map or fewer years."
        )
