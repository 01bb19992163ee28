"""Writing maps.nc.

Each year's map goes to a file of its own first, which a crash cannot harm.
"""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thistle_abm.errors import InputError
from thistle_abm.files.writing import replacing
from thistle_abm.numeric import Counts, Indices, Mapper
from thistle_abm.runs.results.array_files import read_arrays, save_arrays
from thistle_abm.runs.results.chunks import compressed_chunks
from thistle_abm.runs.results.folder import FORMAT, MAPS, UNFINISHED
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.runs.results.netcdf import (
    DiskFile,
    NetcdfWriter,
    writing_netcdf,
)
from thistle_abm.runs.results.packing import CellValues, PackedMap, Tiling
from thistle_abm.space.grid import Grid

_GROUND_CHUNK = 256
_ONE_TO_A_CHUNK = dict.fromkeys(["replicate", "year", "treatment", "species", "trait"], 1)


def _frame_path(folder: Path, replicate: int, year: int) -> Path:
    return folder / UNFINISHED / f"map-{replicate}-{year}.arrays"


@dataclass(frozen=True, eq=False)
class YearMaps:
    """A replicate's maps of one year, before they are packed.

    Attributes:
        cells: The occupied cells, in order.
        counts: For each census stage, some of those cells, in order, and its count in each.
        traits: For each trait, the cells in which it is found and its mean in each.
    """

    cells: Indices
    counts: Sequence[CellValues]
    traits: Sequence[CellValues] = ()

    @classmethod
    def held(cls, cells: Indices, counts: Counts, traits: Sequence[CellValues] = ()) -> Self:
        """In few bytes, to be held in memory. The `counts` are over (census stage, cell)."""
        cells = cells.astype(np.int32)
        rows = counts.astype(np.min_scalar_type(counts.max(initial=0)))
        traits = [(own.astype(np.int32), means.astype(np.float32)) for own, means in traits]
        return cls(cells, [(cells, row) for row in rows], traits)

    def frame(self, tiling: Tiling, each: Mapper = map) -> dict[str, Any]:
        """The arrays that `MapFile.write_counts` takes. `each` may use threads."""
        frame = PackedMap.of_counts(tiling, self.cells, self.counts, each).as_arrays("count")
        for number, (cells, means) in enumerate(self.traits):
            frame |= PackedMap.of_values(tiling, cells, means, np.nan).as_arrays(f"trait {number}")
        return frame


def save_frame(folder: Path, replicate: int, year: int, frame: Mapping[str, Any]) -> None:
    """Keep the arrays of one year of one replicate, until maps.nc is written."""
    save_arrays(_frame_path(folder, replicate, year), frame)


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
    """maps.nc while it is being written. What is left unwritten takes no time, and reads as 0.

    Beside each of `count`, `expected` and `reached` is NAME_peak, its greatest value in each tile,
    by which a reader can pass over empty ground.
    """

    def __init__(self, file: NetcdfWriter, tiling: Tiling) -> None:
        self._file, self._tiling, self._years = file, tiling, file.lengths["year"]
        self._chunks = _ONE_TO_A_CHUNK | dict.fromkeys("yx", tiling.side)
        self.content = b""
        axes = ["replicate", "year", "stage", "y", "x"]
        for name, kind, over, meaning in (
            ("count", "i8", axes, "individuals per cell"),
            ("expected", "f4", axes[1:], "projected individuals per cell"),
        ):
            file.add_layer(name, kind, over, self._chunks, {"long_name": meaning, "units": "1"})
            self._add_peaks(name, over[:-3])

    def add_traits(self, names: Sequence[str]) -> None:
        """Add the layer for the means of some traits, before any frame is written."""
        self._file.add_axis("trait", np.array(names, object), long_name="trait")
        about = {"long_name": "mean of a trait in each cell, seeds apart, in the trait's own unit"}
        axes = ["replicate", "year", "trait", "y", "x"]
        self._file.add_layer("trait_mean", "f4", axes, self._chunks, about, missing=True)

    def write_counts(self, replicate: int, year: int, frame: Mapping[str, Any]) -> None:
        """Write a frame's counts, and the means of any traits."""
        for trait in range(self._file.lengths.get("trait", 0)):
            packed = PackedMap.from_arrays(f"trait {trait}", frame)
            self._write("trait_mean", (replicate, year, trait), packed)
        packed = PackedMap.from_arrays("count", frame)
        self._write("count", (replicate, year, 0), packed)
        self._write_peaks("count", (replicate, year), packed)

    def write_expected(self, year: int, packed: PackedMap) -> None:
        """Write the projection, if the file covers that year."""
        if year < self._years:
            self._write("expected", (year, 0), packed)
            self._write_peaks("expected", (year,), packed)

    def end_expected(self, year: int) -> None:
        """Mark the projection as missing from this year on."""
        grid, side = self._tiling.grid, self._tiling.side
        for later in range(year, self._years):
            self._file.write(
                "expected_peak", later, np.full(self._tiling.shape, np.nan, np.float32)
            )
            for south in range(0, grid.height, side):
                shape = (
                    self._file.lengths["stage"],
                    min(side, grid.height - south),
                    grid.width,
                )
                strip = np.full(shape, np.nan, np.float32)
                self._file.write("expected", np.s_[later, :, south : south + side], strip)

    def write_layers(self, layers: Mapping[str, MapLayer]) -> None:
        """Write the maps that sum up all replicates, by name. One must be `reached`."""
        for name, layer in layers.items():
            self._add_like(name, ["y", "x"], layer)
            self._write(name, (), packed := self._packed(layer))
            if name == "reached":
                self._add_peaks(name, [])
                self._write_peaks(name, (), packed)

    def write_stack(self, name: str, axis: str, layers: Sequence[MapLayer]) -> None:
        """Write a map for each treatment or each species, if there are any, along that `axis`."""
        if not layers:
            return
        if axis not in self._file.lengths:
            labels = np.array([layer.label for layer in layers], object)
            self._file.add_axis(axis, labels, long_name=axis)
        self._add_like(name, [axis, "y", "x"], layers[0])
        for number, layer in enumerate(layers):
            self._write(name, (number,), self._packed(layer))

    def write_stage_species(self, species: Sequence[str]) -> None:
        """Write the species of each stage, which is blank for the focal plant."""
        meaning = "species of a census stage; blank for the focal plant"
        self._file.add_list("stage_species", "stage", np.array(species, object), long_name=meaning)

    def _add_like(self, name: str, axes: list[str], layer: MapLayer) -> None:
        about = {"long_name": layer.meaning, "units": layer.units}
        self._file.add_layer(
            name, "f4", axes, self._chunks, about, missing=bool(np.isnan(layer.empty))
        )

    def _add_peaks(self, name: str, leading: list[str]) -> None:
        side = self._tiling.side
        meaning = f"the greatest value of {name} in each tile of {side} by {side} cells"
        about = {"long_name": meaning, "units": "1", "tile_cells": side}
        self._file.add_layer(
            f"{name}_peak", "f4", [*leading, "tile_y", "tile_x"], self._chunks, about
        )

    def _packed(self, layer: MapLayer) -> PackedMap:
        return PackedMap.of_values(self._tiling, layer.cells, layer.values, layer.empty)

    def _write(self, name: str, place: tuple[int, ...], packed: PackedMap) -> None:
        """`place` is where the map begins along the axes before y."""
        side, across = self._tiling.side, self._tiling.shape[1]
        lines = ((line * side).tolist() for line in np.divmod(packed.numbers, across))
        corners = ((*place, *corner) for corner in zip(*lines, strict=True))
        self._file.write_chunks(name, corners, packed.chunks)

    def _write_peaks(self, name: str, place: tuple[int, ...], packed: PackedMap) -> None:
        peaks = np.zeros((1, *self._tiling.shape), np.float32)
        peaks.flat[packed.numbers] = packed.peaks
        self._file.write_chunks(f"{name}_peak", [(*place, 0, 0)], compressed_chunks(peaks))


