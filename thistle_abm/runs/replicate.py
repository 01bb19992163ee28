"""Running one replicate, with its maps and checkpoints."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from thistle_abm.engines.base.census import Census, Engine, EventSample
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import InputError, TooManyError
from thistle_abm.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.numeric import Floats
from thistle_abm.runs.job import Job
from thistle_abm.runs.results.arrivals import FirstArrivals
from thistle_abm.runs.results.folder import UNFINISHED, read_arrays, replacing
from thistle_abm.runs.results.individuals import sample_individuals
from thistle_abm.runs.results.maps import save_frame
from thistle_abm.runs.results.tables import ReplicateResult
from thistle_abm.space.patches import MEASURES, measure_patches

if TYPE_CHECKING:
    from thistle_abm.engines.agents.model import InvasionModel
    from thistle_abm.engines.arrays.engine import ArrayEngine

CHECKPOINT_SECONDS = 30.0


@dataclass(frozen=True)
class WorkerResources:
    """What one replicate may use. `folder` is None where it cannot reach the result folder."""

    folder: Path | None = None
    threads: int = 1
    most_held: int = MOST_SINGLE_DRAWS


class _Writer:
    """Records a large census on a spare thread, while the next year is simulated."""

    def __init__(self, spare_thread: bool) -> None:
        self._executor = ThreadPoolExecutor(1) if spare_thread else None
        self._pending: list[Future[None]] = []

    def begin(self, work: Callable[[], None], census: Census) -> None:
        if self._executor and census.cells.size > 50_000:
            self._pending.append(self._executor.submit(work))
        else:
            work()

    def finish(self) -> None:
        while self._pending:
            self._pending.pop(0).result()


def warm_up(job: Job) -> None:
    """Import and compile what the job's engine needs."""
    if job.uses_agents:
        import thistle_abm.engines.agents.model  # noqa: F401
    else:
        from thistle_abm.engines.arrays.engine import compile_kernels

        compile_kernels()
        import scipy.fft  # noqa: F401

        for kernel in job.setup.cycle.travelling.values():
            distance_table(job.setup.squares.kernel(kernel))
    one = np.zeros(1, np.int64), np.ones(1, np.int64)
    measure_patches(job.setup.squares, np.zeros((1, 3)), 1.0, [one], [])


def start_engine(job: Job, replicate: int, resources: WorkerResources, state: Any = None) -> Engine:
    """A replicate at year 0, or where `state` left it."""
    if not job.uses_agents:
        from thistle_abm.engines.arrays.engine import ArrayEngine

        return ArrayEngine(
            job.setup, job.seed, replicate, resources.threads, resources.most_held, state
        )
    from thistle_abm.engines.agents.model import InvasionModel

    kind = InvasionModel if isinstance(job.engine, str) else job.engine
    engine: Engine = kind(job.setup, rng=job.seed, replicate=replicate)
    return engine


def run_replicate(
    job: Job, replicate: int, resources: WorkerResources, on_year: Callable[[], None] = lambda: None
) -> ReplicateResult:
    """Simulate one replicate to its last year, or for as long as it fits."""
    checkpoint = resources.folder and resources.folder / UNFINISHED / f"checkpoint-{replicate}.npz"
    # Without a readable checkpoint the replicate starts afresh, which gives the same results.
    state = (read_arrays(checkpoint) if checkpoint else None) or {}
    counts, front = list(state.pop("past_counts", [])), list(state.pop("past_front", []))
    patches = list(state.pop("past_patches", []))
    grid, earlier = job.setup.grid, state.pop("past_arrivals", None)
    arrivals = FirstArrivals(grid.cell_count, earlier) if job.maps else None
    folder = resources.folder if replicate < job.maps else None
    engine, writing = start_engine(job, replicate, resources, state), _Writer(resources.threads > 1)

    def observe() -> Census:
        census, year = engine.census(), len(counts)
        counts.append(census.totals)
        distance, measures = measure_spread(job.setup, census)
        treated = engine.treated or [0] * len(job.setup.treatments)
        front.append([distance, census.occupied_area, *treated])
        patches.append(measures)
        if arrivals:
            writing.begin(partial(arrivals.note, year, census), census)
        if folder:
            seen = sample_individuals(
                job.setup, engine, Streams(job.seed, replicate, year).generator("watch")
            )
            writing.begin(partial(save_frame, folder, replicate, year, census, seen), census)
        return census

    stop, bad_input, saved_at = "", False, time.monotonic()
    latest = engine.census() if counts else observe()
    try:
        while len(counts) <= job.years:
            engine.event_sample = EventSample() if folder else None
            engine.step()
            writing.finish()
            latest = observe()
            on_year()
            due = time.monotonic() - saved_at > CHECKPOINT_SECONDS
            if checkpoint and due and not job.uses_agents:
                writing.finish()
                arrays: dict[str, Any] = cast("ArrayEngine", engine).state()
                arrays |= {"past_arrivals": arrivals.table()} if arrivals else {}
                with replacing(checkpoint) as scratch:
                    np.savez(
                        scratch,
                        past_counts=counts,
                        past_front=front,
                        past_patches=patches,
                        **arrays,
                    )
                saved_at = time.monotonic()
    except (TooManyError, InputError, MemoryError) as error:
        cause = f"memory ran out. {UNCHECKED_GROWTH}" if isinstance(error, MemoryError) else error
        stop = f"Replicate {replicate} stopped after year {len(counts) - 1}: {cause}"
        bad_input = isinstance(error, InputError)
    finally:
        if job.uses_agents:
            cast("InvasionModel", engine).release()
    writing.finish()
    reached = arrivals.ending(latest) if arrivals else None
    merged = 0 if job.uses_agents else cast("ArrayEngine", engine).most_merged
    tables = np.array(counts), np.array(front), np.array(patches)
    return ReplicateResult(replicate, *tables, reached, merged, stop, bad_input)


def measure_spread(setup: Setup, census: Census) -> tuple[float, Floats]:
    """The metres from the founders to the farthest plant or seed, and each patch's `MEASURES`."""
    if not setup.patches.size:
        distance = setup.grid.distance_from_start(census.cells).max(initial=0)
        return float(distance), np.zeros((0, len(MEASURES)))
    stages = dict(zip(setup.cycle.census_stages, census.places, strict=True))
    plants = [stages.pop(name) for name in setup.cycle.plant_stages]
    measures = measure_patches(
        census.squares, setup.patches, setup.typical_flight, plants, list(stages.values())
    )
    return float(np.nan_to_num(measures[:, MEASURES.index("farthest_m")]).max()), measures


def run_batch(job: Job, replicates: range, resources: WorkerResources) -> list[ReplicateResult]:
    """Simulate some replicates in turn, ending early if one of them ends the whole run."""
    outcomes = []
    for replicate in replicates:
        outcomes.append(run_replicate(job, replicate, resources))
        if ends_run(job, outcomes[-1].stop, outcomes[-1].bad_input):
            break
    return outcomes


def ends_run(job: Job, stop: str, bad_input: bool) -> bool:
    """Whether later replicates are pointless: they would meet the same fault, or be as slow."""
    return bad_input or (bool(stop) and job.uses_agents)
