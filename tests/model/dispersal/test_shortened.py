import numpy as np
import pytest

from thistle_abm.model.dispersal.kernels import (
    Exponential,
    Gaussian,
    Lognormal,
    Mixture,
    Stationary,
)
from thistle_abm.model.dispersal.shortened import band_table, shortened
from thistle_abm.model.dispersal.tables import offset_table


def moves(table):
    return np.arange(len(table)) - len(table) // 2


@pytest.mark.parametrize(
    ("kernel", "variance"),
    [(Exponential(1.5), 1.5**2), (Gaussian(1), 1), (Lognormal(1, 0.3), np.exp(0.18) / 2)],
)
def test_shortening_takes_away_the_variance_that_rounding_adds(kernel, variance):
    def rounded(flights):
        table = offset_table(flights, 0.7, (60, 60))
        return table.sum(axis=0) @ (0.7 * moves(table)) ** 2

    assert rounded(kernel) == pytest.approx(variance + 0.7**2 / 6, rel=0.005)
    assert rounded(shortened(kernel, 0.7)) == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize("side", [0.5, 2, 8, 30])
def test_on_squares_of_any_size_a_front_keeps_its_generating_function(side):
    # For a Gaussian, M(s) = exp((s·sd)² / 2).
    table = band_table(Gaussian(0.6), side, (0, 7), 0.5)
    assert table.sum() == pytest.approx(1, abs=1e-6)
    level = np.log(table.sum(axis=1) @ np.exp(0.5 * side * moves(table)))
    assert level == pytest.approx(0.3**2 / 2, rel=0.03)


def test_bands_share_out_every_flight_once():
    kernel = Mixture((0.3, 0.7), (Stationary(), Lognormal(2, 1)))
    bands = [band_table(kernel, 1, (0, 7), None)]
    bands += [band_table(kernel, 2.0**level, (3.5, 7), None) for level in range(1, 12)]
    assert sum(table.sum() for table in bands) == pytest.approx(1, abs=1e-9)
    assert bands[0][8, 8] > 0.3
