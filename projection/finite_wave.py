"""The speed of a front made of whole plants, which is below c*.

c* is pulled by densities far below one plant. Here an integrodifference equation is solved across
a strip, in which the leading edge may not reproduce before it is likely to exist. Counting each
individual by its chance of founding a lasting line, arrivals beyond the edge wait, and add up from
year to year, until enough such lines are expected from there onwards.
"""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError, as_parts
from projection.renewal import net_reproductive_rate
from projection.wave import WaveSpeed, wave_speed

# The expected lines at which the edge starts to act. This one constant was fitted to simulations.
_ENOUGH_LINES = 1 / 3
_FEWEST_LINES = 3  # within the front's own width; with fewer it stalls and restarts by chance
_MOST_CELLS = 1500
_MOST_YEARS = 3000


def grid_wave_speed(
    staying: ArrayLike, moving: ArrayLike, offsets: ArrayLike, cell_size: float
) -> WaveSpeed:
    """c* on a grid, which cells that are large beside a seed's flight make faster.

    Args:
        staying: U.
        moving: F.
        offsets: The chance of each move along the axis of spread, in cells, with 0 in the middle.
        cell_size: The side of a cell in metres, above 0.
    """
    chances = np.asarray(offsets, dtype=np.float64)
    if chances.ndim != 1 or chances.size % 2 == 0 or not (chances >= 0).all() or not cell_size > 0:
        raise ValueError("offsets need an odd number of chances, and cells a size above 0")
    metres = (np.flatnonzero(chances) - chances.size // 2) * cell_size
    logs = np.log(chances[chances > 0])
    return wave_speed(staying, moving, lambda s: float(np.logaddexp.reduce(logs + s * metres)))


def finite_wave_speed(
    staying: ArrayLike,
    moving: ArrayLike,
    offsets: ArrayLike,
    cell_size: float,
    lasting: ArrayLike,
    crowded: ArrayLike,
) -> float:
    """An estimate, in metres a year, of the speed of a straight front with finitely many plants.

    Args:
        staying: As for `grid_wave_speed`, and so are the next three.
        moving: F.
        offsets: The chance of each move in cells.
        cell_size: The side of a cell in metres.
        lasting: Each class's chance of founding a line that never ends, as from
            `BranchingProcess.lasting`.
        crowded: The numbers by class, behind the front, in one cell's length of the whole strip.

    Raises:
        UndefinedError: If there is no front, or too few plants for a steady one.
    """
    stay, move = as_parts(staying, moving)
    chances, worth = np.asarray(offsets, np.float64), np.asarray(lasting, np.float64)
    wave, behind = grid_wave_speed(stay, move, chances, cell_size), np.asarray(crowded, np.float64)
    capacity = float(worth @ behind)
    decay = wave.steepness * cell_size
    if capacity / min(decay, 1) < _FEWEST_LINES:
        raise UndefinedError("there are too few plants for a steady front")
    # Crowding thins dispersed births smoothly, down to what just replaces a crowded population.
    excess = net_reproductive_rate(stay, move) - 1
    back = int(min(6 / decay + 3 * wave.speed / cell_size + 3, _MOST_CELLS / 3))
    cells = int(min(2 * back + (np.log1p(capacity / decay) + 12) / decay, _MOST_CELLS))
    cells = min(max(cells, back + chances.size // 2), _MOST_CELLS)
    steps = np.arange(cells) - np.arange(cells)[:, None] + chances.size // 2
    flights = np.where((steps >= 0) & (steps < chances.size), chances[steps % chances.size], 0)
    numbers = behind[:, None] * (np.arange(cells) < back)
    # A front takes a time of order ln² N to settle.
    settling = max(120, np.log1p(capacity / decay) ** 2)
    years = int(np.clip(settling / (wave.steepness * wave.speed), 150, _MOST_YEARS))
    passed, reach = 0, np.empty(years)
    for year in range(years):
        lines = worth @ numbers
        acting = _acting(lines)
        born = move @ (numbers * acting) @ flights
        room = 1 / (1 + excess * (worth @ born) / max(float(worth @ move @ behind), 1e-300))
        numbers = stay @ (numbers * acting) + born * room + numbers * (1 - acting)
        filled = float(np.minimum(worth @ numbers / capacity, 1)[back // 2 :].sum())
        reach[year] = passed + filled
        shift = max(int(filled) - back // 2, 0)
        numbers, passed = np.pad(numbers[:, shift:], [(0, 0), (0, shift)]), passed + shift
    later = reach[years // 3 :]
    return min(
        max(float(np.polyfit(np.arange(later.size), later, 1)[0]) * cell_size, 0), wave.speed
    )


def _acting(lines: Floats) -> Floats:
    """The share of each cell that lies behind the point with `_ENOUGH_LINES` beyond it."""
    onwards = np.cumsum(lines[::-1])[::-1]
    return np.asarray(np.clip((onwards - _ENOUGH_LINES) / np.maximum(lines, 1e-300), 0, 1))
