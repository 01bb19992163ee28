"""The deterministic equivalent of a run: the integrodifference equation on the same grid.

Without crowding this is exactly the mean of the simulation. With crowding, every individual feels
the expected density around it, and not the density that chance has brought.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from projection.convolution import GridConvolution
from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.dispersal.tables import distance_table, offset_table
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.zoning import Layer
from thistle_abm.expectation.flows import Flow, stage_flows
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.drivers import Series, is_random, possible_weather
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Density, Stage
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbourhood import density_around

_LEAST_WRAPPED_REACH = 512
_NUMBERS_AT_ONCE = 4_000_000


class _Scatter:
    """The expected landings of one kernel on one grid. A share is `staying` in its own cell."""

    def __init__(self, kernel: Kernel, grid: Grid) -> None:
        reach = grid.height - 1, grid.width - 1
        if grid.wrap:
            reach = max(reach[0], _LEAST_WRAPPED_REACH), max(reach[1], _LEAST_WRAPPED_REACH)
        table = offset_table(kernel, grid.cell_size, reach)
        self._shape, self.staying = grid.shape, float(table.flat[table.size // 2])
        self._convolution = GridConvolution(table, grid.shape, wrap=grid.wrap)
        # On a torus, the few flights that go round more than once land evenly.
        beyond = distance_table(kernel).beyond(min(reach) * grid.cell_size)
        self._even = np.clip(1 - table.sum(), 0, beyond) if grid.wrap and beyond > 1e-9 else 0

    def __call__(self, output: Floats) -> Floats:
        landed = self._convolution.whole(output.reshape(self._shape))
        return np.asarray(landed.reshape(output.shape) + self._even * output.mean())


@dataclass(eq=False)
class _Zone:
    """One life cycle in one kind of weather, with those who have arrived or been shed under it."""

    cycle: LifeCycle
    conditions: Conditions
    cells: Indices | slice = field(default_factory=lambda: slice(None))
    chance: Floats | None = None
    arrived: dict[str, Floats] = field(default_factory=dict)
    shed: dict[str, dict[Kernel | None, Floats]] = field(default_factory=dict)

    def part_of(self, numbers: Floats) -> Floats:
        return numbers if self.chance is None else numbers[self.cells] * self.chance


class ExpectedMaps:
    """The expected number in each cell, a year at a time.

    Attributes:
        numbers: For each census stage, an array over (cell, size). A run that is the same in
            every cell is worked out in one.
    """

    def __init__(self, setup: Setup, layers: Callable[[int], list[Layer]] | None = None) -> None:
        """`layers` gives each year's zones, in place of the set-up's own zoning."""
        self._grid = grid = setup.grid
        self._layers = layers or (partial(setup.zoning.layers, grid) if setup.zoning else None)
        self._uniform = self.is_uniform(setup) and not layers
        if self._uniform:
            setup = replace(setup, grid=Grid(1, 1, grid.cell_size, wrap=True))
        self._setup, self._cycle = setup, setup.cycle
        self._scatter: dict[Kernel, _Scatter] = {}
        self.year = 0
        self.numbers = {name: self._nobody(name) for name in setup.cycle.census_stages}
        self._introduce()

    @staticmethod
    def is_uniform(setup: Setup) -> bool:
        """Whether every cell has the same expected numbers."""
        grid, travels = setup.grid, setup.cycle.travelling
        placed = any(setup.start.values()) or setup.introductions or setup.zoning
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
        layers = self._layers(self.year) if self._layers else None
        cycles = [layer.cycle for layer in layers] if layers else [self._cycle]
        kernels = [] if self._uniform else [k for c in cycles for k in c.travelling.values()]
        self._scatter = {k: self._scatter.get(k) or _Scatter(k, self._grid) for k in set(kernels)}
        following = {name: self._nobody(name) for name in self.numbers}
        for weight, conditions in self._weathers(cycles):
            zones = [
                _Zone(
                    cycle, given, *((layers[n].cells, layers[n].chance[:, None]) if layers else ())
                )
                for n, (cycle, given) in enumerate(zip(cycles, conditions, strict=True))
            ]
            for name, numbers in self._through_year(zones).items():
                following[name] += weight * numbers
        self.numbers, self.year = following, self.year + 1
        if self.year in self._setup.introduction_years:
            self._introduce()

    def _introduce(self) -> None:
        for name, numbers in self.numbers.items():
            cells, mean = self._setup.expected_founders(name, self.year)
            numbers[cells] += mean[:, None] * self._setup.founder_sizes[name]

    def _weathers(self, cycles: list[LifeCycle]) -> Iterator[tuple[float, list[Conditions]]]:
        """Each kind of weather's weight, and what it means in each zone."""
        felt = {name for cycle in cycles for name in cycle.inputs}
        shared = {n: d for n, d in self._cycle.drivers.items() if n in felt and is_random([d])}
        points = 100 if self._setup.grid.cell_count == 1 else 16
        kinds = []
        for cycle in cycles:
            own = {name: driver for name, driver in cycle.drivers.items() if name in felt}
            # A zone without some random driver lists it all the same, to keep the lists in step.
            drivers = own | shared | {n: d for n, d in own.items() if is_random([d])}
            drivers = {name: drivers[name] for name in (*shared, *own)}
            fixed = {
                name: np.float64(driver.in_year(self.year))
                for name, driver in own.items()
                if isinstance(driver, Series) and driver.order != "random"
            }
            kinds.append(
                [
                    (weight, cycle.conditions({name: weather[name] for name in own} | fixed))
                    for weight, weather in possible_weather(
                        drivers, cycle.conditions(), self.year, points
                    )
                ]
            )
        for alike in zip(*kinds, strict=True):
            yield alike[0][0], [conditions for _, conditions in alike]

    def _nobody(self, stage: str, cells: int | None = None) -> Floats:
        cells = self._setup.grid.cell_count if cells is None else cells
        return np.zeros((cells, self._cycle.stages[stage].classes))

    def _through_year(self, zones: list["_Zone"]) -> dict[str, Floats]:
        grid = self._setup.grid
        for zone in zones:
            count = None if isinstance(zone.cells, slice) else zone.cells.size
            zone.arrived = {name: self._nobody(name, count) for name in self._cycle.stages}

        def summed(name: str) -> Floats:
            self._land(name, zones)
            return self._over_grid(name, [(zone, zone.arrived[name]) for zone in zones])

        def entered(name: str) -> Floats:
            return self.numbers[name] if name in self.numbers else summed(name)

        for name in self._cycle.stages:
            levels: dict[Density, Value] = {}
            if name not in self.numbers:
                self._land(name, zones)
            for zone in zones:
                felt = self._setup.densities_felt(zone.cycle, name)
                for density in set(felt.values()) - levels.keys():
                    counted = sum(entered(other).sum(axis=1) for other in density.stages)
                    levels[density] = density_around(
                        grid, density.radius, np.arange(grid.cell_count), counted
                    )
                crowding = {
                    n: levels[d][zone.cells] if levels[d].ndim else levels[d]
                    for n, d in felt.items()
                }
                acting = (
                    zone.part_of(self.numbers[name]) if name in self.numbers else zone.arrived[name]
                )
                stage = zone.cycle.stages[name]
                for cells, flow in self._flows(stage, acting, zone.conditions, crowding):
                    target = zone.arrived[flow.to]
                    if flow.born:
                        kernel = zone.cycle.travelling.get(flow.dispersal or "")
                        shed = zone.shed.setdefault(flow.to, {})
                        target = shed.setdefault(kernel, np.zeros_like(target))
                    target[cells] += flow.carry(acting[cells])
        return {name: summed(name) for name in self.numbers}

    def _land(self, stage: str, zones: list["_Zone"]) -> None:
        """Let the seeds shed towards a stage fall. Those that keep to their cell keep its zone."""
        habitat = self._setup.grid.suitability
        for kernel in dict.fromkeys(k for zone in zones for k in zone.shed.get(stage, ())):
            shed = {z: z.shed[stage].pop(kernel) for z in zones if kernel in z.shed.get(stage, ())}
            scatter = self._scatter.get(kernel) if kernel else None
            if scatter:
                output = self._over_grid(stage, list(shed.items()))
                staying = scatter.staying if self._layers else 0
                arriving = np.maximum(scatter(output) - staying * output, 0)
            for zone in zones:
                landed = shed.get(zone, 0)
                if scatter:
                    landed = staying * landed + zone.part_of(arriving)
                lives = 1 if habitat is None else habitat.reshape(-1, 1)[zone.cells]
                zone.arrived[stage] += landed * lives

    def _over_grid(self, stage: str, parts: list[tuple["_Zone", Floats]]) -> Floats:
        if not self._layers:
            return parts[0][1]
        total = self._nobody(stage)
        for zone, numbers in parts:
            total[zone.cells] += numbers
        return total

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
