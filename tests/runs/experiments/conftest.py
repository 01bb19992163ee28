import numpy as np
import pytest
import rasterio


@pytest.fixture
def raster(tmp_path):
    """Write a GeoTIFF, given north first, beside the experiment."""

    def write(name, values, side=2, west=500_000, north=4_000_000, crs="EPSG:32613", nodata=None):
        values = np.array(values, float)
        shape = {"height": values.shape[0], "width": values.shape[1], "count": 1}
        place = {"crs": crs, "transform": rasterio.Affine(side, 0, west, 0, -side, north)}
        with rasterio.open(
            tmp_path / name, "w", "GTiff", dtype="float64", nodata=nodata, **shape, **place
        ) as file:
            file.write(values, 1)
        return tmp_path / name

    return write


@pytest.fixture
def staged(experiment):
    """The job of an experiment without factors."""
    from thistle_abm.runs.experiments.design import read_design
    from thistle_abm.runs.experiments.jobs import build_job

    def make(body, model="annual.toml"):
        design = read_design(experiment(body, model))
        return build_job(design, design.table)

    return make
