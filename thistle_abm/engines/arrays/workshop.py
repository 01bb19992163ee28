"""What lasts from year to year in one replicate of the array engine, apart from the plants."""

from dataclasses import dataclass, field

from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.engines.arrays.population import Slots
from thistle_abm.engines.arrays.seed_rain import SeedRain
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.setup import Setup


@dataclass(frozen=True)
class Workshop:
    """The set-up, the cells in use, and the means to work with."""

    setup: Setup
    slots: Slots
    threads: Threads
    most_plants: int
    _rains: dict[Kernel, SeedRain] = field(default_factory=dict)

    def rain(self, kernel: Kernel) -> SeedRain:
        """The flights of a kernel over the grid."""
        if kernel not in self._rains:
            self._rains[kernel] = SeedRain(kernel, self.setup.grid, self.threads)
        return self._rains[kernel]
