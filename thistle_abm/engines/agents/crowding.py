"""The densities that agents feel during one year."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from thistle_abm.engines.base.setup import Setup
from thistle_abm.lifecycle.stages import Density
from thistle_abm.numeric import Value
from thistle_abm.space.neighbourhood import density_around


class Crowding:
    """Counts each stage before any of it acts, so that the order of agents cannot matter.

    Args:
        setup: What is simulated.
        tally: Gives those who are waiting to act in a stage, by cell number.
    """

    def __init__(self, setup: Setup, tally: Callable[[str], Counter[int]]) -> None:
        self._setup, self._tally = setup, tally
        self._counted: dict[str, Counter[int]] = {}
        self._felt: dict[int, dict[Density, Value]] = {}

    def begin(self, stage: str, densities: Iterable[Density]) -> None:
        """Measure what the plants of a stage feel, just before they act."""
        self._stage, self._densities, self._felt = stage, set(densities), {}
        self._measure(self._headcount(stage))

    def at(self, cell: int) -> dict[Density, Value]:
        """Each density that the acting stage feels in a cell."""
        if cell not in self._felt:  # A subclass has moved or added a plant.
            self._measure(Counter([cell]))
        return self._felt[cell]

    def _headcount(self, stage: str) -> Counter[int]:
        if stage not in self._counted:
            self._counted[stage] = self._tally(stage)
        return self._counted[stage]

    def _measure(self, wanted: Counter[int]) -> None:
        self._felt |= {cell: {} for cell in wanted}
        for density in self._densities:
            counted = sum((self._headcount(other) for other in density.stages), Counter[int]())
            cells = [*wanted, *(cell for cell in counted if cell not in wanted)]
            around = density_around(
                self._setup.grid,
                density.radius,
                np.array(cells, np.int64),
                np.array([counted[cell] for cell in cells], np.int64),
                leave_out=self._stage in density.stages,
            )
            for cell, value in zip(wanted, np.broadcast_to(around, len(cells)), strict=False):
                self._felt[cell][density] = value
