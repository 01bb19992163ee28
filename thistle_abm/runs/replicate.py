"""Running one replicate from start to end, with its observers."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from thistle_abm.errors import InputError, TooManyError
from thistle_abm.limits import UNCHECKED_GROWTH
from thistle_abm.runs.batch import BatchRunner, Tasks, WorkerResources
from thistle_abm.runs.job import Job
from thistle_abm.runs.observers import (
    Checkpoints,
    Maps,
    Observer,
    OtherSpecies,
    Progress,
    TraitMoments,
    UserFunction,
    YearlyNumbers,
)
from thistle_abm.runs.results.array_files import read_arrays
from thistle_abm.runs.results.folder import UNFINISHED
from thistle_abm.runs.results.maps import YearMaps
from thistle_abm.runs.results.packing import Tiling
from thistle_abm.runs.results.tables import ReplicateResult, missed_releases
from thistle_abm.space.grid import Grid
from thistle_abm.space.outlines import PatchShapes
from thistle_abm.space.patches import measure_patches
from thistle_abm.space.squares import Squares


def run_replicate(task: tuple[Job, int], resources: WorkerResources) -> ReplicateResult:
    """Simulate one replicate of a job to its last year, or for as long as it fits."""
    (job, replicate), folder = task, resources.folder
    job = job.of_replicate(replicate)
    numbers, saved = YearlyNumbers(job.setup, resources.threads), {}
    observers: list[Observer] = [numbers]
    if job.setup.cycle.other_species:
        observers.append(OtherSpecies(job.setup))
    if job.setup.cycle.traits:
        observers.append(TraitMoments(job.setup))
    if job.maps:
        observers.append(Maps(job, replicate, folder, resources.threads))
    if resources.advance:
        observers.append(Progress(resources.advance))
    if job.each_year:  # What a function remembers cannot be saved, so there are no checkpoints.
        observers.append(UserFunction(job, replicate))
    elif folder and not job.uses_agents:
        path = folder / UNFINISHED / f"checkpoint-{replicate}.arrays"
        # Without a readable checkpoint the replicate starts afresh, which gives the same results.
        saved = read_arrays(path) or {}
        observers.append(Checkpoints(path, list(observers)))

    engine = job.start_engine(replicate, resources.threads, resources.most_held, saved)
    for observer in observers:
        observer.start(engine, saved)
    stop, bad_input = "", False
    try:
        for year in range(numbers.years_seen, job.years + 1):
            if year:
                engine.step()
            for observer in observers:
                observer.each_year(engine, year)
    except (TooManyError, InputError, MemoryError) as error:
        if not numbers.years_seen:
            raise
        cause = f"memory ran out. {UNCHECKED_GROWTH}" if isinstance(error, MemoryError) else error
        stop = f"Replicate {replicate} stopped after year {numbers.years_seen - 1}: {cause}"
        bad_input = isinstance(error, InputError)
    recorded = {name: value for observer in observers for name, value in observer.end().items()}
    return ReplicateResult(
        replicate,
        **recorded,
        merged=engine.most_merged,
        missed=missed_releases(job.setup, recorded["front"]),
        stop=stop,
        bad_input=bad_input,
        ends_run=bad_input or (bool(stop) and job.uses_agents),
    )


def run_replicates(
    runner: BatchRunner, jobs: Sequence[Job], advance: Callable[[int], None], first: int = 0
) -> Iterator[tuple[list[ReplicateResult], float]]:
    """Each job's replicates from `first` on, a few at a time with the seconds that they took.

    The jobs must be alike in engine, years and replicates. `advance` is told of replicate-years.
    """
    job = jobs[0]
    tasks = Tasks(
        work=run_replicate,
        items=((each, number) for each in jobs for number in range(first, job.replicates)),
        count=len(jobs) * (job.replicates - first),
        prepare=partial(warm_up, job),
        steps_each=job.years,
        are_slow=job.uses_agents,
        # A function that keeps notes for its caller would lose them in another process.
        shared_unasked=job.each_year is None,
        need_folder=max(job.maps - first, 0),
        is_last=_ends_run,
    )
    return runner.run(tasks, advance)


def _ends_run(result: ReplicateResult) -> bool:
    return result.ends_run


def warm_up(job: Job) -> None:
    """Import and compile what the job's engine needs, so that this is not timed as simulation."""
    _load_engine(job.uses_agents)
    if job.maps:
        maps = YearMaps.held(np.zeros(1, np.int64), np.ones((1, 1), np.int64))
        maps.frame(Tiling(Grid(1, 1, 1.0)))
    if not job.uses_agents:
        from thistle_abm.engines.arrays.engine import prepare_for

        prepare_for(job.setup)


@cache
def _load_engine(uses_agents: bool) -> None:
    if uses_agents:
        import thistle_abm.engines.agents.model  # noqa: F401
    else:
        from thistle_abm.engines.arrays.engine import compile_kernels

        compile_kernels()
    one = np.zeros(1, np.int64), np.ones(1, np.int64)
    point = PatchShapes.of(np.zeros((1, 3)), [None], 1.0)
    measure_patches(Squares(Grid(1, 1, 1.0)), point, 1.0, [one], [])
