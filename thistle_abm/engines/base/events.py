"""A sample of what happens in one year, for playback. Taking it never changes a run.

Positions are metres from the grid's south-west corner, as a row of x and a row of y.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.numeric import Counts, Floats, Value
from thistle_abm.space.sites import Sites

MOST_SAMPLED = 5000  # plants in a year


@dataclass(frozen=True, eq=False)
class Flowering:
    """Plants of one stage that shed seeds: the position, size and attack draws of each."""

    stage: str
    positions: Floats
    sizes: Floats | None
    attack: Mapping[str, Value]


@dataclass(frozen=True, eq=False)
class SeedRain:
    """Seeds that fell together, by one kernel: each source's mean output, and who landed where."""

    kernel: Kernel
    sources: Sites
    output: Floats
    sites: Sites
    landed: Counts


@dataclass
class EventSample:
    """One year's flowering and seed flights, for as long as there are few enough plants.

    Attributes:
        flights: (from x, from y, to x, to y), from an engine that flies each seed.
        plants: How many have flowered.
    """

    flowering: list[Flowering] = field(default_factory=list)
    rains: list[SeedRain] = field(default_factory=list)
    flights: list[tuple[float, float, float, float]] = field(default_factory=list)
    plants: int = 0

    def has_room(self, plants: int = 0) -> bool:
        """Count more flowering plants, and say whether they are still few enough to note."""
        self.plants += plants
        return self.plants <= MOST_SAMPLED
