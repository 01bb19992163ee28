"""The deterministic equivalent of a run: the integrodifference equation on the same grid.

Without crowding this is exactly the mean of the simulation. With crowding, every individual feels
the expected density around it, and not the density that chance has brought.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from projection.convolution import GridConvolution
from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.dispersal.tables import distance_table, offset_table
from thistle_abm.expectation.flows import Flow, stage_flows
from thistle_abm.landscape.grid import Grid
from thistle_abm.landscape.neighbourhood import density_around
from thistle_abm.lifecycle.drivers import possible_weather
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Stage
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.simulation.setup import Setup

_LEAST_WRAPPED_REACH = 512
_NUMBERS_AT_ONCE = 4_000_000


class _Scatter:
    """The expected landings of one kernel on one grid."""

    def __init__(self, kernel: Kernel, grid: Grid) -> None:
        reach = grid.height - 1, grid.width - 1
        if grid.wrap:
            reach = max(reach[0], _LEAST_WRAPPED_REACH), max(reach[1], _LEAST_WRAPPED_REACH)
        table = offset_table(kernel, grid.cell_size, reach)
        self._shape = grid.shape
        self._convolution = GridConvolution(table, grid.shape, wrap=grid.wrap)
        # On a torus, the few flights that go round more than once land evenly.
        beyond = distance_table(kernel).beyond(min(reach) * grid.cell_size)
        self._even = np.clip(1 - table.sum(), 0, beyond) if grid.wrap and beyond > 1e-9 else 0

    def __call__(self, output: Floats) -> Floats:
        landed = self._convolution.whole(output.reshape(self._shape))
        return np.asarray(landed.reshape(output.shape) + self._even * output.mean())


class ExpectedMaps:
    """The expected number in each cell, a year at a time.

    Attributes:
        numbers: For each census stage, an array over (cell, size). A run that is the same in
            every cell is worked out in one.
    """

    def __init__(self, setup: Setup) -> None:
        self._grid = grid = setup.grid
        kernels = {name: kernel for name, kernel in setup.cycle.kernels.items() if kernel.travels}
        if self.is_uniform(setup):
            setup, kernels = replace(setup, grid=Grid(1, 1, grid.cell_size, wrap=True)), {}
        self._setup, self._cycle = setup, setup.cycle
        self._scatter = {name: _Scatter(kernel, setup.grid) for name, kernel in kernels.items()}
        self.year = 0
        self.numbers = {name: self._nobody(name) for name in setup.cycle.census_stages}
        for name, numbers in self.numbers.items():
            cells, mean = setup.expected_founders(name)
            numbers[cells] = mean[:, None] * setup.founder_sizes[name]

    @staticmethod
    def is_uniform(setup: Setup) -> bool:
        """Whether every cell has the same expected numbers."""
        grid, travels = setup.grid, any(kernel.travels for kernel in setup.cycle.kernels.values())
        placed = any(setup.start.values()) or setup.introductions
        return (grid.wrap or not travels) and grid.suitability is None and not placed

    def counts(self) -> Floats:
        """The expected counts over (stage, y, x)."""
        counts = np.array([numbers.sum(axis=1) for numbers in self.numbers.values()])
        shaped = counts.reshape(-1, *self._setup.grid.shape)
        return np.broadcast_to(shaped, (len(counts), *self._grid.shape))

    def totals(self) -> Floats:
        """The expected count of each census stage on the whole grid."""
        copies = self._grid.cell_count / self._setup.grid.cell_count
        return np.array([numbers.sum() * copies for numbers in self.numbers.values()])

    def step(self) -> None:
        """Go on to the next census, averaging over the weather that the year may bring."""
        cycle = self._cycle
        drivers = {name: driver for name, driver in cycle.drivers.items() if name in cycle.inputs}
        points = 100 if self._setup.grid.cell_count == 1 else 16
        following = {name: self._nobody(name) for name in self.numbers}
        for weight, weather in possible_weather(drivers, cycle.conditions(), self.year, points):
            for name, numbers in self._through_year(cycle.conditions(weather)).items():
                following[name] += weight * numbers
        self.numbers, self.year = following, self.year + 1

    def _nobody(self, stage: str) -> Floats:
        return np.zeros((self._setup.grid.cell_count, self._cycle.stages[stage].classes))

    def _through_year(self, conditions: Conditions) -> dict[str, Floats]:
        arrived = {name: self._nobody(name) for name in self._cycle.stages}
        shed: dict[str, dict[str | None, Floats]] = {name: {} for name in arrived}
        habitat = self._setup.grid.suitability

        def landed(name: str) -> Floats:
            while shed[name]:
                kernel, output = shed[name].popitem()
                output = self._scatter[kernel](output) if kernel in self._scatter else output
                arrived[name] += output if habitat is None else output * habitat.reshape(-1, 1)
            return arrived[name]

        def entered(name: str) -> Floats:
            return self.numbers[name] if name in self.numbers else landed(name)

        for name, stage in self._cycle.stages.items():
            crowding = {
                label: density_around(
                    self._setup.grid,
                    density.radius,
                    np.arange(self._setup.grid.cell_count),
                    sum(entered(counted).sum(axis=1) for counted in density.stages),
                )
                for label, density in self._setup.densities_felt_by(stage).items()
            }
            for cells, flow in self._flows(stage, entered(name), conditions, crowding):
                target = arrived[flow.to]
                if flow.born:
                    target = shed[flow.to].setdefault(flow.dispersal, self._nobody(flow.to))
                target[cells] += flow.carry(entered(name)[cells])
        return {name: landed(name) for name in self.numbers}

    @staticmethod
    def _flows(
        stage: Stage, numbers: Floats, conditions: Conditions, crowding: Mapping[str, Value]
    ) -> Iterator[tuple[Indices | slice, Flow]]:
        """A stage's flows, a batch of cells at a time where they differ between cells."""
        local = {name: density for name, density in crowding.items() if density.ndim}
        conditions = conditions.given({n: d for n, d in crowding.items() if n not in local})
        if not local:
            yield from ((slice(None), flow) for flow in stage_flows(stage, conditions))
            return
        sizes = max((fate.size.mesh.points for fate in stage.fates if fate.size), default=1)
        batch = max(1, _NUMBERS_AT_ONCE // (stage.classes * sizes * (200 if stage.attacks else 1)))
        occupied = np.flatnonzero(numbers.any(axis=1))
        for first in range(0, occupied.size, batch):
            cells = occupied[first : first + batch]
            here = conditions.given({n: d[cells, None, None] for n, d in local.items()})
            yield from ((cells, flow) for flow in stage_flows(stage, here))
