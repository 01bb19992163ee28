"""Writing maps.nc. Each year's map goes to a file of its own first, which a crash cannot harm."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Indices
from thistle_abm.results.arrivals import reach_layers
from thistle_abm.results.folder import FORMAT, MAPS, UNFINISHED, read_arrays, replacing
from thistle_abm.space.grid import Grid

_CHUNK = 256


def _frame_path(folder: Path, replicate: int, year: int) -> Path:
    return folder / UNFINISHED / f"map-{replicate}-{year}.npz"


def save_frame(
    folder: Path, replicate: int, year: int, census: Census, more: Mapping[str, Any]
) -> None:
    """Keep one year of one replicate, and `more` arrays with it, until maps.nc is written."""
    counts = census.counts.astype(np.min_scalar_type(census.counts.max(initial=0)))
    with replacing(_frame_path(folder, replicate, year)) as scratch:
        np.savez(scratch, cells=census.cells.astype(np.int32), counts=counts, **more)


def read_frame(folder: Path, replicate: int, year: int) -> dict[str, Any]:
    """What `save_frame` kept."""
    path = _frame_path(folder, replicate, year)
    if (frame := read_arrays(path)) is None:
        raise InputError(f"{path}: the file is damaged. Start afresh with --overwrite.")
    return frame


def frames_saved(folder: Path, replicate: int, most: int) -> int:
    """How many years of a replicate, from year 0 and at most `most`, have been kept."""
    return next((n for n in range(most) if not _frame_path(folder, replicate, n).exists()), most)


class MapFile:
    """maps.nc while it is being written. What is left unwritten takes no time, and reads as 0."""

    def __init__(self, file: Any, grid: Grid) -> None:
        self._file, self._grid = file, grid

    def write_counts(self, replicate: int, year: int, frame: Mapping[str, Any]) -> None:
        """Write a frame's counts."""
        for box, places, chosen in self._tiles(frame["cells"]):
            for stage, counts in enumerate(frame["counts"][:, chosen]):
                if counts.any():
                    self._file["count"][replicate, year, stage, *box] = _tile(
                        box, places, counts, 0
                    )

    def write_expected(self, year: int, counts: Floats, corner: tuple[int, int]) -> None:
        """Write a window of the projection over (stage, y, x), if the file covers that year."""
        if year < len(self._file.dimensions["year"]):
            box = (
                slice(first, first + side)
                for first, side in zip(corner, counts.shape[1:], strict=True)
            )
            self._file["expected"][year, :, *box] = counts

    def end_expected(self, year: int) -> None:
        """Mark the projection as missing from this year on."""
        for later in range(year, len(self._file.dimensions["year"])):
            self._file["expected"][later] = np.float32("nan")

    def write_reach(self, reach: Mapping[str, Any], replicates: int) -> None:
        """Write where the replicates ended, where they ever were, and when they first came."""
        layers = reach_layers(reach, replicates)
        for box, places, chosen in self._tiles(reach["cells"]):
            for name, (values, empty) in layers.items():
                self._file[name][box] = _tile(box, places, values[chosen], empty)

    def _tiles(
        self, cells: Indices
    ) -> Iterator[tuple[tuple[slice, slice], tuple[Indices, Indices], Indices]]:
        """Each chunk of the file that holds any of the cells: its box, and where and which."""
        y, x = np.divmod(cells, self._grid.width)
        tiles = y // _CHUNK * (self._grid.width // _CHUNK + 1) + x // _CHUNK
        order = np.argsort(tiles, kind="stable")
        for chosen in (
            np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if cells.size else ()
        ):
            south, west = int(y[chosen[0]]) // _CHUNK * _CHUNK, int(x[chosen[0]]) // _CHUNK * _CHUNK
            north, east = (
                min(south + _CHUNK, self._grid.height),
                min(west + _CHUNK, self._grid.width),
            )
            yield (
                (slice(south, north), slice(west, east)),
                (y[chosen] - south, x[chosen] - west),
                chosen,
            )


def _tile(
    box: tuple[slice, slice], places: tuple[Indices, Indices], values: Any, empty: float
) -> Any:
    tile = np.full([side.stop - side.start for side in box], empty, values.dtype)
    tile[places] = values
    return tile


@contextmanager
def map_file(
    folder: Path,
    grid: Grid,
    stages: Sequence[str],
    replicates: int,
    years: int,
    cover: Indices | None,
) -> Iterator[MapFile]:
    """Create maps.nc for this many replicates, and for `years` censuses from year 0."""
    import netCDF4

    with replacing(folder / MAPS) as scratch, netCDF4.Dataset(scratch.resolve(), "w") as file:
        file.setncatts({"format": FORMAT, "cell_size_m": grid.cell_size, "crs_wkt": grid.crs})
        coordinates: dict[str, Any] = {
            "replicate": np.arange(replicates),
            "year": np.arange(years),
            "stage": np.array(stages, dtype=object),
            "y": grid.y,
            "x": grid.x,
        }
        for name, values in coordinates.items():
            file.createDimension(name, len(values))
            file.createVariable(name, str if name == "stage" else values.dtype, name)[:] = values
        file["x"].setncatts({"units": "m", "long_name": "east"})
        file["y"].setncatts({"units": "m", "long_name": "north"})

        def add(name: str, kind: str, axes: list[str], meaning: str, empty: float = 0) -> Any:
            chunks = [1] * (len(axes) - 2) + [min(side, _CHUNK) for side in grid.shape]
            layer = file.createVariable(
                name,
                kind,
                axes,
                compression="zlib",
                complevel=1,
                chunksizes=chunks,
                fill_value=empty,
            )
            layer.long_name = meaning
            layer.set_var_chunk_cache(4_000_000)
            if empty == 0:
                # HDF5 goes on filling with 0, but readers no longer take 0 for missing.
                file.sync()
                layer.delncattr("_FillValue")
            return layer

        axes = list(coordinates)
        add("count", "i8", axes, "individuals per cell")
        add("expected", "f4", axes[1:], "projected individuals per cell")
        if replicates:
            add("occupancy", "f4", axes[3:], "share of replicates that end with the cell occupied")
            add("reached", "f4", axes[3:], "share of replicates that have reached the cell")
            add("arrival_year", "f4", axes[3:], "mean year of arrival, where they have", np.nan)
        if grid.suitability is not None:
            add("suitability", "f4", axes[3:], "chance that a seed lives")[:] = grid.suitability
        if cover is not None:
            meaning = "kind of land cover, from 0 for that which changes no rate"
            add("cover", "i4", axes[3:], meaning)[:] = cover.reshape(grid.shape)
        yield MapFile(file, grid)
