"""Maps of how each run of an experiment differs from the first."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.results.folder import DIFFERENCES
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.space.grid import Grid


def comparable_runs(runs: Mapping[str, Results]) -> list[str]:
    """The later runs whose maps have the cells of the first's, and end in the same year."""
    (_, first), *later = runs.items()

    def place(run: Results) -> object:
        with run._open_maps() as maps:
            grid, has_maps = _grid_of(maps), "density" in maps
        last_years = set(run.front.groupby("replicate")["year"].max())
        if not has_maps or len(last_years) > 1:
            return None
        return grid.shape, grid.cell_size, grid.middle, grid.crs, last_years

    wanted = place(first) if later else None
    return [name for name, run in later if wanted and place(run) == wanted]


def differences(runs: Mapping[str, Results], names: list[str], layer: str) -> Iterator[MapLayer]:
    """For each of some `comparable_runs`, a layer of its maps less that of the first run."""
    first, baseline = next(iter(runs.items()))
    before, subtracted = _read_layer(baseline, layer)
    with baseline._open_maps() as maps:
        about = maps.attributes(layer)
    for name in names:
        after, values = _read_layer(runs[name], layer)
        cells, places = np.unique(np.r_[after, before], return_inverse=True)
        changes = np.bincount(places, np.r_[values, -subtracted], cells.size).astype(np.float64)
        meaning = f"difference in {about['long_name']}"
        yield MapLayer(f"{name} minus {first}", meaning, about["units"], cells, changes)


def write_differences(folder: Path, runs: Mapping[str, Results]) -> None:
    """Write a GeoTIFF for each of `DIFFERENCES`, with a band for each run, if there is a map."""
    if len(runs) < 2:
        return
    with next(iter(runs.values()))._open_maps() as maps:
        if "suitability" not in maps or not (names := comparable_runs(runs)):
            return
        grid, classes = _grid_of(maps), maps.variables.get("land_cover")
        for layer, file in DIFFERENCES.items():
            write_geotiff(folder / file, grid, differences(runs, names, layer), len(names), classes)


def _grid_of(maps: StoredMaps) -> Grid:
    x, y = (maps.read(axis) for axis in "xy")
    middle, crs = (float(x[x.size // 2]), float(y[y.size // 2])), maps.crs
    return Grid(x.size, y.size, maps.cell_size, middle=middle, crs=crs)


def _read_layer(run: Results, layer: str) -> tuple[Indices, Floats]:
    """The cells in which a layer is above 0, and its values there."""
    cells, values = [np.zeros(0, np.int64)], [np.zeros(0)]
    with run._open_maps() as maps:
        for rows, columns in maps.filled_boxes("reached", (), np.finfo(np.float32).tiny):
            window = maps.read(layer, rows, columns)
            y, x = np.nonzero(window)
            cells.append((y + rows.start) * maps.sizes["x"] + x + columns.start)
            values.append(window[y, x])
    return np.concatenate(cells), np.concatenate(values)
