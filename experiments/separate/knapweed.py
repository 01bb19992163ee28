"""Spotted knapweed, from Table 1 and the equations of Maines, Knochel & Seastedt (2013)."""

from functools import cache

import numpy as np

from separate.algebra import dominant

# Without and with biocontrol: survival of rosettes and of adults, stems and flowers of an adult,
# seeds of a flower, and the slope and intercept of those seeds against rain.
TABLE_1 = {
    False: (0.40, 0.89, 5, 80.2, 10.8, 0.43, -9.5),
    True: (0.20, 0.70, 3.33, 45.8, 2.37, 0.23, -6),
}
RAIN, RAIN_SD = 35.2, 5.49
RUNS = 20_000


def matrix(biocontrol: bool, rain: np.ndarray | None = None, room: np.ndarray = 1) -> np.ndarray:
    """The matrix of seed bank, seedlings, rosettes and adults; a stack, for arrays."""
    rosettes, adults, _, flowers, seeds, slope, intercept = TABLE_1[biocontrol]
    germination = 0.25
    if rain is not None:
        germination, seeds = 0.25 * rain / RAIN, np.maximum(0, slope * rain + intercept)
    rows = np.broadcast_arrays(
        *(0.08 * (1 - germination), 0, 0, flowers * seeds * 0.84),
        *(germination, 0, 0, 0),
        *(0, 0.065 * room, rosettes, 0),
        *(0, 0.0039 * room, 0.133 * room, adults),
    )
    return np.stack(rows, axis=-1).reshape(*rows[0].shape, 4, 4)


def growth_rate(biocontrol: bool, rain: float | None = None) -> float:
    """λ without crowding."""
    return float(dominant(matrix(biocontrol, rain)))


@cache
def adults(biocontrol: bool, *, weather: bool = False, removal: float = 0) -> np.ndarray:
    """Adults per m² by year and run, for 100 years from the transect of 2007."""
    rng, stems = np.random.default_rng(2013), TABLE_1[biocontrol][2]
    state = np.tile([0, 0, 4.3, 48.1 / stems], (RUNS if weather else 1, 1))
    history = [state[:, 3]]
    for _ in range(100):
        state = state * [1, 1, 1, 1 - removal]
        rain = rng.normal(RAIN, RAIN_SD, RUNS) if weather else None
        room = np.maximum(0, 1 - state[:, 3] * stems / 120)
        state = np.einsum("rij,rj->ri", matrix(biocontrol, rain, room), state)
        history.append(state[:, 3])
    return np.array(history)


def last_stems(biocontrol: bool, *, weather: bool = False) -> np.ndarray:
    """Stems per m² in year 100 of each run."""
    return adults(biocontrol, weather=weather)[-1] * TABLE_1[biocontrol][2]


def sampling_errors(stems: np.ndarray, *runs: int) -> tuple[float, float]:
    """The standard errors of the differences in mean and in SD between sets of so many runs."""
    scale = sum(1 / count for count in runs) ** 0.5
    return stems.std() * scale, ((stems - stems.mean()) ** 2).std() / 2 / stems.std() * scale


def years_to_control(biocontrol: bool, removal: float) -> int | None:
    """The first year with at most one adult per m², in constant weather."""
    (years,) = np.nonzero(adults(biocontrol, removal=removal)[:, 0] <= 1)
    return int(years[0]) if years.size else None
