"""The life-cycle graph of a matrix: which stages lead to which."""

import numpy as np
from numpy.typing import NDArray

from projection.arrays import Floats


def reachable(matrix: Floats) -> NDArray[np.bool_]:
    """Entry (i, j) says whether stage j leads to stage i in zero or more years."""
    reach = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    while not reach.all():
        paths = reach.astype(np.float32)
        longer: NDArray[np.bool_] = paths @ paths > 0
        if (longer == reach).all():
            break
        reach = longer
    return reach


def communicating_classes(reach: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """The groups of stages that all lead to one another, given `reachable(matrix)`."""
    first_member = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(first_member == first) for first in np.unique(first_member)]


def class_period(block: Floats) -> int:
    """The greatest common divisor of the loop lengths in one communicating class."""
    level = np.full(len(block), -1)
    frontier = np.arange(len(block)) == 0
    depth = 0
    while frontier.any():
        level[frontier] = depth
        frontier = (block[:, frontier] > 0).any(axis=1) & (level < 0)
        depth += 1
    to, origin = np.nonzero(block)
    return max(1, int(np.gcd.reduce(level[origin] + 1 - level[to])))
