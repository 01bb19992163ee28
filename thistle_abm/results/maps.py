"""Writing maps.nc. Each year's map goes to a file of its own first, which a crash cannot harm."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.landscape.grid import Grid
from thistle_abm.numeric import Floats
from thistle_abm.results.folder import FORMAT, MAPS, UNFINISHED, read_arrays, replacing
from thistle_abm.simulation.census import Census

_CHUNK = 512


def _frame_path(folder: Path, replicate: int, year: int) -> Path:
    return folder / UNFINISHED / f"map-{replicate}-{year}.npz"


def save_frame(folder: Path, replicate: int, year: int, census: Census) -> None:
    """Keep one year of one replicate until maps.nc is written."""
    counts = census.counts.astype(np.min_scalar_type(census.counts.max(initial=0)))
    with replacing(_frame_path(folder, replicate, year)) as scratch:
        np.savez(scratch, cells=census.cells.astype(np.int32), counts=counts)


def frames_saved(folder: Path, replicate: int, most: int) -> int:
    """How many years of a replicate, from year 0 and at most `most`, have been kept."""
    return next((n for n in range(most) if not _frame_path(folder, replicate, n).exists()), most)


class MapFile:
    """maps.nc while it is being written."""

    def __init__(self, file: Any, folder: Path, grid: Grid) -> None:
        self._file, self._folder, self._grid = file, folder, grid

    def copy_frame(self, replicate: int, year: int) -> None:
        """Bring in a map that `save_frame` kept."""
        path = _frame_path(self._folder, replicate, year)
        if (frame := read_arrays(path)) is None:
            raise InputError(f"{path}: the file is damaged. Start afresh with --overwrite.")
        cells, counts = frame["cells"], frame["counts"]
        for stage, row in enumerate(counts):
            layer = Census(cells, row[None]).as_map(self._grid)[0]
            self._file["count"][replicate, year, stage] = layer

    def write_expected(self, year: int, counts: Floats) -> None:
        """Write a year of the projection, over (stage, y, x), if the file covers that year."""
        if year < len(self._file.dimensions["year"]):
            self._file["expected"][year] = counts


@contextmanager
def map_file(
    folder: Path, grid: Grid, stages: Sequence[str], replicates: int, years: int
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

        def add(name: str, kind: str, axes: list[str], meaning: str, **options: Any) -> Any:
            chunks = [1] * (len(axes) - 2) + [min(side, _CHUNK) for side in grid.shape]
            layer = file.createVariable(
                name, kind, axes, compression="zlib", complevel=1, chunksizes=chunks, **options
            )
            layer.long_name = meaning
            return layer

        axes = list(coordinates)
        add("count", "i8", axes, "individuals per cell")
        add("expected", "f4", axes[1:], "projected individuals per cell", fill_value=np.nan)
        if grid.suitability is not None:
            add("suitability", "f4", axes[3:], "chance that a seed lives")[:] = grid.suitability
        yield MapFile(file, folder, grid)
