"""When each cell was first occupied, in one replicate."""

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.memory import sparse_zeros
from thistle_abm.numeric import Indices


class FirstArrivals:
    """The cells that one replicate has reached, in order, with the year of each."""

    def __init__(self, cell_count: int, earlier: Indices | None = None) -> None:
        self._seen = sparse_zeros(cell_count, np.bool_)
        self._parts = [np.zeros((2, 0), np.int32) if earlier is None else earlier]
        self._seen[self._parts[0][0]] = True

    def note(self, year: int, census: Census) -> None:
        """Add the cells that are occupied for the first time."""
        new = census.cells[~self._seen[census.cells]]
        if new.size:
            self._seen[new] = True
            part = np.empty((2, new.size), np.int32)
            part[0], part[1] = new, year
            self._parts.append(part)

    def table(self) -> Indices:
        """A row of cells, and a row of years."""
        if len(held := [part for part in self._parts if part.size]) > 1:
            held = [np.concatenate(held, axis=1)]
        self._parts = held or self._parts
        return self._parts[0]
