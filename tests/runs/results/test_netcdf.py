"""maps.nc as other programs see it, under any folder name, and on a disk that fills."""

import pickle
import shutil
import signal
from contextlib import contextmanager, suppress

import netCDF4
import numpy as np
import psutil
import pytest
import rasterio
import xarray
from rasterio.crs import CRS

import thistle_abm as thistle
from tests.files.test_writing import files_limited_to, posix
from thistle_abm.runs.results import recorded_maps
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.runs.results.maps import YearMaps, map_file
from thistle_abm.runs.results.netcdf import DiskFile
from thistle_abm.runs.results.packing import Tiling
from thistle_abm.space.grid import Grid


def write_maps(folder, grid):
    """Cell 0, in the south-west, has 7 plants."""
    reached = MapLayer("reached", "", "1", np.array([0]), np.array([0.5]))
    with map_file(folder, Tiling(grid), ["seed", "plant"], 1, 1, None) as file:
        file.write_counts(
            0, 0, YearMaps.held(np.array([0]), np.array([[0], [7]])).frame(Tiling(grid))
        )
        file.write_layers({"reached": reached})
    write_geotiff(folder / "reached.tif", grid, [reached])


@pytest.mark.parametrize(
    ("width", "height", "code"),
    [(70, 40, 26912), (3, 5, 5070), (5, 3, 2193), (4, 1, 28992), (70, 40, None)],
)
def test_gdal_places_every_layer_as_the_geotiffs_and_masks_no_zero(tmp_path, width, height, code):
    crs, side = CRS.from_epsg(code) if code else None, 31.53
    middle = 300_000 + (width // 2 + 0.5) * side, 400_000 - (height - height // 2 - 0.5) * side
    write_maps(tmp_path, Grid(width, height, side, middle=middle, crs=crs.wkt if crs else ""))
    for name, value in (("reached.tif", 0.5), ("maps.nc:reached", 0.5), ("maps.nc:count", 7)):
        with rasterio.open(f"{'netcdf:' if ':' in name else ''}{tmp_path / name}") as raster:
            assert raster.crs == crs
            assert raster.transform[:6] == pytest.approx(
                (side, 0, 300_000, 0, -side, 400_000), abs=1e-8
            )
            band = raster.read(raster.count, masked=True)
        assert (band.count(), band[-1, 0], band.sum()) == (width * height, value, value)


def test_gdal_places_a_grid_that_is_one_cell_wide(tmp_path):
    write_maps(tmp_path, Grid(1, 5, 10, middle=(5, 25), crs=CRS.from_epsg(27700).wkt))
    with rasterio.open(f"netcdf:{tmp_path / 'maps.nc'}:reached") as raster:
        assert np.ravel(list(raster.sample([(5, 5), (5, 45)]))).tolist() == [0.5, 0]


def test_the_coordinate_system_is_given_in_the_terms_of_cf(tmp_path):
    write_maps(tmp_path, Grid(40, 40, 30, crs=CRS.from_epsg(32613).wkt))
    with netCDF4.Dataset(tmp_path / "maps.nc") as file:
        assert file.Conventions.startswith("CF-")
        assert file["x"].standard_name == "projection_x_coordinate"
        mapping = file[file["count"].grid_mapping]
        assert mapping.grid_mapping_name == "transverse_mercator"
        assert mapping.longitude_of_central_meridian == 6 * 13 - 183
        assert file["count"].dimensions == ("replicate", "year", "stage", "y", "x")
        assert file["count"][:].count() == 2 * 40 * 40
    with xarray.open_dataset(tmp_path / "maps.nc") as maps:
        assert maps["count"].dtype == np.int64
        assert maps["count"].sel(stage="plant").sum() == 7


@pytest.fixture
def run(experiment, tmp_path):
    body = "[landscape]\ndrawing = '''\naaaa\naaaa\n'''\ndrawing_cell = 20\nclasses.a = 1\n"
    path = experiment(f"{body}[[introductions]]\ncount = 30")

    def into(name, **options):
        thistle.run_experiment(path, out=tmp_path / name, workers=1, report=False, **options)
        return thistle.open_results(tmp_path / name)

    return into


def test_the_netcdf_library_is_never_given_a_non_ascii_path(run, monkeypatch, tmp_path):
    expected, dataset = run("plain").maps.load(), netCDF4.Dataset

    class AsOnWindows(type):
        def __call__(cls, path, *arguments, **options):
            if not str(path).isascii():
                raise PermissionError(13, "Permission denied")
            return dataset(path, *arguments, **options)

    monkeypatch.setattr(netCDF4, "Dataset", AsOnWindows("Dataset", (), {}))
    maps = run("Plön 创建").maps
    assert not maps["count"].variable._in_memory
    xarray.testing.assert_identical(pickle.loads(pickle.dumps(maps)), expected)
    xarray.testing.assert_identical(maps, expected)


@pytest.mark.parametrize("name", ["plain", "Plön"])
@pytest.mark.parametrize("kept", [0, 5000])
def test_a_file_that_was_cut_short_gets_a_message(run, tmp_path, name, kept):
    path = shutil.copytree(run("whole").folder, tmp_path / name) / "maps.nc"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(thistle.InputError, match=r"maps\.nc: cannot be read"):
        _ = thistle.open_results(path.parent).maps


@pytest.mark.parametrize("name", ["plain", "Plön"])
def test_closing_the_maps_lets_go_of_the_file_every_time(run, name):
    results, process = run(name), psutil.Process()

    def is_held():
        mapped = process.memory_maps() if hasattr(process, "memory_maps") else []
        paths = {each.path for each in [*process.open_files(), *mapped]}
        return str((results.folder / "maps.nc").resolve()) in paths

    for _ in range(2):
        with results.maps as maps:
            assert maps["count"][0, 0].sum() == 30
            assert is_held() or not psutil.LINUX
        assert not is_held()


@posix
@pytest.mark.parametrize(
    ("writer", "share"), [("map_file", 0.2), ("map_file", 0.99), ("write_geotiff", 0.005)]
)
def test_a_full_disk_leaves_no_scratch_file_and_the_run_resumes(
    run, tmp_path, monkeypatch, writer, share
):
    whole = {path.name: path.read_bytes() for path in run("whole").folder.iterdir()}
    size, write = int(share * len(whole["maps.nc"])), getattr(recorded_maps, writer)

    @contextmanager
    def map_file(*arguments):
        with files_limited_to(size), write(*arguments) as file:
            yield file

    with monkeypatch.context() as patch:
        limited = map_file if writer == "map_file" else files_limited_to(size)(write)
        patch.setattr(recorded_maps, writer, limited)
        with pytest.raises(thistle.RunError, match=r"File too large.*--resume"):
            run("broken")
    left = [path.name for path in (tmp_path / "broken").rglob("*")]
    assert not [name for name in left if name.endswith(".tif")]
    assert [name for name in left if "maps.nc" in name] == (
        [] if writer == "map_file" else ["maps.nc"]
    )
    folder = run("broken", resume=True).folder
    assert {path.name for path in folder.iterdir()} == set(whole)
    for name in ("maps.nc", "reached.tif"):
        assert (folder / name).read_bytes() == whole[name]


def test_ctrl_c_within_the_library_is_not_lost(tmp_path, monkeypatch, request):
    # A shell's background job ignores Ctrl-C.
    earlier, write = signal.signal(signal.SIGINT, signal.default_int_handler), DiskFile.write
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))

    def interrupted(self, data):
        with suppress(KeyboardInterrupt):  # As a finaliser does.
            signal.raise_signal(signal.SIGINT)
        return write(self, data)

    monkeypatch.setattr(DiskFile, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_maps(tmp_path, Grid(40, 40, 30))
    assert not list(tmp_path.glob("*maps.nc*"))
