import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbourhood import density_around


@settings(max_examples=150)
@given(
    width=st.integers(1, 9),
    height=st.integers(1, 9),
    wrap=st.booleans(),
    cell_size=st.sampled_from([0.1, 1, 3]),
    reach=st.sampled_from([0, 0.9, 1, 2**0.5, 2, 2.3, 3, 5, 8, 13, np.inf]),
    leave_out=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_densities_match_a_brute_force_count(
    width, height, wrap, cell_size, reach, leave_out, seed
):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(width * height)[: rng.integers(1, width * height + 1)]
    numbers = rng.integers(1, 50, cells.size)
    y, x = np.divmod(np.arange(width * height), width)
    dy, dx = abs(y[cells, None] - y), abs(x[cells, None] - x)
    if wrap:
        dy, dx = np.minimum(dy, height - dy), np.minimum(dx, width - dx)
    near = np.hypot(dy, dx) <= reach + 1e-12
    wanted = (near[:, cells] @ numbers - leave_out) / (near.sum(axis=1) * cell_size**2)
    grid = Grid(width, height, cell_size, wrap)
    found = density_around(grid, reach * cell_size, cells, numbers, leave_out)
    assert np.broadcast_to(found, cells.size) == pytest.approx(wanted)
