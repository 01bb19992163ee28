"""Sparing Python's garbage collector the libraries, whose objects last as long as the process.

Searching them for garbage, as they load and again at exit, would take a third of a short run.
These settings hold for the whole process, so they are for the command, and not for a user's own
program.
"""

import atexit
import gc

_paused = False


def skip_at_exit() -> None:
    """Leave what remains at exit to the system. Exit handlers still run, and streams are closed."""
    atexit.register(gc.freeze)


def pause() -> None:
    """Collect nothing until `resume`."""
    global _paused
    _paused = True
    gc.disable()


def resume() -> None:
    """If `pause` was called, collect again, but only among the objects made from now on."""
    global _paused
    if _paused:
        _paused = False
        gc.freeze()
        gc.enable()
