"""Where theory puts the front: one outline, which grows from each introduction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator

from thistle_abm.display.patches import FoundingSite, touching
from thistle_abm.errors import InputError, check_number
from thistle_abm.numeric import Floats

_BEARINGS = 72
_CIRCLE_SIDES = 360
_MOST_DRAWN_APART = 12  # of fronts that may meet
_MOST_CORNERS = 80_000  # of joint outlines over all years: about 1 MB of a page

# East and north of the grid's south-west corner, a radius, all in cells; and a year.
Start = tuple[float, float, float, int]
_MOST_POINTS_A_SIDE = 320
_MARGIN = 2  # points outside the window, where outlines close unseen
_NEVER = 1e12


@dataclass(frozen=True, eq=False)
class Fronts:
    """The c* fronts of a run.

    Attributes:
        starts: Where and when each front begins that is drawn on its own.
        outline: A year's advance in cells east and north, of the point of a front that faces each
            whole degree clockwise from north. It is empty if there is no front.
        joint: By year, the outlines around the groups of fronts that are too many to tell apart.
    """

    starts: Sequence[Start]
    outline: Floats
    joint: Mapping[int, list[Floats]]

    @classmethod
    def of(
        cls,
        starts: Sequence[Start],
        speed: float,
        factors: Sequence[float] | None,
        grid: tuple[int, int],
        years: Sequence[int],
    ) -> "Fronts":
        """The fronts in some years, where c* is `speed` cells a year."""
        corners = speed * unit_outline(factors)
        if not (starts and corners.size):
            return cls([], corners[:0], {})
        outline = corners[(_headings(_CIRCLE_SIDES) @ corners.T).argmax(axis=1)]
        table = np.array(starts)
        reach = table[:, 2].max() + np.hypot(*corners.T).max() * years[-1]
        speeds = speed * np.array(factors or [1.0] * _BEARINGS)
        apart, joint = list[int](), dict[int, list[Floats]]()
        for group in touching(table[:, :2], max(2 * reach, 1)):
            if len(group) <= _MOST_DRAWN_APART:
                apart += group.tolist()
                continue
            most = _MOST_CORNERS * len(group) // len(starts) + 1
            loops = joint_fronts(table[group], _headings(_BEARINGS), speeds, grid, years, most)
            joint = {year: joint.get(year, []) + loops[year] for year in years}
        return cls([starts[n] for n in sorted(apart)], outline, joint)

    def at(self, year: int) -> list[Floats]:
        """The corners of each front that has left its start, in cells from the south-west."""
        rim = _headings(_CIRCLE_SIDES)
        return self.joint.get(year, []) + [
            np.array([x, y]) + radius * rim + (year - since) * self.outline
            for x, y, radius, since in self.starts
            if year > since
        ]


def front_starts(
    settings: Mapping[str, Any], founding_sites: Sequence[FoundingSite]
) -> list[Start]:
    """The discs that were given founders, and when; earliest first."""
    starts = {(each.x, each.y, each.radius, each.year) for each in founding_sites if each.count}
    if not founding_sites or any(settings["start"].values()):
        width, height = settings["grid"]
        starts.add((width // 2 + 0.5, height // 2 + 0.5, 0, 0))
    return sorted(starts, key=lambda start: (start[3], start))


def read_shape(record: Mapping[str, Any], place: str) -> list[float] | None:
    """The factors of c* towards 0°, 5°, … clockwise from north, if the wind has a direction."""
    factors, name = record.get("front_shape"), f"{place}: front_shape"
    if factors is None:
        return None
    if not isinstance(factors, list) or len(factors) != _BEARINGS:
        raise InputError(f"{name}: must be null, or a list of {_BEARINGS} numbers.")
    return [check_number(name, factor, -1e6, 1e6) for factor in factors]


def unit_outline(factors: Sequence[float] | None) -> Floats:
    """Corners, as rows of east and north, of {p : p·u(bearing) ≤ factor for every bearing}.

    A factor is the speed of a straight front. A patch cannot pass any of those lines, so it may
    fall short of some. Without factors this is the unit circle; if no point is left it is empty.
    """
    if factors is None:
        return _headings(_CIRCLE_SIDES)
    north, east, south, west = factors[:: _BEARINGS // 4]
    corners = np.array([(east, north), (east, -south), (-west, -south), (-west, north)], float)
    for heading, factor in zip(_headings(_BEARINGS), factors, strict=True):
        corners = _cut(corners, corners @ heading - factor)
    return corners


def _headings(count: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _cut(corners: Floats, beyond: Floats) -> Floats:
    """The part of a convex polygon behind a line, given how far each corner is beyond it."""
    beyond = np.where(abs(beyond) < 1e-12, 0, beyond)
    kept = []
    for n, (corner, now) in enumerate(zip(corners, beyond, strict=True)):
        if beyond[n - 1] * now < 0:
            kept.append(corner + (corners[n - 1] - corner) * now / (now - beyond[n - 1]))
        if now <= 0:
            kept.append(corner)
    return np.reshape(kept, (-1, 2))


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
