"""Sharing work between threads. Compiled kernels and NumPy both release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from thistle_abm.space.sites import SparseMap

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_SHARING = 16_384  # sites or seeds
_WORTH_SHARING_LIGHT_WORK = 200_000  # sites


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


@dataclass(frozen=True)
class Threads:
    """How many threads to use. Results never depend on it."""

    count: int = 1

    def worth(self, sites: int) -> "Threads":
        """These threads, or just one if light work on so many sites is not worth sharing."""
        return self if sites > _WORTH_SHARING_LIGHT_WORK else ONE_THREAD

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """The results in order, or the first item's error. `work` may itself use the threads."""
        listed = list(items)
        if self.count == 1 or len(listed) < 2:
            return [work(item) for item in listed]
        waiting = deque(enumerate(listed))
        results: dict[int, _Result] = {}
        errors: dict[int, Exception] = {}

        def take_turns() -> None:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                try:
                    results[place] = work(item)
                except Exception as error:
                    errors[place] = error
                    waiting.clear()

        pool, others = _pool(self.count, os.getpid()), min(self.count, len(listed)) - 1
        futures = [pool.submit(copy_context().run, take_turns) for _ in range(others)]
        try:
            take_turns()
        finally:
            waiting.clear()
            for future in futures:
                if not future.cancel():  # One that has not begun may be queued behind this call.
                    future.result()
        if errors:
            raise errors[min(errors)]
        return [results.pop(place) for place in range(len(listed))]

    def run(
        self, kernel: Callable[..., _Result], length: int, *arguments: object, work: int = 0
    ) -> list[_Result]:
        """Call `kernel(first, last, *arguments)` over `length` items, which hold `work` draws."""
        pieces = min(16 * self.count, max(length, work) // _WORTH_SHARING)
        if self.count == 1 or pieces < 2:
            return [kernel(0, length, *arguments)]
        spans = pairwise(length * piece // pieces for piece in range(pieces + 1))
        return self.map(lambda span: kernel(*span, *arguments), spans)

    def chained(self, parts: Sequence[SparseMap]) -> SparseMap:
        """One or more lists of sites and their values, each after the last."""
        if len(parts) == 1:
            return parts[0]
        starts = [0, *accumulate(sites.size for sites, _ in parts)]
        sites, values = np.empty(starts[-1], np.int64), np.empty(starts[-1], parts[0][1].dtype)

        def copy(first: int, last: int) -> None:
            if first < last:
                for column, out in enumerate((sites, values)):
                    own = [part[column] for part in parts[first:last]]
                    np.concatenate(own, out=out[starts[first] : starts[last]])

        pieces = self.worth(sites.size).count
        spans = pairwise(len(parts) * piece // pieces for piece in range(pieces + 1))
        self.map(lambda span: copy(*span), spans)
        return sites, values


ONE_THREAD = Threads()
