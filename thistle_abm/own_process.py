"""What the command may do to its own process, and must not do to a user's program.

It spares Python's garbage collector the libraries, whose objects last as long as the process. To
search them for garbage, as they load and again at exit, would take a third of a short run. It also
lets workers start as copies of the process, which have nothing left to import.
"""

import atexit
import gc
import sys
from contextlib import suppress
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


def may_fork() -> bool:
    """Whether it may be copied. A user's program may have threads that a copy would wait for."""
    return _claimed and sys.platform == "linux"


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
