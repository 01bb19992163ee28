"""The maps that sum up all replicates: what each replicate hands in, and their running totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.memory import sparse_zeros
from thistle_abm.engines.base.setup import Setup
from thistle_abm.runs.results.arrivals import FirstArrivals
from thistle_abm.runs.results.folder import SPECIES_LAYERS
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.runs.results.treated import TreatedGround

# Under "cells", those that have been reached. For each: the replicates that reached it, the sum of
# their years of arrival, those that end with it occupied, and the plants with which they end.
CellSums: TypeAlias = dict[str, NDArray[Any]]
_SUMS = {"replicates": np.int32, "years": np.int64, "occupied": np.int32, "plants": np.float64}


@dataclass(frozen=True, eq=False)
class ReplicateMaps:
    """One replicate's part.

    Attributes:
        endings: The `cell_sums` of the focal plant, and then of each other species.
        treated: Its `TreatedGround.state`.
    """

    endings: Sequence[CellSums]
    treated: Mapping[str, Any]


def census_of(setup: Setup, census: Census, species: str | None = None) -> Census:
    """The census of one species, by default the focal plant."""
    cycle = setup.cycle
    stages = cycle.other_species[species] if species else cycle.focal_stages
    return census.only(cycle.numbers_of(stages))


def cell_sums(
    setup: Setup, census: Census, arrivals: FirstArrivals, species: str | None
) -> CellSums:
    """Those of one replicate, from its last census, in as few bytes as will do."""
    cycle, own = setup.cycle, census_of(setup, census, species)
    counted = [census.by_cell[n] for n in cycle.numbers_of(cycle.counted_stages(species))]
    most = sum(int(counts.max(initial=0)) for _, counts in counted)
    (cells, years), size = arrivals.table(), setup.grid.cell_count
    occupied, plants = sparse_zeros(size, np.bool_), sparse_zeros(size, np.min_scalar_type(most))
    occupied[own.cells] = True
    for held, counts in counted:
        plants[held] += counts.astype(plants.dtype)
    return {
        "cells": cells,
        "replicates": np.ones(cells.size, np.uint8),
        "years": years.astype(np.min_scalar_type(years.max(initial=0))),
        "occupied": occupied.take(cells),
        "plants": plants.take(cells),
    }


class MapTotals:
    """Sums over replicates, for each species, in each cell that it has reached.

    Attributes:
        treated: The ground that they treated.
    """

    def __init__(self, setup: Setup, saved: Mapping[str, Any] | None = None) -> None:
        self._grid, self.treated = setup.grid, TreatedGround(setup, saved)
        self._species = {
            name: _RunningSums(setup.grid.cell_count) for name in [None, *setup.cycle.other_species]
        }
        for number, sums in enumerate(self._species.values()):
            if saved:
                sums.add({name: saved[f"{name} {number}"] for name in ("cells", *_SUMS)})

    def add(self, replicate: ReplicateMaps) -> None:
        """Count one more replicate."""
        for sums, ending in zip(self._species.values(), replicate.endings, strict=True):
            sums.add(ending)
        if replicate.treated["treated_places"].size:
            self.treated.add_replicate(replicate.treated)

    def state(self) -> dict[str, Any]:
        """The arrays from which it can be made again."""
        own = enumerate(self._species.values())
        sums = {f"{name} {n}": array for n, each in own for name, array in each.arrays().items()}
        return sums | self.treated.state()

    def layers(self, replicates: int, species: str | None = None) -> dict[str, MapLayer]:
        """The maps of all the `replicates`, by name, of the focal plant or of another `species`."""
        sums = self._species[species].arrays()
        cells, arrived = sums["cells"], sums["replicates"]
        ending = "share of replicates that end with the cell occupied"
        ever = "share of replicates that have reached the cell"
        arrival = "mean year of arrival, where they have"
        who = "individuals" if species else "plants"
        density = f"{who} per square metre at the end, mean over replicates"
        layers = [
            MapLayer("occupancy", ending, "1", cells, sums["occupied"] / replicates),
            MapLayer("reached", ever, "1", cells, arrived / replicates),
            MapLayer("arrival_year", arrival, "year", cells, sums["years"] / arrived, np.nan),
            MapLayer(
                "density", density, "m-2", cells, sums["plants"] / replicates / self._grid.cell_area
            ),
        ]
        return {layer.label: replace(layer, label=species or layer.label) for layer in layers}

    def species_layers(self, replicates: int) -> dict[str, list[MapLayer]]:
        """As species_NAME, each of those maps for every other species; nothing without any."""
        others = [self.layers(replicates, name) for name in self._species if name]
        return {f"species_{n}": [each[n] for each in others] for n in SPECIES_LAYERS if others}


class _RunningSums:
    """The total of some `CellSums`. A large run may have just one, which is then not copied."""

    def __init__(self, cell_count: int) -> None:
        self._sums = {name: sparse_zeros(cell_count, kind) for name, kind in _SUMS.items()}
        self._cells: list[NDArray[Any]] = []
        self._parts: list[CellSums] = []

    def add(self, part: CellSums) -> None:
        self._parts.append(part)
        while self._parts and (self._cells or len(self._parts) > 1):
            cells = (part := self._parts.pop(0))["cells"]
            self._cells.append(cells[self._sums["replicates"][cells] == 0])
            for name, sums in self._sums.items():
                sums[cells] += part[name]

    def arrays(self) -> CellSums:
        if self._parts:
            return self._parts[0]
        (cells,) = self._cells = [np.concatenate([np.zeros(0, np.int32), *self._cells])]
        return {"cells": cells} | {name: values[cells] for name, values in self._sums.items()}
