import numpy as np
import pytest

import projection
import thistle_abm as thistle
from thistle_abm.engines.expected import zoomed_maps


def projections(monkeypatch, cells, **settings):
    def run():
        return thistle.run("nodding-thistle", "steady-wind", replicates=1, cell_size=2, **settings)

    whole = run()
    monkeypatch.setattr(zoomed_maps, "MOST_NUMBERS", 11 * cells)
    return whole, run()


@pytest.mark.parametrize("edges", ["absorb", "wrap"])
def test_a_growing_window_gives_the_projection_of_the_whole_grid(monkeypatch, edges):
    whole, zoomed = projections(monkeypatch, 20_000, grid=(201, 151), years=6, edges=edges)
    assert zoomed.record["warnings"] == []
    np.testing.assert_allclose(
        zoomed.projection["expected"], whole.projection["expected"], rtol=6e-4
    )
    np.testing.assert_allclose(
        zoomed.maps["expected"], whole.maps["expected"], rtol=1e-3, atol=0.01
    )


@pytest.mark.parametrize("start", [{"start": {"large": 5}}, {"start_density": {"small": 1}}])
def test_merged_cells_keep_uncrowded_totals_and_are_owned_up_to(monkeypatch, start):
    whole, zoomed = projections(
        monkeypatch, 1000, grid=(200, 152), years=6, crowding=False, **start
    )
    assert "approximate" in zoomed.record["warnings"][0]
    # Without crowding, only the loss over the edges can be misjudged; and the window's own loss.
    matrix, counts = (
        thistle.project("nodding-thistle", spread=False).matrix,
        whole.projection["expected"],
    )
    endless = projection.project_counts(matrix, counts[:4], 6).ravel()
    assert (abs(zoomed.projection["expected"] - counts) <= endless - counts + 6e-4 * counts).all()
    summed = zoomed.maps["expected"].sum(["x", "y"], dtype=float).to_numpy().ravel()
    np.testing.assert_allclose(summed, zoomed.projection["expected"], rtol=1e-5)
