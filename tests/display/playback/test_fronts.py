"""The c* fronts of runs with several introductions, or a wind that has a direction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import thistle_abm
from thistle_abm.display.patches import read_founding_sites
from thistle_abm.display.playback.data import playback_data
from thistle_abm.display.playback.fronts import Fronts, front_starts, unit_outline

ANGLES = np.radians(np.arange(0, 360, 5))
HEADINGS = np.column_stack([np.sin(ANGLES), np.cos(ANGLES)])


@given(st.lists(st.integers(0, 300), min_size=72, max_size=72), st.floats(0, 6.3))
def test_an_outline_reaches_as_far_as_a_linear_program_allows(hundredths, angle):
    factors, heading = [n / 100 for n in hundredths], np.array([np.sin(angle), np.cos(angle)])
    farthest = -linprog(-heading, HEADINGS, factors, bounds=(None, None)).fun
    assert (unit_outline(factors) @ heading).max() == pytest.approx(farthest, abs=1e-6)


def test_a_front_that_retreats_upwind_leaves_its_start_behind():
    # These are the tangents of a unit circle about a point 3 to the east.
    corners = unit_outline((1 + HEADINGS @ (3, 0)).tolist())
    assert np.hypot(*(corners - (3, 0)).T) == pytest.approx(1 / np.cos(np.radians(2.5)))


def test_a_front_that_retreats_everywhere_has_no_outline():
    assert unit_outline([-1] * 72).size == 0


@pytest.mark.parametrize(
    ("settings", "starts"),
    [
        ({"start": {"a": 1}}, [(4, 2, 0)]),
        ({"start": {}, "introductions": [(1, 3, 5, 2), (1, 3, 7, 2), (0, 0, 0, 0)]}, [(1, 3, 2)]),
        ({"start": {"a": 1}, "introductions": [(1, 3, 5, 2)]}, [(4, 2, 0), (1, 3, 2)]),
    ],
)
def test_fronts_start_once_wherever_founders_were_put(settings, starts):
    if rows := settings.get("introductions"):
        listed = [dict(zip(("x", "y", "count", "year"), row, strict=True)) for row in rows]
        settings = settings | {"introductions": listed}
    settings = settings | {"grid": [9, 5]}
    found = front_starts(settings, read_founding_sites(settings, (0, 0), "run.json"))
    assert found == [(x + 0.5, y + 0.5, 0, year) for x, y, year in starts]


def test_a_front_leaves_the_rim_of_its_introduction(edited):
    # The grid's corner is at (-41, -31) m, and its cells are 2 m.
    disc = {"x": 23, "y": 13, "x_m": 5.5, "y_m": -4.2, "radius_m": 3, "every": 2, "until": 6}
    entry = disc | {"stage": "large", "count": 5, "year": 2}
    fronts = playback_data(edited({"start": {}, "introductions": [entry]}, None), 10**7).fronts
    (outline,) = fronts.at(5)
    assert np.hypot(*(outline - (23.25, 13.4)).T) == pytest.approx((3 + 3 * 3.39) / 2, abs=0.01)
    assert fronts.at(2) == []


def test_a_shaped_front_keeps_its_distance_from_the_rim():
    shape = np.full(72, 5.0)
    shape[::18] = 0.4, 0.6, 0.2, 0.1
    (outline,) = Fronts.of([(0, 0, 2, 0)], 10, shape.tolist(), (99, 99), [1]).at(1)
    assert np.hypot(*(outline - outline.clip((-1, -2), (6, 4))).T) == pytest.approx(2)


def test_fronts_far_apart_stay_exact_beside_a_crowd_that_shares_an_outline():
    lone = [(100.25 * n, 2000.75, 0, 0) for n in range(1, 31)]
    crowd = [(500 + n / 4, 500, 1.5, 0) for n in range(21)]
    joint, *apart = Fronts.of([*lone, *crowd], 0.1, None, (3333, 3333), [0, 10]).at(10)
    x, y = joint.T
    assert np.hypot(x - x.clip(500, 505), y - 500) == pytest.approx(2.5, abs=0.05)
    for outline, start in zip(apart, lone, strict=True):
        assert np.hypot(*(outline - start[:2]).T) == pytest.approx(1)


@pytest.mark.parametrize("side", [100, 900])
def test_many_introductions_share_one_outline(side):
    # Circles from a row of cells make a stadium; a wind carries it 0.5 east for each 1 of radius.
    row = [(x + 0.5, 50.5, 0, 2) for x in range(30, 61)]
    factors = (1 + HEADINGS @ (0.5, 0)).tolist()
    fronts = Fronts.of(row, 4, factors, (side, 100), [2, 6])
    (outline,) = fronts.at(6)
    x, y = (outline - (8.5, 50.5)).T
    assert np.hypot(x - x.clip(30, 60), y) == pytest.approx(16, abs=0.05)
    assert fronts.at(2) == []


def test_the_charts_line_follows_the_first_fronts_farthest_point(two_introductions):
    # A rectangle's farthest corner is hypot(0.6, 0.4) c* away for each year since year 1.
    speed = thistle_abm.project("nodding-thistle", "steady-wind").wave_speed.speed
    expected = speed * np.hypot(0.6, 0.4) * np.array([0, 0, 1, 2, 3, 4, 5])
    assert playback_data(two_introductions, 10**7).wave_distance == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "shape", "advice"),
    [
        ({}, [1] * 16, "72 numbers"),
        ({}, ["1"] * 72, "front_shape: must be a number"),
        ({"introductions": [[1, 2]]}, None, "list of x, y"),
        ({"introductions": [{"x": 41, "y": 0, "count": 1, "year": 0}]}, None, "x: .* 0 to 40"),
        ({"introductions": [{"x": 1, "y": 0, "count": 1, "year": 0, "x_m": 0}]}, None, "y_m"),
    ],
)
def test_a_damaged_record_is_named(edited, tmp_path, settings, shape, advice):
    with pytest.raises(thistle_abm.InputError, match=rf"run\.json: .*{advice}"):
        thistle_abm.play(edited(settings, shape), tmp_path / "a.html")
