import numpy as np
import pytest
from matplotlib.figure import Figure

import thistle_abm as thistle


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def test_the_life_cycle_is_labelled_with_its_transitions(ax, model_file):
    model = model_file("stages.'$^$'.fates.b = 0.25\nstages.b.seeds = { mean = 8, to = '$^$' }")
    assert thistle.plot_life_cycle(thistle.project(model), ax) is ax
    assert {text.get_text() for text in ax.texts} == {"$^$", "b", "0.25", "8"}


def test_the_heat_map_holds_the_elasticities(ax):
    result = thistle.wave_elasticity("bull-thistle")
    np.testing.assert_allclose(
        thistle.plot_elasticity(result, ax).images[0].get_array(), result.elasticity
    )


def test_an_elasticity_surface_integrates_to_1(ax):
    result = thistle.project("platte-thistle")
    surface = thistle.plot_elasticity(result, ax).collections[0].get_array()
    sizes = result.matrix.index.get_level_values("size")
    assert np.trapezoid(np.trapezoid(surface, sizes), sizes) == pytest.approx(1, abs=0.002)
    np.testing.assert_allclose(
        thistle.plot_kernel(result, ax).collections[1].get_array(), result.kernel
    )


def test_a_tornado_puts_the_largest_effect_first(ax):
    thistle.plot_tornado(thistle.project("bull-thistle").parameter_elasticity, ax, most=3)
    assert [text.get_text() for text in ax.get_yticklabels()][:1] == ["small_to_medium"]
    assert [round(bar.get_width(), 2) for bar in ax.patches] == [-0.57, 0.39, 0.39]


def test_the_dispersal_plot_is_the_kernels_tail(ax):
    distance, share = thistle.plot_dispersal("spotted-knapweed", ax).lines[0].get_data()
    np.testing.assert_allclose(share, np.exp(-distance / 0.7))


def test_the_contour_follows_the_losses_that_stop_growth(ax):
    levels = dict.fromkeys(["mowing_loss", "cropland_loss"], np.linspace(0, 1, 41))
    thistle.plot_contour(thistle.sweep("bull-thistle", vary=levels), ax)
    kept = (1 - ax.lines[0].get_xydata()).prod(axis=1)
    np.testing.assert_allclose(kept * 0.058, 1 - 0.9817, atol=1e-4)
