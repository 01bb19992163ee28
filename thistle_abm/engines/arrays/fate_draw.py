"""Sharing the count at each site among some fates."""

from collections.abc import Iterator, Sequence

import numpy as np

from thistle_abm.engines.arrays.draws import Table, draw_binomial, table_for
from thistle_abm.engines.arrays.threads import ONE_THREAD, Threads
from thistle_abm.numeric import Counts, Floats, Value
from thistle_abm.space.sites import Sites

WORTH_A_TABLE = 4096  # sites


class FateDraw:
    """A multinomial draw at every site, as one binomial after another among those who are left.

    Args:
        chances: Of each fate: one number, or one for each site.
        counts: All the counts that it will be used on. A chance that is the same at many sites is
            worth tabulating for them.
        threads: To look through those counts.
    """

    def __init__(
        self, chances: Sequence[Value], counts: Counts, threads: Threads = ONE_THREAD
    ) -> None:
        self._steps: list[tuple[int, Floats, Table | None]] = []
        unspent, most = np.float64(1), None
        for fate, chance in enumerate(chances):
            if not (chance.any() if chance.ndim else chance):
                continue
            if chance.ndim and not self._steps:
                among_left = chance
            elif chance.ndim or unspent.ndim:
                among_left = chance / np.maximum(np.maximum(unspent, chance), 1e-300)
            else:  # The same, without NumPy's cost for each call.
                among_left = np.array([chance / max(unspent, chance, 1e-300)])
            table = None
            if (
                among_left.size == 1
                and counts.size >= WORTH_A_TABLE
                and 1e-9 < among_left[0] < 1 - 1e-9
            ):
                if most is None:
                    each = threads.worth(counts.size).in_spans
                    most = int(max(each(lambda span: counts[span].max(), counts.size)))
                    most = min(most, counts.size // 32, 16_384)
                table = table_for(float(among_left[0]), most)
            self._steps.append((fate, among_left, table))
            if fate + 1 < len(chances):
                unspent = unspent - chance

    def takers(self, key: np.uint64, sites: Sites, counts: Counts) -> Iterator[tuple[int, Counts]]:
        """Each possible fate's number, and how many take it at each site."""
        for number, (fate, chances, table) in enumerate(self._steps, 1):
            taken = draw_binomial(key, fate, sites, counts, chances, table)
            if number < len(self._steps):
                counts = counts - taken
            yield fate, taken
