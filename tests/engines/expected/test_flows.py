"""The projection's flows in each square, against formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thistle_abm as thistle
from thistle_abm.engines.expected.flows import FlowsBySquare, arrivals
from thistle_abm.engines.expected.treating import Place
from thistle_abm.engines.expected.zone import Zone
from thistle_abm.model.eggs import pressure_name
from thistle_abm.theory.matrices import Flow

SQUARES = 2000


def test_hosts_escape_eggs_by_the_negative_binomial_as_pressure_rises_and_falls():
    cycle, flows = thistle.load_model("bull-and-tall-thistle"), FlowsBySquare()
    zone, hosts = Zone(Place(cycle), cycle.conditions(), SQUARES), np.ones((SQUARES, 40))
    for greatest in (1, 1.02, 30, 0.01, 400, 0, 1e-14, 1e-300, 5):
        flows.begin_year()
        pressure = greatest * np.r_[0, np.geomspace(1e-12, 1, SQUARES - 1)]
        found = flows.of("bull", zone, hosts, {pressure_name("herbivore"): pressure})
        shares = {flow.to: arrivals(flow, hosts)[:, 0] for _, flow in found}
        log_spared = -0.5 * np.log1p(pressure / 0.5)  # The model's clumping is 0.5.
        assert shares["bull_spared"] == pytest.approx(np.exp(log_spared), rel=1e-3)
        assert shares["bull_eaten"] == pytest.approx(-np.expm1(log_spared), rel=1e-3, abs=1e-200)


@given(st.integers(1, 4), st.sampled_from([None, "same", 1, 3]), st.booleans(), st.booleans())
def test_arrivals_are_those_of_each_size_added_up(classes, onward, local, by_size):
    rng = np.random.default_rng(classes)
    numbers = rng.random((classes, 7)).T
    amount = rng.random((7, classes if by_size else 1) if local else classes)
    sizes = np.eye(classes) if onward == "same" else onward and rng.random((classes, onward))
    wanted = np.einsum(
        "sc,cn->sn", numbers * amount, np.ones((classes, 1)) if sizes is None else sizes
    )
    found = arrivals(Flow("next", amount, sizes), numbers)
    np.testing.assert_allclose(found, wanted, 1e-12)
    assert not np.shares_memory(found, numbers)
