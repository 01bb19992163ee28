"""Running one replicate, with its maps and checkpoints."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from thistle_abm.dispersal.tables import distance_table
from thistle_abm.engines.base.census import Census, Engine
from thistle_abm.engines.base.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.witness import Witness
from thistle_abm.errors import InputError, TooManyError
from thistle_abm.results.arrivals import FirstArrivals
from thistle_abm.results.folder import UNFINISHED, read_arrays, replacing
from thistle_abm.results.individuals import watched
from thistle_abm.results.maps import save_frame
from thistle_abm.results.tables import Outcome
from thistle_abm.running.job import Job

if TYPE_CHECKING:
    from thistle_abm.engines.agents.model import InvasionModel
    from thistle_abm.engines.arrays.engine import ArrayEngine

CHECKPOINT_SECONDS = 30.0


@dataclass(frozen=True)
class Means:
    """What one replicate may use. `folder` is None where it cannot reach the result folder."""

    folder: Path | None = None
    threads: int = 1
    most_plants: int = MOST_SINGLE_DRAWS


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

        for kernel in job.setup.cycle.kernels.values():
            distance_table(kernel)


def start_engine(job: Job, replicate: int, means: Means, state: Any = None) -> Engine:
    """A replicate at year 0, or where `state` left it."""
    if not job.uses_agents:
        from thistle_abm.engines.arrays.engine import ArrayEngine

        return ArrayEngine(job.setup, job.seed, replicate, means.threads, means.most_plants, state)
    from thistle_abm.engines.agents.model import InvasionModel

    kind = InvasionModel if isinstance(job.engine, str) else job.engine
    engine: Engine = kind(job.setup, rng=job.seed, replicate=replicate)
    return engine


def run_replicate(
    job: Job, replicate: int, means: Means, on_year: Callable[[], None] = lambda: None
) -> Outcome:
    """Simulate one replicate to its last year, or for as long as it fits."""
    checkpoint = means.folder and means.folder / UNFINISHED / f"checkpoint-{replicate}.npz"
    # Without a readable checkpoint the replicate starts afresh, which gives the same results.
    state = (read_arrays(checkpoint) if checkpoint else None) or {}
    counts, front = list(state.pop("past_counts", [])), list(state.pop("past_front", []))
    grid, earlier = job.setup.grid, state.pop("past_arrivals", None)
    arrivals = FirstArrivals(grid.cell_count, earlier) if job.maps else None
    folder = means.folder if replicate < job.maps else None
    engine, writing = start_engine(job, replicate, means, state), _Writer(means.threads > 1)

    def observe() -> Census:
        census, year = engine.census(), len(counts)
        counts.append(census.totals)
        front.append([*census.front(grid), *(engine.treated or [0] * len(job.setup.treatments))])
        if arrivals:
            writing.begin(partial(arrivals.note, year, census), census)
        if folder:
            seen = watched(job.setup, engine, Streams(job.seed, replicate, year).generator("watch"))
            writing.begin(partial(save_frame, folder, replicate, year, census, seen), census)
        return census

    stop, bad_input, saved_at = "", False, time.monotonic()
    latest = engine.census() if counts else observe()
    try:
        while len(counts) <= job.years:
            engine.witness = Witness() if folder else None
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
                    np.savez(scratch, past_counts=counts, past_front=front, **arrays)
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
    return Outcome(replicate, np.array(counts), np.array(front), reached, stop, bad_input)


def run_batch(job: Job, replicates: range, means: Means) -> list[Outcome]:
    """Simulate some replicates in turn, ending early if one of them ends the whole run."""
    outcomes = []
    for replicate in replicates:
        outcomes.append(run_replicate(job, replicate, means))
        if ends_run(job, outcomes[-1].stop, outcomes[-1].bad_input):
            break
    return outcomes


def ends_run(job: Job, stop: str, bad_input: bool) -> bool:
    """Whether later replicates are pointless: they would meet the same fault, or be as slow."""
    return bad_input or (bool(stop) and job.uses_agents)
