"""Deciding where each replicate runs. The results never depend on it."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from thistle_abm.runs.job import Job
from thistle_abm.runs.pools import Pool, local_pool
from thistle_abm.runs.replicate import WorkerResources, run_batch, run_replicate, warm_up
from thistle_abm.runs.results.tables import ReplicateResult
from thistle_abm.runs.space_checks import room_for

_WORTH_A_POOL_SECONDS = 5.0
_MOST_IN_A_BATCH = 100


@dataclass(frozen=True)
class Schedule:
    """Where a job runs.

    Attributes:
        workers: How many cores to use on this machine.
        insist: Whether the user asked for that many, so that a pool starts even for a short job.
        cluster: Workers elsewhere, which cannot reach `folder`.
        advance: Told of each replicate-year done.
    """

    job: Job
    folder: Path
    workers: int
    insist: bool
    cluster: Pool | None
    advance: Callable[[int], None]

    def outcomes(self, first: int) -> Iterator[tuple[list[ReplicateResult], float]]:
        """Replicates from `first` on, in order, a few at a time with the seconds that they took."""
        job, seconds = self.job, 0.0
        resources = WorkerResources(self.folder, self.workers, room_for(1))
        while first < job.replicates and not self._worth_sharing(first, seconds):
            if not seconds:
                warm_up(job)
            began = time.perf_counter()
            outcome = run_replicate(job, first, resources, partial(self.advance, 1))
            seconds = time.perf_counter() - began
            yield [outcome], seconds
            first += 1
        if first < job.replicates:
            yield from self._shared(first)

    def _worth_sharing(self, first: int, last_seconds: float) -> bool:
        left = self.job.replicates - first
        if self.cluster:
            return first >= self.job.maps  # Maps are written here, where the folder is.
        if self.workers == 1 or left == 1:
            return False
        return self.insist or self.job.uses_agents or last_seconds * left > _WORTH_A_POOL_SECONDS

    def _shared(self, first: int) -> Iterator[tuple[list[ReplicateResult], float]]:
        job, left = self.job, range(first, self.job.replicates)
        with ExitStack() as stack:
            pool, resources = self.cluster, WorkerResources()
            if pool is None:
                size = min(self.workers, len(left))
                pool = stack.enter_context(local_pool(size, partial(warm_up, job)))
                resources = WorkerResources(self.folder, self.workers // size, room_for(size))
            step = max(1, min(_MOST_IN_A_BATCH, len(left) // (16 * pool.size)))
            batches = (left[start : start + step] for start in range(0, len(left), step))
            began = time.perf_counter()
            for outcomes in pool.map(partial(run_batch, job, resources=resources), batches):
                self.advance(job.years * len(outcomes))
                began, earlier = time.perf_counter(), began
                yield outcomes, began - earlier
