"""Sharing work between threads. Compiled kernels and NumPy both release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_SHARING = 16_384  # sites or seeds


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


@dataclass(frozen=True)
class Threads:
    """How many threads to use. Results never depend on it."""

    count: int = 1

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """The results in order, with only a few computed ahead."""
        listed = list(items)
        if self.count == 1 or len(listed) < 2:
            return map(work, listed)
        return self._shared(work, listed)

    def _shared(self, work: Callable[[_Item], _Result], listed: list[_Item]) -> Iterator[_Result]:
        ahead: deque[Future[_Result]] = deque()
        for item in listed:
            ahead.append(_pool(self.count, os.getpid()).submit(work, item))
            if len(ahead) > 4 * self.count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()

    def run(
        self, kernel: Callable[..., _Result], length: int, *arguments: object, work: int = 0
    ) -> list[_Result]:
        """Call `kernel(first, last, *arguments)` over `length` items, which hold `work` draws."""
        pieces = min(4 * self.count, max(length, work) // _WORTH_SHARING)
        if self.count == 1 or pieces < 2:
            return [kernel(0, length, *arguments)]
        spans = pairwise(length * piece // pieces for piece in range(pieces + 1))
        return list(self.map(lambda span: kernel(*span, *arguments), spans))
