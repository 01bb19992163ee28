"""When each cell was first occupied: in one replicate, and over all of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thistle_abm.numeric import Indices
from thistle_abm.simulation.census import Census


class FirstArrivals:
    """The cells that one replicate has reached, in order, with the year of each."""

    def __init__(self, cell_count: int, earlier: Indices | None = None) -> None:
        self._seen = np.zeros(cell_count, np.bool_)  # Untouched pages cost no memory.
        self._parts = [np.zeros((2, 0), np.int32) if earlier is None else earlier]
        self._seen[self._parts[0][0]] = True

    def note(self, year: int, census: Census) -> None:
        """Add the cells that are occupied for the first time."""
        new = census.cells[census.occupied > self._seen[census.cells]]
        if new.size:
            self._seen[new] = True
            self._parts.append(np.array([new, np.full(new.size, year)], np.int32))

    def table(self) -> Indices:
        """A row of cells, and a row of years."""
        self._parts = [np.concatenate(self._parts, axis=1)]
        return self._parts[0]


class Reach:
    """How many replicates reached each cell, and the sum of the years in which they did."""

    def __init__(self, cell_count: int, saved: Mapping[str, Any] | None = None) -> None:
        self._replicates, self._years = (
            np.zeros(cell_count, np.int32),
            np.zeros(cell_count, np.int64),
        )
        self._cells = [np.zeros(0, np.int32) if saved is None else saved["cells"]]
        if saved is not None:
            self._replicates[saved["cells"]] = saved["replicates"]
            self._years[saved["cells"]] = saved["years"]

    def add(self, arrivals: Indices) -> None:
        """Count one more replicate's `FirstArrivals.table`."""
        cells, years = arrivals
        self._cells.append(cells[self._replicates[cells] == 0])
        self._replicates[cells] += 1
        self._years[cells] += years

    def state(self) -> dict[str, Any]:
        """The cells reached, and their two sums."""
        (cells,) = self._cells = [np.concatenate(self._cells)]
        return {"cells": cells, "replicates": self._replicates[cells], "years": self._years[cells]}
