"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def progress_bars(show: bool = True) -> Iterator[Callable[[str, int], Callable[[int], None]]]:
    """Yield a function that adds a bar, given its title and steps, and returns how to move it."""
    if not show:
        yield lambda title, steps: lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    show = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not show, redirect_stdout=False) as bars:
        yield lambda title, steps: partial(bars.advance, bars.add_task(title, total=steps))
