"""Running a job without a result folder. Nothing is written until a folder is asked for."""

import io
import logging
import shutil
import weakref
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.files.scratch import temporary_folder
from thistle_abm.files.writing import write_json, write_text
from thistle_abm.progress import Bars
from thistle_abm.runs.batch import BatchRunner
from thistle_abm.runs.job import Job
from thistle_abm.runs.record import finished_record, new_record, simulation_notes, why_stopped
from thistle_abm.runs.replicate import run_replicates
from thistle_abm.runs.results.folder import (
    FLIGHTS,
    MAPS,
    PARAMETERS,
    PATCH_EDGES,
    PATCHES,
    PLANTS,
    PROJECTION,
    RECORD,
)
from thistle_abm.runs.results.individuals import write_individuals
from thistle_abm.runs.results.map_totals import MapTotals
from thistle_abm.runs.results.packing import Tiling
from thistle_abm.runs.results.recorded_maps import RecordedMaps, RunProjection
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.runs.results.tables import (
    ReplicateResult,
    RunTotals,
    projection_text,
    table_header,
    table_names,
    table_text,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray

_MOST_LOADED_BYTES = 100_000_000  # Larger maps stay compressed until they are read.
_log = logging.getLogger("thistle_abm")


def run_in_memory(job: Job, progress: Bars, workers: int | None, scheduler: str | None) -> Results:
    """Simulate a job.

    Raises:
        InputError: If a rate leaves its range during the run.
        RunError: If a worker fails.
    """
    replicates, totals = list[ReplicateResult](), RunTotals()
    with BatchRunner(workers, scheduler) as runner:
        for warning in job.warnings:
            _log.warning(warning)
        advance = progress("Simulating", job.years * job.replicates)
        for results, seconds in run_replicates(runner, [job], advance):
            replicates += results
            totals.add(results, seconds)
    if totals.bad_input:
        raise InputError(totals.stop)
    for note in simulation_notes(job, totals):
        _log.warning(note)
    return MemoryResults(job, replicates, totals)


class MemoryResults(Results):
    """`Results` whose files are made in memory, each when it is first asked for.

    The spatial projection too is solved only then.
    """

    def __init__(self, job: Job, replicates: list[ReplicateResult], totals: RunTotals) -> None:
        self._job, self._replicates, self._totals = job, replicates, totals
        self._tables = table_names(job.setup, hooked=job.each_year is not None)
        self._tables = [*self._tables, PARAMETERS] if job.draws else self._tables
        self._recorded = [each for each in replicates if each.frames]

    def __repr__(self) -> str:
        return f"<Results in memory: {'stopped' if self.stopped else 'complete'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._job, self._replicates, self._totals)  # A folder is not shared.

    @cached_property
    def folder(self) -> Path:  # type: ignore[override]
        """A temporary result folder, which lasts for as long as these results do."""
        folder = temporary_folder()
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        for name in self._tables:
            write_text(folder / name, self._text(name))
        self._maps.write_files(folder, self._projection)
        write_json(folder / RECORD, self.record)
        return folder

    @cached_property
    def record(self) -> dict[str, Any]:  # type: ignore[override]
        """What run.json would hold."""
        job, totals = self._job, self._totals
        notes = [*self._projection.notes, *simulation_notes(job, totals)]
        return finished_record(new_record(job), job, totals, notes)

    @property
    def stopped(self) -> str | None:
        """Why the run ended before its last year, or None if it did not."""
        return why_stopped(self._job, self._totals)

    @property
    def report(self) -> Path | None:
        """The path of report.html, if one was made."""
        return super().report if "folder" in vars(self) else None

    @cached_property
    def census(self) -> "pd.DataFrame":
        """As for results in a folder. It is built directly, since loops of small runs read it."""
        import pandas as pd

        counts, stages = (
            [each.counts for each in self._replicates],
            self._job.setup.cycle.census_stages,
        )
        years = np.concatenate([np.arange(len(each)) for each in counts])
        columns = {
            "replicate": np.arange(len(counts)).repeat([each.size for each in counts]),
            "year": years.repeat(len(stages)),
            "stage": list(stages) * years.size,
            "count": np.concatenate(counts, axis=None),
        }
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def maps(self) -> "xarray.Dataset":
        """As for results in a folder."""
        import netCDF4
        import xarray

        file = netCDF4.Dataset(MAPS, memory=self._map_content)
        store = xarray.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
        maps = xarray.open_dataset(store, cache=False)
        if maps.nbytes <= _MOST_LOADED_BYTES:
            maps.load().close()
        return maps

    def _open_maps(self) -> StoredMaps:
        return StoredMaps(io.BytesIO(self._map_content))

    @cached_property
    def _map_content(self) -> bytes:
        return self._maps.netcdf_content(self._projection)

    @cached_property
    def _projection(self) -> RunProjection:
        projection = RunProjection(self._job.setup, self._totals.last_year, bool(self._recorded))
        projection.keep()
        for note in projection.notes:
            _log.warning(note)
        return projection

    @cached_property
    def _maps(self) -> RecordedMaps:
        setup, recorded = self._job.setup, self._recorded
        reach = MapTotals(setup)
        for each in self._replicates:
            if each.maps is not None:
                reach.add(each.maps)

        @cache
        def frame(replicate: int, year: int) -> dict[str, Any]:
            maps, individuals = recorded[replicate].frames[year]
            return maps.frame(Tiling.of(setup)) | individuals()

        years = min((len(each.frames) for each in recorded), default=0)
        return RecordedMaps(setup, len(recorded), years, frame, reach, len(self._replicates))

    def _has(self, name: str) -> bool:
        if name == PATCHES:
            return bool(self._job.setup.patches.size)
        return bool(self._recorded) if name in (PLANTS, FLIGHTS) else name in self._tables

    def _source(self, name: str) -> io.StringIO:
        return io.StringIO(self._text(name))

    def _text(self, name: str) -> str:
        setup = self._job.setup
        if name == PATCHES:
            return self._maps.patches_text(self._source(PATCH_EDGES))
        if name == PARAMETERS and self._job.draws:
            return self._job.draws.text(self._job.seed, len(self._replicates))
        if name == PROJECTION:
            return projection_text(setup, self._projection.totals)
        if name in (PLANTS, FLIGHTS):
            texts = {PLANTS: io.StringIO(), FLIGHTS: io.StringIO()}
            write_individuals(texts[PLANTS], texts[FLIGHTS], setup, self._maps.frames())
            return texts[name].getvalue()
        return table_header(name, setup) + table_text(name, setup, self._replicates)
