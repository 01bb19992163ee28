import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.ndimage import convolve

from projection import project_counts, project_maps
from projection.convolution import GridConvolution

levels = st.sampled_from([0, 0, 1e-12, 1e-5, 0.3, 1])
sources = arrays(float, st.tuples(*[st.integers(1, 7)] * 2), elements=levels)
kernels = arrays(float, st.tuples(*[st.sampled_from([1, 3, 5, 17])] * 2), elements=levels)


def by_direct_sum(source, kernel, wrap):
    landed = np.zeros(source.shape)
    for (y, x), seeds in np.ndenumerate(source):
        rows, columns = np.indices(kernel.shape)
        rows, columns = rows + y - kernel.shape[0] // 2, columns + x - kernel.shape[1] // 2
        inside = (rows >= 0) & (rows < len(source)) & (columns >= 0) & (columns < source.shape[1])
        cells = rows % len(source), columns % source.shape[1]
        np.add.at(landed, cells, seeds * kernel * (inside | wrap))
    return landed


@pytest.mark.parametrize("wrap", [False, True])
@given(sources, kernels)
def test_every_cell_matches_the_direct_sum_however_small(wrap, source, kernel):
    landed = GridConvolution(kernel, source.shape, wrap=wrap).whole(source)
    assert_allclose(landed, by_direct_sum(source, kernel, wrap), rtol=1e-4, atol=0)


def test_fast_growth_founds_no_colony_from_round_off_and_keeps_its_leading_edge():
    start, line = np.zeros((1, 1, 201)), np.ones(1)
    start[0, 0, 100] = 1
    last = project_maps([[0]], [[50]], [[0.25, 0.5, 0.25]], start, 40)[-1, 0, 0]
    for _ in range(40):
        line = 50 * np.convolve(line, [0.25, 0.5, 0.25])
    assert_allclose(last, np.pad(line, 60), rtol=1e-4, atol=0)


def test_totals_on_a_torus_are_matrix_powers():
    stay, move = np.array([[0.1, 0], [0.3, 0.6]]), np.array([[0, 9.0], [0, 0]])
    start = np.random.default_rng(1).random((2, 4, 5))
    totals = start.sum(axis=(1, 2))
    powers = [np.linalg.matrix_power(stay + move, year) @ totals for year in range(7)]
    maps = project_maps(stay, move, np.full((7, 7), 1 / 49), start, 6, wrap=True)
    assert_allclose(maps.sum(axis=(2, 3)), powers)
    assert_allclose(project_counts(stay + move, totals, 6), powers)


@pytest.mark.parametrize(("start", "years"), [([1, 2], 1), ([-1], 1), ([np.nan], 1), ([1], -1)])
def test_an_impossible_start_is_refused(start, years):
    with pytest.raises(ValueError, match=r"start|years"):
        project_counts([[1]], start, years)


@pytest.mark.parametrize("wrap", [False, True])
def test_a_map_of_many_strips_matches_the_direct_sum(wrap):
    rng = np.random.default_rng(1)
    source, kernel = rng.random((450, 400)), rng.random((5, 7))
    source[100:300] = 0
    landed = GridConvolution(kernel, source.shape, wrap=wrap).whole(source)
    direct = convolve(source, kernel, mode="wrap" if wrap else "constant")
    assert_allclose(landed, direct, rtol=1e-9, atol=0)
