import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from projection import SizeMesh


def test_five_points_integrate_a_seventh_power_exactly():
    mesh = SizeMesh(1, 3, 5)
    assert mesh.weights @ mesh.sizes**7 == pytest.approx((3**8 - 1) / 8)


@pytest.mark.parametrize(("mean", "sd"), [(5, 1), (9.5, 2), (-1, 1.5)])
def test_each_rule_for_sizes_past_the_limits_matches_the_normal_distribution(mean, sd):
    below, above = stats.norm.cdf(0, mean, sd), stats.norm.sf(10, mean, sd)
    inside, centre = 1 - below - above, stats.truncnorm.mean(-mean / sd, (10 - mean) / sd, mean, sd)
    for outside, expected in {
        "dies": (inside, inside * centre),
        "clamped": (1, inside * centre + 10 * above),
        "truncated": (1, centre),
    }.items():
        mesh = SizeMesh(0, 10, 60, outside)
        shares = mesh.normal(mean, sd)
        assert (shares.sum(), shares @ mesh.sizes) == pytest.approx(expected)


@pytest.mark.parametrize("sd", [0, 1e-300, 1e-3])
def test_a_size_narrower_than_the_mesh_keeps_its_mean(sd):
    mesh = SizeMesh(0, 10, 20)
    assert mesh.normal([3.3, 11], sd) @ mesh.sizes == pytest.approx([3.3, 0])


@given(st.floats(-1e300, 1e300), st.floats(0, 1e300), st.sampled_from(["clamped", "truncated"]))
def test_no_plant_is_lost_unless_the_rule_says_so(mean, sd, outside):
    shares = SizeMesh(0, 10, 20, outside).normal(mean, sd)
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "given", [(1, 1), (0, np.inf), (-1e308, 1e308), (0, 1, 2), (0, 1, 9, "wraps")]
)
def test_an_impossible_mesh_is_refused(given):
    with pytest.raises(ValueError, match=r"must|needs"):
        SizeMesh(*given)
