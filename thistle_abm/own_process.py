"""What the command may do to its own process, and must not do to a user's program.

It spares Python's garbage collector the libraries, whose objects last as long as the process. To
search them for garbage, as they load and again at exit, would take a third of a short run. It also
lets other work start in copies of the process, which have nothing left to import.
"""

import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

_BLAS = "scipy.linalg.cython_blas"
_claimed = _paused = False


def claim() -> None:
    """Note that the process is ours, and leave what remains at its exit to the system.

    Exit handlers still run, and streams are closed.
    """
    global _claimed
    _claimed = True
    atexit.register(gc.freeze)


@contextmanager
def ending_quickly() -> Iterator[None]:
    """If the block exits with a status, end the process without first taking every module apart.

    Threads still finish, and so do the exit handlers that are registered within the block.
    """
    status = None

    @atexit.register  # Handlers run from the last to the first.
    def end() -> None:
        if isinstance(status, int):
            with suppress(OSError, ValueError, AttributeError):  # Python's own exit then tells.
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)

    try:
        yield
    except SystemExit as leaving:
        status = leaving.code
        raise


def may_fork() -> bool:
    """Whether it may be copied. A user's program may have threads that a copy would wait for."""
    return _claimed and sys.platform == "linux"


def work_for(parent: int) -> None:
    """In a worker or a copy: leave Ctrl-C to the `parent` process, and end if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this process when `parent` ends. On Windows, `os.getppid` would not show that."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)  # It is not mistaken for a later one of the same number.
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)


def import_numba_without_blas() -> None:
    """Keep Numba from importing SciPy's linear algebra, which no compiled loop of ours uses.

    Numba imports it only to learn whether it is there, and does without it if the import fails.
    No other thread may be at work.
    """
    if _claimed and _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        with suppress(ImportError):  # If Numba is rearranged, only the time is lost.
            import_module("numba.np.arraymath")
        del sys.modules[_BLAS]


def pause_collecting() -> None:
    """Collect no garbage until `resume_collecting`."""
    global _paused
    _paused = True
    gc.disable()


def resume_collecting() -> None:
    """After a pause, collect again, but only among the objects made from now on."""
    global _paused
    if _paused:
        _paused = False
        gc.freeze()
        gc.enable()
