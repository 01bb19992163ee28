"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

# Adds a bar, given its title and its number of steps, and returns what to call as steps are done.
Bars: TypeAlias = Callable[[str, int], Callable[[int], None]]


def no_bars(title: str, steps: int) -> Callable[[int], None]:
    """`Bars` that show nothing."""
    return lambda done: None


@contextmanager
def progress_bars(show: bool = True) -> Iterator[Bars]:
    """Yield `Bars`, which are shown if wanted, in a terminal or a notebook."""
    from rich.console import Console

    console = Console(stderr=True) if show else None
    if not (console and (console.is_terminal or console.is_jupyter)):
        yield no_bars
        return
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bars:
        yield lambda title, steps: partial(bars.advance, bars.add_task(title, total=steps))
