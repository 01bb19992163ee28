"""Work in a forked copy of the command's process.

Unlike a thread, a copy does not take turns with the original at the interpreter's lock.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeAlias, TypeVar

from thistle_abm import own_process

_Result = TypeVar("_Result")
Advance: TypeAlias = Callable[[int], None]  # is told of steps done


class Copy(Generic[_Result]):
    """A copy that begins `work` at once. It needs `may_fork`, and no other thread at work."""

    def __init__(self, work: Callable[[Advance], _Result]) -> None:
        import multiprocessing

        import cloudpickle

        self._receiving, sending = multiprocessing.Pipe(duplex=False)
        original = os.getpid()

        def work_and_send() -> None:
            own_process.work_for(original)
            with suppress(Exception):
                sending.send_bytes(cloudpickle.dumps([work(sending.send)]))

        forking = multiprocessing.get_context("fork")
        self._process = forking.Process(target=work_and_send, daemon=True)
        with sending, suppress(OSError):
            self._process.start()

    def result(self, advance: Advance = lambda steps: None) -> _Result | None:
        """Wait for it, once. None means that it failed or was cancelled."""
        with suppress(EOFError, OSError), self._receiving:
            while isinstance(sent := self._receiving.recv(), int):
                advance(sent)
            result: _Result = sent[0]
            return result
        return None

    def cancel(self) -> None:
        """End it now."""
        if self._process.pid:
            self._process.kill()
            self._process.join()


def begin(work: Callable[[], _Result], cores: int) -> Callable[[], _Result]:
    """Begin some work in a `Copy`, and return a function that waits for its result.

    If there is one core, or there can be no copy, or it fails, that function does the work itself
    and raises any error.
    """
    if cores == 1 or not own_process.may_fork():
        return work
    copy = Copy(lambda advance: work())
    return lambda: work() if (result := copy.result()) is None else result
