"""What lasts from year to year in one replicate of the array engine, apart from the plants."""

from collections.abc import Mapping
from dataclasses import dataclass

from thistle_abm.arrays.population import Slots
from thistle_abm.arrays.seed_rain import SeedRain
from thistle_abm.arrays.threads import Threads
from thistle_abm.simulation.setup import Setup


@dataclass(frozen=True)
class Workshop:
    """The set-up, the cells in use, each travelling kernel's rain, and the means to work with."""

    setup: Setup
    slots: Slots
    rains: Mapping[str, SeedRain]
    threads: Threads
    most_plants: int
