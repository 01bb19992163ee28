"""Observers: what is done at each census of a replicate. Only `UserFunction` can change it."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.census import (
    Census,
    Engine,
    EventSample,
    trait_means_by_cell,
    trait_values,
)
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.job import Job
from thistle_abm.runs.results.array_files import save_arrays
from thistle_abm.runs.results.arrivals import FirstArrivals
from thistle_abm.runs.results.individuals import sample_individuals
from thistle_abm.runs.results.map_totals import ReplicateMaps, cell_sums, census_of
from thistle_abm.runs.results.maps import YearMaps, save_frame
from thistle_abm.runs.results.packing import Tiling
from thistle_abm.runs.results.patch_speed import measure_spread
from thistle_abm.runs.results.species import SpeciesSurvey
from thistle_abm.runs.results.treated import TreatedGround
from thistle_abm.runs.simulation import Simulation

if TYPE_CHECKING:
    from thistle_abm.engines.arrays.engine import ArrayEngine

CHECKPOINT_SECONDS = 30.0
_WORTH_A_THREAD = 50_000  # occupied cells


class Observer:
    """Something that watches a replicate."""

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        """Begin. `saved` is the checkpoint that the replicate goes on from, or is empty."""

    def each_year(self, engine: Engine, year: int) -> None:
        """See a census that has not been seen before."""

    def to_save(self) -> dict[str, Any]:
        """The arrays that a checkpoint must hold for this observer."""
        return {}

    def end(self) -> dict[str, Any]:
        """Finish, and give this observer's fields of the `ReplicateResult`."""
        return {}


class YearlyNumbers(Observer):
    """Records each year's counts and treated cells, and the focal plant's front and patches."""

    def __init__(self, setup: Setup, threads: int) -> None:
        self._setup, self._threads = setup, Threads(threads)
        self._rows: dict[str, list[Any]] = {"counts": [], "front": [], "patches": []}

    @property
    def years_seen(self) -> int:
        """How many censuses have been recorded."""
        return len(self._rows["counts"])

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._rows = {name: list(saved.get(f"past_{name}", [])) for name in self._rows}

    def each_year(self, engine: Engine, year: int) -> None:
        census = engine.census()
        threads = self._threads.worth(sum(sites.size for sites, _ in census.places))
        distance, patches = measure_spread(self._setup, census, threads.map)
        area = census_of(self._setup, census).occupied_area
        count = len(self._setup.treatments)
        work = np.zeros((count, 3))
        if engine.treated:
            work = np.column_stack([engine.treated, engine.zones.efforts])
        self._rows["counts"].append(census.totals)
        self._rows["front"].append([distance, area, *work.ravel().tolist()])
        self._rows["patches"].append(patches)

    def to_save(self) -> dict[str, Any]:
        return {f"past_{name}": rows for name, rows in self._rows.items()}

    def end(self) -> dict[str, Any]:
        return {name: np.array(rows) for name, rows in self._rows.items()}


class OtherSpecies(Observer):
    """Records each year's numbers and spread of every species but the focal plant."""

    def __init__(self, setup: Setup) -> None:
        self._surveys = [SpeciesSurvey(setup, name) for name in setup.cycle.other_species]

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._rows = list(saved.get("past_species", []))
        for number, survey in enumerate(self._surveys if saved else ()):
            survey.restore(saved[f"past_starts {number}"], len(self._rows) - 1)

    def each_year(self, engine: Engine, year: int) -> None:
        census = engine.census()
        for survey in self._surveys:
            survey.note_arrivals(year, engine.zones.released)
        self._rows.append([survey.measure(census) for survey in self._surveys])

    def to_save(self) -> dict[str, Any]:
        starts = {f"past_starts {n}": survey.starts for n, survey in enumerate(self._surveys)}
        return {"past_species": self._rows} | starts

    def end(self) -> dict[str, Any]:
        return {"species": np.array(self._rows, np.float64)}


class TraitMoments(Observer):
    """Records each year's mean and standard deviation of every trait."""

    def __init__(self, setup: Setup) -> None:
        self._cycle = setup.cycle

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._rows = list(saved.get("past_traits", []))

    def each_year(self, engine: Engine, year: int) -> None:
        traits = (trait_values(engine, self._cycle, name) for name in self._cycle.traits)
        # Taken from one of the values, so that plants which are all alike have an sd of exactly 0.
        self._rows.append(
            [(v.mean(), (v - v[0]).std()) if v.size else (np.nan, np.nan) for v in traits]
        )

    def to_save(self) -> dict[str, Any]:
        return {"past_traits": self._rows}

    def end(self) -> dict[str, Any]:
        return {"traits": np.array(self._rows, np.float64)}


