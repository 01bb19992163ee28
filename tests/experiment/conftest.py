import numpy as np
import pytest
import rasterio

# An annual with a seed bank, so simple that its means can be worked out by hand.
ANNUAL = """format = 1
[parameters]
fecundity = 4
establishment = 0.5
survival = 0.5
flight = 2
[dispersal.wind]
kernel = "gaussian"
sd = "flight"
[stages.plant]
seeds = { mean = "fecundity", dispersal = "wind" }
fates.plant = "survival"
[stages.seed]
within_year = true
fates.plant = "establishment"
[scenarios.spray]
management = true
scale.survival = 0.2
[scenarios.mow]
management = true
scale = { fecundity = 0.9, flight = 0.25 }
[run]
years = 2
replicates = 2
grid = [21, 21]
cell_size = 2
"""


@pytest.fixture
def experiment(tmp_path):
    """Write an experiment on the annual from the TOML that follows its `model`."""
    (tmp_path / "annual.toml").write_text(ANNUAL)

    def write(body, model="annual.toml"):
        path = tmp_path / "experiment.toml"
        path.write_text(f"format = 1\nmodel = '{model}'\n{body}", encoding="utf-8")
        return path

    return write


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
    from thistle_abm.experiment.design import read_design
    from thistle_abm.experiment.staging import stage

    def make(body, model="annual.toml"):
        design = read_design(experiment(body, model))
        return stage(design, design.table)

    return make
