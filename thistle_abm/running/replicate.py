"""Running one replicate, with its maps and checkpoints."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from thistle_abm.errors import InputError, TooManyError
from thistle_abm.results.folder import UNFINISHED, read_arrays, replacing
from thistle_abm.results.maps import save_frame
from thistle_abm.results.tables import Outcome
from thistle_abm.running.job import Job
from thistle_abm.simulation.census import Engine
from thistle_abm.simulation.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH

if TYPE_CHECKING:
    from thistle_abm.agents.model import InvasionModel
    from thistle_abm.arrays.engine import ArrayEngine

CHECKPOINT_SECONDS = 30.0


@dataclass(frozen=True)
class Means:
    """What one replicate may use. `folder` is None where it cannot reach the result folder."""

    folder: Path | None = None
    threads: int = 1
    most_plants: int = MOST_SINGLE_DRAWS


def warm_up(job: Job) -> None:
    """Import and compile what the job's engine needs."""
    if job.uses_agents:
        import thistle_abm.agents.model  # noqa: F401
    else:
        from thistle_abm.arrays.engine import compile_kernels

        compile_kernels()


def start_engine(job: Job, replicate: int, means: Means, state: Any = None) -> Engine:
    """A replicate at year 0, or where `state` left it."""
    if not job.uses_agents:
        from thistle_abm.arrays.engine import ArrayEngine

        return ArrayEngine(job.setup, job.seed, replicate, means.threads, means.most_plants, state)
    from thistle_abm.agents.model import InvasionModel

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
    engine = start_engine(job, replicate, means, state)

    def observe() -> None:
        census = engine.census()
        counts.append(census.counts.sum(axis=1))
        front.append(census.front(job.setup.grid))
        if means.folder and replicate < job.maps:
            save_frame(means.folder, replicate, len(counts) - 1, census)

    stop, bad_input, saved_at = "", False, time.monotonic()
    if not counts:
        observe()
    try:
        while len(counts) <= job.years:
            engine.step()
            observe()
            on_year()
            due = time.monotonic() - saved_at > CHECKPOINT_SECONDS
            if checkpoint and due and not job.uses_agents:
                arrays: dict[str, Any] = cast("ArrayEngine", engine).state()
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
    return Outcome(replicate, np.array(counts), np.array(front), stop, bad_input)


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
