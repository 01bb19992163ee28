"""Progress bars, on standard error."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from rich.console import Console

# Adds a bar, given its title and its number of steps, and returns what to call as steps are done.
Bars: TypeAlias = Callable[[str, int], Callable[[int], None]]
_SECONDS_BETWEEN_LINES = 15
_showing: list["Console"] = []
_explained: set[str] = set()


def _leave_bars_to_parent() -> None:
    """In a forked worker. The thread that draws the bars may have held their lock."""
    if _showing:
        _showing.clear()
        sys.stderr = sys.__stderr__


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_bars_to_parent)


def no_bars(title: str, steps: int) -> Callable[[int], None]:
    """`Bars` that show nothing."""
    return lambda done: None


def progress_lines(
    title: str, steps: int, clock: Callable[[], float] = time.monotonic
) -> Callable[[int], None]:
    """`Bars` for a log: a line at the start, and now and then one with the share that is done."""
    if steps:
        print(f"{title}...", file=sys.stderr, flush=True)
    total, printed_at = 0, clock()

    def advance(done: int) -> None:
        nonlocal total, printed_at
        total += done
        if total < steps and clock() - printed_at >= _SECONDS_BETWEEN_LINES:
            printed_at = clock()
            print(f"{title}: {100 * total // steps}%", file=sys.stderr, flush=True)

    return advance


@contextmanager
def progress_bars(show: bool = True, otherwise: Bars = no_bars) -> Iterator[Bars]:
    """Yield `Bars`. If wanted, they are shown in a terminal or a notebook, and else `otherwise`."""
    console = _console() if show else None
    if console is None:
        yield otherwise if show else no_bars
        return
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bars:
        _showing.append(console)
        try:
            yield lambda title, steps: partial(bars.advance, bars.add_task(title, total=steps))
        finally:
            _showing.remove(console)


def explain_wait(reason: str) -> None:
    """Print why the progress bars stand still, if any are shown, and once for each reason."""
    if _showing and reason not in _explained:
        _explained.add(reason)
        _showing[-1].print(reason, markup=False, highlight=False)


def _console() -> "Console | None":
    """Where bars can be drawn: in a terminal, in a notebook, or where the environment asks."""
    asked = os.environ.keys() & {"FORCE_COLOR", "TTY_COMPATIBLE"}
    if not (asked or "IPython" in sys.modules or getattr(sys.stderr, "isatty", bool)()):
        return None  # Rich would say the same, but takes a while to import.
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_terminal or console.is_jupyter else None
