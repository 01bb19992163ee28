"""The search for the density at which growth stops."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thistle_abm.theory.fixed_points import _root

SHAPES = {
    "smooth": lambda past: math.expm1(-past),
    "steep": lambda past: math.expm1(-8 * past),
    "flat at the root": lambda past: -(past**3),
    "kinked": lambda past: max(-0.2, min(1, -30 * past)),
    "a step": lambda past: 1.7 if past < 0 else -1e-3,
}


@pytest.mark.parametrize("shape", SHAPES)
@given(root=st.floats(-20, 20), below=st.floats(1e-3, 2.5), above=st.floats(1e-3, 2.5))
def test_a_known_root_is_found_in_few_steps_whatever_the_shape(shape, root, below, above):
    tried = []

    def excess(level):
        tried.append(level)
        assert len(tried) < 1000
        return SHAPES[shape](level - root)

    assert _root(excess, root - below, root + above) == pytest.approx(root, abs=1e-11)
