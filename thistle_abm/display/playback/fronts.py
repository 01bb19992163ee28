"""Where theory puts the front: one outline, which grows from each introduction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thistle_abm.checks import check_number
from thistle_abm.display.playback.joint_front import joint_fronts
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats

_BEARINGS = 72
_CIRCLE_SIDES = 360
_MOST_DRAWN_APART = 12

Start = tuple[int, int, int]  # A cell from the west, a cell from the south, and a year.


@dataclass(frozen=True, eq=False)
class Fronts:
    """The c* fronts of a run.

    Attributes:
        starts: Where and when each begins, earliest first.
        outline: The corners of a front that is one year old, in cells east and north of its start.
        joint: If they are too many to tell apart, the outlines of them all together, by year.
    """

    starts: Sequence[Start]
    outline: Floats
    joint: Mapping[int, list[Floats]] | None = None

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
        outline = speed * unit_outline(factors)
        if len(starts) <= _MOST_DRAWN_APART:
            return cls(starts, outline)
        speeds = speed * np.array(factors or [1.0] * _BEARINGS)
        return cls(starts, outline, joint_fronts(starts, _headings(_BEARINGS), speeds, grid, years))

    def at(self, year: int) -> list[Floats]:
        """The corners of each front that has left its start, in cells from the south-west."""
        if self.joint is not None:
            return self.joint[year]
        return [
            np.array([x + 0.5, y + 0.5]) + (year - since) * self.outline
            for x, y, since in self.starts
            if year > since and self.outline.size
        ]


def read_starts(settings: Mapping[str, Any], place: str) -> list[Start]:
    """The cells that were given founders, and when. `place` names the file in errors."""
    width, height = settings["grid"]
    ends = {"x": width - 1, "y": height - 1, "year": 1e9, "count": 1e300}
    listed = settings.get("introductions") or []
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InputError(f"{place}: introductions: must be a list of x, y, stage, count and year.")
    starts = set()
    if not listed or any(settings["start"].values()):
        starts.add((width // 2, height // 2, 0))
    for n, each in enumerate(listed, 1):
        x, y, year, count = (
            check_number(f"{place}: introduction {n}: {key}", each.get(key), 0, end)
            for key, end in ends.items()
        )
        if count:
            starts.add((int(x), int(y), int(year)))
    return sorted(starts, key=lambda start: (start[2], start))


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
