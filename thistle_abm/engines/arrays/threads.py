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

from thistle_abm.space import sites as sparse
from thistle_abm.space.sites import Sites, SparseMap

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
SPAN = 65_536  # Sites worked on together. It is fixed, so threads cannot change a result.
_WORTH_SHARING = 100_000  # sites, for light work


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
        return self if sites > _WORTH_SHARING else ONE_THREAD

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

    def in_spans(self, work: Callable[[slice], _Result], length: int) -> list[_Result]:
        """Call `work` on each `SPAN` of so many sites."""
        return self.map(work, [slice(first, first + SPAN) for first in range(0, length, SPAN)])

    def added(self, parts: Sequence[SparseMap]) -> SparseMap:
        """The sum of one or more sparse maps. Long ones are added a stretch at a time."""
        longest = max((sites for sites, _ in parts), key=len)
        if longest.size < 4 * SPAN or sum(sites.size > 0 for sites, _ in parts) < 2:
            return sparse.added(parts)
        cuts = longest[SPAN::SPAN]
        ends = [[0, *sites.searchsorted(cuts).tolist(), sites.size] for sites, _ in parts]

        def add(stretch: int) -> SparseMap:
            spans = [slice(*own[stretch : stretch + 2]) for own in ends]
            own = [(sites[n], values[n]) for (sites, values), n in zip(parts, spans, strict=True)]
            sites, sums = sparse.added(own)  # Copies give back the spare room in these.
            return sites if np.may_share_memory(sites, longest) else sites.copy(), sums.copy()

        return self.chained(self.map(add, range(cuts.size + 1)), longest)

    def chained(self, parts: Sequence[SparseMap], likely: Sites | None = None) -> SparseMap:
        """One or more lists of sites and their values, each after the last.

        If they have as many sites as `likely`, they must be those, and are then not copied.
        """
        if len(parts) == 1:
            return parts[0]
        starts = [0, *accumulate(sites.size for sites, _ in parts)]
        sites = (
            np.empty(starts[-1], np.int64)
            if likely is None or likely.size != starts[-1]
            else likely
        )
        values = np.empty(starts[-1], parts[0][1].dtype)

        def copy(first: int, last: int) -> None:
            for column, out in enumerate((sites, values)):
                if out is not likely:
                    own = [part[column] for part in parts[first:last]]
                    np.concatenate(own, out=out[starts[first] : starts[last]])

        pieces = min(sites.size // (4 * SPAN) + 1, len(parts))
        spans = pairwise(len(parts) * piece // pieces for piece in range(pieces + 1))
        self.map(lambda span: copy(*span), spans)
        return sites, values


ONE_THREAD = Threads()
