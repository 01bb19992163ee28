"""The projection of a run whose grid is too large to be solved whole.

It is solved in a window that grows with the population, which loses about a ten-thousandth of
the seeds each year. When that window would itself be too large, its cells are merged.
"""

from dataclasses import replace

import numpy as np

from thistle_abm.dispersal.tables import distance_table
from thistle_abm.engines.base.setup import Introduction, Setup
from thistle_abm.engines.base.zoning import Layer
from thistle_abm.engines.expected.expected_maps import ExpectedMaps
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space.grid import Grid, merge_cells

MOST_NUMBERS = 12_000_000  # cells times classes
_LOST = 1e-4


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
        cycles = [cycle, *(z.cycle for z in (setup.zoning.layers(grid, 0) if setup.zoning else ()))]
        kernels = [kernel for each in cycles for kernel in each.travelling.values()]
        flight = max((distance_table(kernel).passed_with(_LOST) for kernel in kernels), default=0)
        radius = max((density.radius for density in cycle.densities.values()), default=0)
        self._margin = int(min(max(flight, radius) / grid.cell_size, max(grid.shape))) + 2
        founders = {name: setup.expected_founders(name) for name in cycle.census_stages}
        self._founders = [Introduction(name, *founder) for name, founder in founders.items()]
        self._founders = [each for each in self._founders if each.numbers.any()]
        self._founders += [each for each in setup.introductions if each.year]
        cells = [each.cells[each.numbers > 0] for each in self._founders] or [
            np.array([grid.centre])
        ]
        places = np.divmod(np.concatenate(cells), grid.width)
        self._fit(np.array([np.min(places, axis=1), np.max(places, axis=1) + 1]), 0)
        self._maps = self._window()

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
        self._maps = self._window()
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

    def _window(self) -> ExpectedMaps:
        """The projection in the window, at its start."""
        setup = self._setup
        grid, habitat = setup.grid, merge_cells(self._habitat(), self.factor) / self.factor**2
        wrap = grid.wrap and tuple(self._box[1] - self._box[0]) == grid.shape
        ground = Grid(
            habitat.shape[1], habitat.shape[0], grid.cell_size * self.factor, wrap, habitat
        )

        def layers(year: int) -> list[Layer]:
            assert setup.zoning is not None
            found = []
            for layer in setup.zoning.layers(grid, year):
                suited = 1 if grid.suitability is None else grid.suitability.ravel()[layer.cells]
                cells, held = self._within(layer.cells, layer.chance * suited, ground)
                found.append(Layer(layer.cycle, cells, held / habitat.flat[cells] / self.factor**2))
            return found

        window = replace(
            setup,
            grid=ground,
            start={},
            start_density={},
            introductions=tuple(
                Introduction(f.stage, *self._within(f.cells, f.numbers, ground), f.year)
                for f in self._founders
            ),
            given_sizes=setup.founder_sizes,
            zoning=None,
        )
        return ExpectedMaps(window, layers if setup.zoning else None)

    def _within(self, cells: Indices, amounts: Floats, window: Grid) -> tuple[Indices, Floats]:
        """The window's cells that hold any of these amounts, and the total in each."""
        places, (low, high) = (
            np.array(np.divmod(cells, self._setup.grid.width)),
            self._box[..., None],
        )
        inside = ((places >= low) & (places < high)).all(axis=0)
        y, x = (places - low)[:, inside] // self.factor
        totals = np.asarray(np.bincount(y * window.width + x, amounts[inside]), np.float64)
        return np.flatnonzero(totals), totals[totals > 0]
