"""Our piecewise cubics, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

from projection.splines import cubic_spline, monotone_cubic


@pytest.mark.parametrize("count", [4, 5, 120])
def test_the_spline_is_scipys_between_uneven_nodes_and_beyond_them(count):
    rng = np.random.default_rng(count)
    nodes, values = rng.lognormal(size=count).cumsum(), rng.normal(size=count)
    points = np.linspace(nodes[0] - 1, nodes[-1] + 1, 1000).reshape(10, -1)
    ours, theirs = cubic_spline(nodes, values), CubicSpline(nodes, values)
    assert ours(points) == pytest.approx(theirs(points), rel=1e-9, abs=1e-9)
    assert float(ours(2.5)) == pytest.approx(theirs(2.5))


def test_the_monotone_cubic_is_scipys_but_for_the_end_pieces():
    nodes = np.linspace(-3, 5, 40)
    values = np.round(np.random.default_rng(1).normal(size=40).cumsum())  # with level stretches
    points = np.linspace(nodes[1], nodes[-2], 1000)
    ours = monotone_cubic(nodes, values)
    assert ours(points) == pytest.approx(PchipInterpolator(nodes, values)(points), abs=1e-12)
    assert ours(nodes) == pytest.approx(values, abs=1e-12)
