"""Lines stay within their charts, and ticks keep apart."""

from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.run_plots import plot_front


def test_the_front_shows_a_patch_that_began_wider_than_its_plants_have_gone():
    distance, radius = pd.DataFrame([0.0, 3, 6]), pd.DataFrame([20.0, 23, 26])
    ax = Figure().subplots()
    plot_front(
        ax, SimpleNamespace(distance=distance, radius=radius, replicates=1, year=2), None, None
    )
    assert ax.get_ylim()[1] > 26


@pytest.mark.parametrize(("rows", "columns"), [(6, 1000), (1000, 6)])
def test_a_strip_has_one_tick_across_and_several_along(rows, columns):
    ax = Figure().subplots()
    MapAxes((1_560_450, 1_975_020), 30, True, "").mark(ax, (slice(0, rows), slice(0, columns)), 3)
    counts = {columns: len(ax.get_xticks()), rows: len(ax.get_yticks())}
    assert counts[6] == 1 < counts[1000]
