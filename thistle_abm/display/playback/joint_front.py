"""The one front that many introductions make together."""

from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator

from thistle_abm.numeric import Floats

_MOST_POINTS_A_SIDE = 320
_MARGIN = 2  # points outside the window, where outlines close unseen
_NEVER = 1e12


def joint_fronts(
    starts: Floats,
    headings: Floats,
    speeds: Floats,
    grid: tuple[int, int],
    years: Sequence[int],
    most_corners: int,
) -> dict[int, list[Floats]]:
    """For each year, the outlines in cells of the ground that is behind any front.

    They are contours of the year of arrival: the least, over `starts` (rows of x, y, radius and
    year), of that year plus the greatest of (offset·heading − radius) / speed. `speeds` are in
    cells a year, and one that is negative counts as 0. The ground that the fronts can reach is
    covered by at most 320 points a side, and starts and radii move to the nearest.
    """
    reach = starts[:, 2].max() + max(speeds.max(), 0) * years[-1] * 1.01 + 1
    low = np.floor(np.maximum(starts[:, :2].min(axis=0) - reach, 0)) + 0.5
    sides = np.minimum(starts[:, :2].max(axis=0) + reach, grid) - low + 1
    fit = sides.max() / _MOST_POINTS_A_SIDE
    step = np.ceil(fit) if fit > 1 else 1 / np.floor(1 / fit)  # The middles of cells are points.
    width, height = (int(side / step) + 1 + 2 * _MARGIN for side in sides)
    places = ((starts[:, :3] - (*low, 0)) / step).round() + np.array([_MARGIN, _MARGIN, 0])
    points = np.unique(np.column_stack([places, starts[:, 3]]).astype(np.int64), axis=0)
    points[:, :2] = points[:, :2].clip(0, (width - 1, height - 1))
    east, north = step * np.arange(-width, width), step * np.arange(-height, height)[:, None]
    arrival = np.full((height, width), _NEVER)
    for radius in np.unique(points[:, 2]):
        delay = np.zeros((2 * height, 2 * width))
        for (to_east, to_north), speed in zip(headings, np.maximum(speeds, 1e-9), strict=True):
            across = (east * to_east - radius * step) / speed
            np.maximum(delay, across + north * to_north / speed, out=delay)
        for x, y, _, since in points[points[:, 2] == radius]:
            window = delay[height - y : 2 * height - y, width - x : 2 * width - x]
            np.minimum(arrival, since + window, out=arrival)
    arrival[[0, -1]] = arrival[:, [0, -1]] = _NEVER
    # Just short of the year, so that a start has no outline until it has had time to spread.
    contours = contour_generator(z=arrival)
    loops = {year: [np.asarray(loop) for loop in contours.lines(year - 1e-6)] for year in years}
    stride = sum(len(loop) for each in loops.values() for loop in each) // most_corners + 1
    return {
        year: [(loop[::stride] - _MARGIN) * step + low for loop in each if len(loop) > 2 * stride]
        for year, each in loops.items()
    }
