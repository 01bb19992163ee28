"""Other processes to work in: on this machine, or on a Dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from thistle_abm import own_process
from thistle_abm.errors import InputError, RunError, check_number
from thistle_abm.interrupts import interrupt_put_off

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_DEATH = "a worker died, perhaps for lack of memory"
_NICENESS = 3  # Forked workers give way a little to the parent, whose own work cannot be shared.
_PATIENCE = 30  # seconds
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def count_workers(workers: int | None) -> int:
    """The number asked for, or by default one for each core that we may use."""
    if workers is not None:
        return int(check_number("workers", workers, 1, 1024, whole=True))
    return _usable_cores()


@cache
def _usable_cores() -> int:
    import loky

    return int(loky.cpu_count())


@dataclass(frozen=True)
class Pool:
    """`size` workers that take calls through `submit`, whose results `wait` gives."""

    submit: Callable[..., Any]
    size: int
    failures: Mapping[type[BaseException], str]  # what to say of each
    wait: Callable[[Any], Any] = lambda future: future.result()

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """The results in order, with only a few waiting in memory."""
        ahead: deque[Any] = deque()
        try:
            for item in items:
                ahead.append(self.submit(work, item))
                if len(ahead) >= 3 * self.size:
                    yield self.wait(ahead.popleft())
            while ahead:
                yield self.wait(ahead.popleft())
        except tuple(self.failures) as error:
            causes = (why for kind, why in self.failures.items() if isinstance(error, kind))
            raise RunError(next(causes)) from None


@contextmanager
def local_pool(size: int, prepare: Callable[[], object], *, forked: bool = False) -> Iterator[Pool]:
    """Processes that have called `prepare`: fresh ones, or `forked` copies of this one.

    Loky starts fresh ones without running the user's script again, and can send them classes
    defined in a notebook. That takes a second or so. To fork takes next to no time, but no other
    thread may be at work.
    """
    import multiprocessing

    import loky

    if forked:
        from threadpoolctl import threadpool_limits

        prepare()
        threadpool_limits(1)  # for the workers, and for this process, which shares their cores
    executor = loky.ProcessPoolExecutor(
        size,
        context=multiprocessing.get_context("fork") if forked else None,
        initializer=_start,
        initargs=(os.getpid(), prepare, forked),
        env=_ONE_THREAD,
    )
    try:
        pool = Pool(executor.submit, size, {BrokenExecutor: f"{_DEATH}; try fewer --workers"})
        # The first call starts the workers. Until it ends, `shutdown` could not find them all.
        with interrupt_put_off():
            executor.submit(abs, 0)
        for _ in pool.map(abs, range(size)):  # Wait until they have started.
            pass
        yield pool
    finally:
        executor.shutdown(kill_workers=True)


def _start(parent: int, prepare: Callable[[], object], forked: bool) -> None:
    own_process.work_for(parent)
    if forked:
        os.nice(_NICENESS)
    own_process.pause_collecting()
    prepare()
    own_process.resume_collecting()


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """The workers of the Dask scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "scheduler: this needs Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach Dask at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(f"scheduler: {address} has no workers. Start 'dask worker'.") from None
        size = sum(client.nthreads().values())
        lost = (CancelledError, OSError, distributed.client.ClosedClientError)
        failures = dict.fromkeys(lost, "the connection to the Dask scheduler was lost")
        yield Pool(
            partial(client.submit, pure=False),
            size,
            {distributed.KilledWorker: _DEATH, **failures},
            partial(_wait_on_cluster, client),
        )


def _wait_on_cluster(client: Any, future: Any) -> Any:
    """Wait on, since a queue may bring new workers, but say if there are none."""
    warned = False
    while True:
        try:
            return future.result(timeout=_PATIENCE)
        except TimeoutError:
            if future.done():
                return future.result()
            if not (warned or client.nthreads()):
                warned = True
                logging.getLogger("thistle_abm").warning(
                    "The Dask scheduler has no workers left. Start some, or press Ctrl-C."
                )
