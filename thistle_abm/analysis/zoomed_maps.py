"""The projection of a run whose grid is too large to be solved whole.

It is solved in a window that grows with the population, which loses about a ten-thousandth of
the seeds each year. When that window would itself be too large, its cells are merged.
"""

from dataclasses import replace

import numpy as np

from thistle_abm.analysis.expected_maps import ExpectedMaps
from thistle_abm.dispersal.tables import distance_table
from thistle_abm.landscape.grid import Grid
from thistle_abm.numeric import Floats, Value
from thistle_abm.simulation.setup import Introduction, Setup

MOST_NUMBERS = 12_000_000  # cells times classes
_LOST = 1e-4


def merge_cells(values: Value, factor: int) -> Floats:
    """Add up squares of cells along the first two axes."""
    for axis in (0, 1) if factor > 1 else ():
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], factor), axis)
    return np.asarray(values)


class ZoomedMaps:
    """`ExpectedMaps`, within a budget.

    Attributes:
        factor: How many of the run's cells lie along the side of one of the projection's.
        coarse_from: The first year in which that was more than 1, if any.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, grid = setup, setup.grid
        self.factor = 1
        self.coarse_from: int | None = None
        self._most_cells = MOST_NUMBERS // max(
            11, sum(s.classes for s in setup.cycle.stages.values())
        )
        self._box = np.array([(0, 0), grid.shape])  # the corners of the window, in the run's cells
        if grid.cell_count <= self._most_cells or ExpectedMaps.is_uniform(setup):
            self._maps, self._whole = ExpectedMaps(setup), True
            return
        self._whole = False
        cycle = setup.cycle
        flight = max(
            (distance_table(k).passed_with(_LOST) for k in cycle.kernels.values() if k.travels),
            default=0,
        )
        radius = max((density.radius for density in cycle.densities.values()), default=0)
        self._margin = int(min(max(flight, radius) / grid.cell_size, max(grid.shape))) + 2
        founders = {name: setup.expected_founders(name) for name in cycle.census_stages}
        places = np.divmod(np.concatenate([cells for cells, _ in founders.values()]), grid.width)
        self._fit(np.array([np.min(places, axis=1), np.max(places, axis=1) + 1]), 0)
        window = self._window()
        self._maps = ExpectedMaps(
            replace(
                window,
                introductions=tuple(
                    self._within(Introduction(name, *founder), window.grid)
                    for name, founder in founders.items()
                ),
            )
        )

    def totals(self) -> Floats:
        """The expected count of each census stage."""
        return self._maps.totals()

    def window(self) -> tuple[Floats, tuple[int, int]]:
        """The expected counts over (stage, y, x) in a window of the run's cells, and its corner."""
        counts, (low, high) = self._maps.counts(), self._box
        if self.factor > 1:
            held = merge_cells(self._habitat(), self.factor)
            counts = (counts / np.where(held > 0, held, 1)).astype(np.float32)
            counts = counts.repeat(self.factor, 1).repeat(self.factor, 2)
            counts = counts[:, : high[0] - low[0], : high[1] - low[1]] * self._habitat(np.float32)
        return counts, (int(low[0]), int(low[1]))

    def step(self) -> None:
        """Go on to the next census."""
        if not self._whole:
            self._follow()
        self._maps.step()

    def _follow(self) -> None:
        """Widen the window, if the coming year's seeds would leave it."""
        mass, old, factor = self._maps.counts().sum(axis=0), self._box, self.factor
        lines = [np.cumsum(mass.sum(axis=1 - axis)) for axis in (0, 1)]
        body = np.transpose(
            [np.searchsorted(line, line[-1] * np.array([_LOST, 1 - _LOST])) for line in lines]
        )
        body = old[0] + (body + np.array([[0], [1]])) * factor
        needed = np.clip(body + np.array([[-1], [1]]) * self._margin, 0, self._setup.grid.shape)
        if not mass.any() or ((needed[0] >= old[0]) & (needed[1] <= old[1])).all():
            return
        earlier = self._maps
        self._fit(
            np.array(
                [
                    np.minimum(body[0], old[0] + self._margin),
                    np.maximum(body[1], old[1] - self._margin),
                ]
            ),
            earlier.year + 1,
            old,
        )
        self._maps = ExpectedMaps(self._window())
        self._maps.year, shape = earlier.year, -((self._box[0] - self._box[1]) // factor)
        y, x = (old[0] - self._box[0]) // factor
        for name, numbers in earlier.numbers.items():
            wider = np.zeros((*shape, numbers.shape[1]))
            wider[y : y + mass.shape[0], x : x + mass.shape[1]] = numbers.reshape(*mass.shape, -1)
            self._maps.numbers[name] = merge_cells(wider, self.factor // factor).reshape(
                -1, numbers.shape[1]
            )

    def _fit(self, body: Value, year: int, at_least: Value = None) -> None:
        """Choose the window and its cells, with room to spare so that this is seldom needed."""
        grid = self._setup.grid
        box = body + np.array([[-1], [1]]) * (self._margin + (body[1] - body[0]) // 4)
        if at_least is not None:
            box = np.array([np.minimum(box[0], at_least[0]), np.maximum(box[1], at_least[1])])
        if grid.wrap and ((box[0] < 0) | (box[1] > grid.shape)).any():
            box = np.array([(0, 0), grid.shape])
        box = np.clip(box, 0, grid.shape)
        while np.prod(-((box[0] - box[1]) // self.factor)) > self._most_cells:
            self.factor *= 2
            self.coarse_from = year if self.coarse_from is None else self.coarse_from
        self._box = np.minimum(
            [box[0] // self.factor, -(-box[1] // self.factor)] * np.array(self.factor), grid.shape
        )

    def _habitat(self, kind: type = np.float64) -> Value:
        (south, west), (north, east) = self._box
        habitat = self._setup.grid.suitability
        if habitat is None:
            return np.broadcast_to(kind(1), (north - south, east - west))
        return habitat[south:north, west:east].astype(kind)

    def _window(self) -> Setup:
        """The set-up of the window, with nobody in it."""
        grid, habitat = self._setup.grid, merge_cells(self._habitat(), self.factor) / self.factor**2
        wrap = grid.wrap and tuple(self._box[1] - self._box[0]) == grid.shape
        ground = Grid(
            habitat.shape[1], habitat.shape[0], grid.cell_size * self.factor, wrap, habitat
        )
        sizes = self._setup.founder_sizes
        return replace(
            self._setup,
            grid=ground,
            start={},
            start_density={},
            introductions=(),
            given_sizes=sizes,
        )

    def _within(self, founders: Introduction, window: Grid) -> Introduction:
        y, x = (
            np.array(np.divmod(founders.cells, self._setup.grid.width)) - self._box[0][:, None]
        ) // self.factor
        numbers = np.asarray(np.bincount(y * window.width + x, founders.numbers), np.float64)
        return replace(founders, cells=np.flatnonzero(numbers), numbers=numbers[numbers > 0])
