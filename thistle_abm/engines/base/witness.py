"""What an engine lets an onlooker see of one year. Watching never changes a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.numeric import Counts, Floats, Indices, Value

MOST_WATCHED = 5000  # plants in a year


@dataclass(frozen=True, eq=False)
class Flowering:
    """Plants of one stage that shed seeds: the cell, size and attack draws of each."""

    stage: str
    cells: Indices
    sizes: Floats | None
    attack: Mapping[str, Value]


@dataclass(frozen=True, eq=False)
class Rain:
    """Seeds that fell together, by one kernel: each source's mean output, and who landed where."""

    kernel: Kernel
    sources: Indices
    output: Floats
    cells: Indices
    landed: Counts


@dataclass
class Witness:
    """One year's flowering and seed flights, for as long as there are few enough plants.

    Attributes:
        flights: (from cell, to cell), from an engine that flies each seed.
        plants: How many have flowered.
    """

    flowering: list[Flowering] = field(default_factory=list)
    rains: list[Rain] = field(default_factory=list)
    flights: list[tuple[int, int]] = field(default_factory=list)
    plants: int = 0

    def has_room(self, plants: int = 0) -> bool:
        """Count more flowering plants, and say whether they are still few enough to note."""
        self.plants += plants
        return self.plants <= MOST_WATCHED