class Maps(Observer):
    """Records each cell's arrival and treatment and, in the first replicates, each year's map.

    The maps go to `folder`, or without one stay in memory. With a spare thread, a large census is
    recorded while the next year is simulated.
    """

    def __init__(self, job: Job, replicate: int, folder: Path | None, threads: int) -> None:
        self._job, self._replicate, self._folder = job, replicate, folder
        self._keeps_years, self._threads = replicate < job.maps, Threads(threads)
        self._frames: list[tuple[YearMaps, Callable[[], dict[str, Any]]]] = []
        self._pending: Future[None] | None = None

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        setup = self._job.setup
        self._arrivals = {
            species: FirstArrivals(setup.grid.cell_count, saved.get(_arrivals_key(number)))
            for number, species in enumerate([None, *setup.cycle.other_species])
        }
        self._treated = TreatedGround(self._job.setup, saved)
        if saved:
            self._latest = engine.census()
            engine.event_sample = EventSample() if self._keeps_years else None

    def each_year(self, engine: Engine, year: int) -> None:
        self._wait()
        if year and self._job.setup.treatments:
            self._treated.add_year(engine.zones, census_of(self._job.setup, self._latest))
        self._latest, individuals, traits = engine.census(), None, []
        if self._keeps_years:
            streams = Streams(self._job.seed, self._replicate, year)
            individuals = sample_individuals(self._job.setup, engine, streams)
            cycle = self._job.setup.cycle
            traits = [trait_means_by_cell(engine, cycle, name) for name in cycle.traits]
            engine.event_sample = EventSample()
        record = partial(self._record, year, self._latest, traits, individuals)
        if self._threads.count > 1 and self._latest.cells.size > _WORTH_A_THREAD:
            thread = ThreadPoolExecutor(1)
            self._pending = thread.submit(record)
            thread.shutdown(wait=False)
        else:
            record()

    def to_save(self) -> dict[str, Any]:
        self._wait()
        tables = {_arrivals_key(n): own.table() for n, own in enumerate(self._arrivals.values())}
        return tables | self._treated.state()

    def end(self) -> dict[str, Any]:
        setup, census = self._job.setup, self._latest
        self._wait()
        endings = [
            cell_sums(setup, census, arrivals, name) for name, arrivals in self._arrivals.items()
        ]
        maps = ReplicateMaps(endings, self._treated.state())
        return {"maps": maps, "frames": self._frames}

    def _record(
        self,
        year: int,
        census: Census,
        traits: list[tuple[Indices, Floats]],
        individuals: Callable[[], dict[str, Any]] | None,
    ) -> None:
        for species, arrivals in self._arrivals.items():
            arrivals.note(year, census_of(self._job.setup, census, species))
        if individuals is None:
            return
        if self._folder:
            maps = YearMaps(census.cells, census.by_cell, traits)
            frame = maps.frame(Tiling.of(self._job.setup), self._threads.map) | individuals()
            save_frame(self._folder, self._replicate, year, frame)
        else:
            self._frames.append((YearMaps.held(census.cells, census.counts, traits), individuals))

    def _wait(self) -> None:
        if self._pending:
            self._pending.result()
            self._pending = None


def _arrivals_key(number: int) -> str:
    return f"past_arrivals {number}" if number else "past_arrivals"


class Progress(Observer):
    """Tells `advance` of each year that has been simulated."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance = advance

    def each_year(self, engine: Engine, year: int) -> None:
        if year:
            self._advance(1)


class Checkpoints(Observer):
    """From time to time, saves the array engine and what `others` have recorded."""

    def __init__(self, path: Path, others: list[Observer]) -> None:
        self._path, self._others, self._saved_at = path, others, time.monotonic()

    def each_year(self, engine: Engine, year: int) -> None:
        if year and time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            arrays: dict[str, Any] = cast("ArrayEngine", engine).state()
            for observer in self._others:
                arrays |= observer.to_save()
            save_arrays(self._path, arrays)
            self._saved_at = time.monotonic()


class UserFunction(Observer):
    """Calls `each_year` with the `Simulation`, and keeps any named numbers that it returns."""

    def __init__(self, job: Job, replicate: int) -> None:
        self._job, self._replicate = job, replicate
        self._measures: list[tuple[int, str, float]] = []

    def start(self, engine: Engine, saved: Mapping[str, Any]) -> None:
        self._simulation = Simulation._of_run(self._job, self._replicate, engine)

    def each_year(self, engine: Engine, year: int) -> None:
        assert self._job.each_year is not None
        returned: Any = self._job.each_year(self._simulation)
        if isinstance(returned, Real):
            returned = {"returned": returned}
        for name, value in returned.items() if hasattr(returned, "items") else ():
            if not isinstance(value, Real | np.bool_):
                raise InputError(
                    f"each_year: returned {repr(value)[:60]} for {name!r}. It must be a number."
                )
            self._measures.append((year, str(name), float(value)))

    def end(self) -> dict[str, Any]:
        return {"measures": self._measures}