@contextmanager
def map_file(
    folder: Path | None,
    tiling: Tiling,
    stages: Sequence[str],
    replicates: int,
    years: int,
    cover: Indices | None,
) -> Iterator[MapFile]:
    """Create maps.nc for this many replicates, and for `years` censuses from year 0.

    Without a `folder` it is made in memory, and ends up in `MapFile.content`.
    """
    grid = tiling.grid
    with ExitStack() as stack:
        target: DiskFile | io.BytesIO = io.BytesIO()
        if folder is not None:
            target = stack.enter_context(DiskFile(stack.enter_context(replacing(folder / MAPS))))
        with writing_netcdf(target, grid) as file:
            file.describe(
                {
                    "title": "Maps of a simulated plant invasion",
                    "history": "Written by thistle-abm. run.json tells what was run.",
                    "format": FORMAT,
                    "cell_size_m": grid.cell_size,
                    "crs_wkt": grid.crs,
                }
            )
            file.add_axis("replicate", np.arange(replicates), long_name="replicate", units="1")
            file.add_axis("year", np.arange(years), long_name="year of the run", units="1")
            file.add_axis("stage", np.array(stages, object), long_name="census stage")
            for axis, length in zip(("tile_y", "tile_x"), tiling.shape, strict=True):
                file.add_dimension(axis, length)
            maps = MapFile(file, tiling)
            _write_ground(file, grid, cover)
            yield maps
        if isinstance(target, io.BytesIO):
            maps.content = target.getvalue()


def _write_ground(file: NetcdfWriter, grid: Grid, cover: Indices | None) -> None:
    def write(name: str, kind: str, meaning: str, values: NDArray[Any], shuffle: bool) -> None:
        chunks, about = dict.fromkeys("yx", _GROUND_CHUNK), {"long_name": meaning, "units": "1"}
        file.add_layer(name, kind, ["y", "x"], chunks, about, shuffle=shuffle)
        for south in range(0, grid.height, _GROUND_CHUNK):
            rows = slice(south, south + _GROUND_CHUNK)
            file.write(name, rows, values[rows].astype(kind))

    land = grid.land_cover
    if grid.suitability is not None:
        # Shuffling bytes suits values that vary smoothly, and not a few that repeat.
        write("suitability", "f4", "chance that a seed lives", grid.suitability, land is None)
    if cover is not None:
        meaning = "kind of land cover, from 0 for that which changes no rate"
        write("cover", "i4", meaning, cover.reshape(grid.shape), False)
    if land is None:
        return
    meaning = "place of the cell's class along land_class, or -1 for nodata"
    write("land_cover", f"i{land.class_of.itemsize}", meaning, land.class_of, False)
    codes = np.array([each.code for each in land.classes], object)
    file.add_axis("land_class", codes, long_name="code of a class of land cover")
    for part, kind in (("name", object), ("colour", object), ("suitability", float)):
        values = np.array([getattr(each, part) for each in land.classes], kind)
        meaning = f"{part} of a class of land cover"
        file.add_list(f"class_{part}", "land_class", values, long_name=meaning)
