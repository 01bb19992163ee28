"""The draws of individuals that are alike within a cell, and so are only counted."""

from collections.abc import Sequence

import numpy as np

from thistle_abm.engines.arrays.compiled import binomial_table, draw_binomial
from thistle_abm.numeric import Counts, Floats, Indices, Value

WORTH_A_TABLE = 4096  # cells
_NO_TABLE = np.zeros((0, 0)), np.zeros((0, 0), np.int16)


class FateDraw:
    """A multinomial draw in every cell, as one binomial after another among those who are left.

    Args:
        chances: Of each fate: one number, or one for each cell.
        counts: All the counts that it will be used on. A chance that is the same in many cells is
            worth tabulating for them.
    """

    def __init__(self, chances: Sequence[Value], counts: Counts) -> None:
        self._steps: list[tuple[int, Floats, tuple[Floats, Indices]]] = []
        unspent, most = np.float64(1), None
        for fate, chance in enumerate(chances):
            if not chance.any():
                continue
            among_left = np.atleast_1d(chance / np.maximum(np.maximum(unspent, chance), 1e-300))
            table = _NO_TABLE
            if (
                among_left.size == 1
                and counts.size >= WORTH_A_TABLE
                and 1e-9 < among_left[0] < 1 - 1e-9
            ):
                most = most or min(int(counts.max()), counts.size // 32, 16_384)
                table = binomial_table(float(among_left[0]), most)
            self._steps.append((fate, among_left, table))
            unspent = unspent - chance

    def share_out(
        self, key: np.uint64, cells: Indices, counts: Counts, targets: Sequence[Counts]
    ) -> None:
        """Add to each fate's target those of `counts` who take it. `key` is that of the streams."""
        left = np.empty_like(counts) if len(self._steps) > 1 else counts[:0]
        for fate, chances, table in self._steps:
            draw_binomial(key, fate, cells, counts, chances, table, left, targets[fate])
            counts = left
