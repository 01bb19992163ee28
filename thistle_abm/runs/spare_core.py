"""Work that needs no results, done on a spare core while a run is simulated."""

import math
import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from thistle_abm import own_process
from thistle_abm.copies import Advance, Copy
from thistle_abm.engines.base.setup import Setup
from thistle_abm.limits import usable_memory
from thistle_abm.progress import Bars
from thistle_abm.runs.job import Job
from thistle_abm.runs.results.recorded_maps import RunProjection, Solved

_SQUARES_FOR_ALL_CORES = 200_000  # A run that starts with so many full squares leaves none spare.
_LEAST_MEMORY = 4e9  # bytes, for the projection and the simulation at once


class SpareCore:
    """Solves a job's spatial projection on another thread, and then does `meanwhile` there.

    Where it can, a copy of the process solves the projection, and the thread only waits for it.
    Use it in a `with` block. Results are the same with it and without.

    Args:
        job: The job.
        cores: How many the run may use.
        progress: Where the projection's bar goes.
        meanwhile: Work that only fills caches, none of them the job's. Its errors are left for
            their real use to raise.
        forks: Whether no other thread is at work, so that the process can be copied.
    """

    def __init__(
        self,
        job: Job,
        cores: int,
        progress: Bars,
        meanwhile: Callable[[], object],
        *,
        forks: bool = False,
    ) -> None:
        self._job, self._progress, self._meanwhile = job, progress, meanwhile
        squares = math.prod(job.setup.squares.shape)
        self._is_large = any(job.setup.start_density.values()) and squares > _SQUARES_FOR_ALL_CORES
        self._has_room = cores > 1 and usable_memory(1) > _LEAST_MEMORY
        setup = _with_own_caches(job.setup) if self._has_room else job.setup
        self._projection = RunProjection(setup, job.years, bool(job.maps), progress)
        self._copy: Copy[Solved] | None = None
        if self._has_room and not self._is_large and forks and own_process.may_fork():
            self._copy = Copy(self._solve_in_copy)
        # Two would spend their time passing the interpreter's lock to each other.
        self._thread, self._is_wanted, self._has_begun = ThreadPoolExecutor(1), True, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._give_up()
        self._thread.shutdown(cancel_futures=True)

    def start(self, is_simulated: bool) -> None:
        """Begin, if this is the first call, and the simulation is over or leaves a core spare."""
        if is_simulated or not self._is_large:
            self._begin()

    def projection(self, years: int, mapped: bool) -> RunProjection:
        """The finished run's projection. It is the one solved here, unless the run ended early."""
        if not (self._has_room and self._projection.covers(years, mapped)):
            self._give_up()
            return RunProjection(self._job.setup, years, mapped, self._progress)
        self._begin()
        return self._projection

    def _give_up(self) -> None:
        self._is_wanted = False
        if self._copy:
            self._copy.cancel()

    def _solve_in_copy(self, advance: Advance) -> Solved:
        job = self._job
        return RunProjection(job.setup, job.years, bool(job.maps), lambda *_: advance).keep()

    def _begin(self) -> None:
        if self._has_room and not self._has_begun:
            self._has_begun = True
            self._projection.keep_on(self._thread, lambda: self._is_wanted, self._copy)
            self._thread.submit(self._meanwhile)


def _with_own_caches(setup: Setup) -> Setup:
    """A copy that shares only its arrays. The original is in use, or being sent to workers."""
    import cloudpickle

    arrays: list[pickle.PickleBuffer] = []
    rest = cloudpickle.dumps(setup, protocol=5, buffer_callback=arrays.append)
    copy: Setup = pickle.loads(rest, buffers=arrays)
    return copy
