"""The array engine's state: one replicate's population between censuses."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.arrays import compiled
from thistle_abm.engines.arrays.population import Cohort, Individuals, Slots, Tally
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.arrays.workshop import Workshop
from thistle_abm.engines.arrays.year import Year
from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.limits import MOST_COUNT, MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.witness import Witness
from thistle_abm.errors import TooManyError
from thistle_abm.numeric import Counts, Floats, Indices


class ArrayEngine:
    """One replicate, exact in distribution.

    Args:
        setup: What to simulate.
        seed: The run's random seed.
        replicate: Which of its replicates this is.
        threads: How many threads to use; it changes nothing but speed.
        most_plants: How many individuals with a size there is memory for.
        state: What `state()` gave, to go on from there instead of from the founders.
    """

    def __init__(
        self,
        setup: Setup,
        seed: int,
        replicate: int = 0,
        threads: int = 1,
        most_plants: int = MOST_SINGLE_DRAWS,
        state: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        self._setup, self._seed, self._replicate = setup, seed, replicate
        self._slots = Slots(setup.grid.cell_count)
        self._workshop = Workshop(setup, self._slots, Threads(threads), most_plants)
        self.year = 0
        self.treated: tuple[int, ...] = ()
        self._cohorts: dict[str, Cohort] = {
            name: Individuals() if setup.cycle.stages[name].mesh else Tally()
            for name in setup.cycle.census_stages
        }
        if state:
            self._cohorts = self._restore(state)
        else:
            self._found()
        self.witness: Witness | None = None
        self._census = self._count()

    def step(self) -> None:
        """Go on to the next census."""
        streams = Streams(self._seed, self._replicate, self.year)
        zones = self._setup.zones(self.census, streams)
        if alive := self._census.totals.any():
            self._free_empty_slots()
            self._cohorts = Year(self._workshop, self._cohorts, zones, streams, self.witness).run()
        self.year, self.treated = self.year + 1, zones.treated
        if introduced := self.year in self._setup.introduction_years:
            self._found()
        if alive or introduced:
            self._census = self._count()
        if self._census.totals.sum() > MOST_COUNT:
            raise TooManyError(
                f"there would be over {MOST_COUNT:g} individuals. {UNCHECKED_GROWTH}"
            )

    def census(self) -> Census:
        """Count everyone."""
        return self._census

    def sizes(self, stage: str) -> Floats:
        """The size of each individual in a sized census stage."""
        cohort = self._cohorts[stage]
        assert isinstance(cohort, Individuals)
        return cohort.sizes

    def locations(self, stage: str) -> Indices:
        """The cell of each of those individuals."""
        cohort = self._cohorts[stage]
        assert isinstance(cohort, Individuals)
        return self._slots.cells[cohort.slots]

    def state(self) -> dict[str, NDArray[Any]]:
        """Arrays from which the replicate can go on exactly as it would have."""
        state: dict[str, NDArray[Any]] = {"year": np.array(self.year), "cells": self._slots.cells}
        for number, cohort in enumerate(self._cohorts.values()):
            if isinstance(cohort, Tally):
                state[f"counts{number}"] = cohort.counts
            else:
                state |= {f"slots{number}": cohort.slots, f"sizes{number}": cohort.sizes}
        return state

    def _restore(self, state: Mapping[str, NDArray[Any]]) -> dict[str, Cohort]:
        self.year = int(state["year"])
        self._slots.admit(state["cells"])
        return {
            name: Tally(state[f"counts{number}"])
            if f"counts{number}" in state
            else Individuals.of(state[f"slots{number}"], state[f"sizes{number}"])
            for number, name in enumerate(self._setup.cycle.census_stages)
        }

    def _found(self) -> None:
        setup, streams = self._setup, Streams(self._seed, self._replicate, self.year)
        for name, cohort in self._cohorts.items():
            rng = streams.generator(f"{name} founders")
            cells, counts = setup.founders(name, rng, self.year)
            slots = self._slots.admit(cells)
            if isinstance(cohort, Tally):
                self._cohorts[name] = cohort = Tally(cohort.counts.copy())  # A census may hold it.
                cohort.add_at(slots, counts)
            else:
                slots = np.repeat(slots, counts)
                sizes = setup.draw_founder_sizes(name, slots.size, rng)
                if cohort.total:
                    cohort.add(slots, sizes)
                else:
                    self._cohorts[name] = Individuals.of(slots, sizes)

    def _count(self) -> Census:
        grid, cells = self._setup.grid, self._slots.cells
        rows = [cohort.per_slot(cells.size) for cohort in self._cohorts.values()]
        counts, occupied = (
            np.empty((len(rows), cells.size), np.int64),
            np.zeros(cells.size, np.bool_),
        )

        def survey(first: int, last: int) -> tuple[Counts, int]:
            np.stack([row[first:last] for row in rows], out=counts[:, first:last])
            return compiled.survey_cells(first, last, cells, counts, grid.shape, occupied)

        totals, squares = zip(*self._workshop.threads.run(survey, cells.size), strict=True)
        for row, (name, cohort) in zip(counts, self._cohorts.items(), strict=True):
            self._cohorts[name] = Tally(row) if isinstance(cohort, Tally) else cohort
        distance = math.sqrt(max(squares)) * grid.cell_size
        if grid.origins is not None:
            distance = float(grid.distance_from_start(cells[occupied]).max(initial=0))
        return Census(cells, counts, np.sum(totals, axis=0), occupied, distance)

    def _free_empty_slots(self) -> None:
        occupied = self._census.occupied
        if 2 * np.count_nonzero(occupied) >= occupied.size:
            return
        kept = np.flatnonzero(occupied)
        renumbered = self._slots.keep(kept)
        for name, cohort in self._cohorts.items():
            if isinstance(cohort, Tally):
                self._cohorts[name] = Tally(cohort.counts[kept])
            else:
                self._cohorts[name] = Individuals.of(renumbered[cohort.slots], cohort.sizes)


def compile_kernels() -> None:
    """Compile the kernels, or load them from the cache, so that this is not timed as simulation."""
    key, cells, floats, slots = (
        np.uint64(0),
        np.zeros(0, np.int64),
        np.zeros(0),
        np.zeros(0, np.int32),
    )
    square = np.zeros((0, 0), np.int64)
    compiled.draw_poisson(0, 0, key, cells, floats, cells)
    compiled.draw_binomial(
        key, 0, cells, cells, floats, compiled.binomial_table(0.5, 1), cells, cells
    )
    compiled.land_seeds(0, 0, key, np.zeros((0, 0)), (0, 0), (1, 1), slots, cells, square)
    compiled.fly_seeds(
        0,
        0,
        key,
        cells,
        cells,
        (floats, floats),
        (floats, np.zeros((0, 0))),
        0.0,
        0,
        (1, 1, True),
        cells,
    )
    compiled.survey_cells(0, 0, cells, square, (1, 1), cells > 0)
    compiled.choose_fate(floats, floats)
    compiled.admit_cells(cells, slots, 0)
