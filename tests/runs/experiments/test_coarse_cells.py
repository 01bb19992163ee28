"""Where a map's cells can still change the answer, the run says so."""

import numpy as np
import pytest

from thistle_abm import InputError, run_experiment

WEST, NORTH = 500_000, 4_000_000


def warnings_of(path, phrase, **settings):
    record = run_experiment(path, replicates=1, **settings).record
    return [text for text in record["warnings"] if phrase in text]


def on_cover(experiment, classes, east, more=""):
    """Founders 30 m south of the top of cover.tif, and so many metres from its west side."""
    return experiment(
        f"[landscape]\ncover = 'cover.tif'\nclasses = {{ {classes} }}\n{more}\n"
        f"[[introductions]]\nx = {WEST + east}\ny = {NORTH - 30}\ncount = 200\n"
    )


@pytest.fixture
def verge(raster):
    """60 m square, with one strip of class 2 from 20 to 22 m."""
    raster("cover.tif", np.tile(1 + (np.arange(30) == 10), (30, 1)))


@pytest.mark.usefixtures("verge")
@pytest.mark.parametrize(
    ("classes", "cell", "warned"),
    [("1 = 0.2, 2 = 1", 20, 1), ("1 = 0.2, 2 = 1", 2, 0), ("1 = 1, 2 = 1", 20, 0)],
)
def test_founders_whose_land_cover_is_resampled_away_are_named(experiment, classes, cell, warned):
    path = on_cover(experiment, classes, 21)
    assert len(warnings_of(path, "on class '2' in the cover map", cell_size=cell)) == warned


@pytest.mark.usefixtures("verge")
def test_a_point_is_not_blamed_for_ground_that_resampling_gave_it(experiment):
    # The cell from 17.4 to 20.3 m has its middle in class 1.
    with pytest.raises(InputError, match=r"on class '2' in the cover map, but resampling to 2.9 m"):
        run_experiment(on_cover(experiment, "1 = 0, 2 = 1", 20.1), cell_size=2.9)


@pytest.mark.usefixtures("verge")
@pytest.mark.parametrize(("cell", "shares"), [(25, ["69%"]), (20, [])])
def test_cells_that_fit_the_map_badly_give_the_area_that_they_cover(experiment, cell, shares):
    found = warnings_of(on_cover(experiment, "other = 1", 21), "of the area", cell_size=cell)
    assert [text.split(" cover ")[1][:3] for text in found] == shares  # 50² ÷ 60²


@pytest.mark.parametrize(("nodata", "warned"), [(9, 1), (None, 0)])
def test_nodata_is_an_edge_of_the_map_and_poor_ground_is_not(experiment, raster, nodata, warned):
    raster("cover.tif", np.tile(np.where(np.arange(30) < 14, 9, 1), (30, 1)), nodata=nodata)
    path = on_cover(experiment, "1 = 1, other = 0", 31)
    assert len(warnings_of(path, "edge of the map")) == warned


@pytest.mark.parametrize(("cell", "warned"), [(30, 1), (5, 0)])
def test_a_treatment_narrower_than_a_cell_is_warned_of(experiment, cell, warned):
    path = experiment("run.start.plant = 20\n[treatments.spray]\nplace = 'front'\nwidth = 5\n")
    assert len(warnings_of(path, "treats whole cells", cell_size=cell)) == warned
