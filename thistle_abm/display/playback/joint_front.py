"""The one front that many introductions make together."""

from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator

from thistle_abm.numeric import Floats

_MOST_POINTS_A_SIDE = 320
_MOST_CORNERS = 80_000  # over all years: about 1 MB of a page
_MARGIN = 2  # points outside the grid, where outlines close unseen
_NEVER = 1e12


def joint_fronts(
    starts: Sequence[tuple[int, int, int]],
    headings: Floats,
    speeds: Floats,
    grid: tuple[int, int],
    years: Sequence[int],
) -> dict[int, list[Floats]]:
    """For each year, the outlines in cells of the ground that is behind any front.

    They are contours of the year of arrival: the least, over `starts` (x, y, year), of that year
    plus the greatest of offset·heading / speed. `speeds` are in cells a year, and one that is
    negative counts as 0. On a wide grid, starts move to the nearest of 320 points a side.
    """
    step = -(-max(grid) // _MOST_POINTS_A_SIDE)
    width, height = (side // step + 1 + 2 * _MARGIN for side in grid)
    north, east = step * np.mgrid[-height:height, -width:width]
    delay = np.zeros(north.shape)
    for (to_east, to_north), speed in zip(headings, np.maximum(speeds, 1e-9), strict=True):
        np.maximum(delay, (east * to_east + north * to_north) / speed, out=delay)
    arrival = np.full((height, width), _NEVER)
    points = {(round(x / step) + _MARGIN, round(y / step) + _MARGIN, t) for x, y, t in starts}
    for x, y, since in points:
        window = delay[height - y : 2 * height - y, width - x : 2 * width - x]
        np.minimum(arrival, since + window, out=arrival)
    arrival[[0, -1]] = arrival[:, [0, -1]] = _NEVER
    # Just short of the year, so that a start has no outline until it has had time to spread.
    contours = contour_generator(z=arrival)
    loops = {year: [np.asarray(loop) for loop in contours.lines(year - 1e-6)] for year in years}
    stride = sum(len(loop) for each in loops.values() for loop in each) // _MOST_CORNERS + 1
    return {
        year: [(loop[::stride] - _MARGIN) * step + 0.5 for loop in each if len(loop) > 2 * stride]
        for year, each in loops.items()
    }
