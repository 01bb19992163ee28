"""maps.nc and the GeoTIFFs, written a tile at a time."""

import numpy as np
import pytest
import rasterio
import xarray
from hypothesis import given
from hypothesis import strategies as st

from thistle_abm.display.map_cells import OccupiedCells, read_reach, read_stage_maps
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.runs.results import packing
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.runs.results.maps import YearMaps, map_file
from thistle_abm.runs.results.packing import PackedMap, Tiling
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.space.grid import Grid

GRID = Grid(300, 270, 30)
PLACES = st.sets(st.integers(0, GRID.cell_count - 1), max_size=30).map(sorted)


def dense(cells, values, empty=0):
    layer = np.full(GRID.cell_count, empty, float)
    layer[cells] = values
    return layer.reshape(GRID.shape)


@given(PLACES)
def test_scattered_cells_come_back_where_they_were(tmp_path_factory, cells):
    folder, cells = tmp_path_factory.mktemp("maps"), np.array(cells, np.int32)
    counts = np.array([cells % 3, cells * np.int64(10**6) + 1])
    written = {
        name: MapLayer(name, "", "1", cells, values, empty)
        for name, values, empty in [
            ("occupancy", cells % 2 / 2, 0),
            ("reached", (cells % 2 + 1) / 2, 0),
            ("arrival_year", cells / (cells % 2 + 1), np.nan),
        ]
    }
    with map_file(folder, Tiling(GRID), ["seed", "plant"], 1, 1, None) as file:
        file.write_counts(0, 0, YearMaps.held(cells, counts).frame(Tiling(GRID)))
        file.write_layers(written)
    for name, layer in written.items():
        write_geotiff(folder / f"{name}.tif", GRID, [layer])
    layers = {
        "occupancy": dense(cells, cells % 2 / 2),
        "reached": dense(cells, (cells % 2 + 1) / 2),
        "arrival_year": dense(cells, cells / (cells % 2 + 1), np.nan),
    }
    with StoredMaps(folder / "maps.nc") as file:
        for unused in ((), ("count_peak", "reached_peak")):  # Older files have no index.
            for name in unused:
                del file.variables[name]
            census, reached = read_stage_maps(file, 0, 0), read_reach(file)
            assert (
                dense(census.y * 300 + census.x, census.values[1]) == dense(cells, counts[1])
            ).all()
            assert (np.nan_to_num(reached.picture(GRID.shape)) == layers["reached"]).all()
    with xarray.open_dataset(folder / "maps.nc") as maps:
        assert (maps["count"][0, 0] == [dense(cells, each) for each in counts]).all()
        for name, layer in layers.items():
            with rasterio.open(folder / f"{name}.tif") as raster:
                assert np.isnan(raster.nodata)
                np.testing.assert_array_equal(raster.read(1)[::-1], layer)
            np.testing.assert_array_equal(maps[name], layer)


def test_the_projection_is_stored_to_five_digits_and_may_end_early(tmp_path):
    whole = np.zeros((2, *GRID.shape))
    whole[:, 40:260, 44] = np.random.default_rng(0).lognormal(0, 9, (2, 220))
    whole[1, 269, 299] = 12_345
    with map_file(tmp_path, Tiling(GRID), ["seed", "plant"], 0, 3, None) as file:
        padded = np.pad(whole, [(0, 0), (0, 18), (0, 20)]).astype(np.float32)
        tiles = padded.reshape(2, 9, 32, 10, 32).transpose(1, 3, 0, 2, 4).reshape(90, 2, 32, 32)
        packed = PackedMap.of_expected(Tiling(GRID), [(np.arange(90), tiles)])
        for year in (0, 1):
            file.write_expected(year, packed)
        file.end_expected(2)
    with (
        xarray.open_dataset(tmp_path / "maps.nc") as maps,
        StoredMaps(tmp_path / "maps.nc") as read,
    ):
        for year in (0, 1):
            np.testing.assert_allclose(maps["expected"][year], whole, rtol=8e-6)
            assert len(read_stage_maps(read, None, year)) == (whole.max(axis=0) >= 1e-3).sum()
        assert maps["expected"][2].isnull().all()
        assert read_stage_maps(read, None, 2) is None


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.uint32, np.uint64])
@pytest.mark.parametrize("sides", [(1, 1), (5, 70), (33, 32)])
def test_the_netcdf_library_reads_counts_of_any_width_on_maps_of_any_shape(tmp_path, kind, sides):
    grid, most = Grid(*sides, 30), min(np.iinfo(kind).max, 2**62)
    counts = np.random.default_rng(0).integers(most, size=(3, grid.cell_count)).astype(kind)
    with map_file(tmp_path, Tiling(grid), ["seed", "rosette", "plant"], 1, 1, None) as file:
        file.write_counts(
            0, 0, YearMaps.held(np.arange(grid.cell_count), counts).frame(Tiling(grid))
        )
    with xarray.open_dataset(tmp_path / "maps.nc") as maps:
        assert maps["count"].dtype == np.int64
        assert maps["count"][0, 0].values.reshape(3, -1).tolist() == counts.tolist()


@pytest.mark.parametrize("side", [32, 64, 128])
@pytest.mark.parametrize("band", [100, 70_000])
def test_counts_that_threads_pack_in_bands_come_back_whole(tmp_path, monkeypatch, band, side):
    monkeypatch.setattr(packing, "_VALUES_AT_ONCE", band)
    counts = np.random.default_rng(0).poisson(0.4, (2, GRID.cell_count))
    cells = np.flatnonzero(counts.any(axis=0))
    with map_file(tmp_path, Tiling(GRID, side), ["seed", "plant"], 1, 1, None) as file:
        file.write_counts(
            0, 0, YearMaps.held(cells, counts[:, cells]).frame(Tiling(GRID, side), Threads(3).map)
        )
    with xarray.open_dataset(tmp_path / "maps.nc") as maps:
        np.testing.assert_array_equal(maps["count"][0, 0].values.reshape(2, -1), counts)


def test_empty_ground_takes_next_to_no_room(tmp_path):
    sizes = []
    for grid in (Grid(1000, 1000, 30), Grid(3200, 3200, 30)):
        cells = np.sort(np.random.default_rng(0).choice(grid.cell_count, 200, replace=False))
        with map_file(tmp_path, Tiling(grid), ["plant"], 1, 5, None) as file:
            for year in range(5):
                file.write_counts(
                    0, year, YearMaps.held(cells, np.ones((1, 200), int)).frame(Tiling(grid))
                )
        sizes.append((tmp_path / "maps.nc").stat().st_size)
    assert sizes[1] < 1.3 * sizes[0]


def test_squares_add_their_cells_and_hold_fewer_at_the_edges():
    cells = OccupiedCells(
        np.array([6, 0, 2, 4]), np.array([3, 0, 2, 3]), np.array([[1.0, 2, 4, 8]])
    )
    squares = cells.merged(3)
    assert (squares.x.tolist(), squares.y.tolist()) == ([0, 1, 2], [0, 1, 1])
    assert squares.values.tolist() == [[6, 8, 1]]
    assert cells.averaged(3).values.tolist() == [[3, 8, 1]]
    assert squares.areas(3, (4, 7)).tolist() == [9, 3, 1]
