"""How large a run may be. docs/reference/limits.md lists these for users."""

from functools import cache
from pathlib import Path

MOST_CELLS = 100_000_000
MOST_YEARS = 100_000
MOST_REPLICATES = 1_000_000
MOST_COUNT = 1e15  # Whole numbers stay exact in a float up to 9e15.
MOST_SINGLE_DRAWS = 100_000_000  # plants or seeds of one stage drawn one by one in a year
MOST_FLIGHTS = 300_000_000  # seeds flown one by one in a year
BYTES_PER_PLANT = 64  # with a size; and for each square that a stage occupies
BYTES_PER_CELL = 150  # occupied, besides its counts
BYTES_TO_START = 500_000_000  # libraries, and the projection
MOST_MESA_AGENTS = 1_000_000
MOST_MESA_CELLS = 250_000

UNCHECKED_GROWTH = "Add crowding to the model, or run fewer years."
USE_ARRAYS = "That is too big for Mesa agents. Use the array engine (--engine array)."


@cache
def machine_memory() -> int:
    """The bytes of memory that this machine, or the container that we run in, has."""
    import psutil

    total = int(psutil.virtual_memory().total)
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total
