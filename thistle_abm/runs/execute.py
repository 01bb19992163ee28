"""Carrying out a job: simulate, project, and leave a whole result folder."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.errors import InputError, RunError
from thistle_abm.numeric import Floats
from thistle_abm.runs.job import Job, new_record, record_to_resume
from thistle_abm.runs.pools import Pool, cluster_pool, count_workers
from thistle_abm.runs.replicate import ends_run
from thistle_abm.runs.results.folder import RECORD, UNFINISHED, claim, locked, write_json
from thistle_abm.runs.results.ground_growth import growth_on_ground
from thistle_abm.runs.results.individuals import write_individuals
from thistle_abm.runs.results.maps import (
    MapFile,
    frames_saved,
    map_file,
    read_frame,
    write_geotiffs,
)
from thistle_abm.runs.results.patch_speed import edge_warning
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.tables import Tables
from thistle_abm.runs.schedule import Schedule
from thistle_abm.runs.space_checks import merging_note
from thistle_abm.theory.wave_speed import front_shape

# Given a task's title and its number of steps, returns what to call as steps are done.
Progress: TypeAlias = Callable[[str, int], Callable[[int], None]]

_MOST_EXPECTED = 1e30  # Maps of the projection are stored in single precision.
_SAVE_SECONDS = 0.5  # the most finished work that a killed process can lose
_log = logging.getLogger("thistle_abm")


def execute(
    job: Job,
    folder: Path,
    progress: Progress,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> None:
    """Run a job into `folder`.

    Raises:
        InputError: Before anything is changed, if the settings are wrong; or, with the years done
            kept, if a rate leaves its range during the run.
        RunError: If the disk or a worker fails. The run can then be resumed.
    """
    check_overwrite_or_resume(overwrite, resume)
    cores = count_workers(workers)
    if resume and not (folder / RECORD).exists():
        resume = False
        with suppress(OSError):  # The run may have broken off before it wrote anything.
            (folder / UNFINISHED).rmdir()
    record = record_to_resume(folder, job) if resume else new_record(job)
    if record["status"] != "running":
        shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
        return
    connection: AbstractContextManager[Pool | None]
    connection = nullcontext() if scheduler is None else cluster_pool(scheduler)
    with connection as cluster, locked(folder):
        if not resume:
            claim(folder, overwrite)
        for warning in () if job.quiet else job.warnings:
            _log.warning(warning)
        try:
            write_json(folder / RECORD, record)
            (folder / UNFINISHED).mkdir(exist_ok=True)
            tables = Tables(folder, job.setup)
            advance = progress("Simulating", job.years * job.replicates)
            _simulate(Schedule(job, folder, cores, workers is not None, cluster, advance), tables)
            _finish(job, folder, tables, record, progress)
        except (OSError, RunError) as error:
            cause = getattr(error, "strerror", None) or error
            raise RunError(
                f"{folder}: the run broke off: {cause}. Finished work is kept; repeat the "
                "command with --resume."
            ) from None
    if tables.saved.bad_input:
        raise InputError(f"{tables.saved.stop} The years done are in {folder}.")


def check_overwrite_or_resume(overwrite: bool, resume: bool) -> None:
    """Refuse both at once."""
    if overwrite and resume:
        raise InputError("--overwrite and --resume contradict each other. Choose one.")


def _simulate(schedule: Schedule, tables: Tables) -> None:
    job, saved = schedule.job, tables.saved
    schedule.advance(job.years * saved.replicates)
    if ends_run(job, saved.stop, saved.bad_input):
        return
    saved_at = time.monotonic()
    try:
        for outcomes, seconds in schedule.outcomes(saved.replicates):
            tables.append(outcomes, seconds)
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                tables.save()
                saved_at = time.monotonic()
                for checkpoint in (schedule.folder / UNFINISHED).glob("checkpoint-*.npz"):
                    if int(checkpoint.stem.partition("-")[2]) < saved.replicates:
                        checkpoint.unlink()
            if ends_run(job, saved.stop, saved.bad_input):
                break
    finally:
        tables.save()


def _finish(
    job: Job, folder: Path, tables: Tables, record: dict[str, Any], progress: Progress
) -> None:
    saved, setup = tables.saved, job.setup
    recorded = range(min(job.maps, saved.replicates))
    years = min((frames_saved(folder, n, saved.last_year + 1) for n in recorded), default=0)
    stages, cover = setup.cycle.census_stages, setup.zoning.cover_of if setup.zoning else None
    with map_file(folder, setup.grid, stages, len(recorded), years, cover) as maps:

        def frames() -> Iterator[tuple[int, int, dict[str, Any]]]:
            for replicate, year in product(recorded, range(years)):
                frame = read_frame(folder, replicate, year)
                maps.write_counts(replicate, year, frame)
                yield replicate, year, frame

        if recorded:
            write_individuals(folder, setup, frames())
            reach = tables.reach.state()
            maps.write_reach(reach, saved.replicates)
            if setup.grid.suitability is not None:
                write_geotiffs(folder, setup.grid, reach, saved.replicates)
        totals, notes = _project(setup, saved.last_year, maps, bool(years), progress)
    if saved.merged:
        notes.append(merging_note(setup, saved.merged))
    if (edges := Results(folder).patch_edges) is not None:
        notes += filter(None, [edge_warning(edges, wrap=setup.grid.wrap)])
    for note in notes:
        record["warnings"].append(note)
        _log.warning(note)
    tables.write_projection(totals)
    stop = saved.stop
    if saved.replicates < job.replicates:
        stop += " The later replicates were not run."
    elif saved.stopped_replicates > 1:
        stop += f" In all, {saved.stopped_replicates} of {job.replicates} replicates stopped early."
    record |= {
        "status": "stopped" if stop else "complete",
        "stopped": stop or None,
        "simulation_seconds": saved.seconds,
        "front_shape": front_shape(setup.cycle),
        "ground_growth": asdict(growth_on_ground(setup)),
        "merged_cells": saved.merged,
    }
    write_json(folder / RECORD, record)
    shutil.rmtree(folder / UNFINISHED)


def _project(
    setup: Setup, years: int, maps: MapFile, mapped: bool, progress: Progress
) -> tuple[list[Floats], list[str]]:
    """Each year's expected totals, and anything to say of how they were found."""
    advance, expected = progress("Projecting", years + 1), GridProjection(setup)
    totals, notes = list[Floats](), []
    try:
        for year in range(years + 1):
            with np.errstate(over="ignore", invalid="ignore"):
                if year:
                    expected.step()
                if not expected.totals().sum() < _MOST_EXPECTED:
                    raise InputError(f"it passes {_MOST_EXPECTED:g} individuals.")
            totals.append(expected.totals())
            if mapped:
                maps.write_expected(year, *expected.by_cell())
            advance(1)
    except InputError as error:
        maps.end_expected(len(totals))
        notes.append(f"The projection ends at year {len(totals) - 1}: {error}")
    if expected.mesh.short_of_room:
        notes.append(
            "The projection is approximate: to fit in memory, it was solved on larger squares than "
            "its fronts call for. Its flights are corrected so that they keep their speed, but it "
            "understates crowding at small patches and the loss of seeds at edges."
        )
    return totals, notes
