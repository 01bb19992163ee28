"""Piecewise cubic curves through tabulated values.

SciPy has both, but importing `scipy.interpolate` takes longer than most runs' simulation.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats

# Beyond the first and last nodes, a curve continues its end pieces.
Curve: TypeAlias = Callable[[ArrayLike], Floats]


def cubic_spline(nodes: Floats, values: Floats) -> Curve:
    """The not-a-knot spline, as SciPy's `CubicSpline`, through 4 to a few hundred rising nodes."""
    widths, inner = np.diff(nodes), np.arange(1, nodes.size - 1)
    secants = np.diff(values) / widths
    matrix, known = np.zeros((nodes.size, nodes.size)), np.zeros(nodes.size)
    # The second derivative is continuous at every inner node,
    matrix[inner, inner - 1], matrix[inner, inner + 1] = widths[1:], widths[:-1]
    matrix[inner, inner] = 2 * (widths[:-1] + widths[1:])
    known[inner] = 3 * (widths[1:] * secants[:-1] + widths[:-1] * secants[1:])
    # and so is the third at the first and the last of them.
    for row, piece in ((0, 0), (-1, nodes.size - 3)):
        one, other = widths[piece : piece + 2] ** 2
        matrix[row, piece : piece + 3] = other, other - one, -one
        known[row] = 2 * (other * secants[piece] - one * secants[piece + 1])
    return _with_slopes(nodes, values, np.asarray(np.linalg.solve(matrix, known)))


def monotone_cubic(nodes: Floats, values: Floats) -> Curve:
    """A curve that never overshoots evenly spaced nodes, as SciPy's `PchipInterpolator`.

    At the two ends, it has the slope of the straight line to the next node.
    """
    secants = np.diff(values) / np.diff(nodes)
    before, after = np.append(secants[0], secants), np.append(secants, secants[-1])
    # The slope at a node is the harmonic mean of those on its two sides, or 0 at a turning point.
    product = before * after
    slopes = np.divide(2 * product, before + after, out=np.zeros_like(values), where=product > 0)
    return _with_slopes(nodes, values, slopes)


def _with_slopes(nodes: Floats, values: Floats, slopes: Floats) -> Curve:
    """The cubics that have these values and slopes at the nodes."""
    widths, inner = np.diff(nodes), nodes[1:-1]
    secants = np.diff(values) / widths
    excess = (slopes[:-1] + slopes[1:] - 2 * secants) / widths
    square, cubic = (secants - slopes[:-1]) / widths - excess, excess / widths

    def curve(points: ArrayLike) -> Floats:
        at = inner.searchsorted(points, "right")
        past = np.subtract(points, nodes[at])
        return np.asarray(values[at] + past * (slopes[at] + past * (square[at] + past * cubic[at])))

    return curve
