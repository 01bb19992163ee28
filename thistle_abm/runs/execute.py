"""Running a job into a result folder, in a way that can be resumed."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError, RunError
from thistle_abm.files.writing import check_ours, write_json, write_text
from thistle_abm.progress import Bars
from thistle_abm.runs.batch import BatchRunner
from thistle_abm.runs.job import Job
from thistle_abm.runs.record import finished_record, new_record, record_to_resume, simulation_notes
from thistle_abm.runs.replicate import run_replicates
from thistle_abm.runs.results.folder import (
    EXPERIMENT,
    PARAMETERS,
    RECORD,
    UNFINISHED,
    check_only_ours,
    check_outside_experiment,
    claim,
    clear_work,
    locked,
)
from thistle_abm.runs.results.maps import frames_saved, read_frame
from thistle_abm.runs.results.recorded_maps import RecordedMaps
from thistle_abm.runs.results.tables import TableFiles
from thistle_abm.runs.spare_core import SpareCore

_SAVE_SECONDS = 0.5  # the most finished work that a killed process can lose
_log = logging.getLogger("thistle_abm")


def execute(
    job: Job,
    folder: Path,
    progress: Bars,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    inputs: Sequence[Path] = (),
    in_experiment: bool = False,
    meanwhile: Callable[[], object] | None = None,
) -> None:
    """Run a job into `folder`.

    `inputs` are the files that it was read from, which are kept even if an earlier run wrote them.
    A job that is `in_experiment` finds its folder locked and cleared already. If a core is spare,
    `meanwhile` may be called during the simulation, to fill caches.

    Raises:
        InputError: Before anything is changed, if the settings are wrong; or, with the years done
            kept, if a rate leaves its range during the run.
        RunError: If the disk or a worker fails. The run can then be resumed.
    """
    check_overwrite_or_resume(overwrite, resume)
    runner = BatchRunner(workers, scheduler, folder, forks=True, is_busy=meanwhile is not None)
    with runner, nullcontext() if in_experiment else locked(folder):
        # The run may have broken off before it wrote anything.
        resume = resume and os.path.lexists(folder / RECORD)
        if resume:
            check_ours([folder / RECORD])
        record = record_to_resume(folder, job) if resume else new_record(job)
        if record["status"] != "running":
            clear_work(folder)
            return
        if resume:
            check_only_ours([folder])
        elif in_experiment:
            claim([folder], overwrite=False)
        else:
            check_outside_experiment(folder)
            claim([folder], overwrite, inputs, of_experiment=os.path.lexists(folder / EXPERIMENT))
        for warning in () if job.quiet else job.warnings:
            _log.warning(warning)
        try:
            write_json(folder / RECORD, record)
            (folder / UNFINISHED).mkdir(exist_ok=True)
            tables = TableFiles(folder, job.setup, hooked=job.each_year is not None)
            forks = scheduler is None  # A Dask client has threads at work.
            with SpareCore(job, runner.cores, progress, meanwhile or tuple, forks=forks) as spare:
                _simulate(job, folder, runner, tables, progress, spare)
                _finish(job, folder, tables, record, spare)
        except (OSError, RunError) as error:
            cause = str(getattr(error, "strerror", None) or error).rstrip(".")
            raise RunError(
                f"{folder}: the run broke off: {cause}. Finished work is kept; repeat the "
                "command with --resume."
            ) from (error if job.each_year else None)
    if tables.totals.bad_input:
        raise InputError(f"{tables.totals.stop} The years done are in {folder}.")


def check_overwrite_or_resume(overwrite: bool, resume: bool) -> None:
    """Refuse both at once."""
    if overwrite and resume:
        raise InputError("--overwrite and --resume contradict each other. Choose one.")


def _simulate(
    job: Job,
    folder: Path,
    runner: BatchRunner,
    tables: TableFiles,
    progress: Bars,
    spare: SpareCore,
) -> None:
    totals, bar = tables.totals, progress("Simulating", job.years * job.replicates)
    bar(job.years * totals.replicates)

    # The spare core starts once the engine's libraries are loaded, and any workers are forked.
    # That is after the first replicate, or after the first year if there is only one.
    years_left = job.years * (job.replicates - totals.replicates)
    left_after_one = years_left - job.years or years_left

    def advance(years: int) -> None:
        nonlocal years_left
        bar(years)
        years_left -= years
        if years_left < left_after_one or not years:
            spare.start(is_simulated=not years_left)

    if totals.ends_run:
        return
    saved_at = time.monotonic()
    try:
        for results, seconds in run_replicates(runner, [job], advance, totals.replicates):
            tables.append(results, seconds)
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                tables.save()
                saved_at = time.monotonic()
                for checkpoint in (folder / UNFINISHED).glob("checkpoint-*.arrays"):
                    if int(checkpoint.stem.partition("-")[2]) < totals.replicates:
                        checkpoint.unlink()
    finally:
        tables.save()


def _finish(
    job: Job, folder: Path, tables: TableFiles, record: dict[str, Any], spare: SpareCore
) -> None:
    totals = tables.totals
    recorded = range(min(job.maps, totals.replicates))
    years = min((frames_saved(folder, n, totals.last_year + 1) for n in recorded), default=0)
    maps = RecordedMaps(
        job.setup,
        len(recorded),
        years,
        partial(read_frame, folder),
        tables.reach,
        totals.replicates,
    )
    projection = spare.projection(totals.last_year, bool(years))
    maps.write_files(folder, projection)
    if job.draws:
        write_text(folder / PARAMETERS, job.draws.text(job.seed, totals.replicates))
    notes = [*projection.notes, *simulation_notes(job, totals)]
    for note in notes:
        _log.warning(note)
    write_json(folder / RECORD, finished_record(record, job, totals, notes))
    clear_work(folder)
