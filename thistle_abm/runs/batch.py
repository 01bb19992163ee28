"""The batch runner: many tasks, in this process, in a pool of others, or on a Dask cluster.

Runs, sweeps, rankings and validation all use it. No result depends on where a task is done.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from pickle import PicklingError
from typing import Generic, Self, TypeVar

from thistle_abm import own_process
from thistle_abm.errors import InputError
from thistle_abm.limits import MOST_SINGLE_DRAWS
from thistle_abm.runs.pools import Pool, cluster_pool, count_workers, local_pool
from thistle_abm.runs.space_checks import room_for

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_A_POOL_SECONDS = 5.0
_WORTH_A_FORK_SECONDS = 0.3
_FORK_AT_ONCE = 8  # tasks, in a busy process
_MOST_IN_A_BATCH = 100


@dataclass(frozen=True)
class WorkerResources:
    """What one task may use.

    Attributes:
        folder: The result folder, if there is one and it can be reached.
        most_held: How many sized plants, or occupied squares, there is memory for.
        advance: To be told of each step done, if the task runs where the progress bar is.
    """

    folder: Path | None = None
    threads: int = 1
    most_held: int = MOST_SINGLE_DRAWS
    advance: Callable[[int], None] | None = None


@dataclass(frozen=True, kw_only=True)
class Tasks(Generic[_Item, _Result]):
    """`work` to do on each of `count` `items`.

    Attributes:
        prepare: Called once in each local process, before its work is timed.
        steps_each: The steps of progress that one task makes.
        are_slow: Whether they are known to be worth a pool. If not, the first ones are timed.
        shared_unasked: Whether a pool may start although the user named no number of workers.
        need_folder: How many, from the first, must be done where the result folder is.
        is_last: Whether a result makes the later tasks pointless.
    """

    work: Callable[[_Item, WorkerResources], _Result]
    items: Iterable[_Item]
    count: int
    prepare: Callable[[], object] = tuple
    steps_each: int = 1
    are_slow: bool = False
    shared_unasked: bool = True
    need_folder: int = 0
    is_last: Callable[[_Result], bool] | None = None


class BatchRunner:
    """Where tasks are done. Use it in a `with` block, which connects to any cluster.

    Args:
        workers: How many cores to use on this machine. By default all, if the work is worth it.
        scheduler: The address of a Dask scheduler, whose workers cannot reach `folder`.
        folder: The result folder, if there is one.
        keeps_pool: Whether a pool, once started, does all later tasks too.
        forks: Whether a pool that starts before the second task may be copies of this process. The
            caller must have no other thread at work until then.
        is_busy: Whether this process has other work, so that even quick tasks are worth a fork.

    Attributes:
        cores: How many it may use on this machine.
    """

    def __init__(
        self,
        workers: int | None,
        scheduler: str | None = None,
        folder: Path | None = None,
        *,
        keeps_pool: bool = False,
        forks: bool = False,
        is_busy: bool = False,
    ) -> None:
        self.cores, self._asked = count_workers(workers), workers is not None
        self._scheduler, self._folder = scheduler, folder
        self._stack = ExitStack()
        self._cluster: Pool | None = None
        self._keeps_pool, self._forks = keeps_pool, forks and own_process.may_fork()
        self._is_busy = is_busy
        self._kept: Pool | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._cluster = self._stack.enter_context(cluster_pool(self._scheduler))
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def run(
        self, tasks: Tasks[_Item, _Result], advance: Callable[[int], None]
    ) -> Iterator[tuple[list[_Result], float]]:
        """The results in order, a few at a time with the seconds that they took.

        `advance` is told of the steps done, and of 0 steps when workers have started.

        Raises:
            RunError: If a worker fails.
        """
        items, done, seconds = iter(tasks.items), 0, 0.0
        here = WorkerResources(self._folder, self.cores, room_for(1), advance)
        while done < tasks.count and not self._worth_sharing(tasks, done, seconds):
            if not done:
                tasks.prepare()
                own_process.resume_collecting()
            began, worked = time.perf_counter(), time.thread_time()
            result = tasks.work(next(items), here)
            # Time spent waiting for a core does not count, and the first task makes tables for all.
            seconds, done = (time.thread_time() - worked) / (1 if done else 2), done + 1
            yield [result], time.perf_counter() - began
            if tasks.is_last and tasks.is_last(result):
                return
        own_process.resume_collecting()
        if done < tasks.count:
            # The pool ends with these tasks, or with the runner if they are left unfinished.
            with self._stack.enter_context(ExitStack()) as stack:
                yield from self._shared(tasks, items, done, advance, stack)

    def _worth_sharing(self, tasks: Tasks[_Item, _Result], done: int, seconds: float) -> bool:
        left = tasks.count - done
        if self._cluster:
            return self._folder is None or done >= tasks.need_folder
        if self._kept:
            return True
        if self.cores == 1 or left == 1:
            return False
        least = _WORTH_A_FORK_SECONDS if self._would_fork(done) else _WORTH_A_POOL_SECONDS
        long = tasks.are_slow or seconds * left > least
        many = self._is_busy and self._would_fork(done) and left >= _FORK_AT_ONCE
        return self._asked or (tasks.shared_unasked and (long or many))

    def _would_fork(self, done: int) -> bool:
        return self._forks and done < 2

    def _shared(
        self,
        tasks: Tasks[_Item, _Result],
        items: Iterator[_Item],
        done: int,
        advance: Callable[[int], None],
        stack: ExitStack,
    ) -> Iterator[tuple[list[_Result], float]]:
        pool, resources, left = self._cluster, WorkerResources(), tasks.count - done
        if pool is None:
            size = self._kept.size if self._kept else min(self.cores, left)
            owner = self._stack if self._keeps_pool else stack
            starting = local_pool(size, tasks.prepare, forked=self._would_fork(done))
            pool = self._kept or owner.enter_context(starting)
            self._kept = pool if self._keeps_pool else None
            resources = WorkerResources(self._folder, self.cores // size, room_for(size))
        advance(0)
        step = max(1, min(_MOST_IN_A_BATCH, left // (16 * pool.size)))
        batches = iter(lambda: list(islice(items, step)), [])
        began = time.perf_counter()
        for results in pool.map(partial(_do_batch, tasks.work, tasks.is_last, resources), batches):
            advance(tasks.steps_each * len(results))
            began, earlier = time.perf_counter(), began
            yield results, began - earlier
            if tasks.is_last and tasks.is_last(results[-1]):
                return


def _do_batch(
    work: Callable[[_Item, WorkerResources], _Result],
    is_last: Callable[[_Result], bool] | None,
    resources: WorkerResources,
    items: list[_Item],
) -> list[_Result]:
    results = []
    for item in items:
        results.append(work(item, resources))
        if is_last and is_last(results[-1]):
            break
    return results


def check_can_be_sent(function: object, workers: int | None, scheduler: str | None) -> None:
    """Refuse an `each_year` function that cannot go to workers, and warn of one that will."""
    if function is None or (scheduler is None and (workers or 1) == 1):
        return
    from loky.backend.reduction import dumps

    try:
        dumps(function)
    except (TypeError, AttributeError, PicklingError) as error:
        raise InputError(
            f"each_year: the function cannot be sent to workers: {error}. Leave out `workers` and "
            "`scheduler`, or open any files inside the function."
        ) from None
    logging.getLogger("thistle_abm").warning(
        "On workers, each_year is a copy of your function. If it remembers anything between calls, "
        "reset that in year 0, or the results will depend on the workers."
    )
