"""Creating and opening NetCDF files under any folder name, and describing a grid as CF asks.

The netCDF C library cannot reach a folder with a non-ASCII name on Windows, so it is never given
one. Files are written by h5py, through a Python file. That has two more uses: a full disk is
an ordinary OSError, and ground that was never written reads as 0 without 0 being declared a fill
value, which GDAL would mask.
"""

import io
import mmap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.errors import InputError
from thistle_abm.interrupts import interrupt_put_off
from thistle_abm.space.grid import Grid

if TYPE_CHECKING:
    import xarray

_CRS = "crs"
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the format's words
_WORTH_PACKING = 500  # numbers in a list


class DiskFile(io.FileIO):
    """A new file that keeps its first `error` to itself: HDF5 cannot close after it sees one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        """Write all of `data`, or after an error nothing."""
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        """Set the file's length, unless that fails."""
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


class NetcdfWriter:
    """A NetCDF file of maps of one grid, while it is being written.

    NetCDF-4 is HDF5 in which each dimension is a "dimension scale", attached to its variables.
    Ctrl-C waits for each method to end, since h5py loses one that falls in its callbacks.

    Attributes:
        lengths: Those of its dimensions.
    """

    def __init__(self, target: DiskFile | io.BytesIO, grid: Grid) -> None:
        import h5py

        # Each chunk is written once and whole, so a cache would only put them out of order.
        self._file = h5py.File(target, "w", track_order=True, rdcc_nbytes=0)
        self._target, self._grid = target, grid
        self._variables: dict[str, Any] = {}
        self.lengths: dict[str, int] = {}

    @interrupt_put_off()
    def describe(self, attributes: Mapping[str, Any]) -> None:
        """Set attributes of the whole file."""
        _set_attributes(self._file, attributes)

    @interrupt_put_off()
    def add_grid(self) -> None:
        """Add the axes y and x, and any coordinate system."""
        grid = self._grid
        for axis, way, middles in (("y", "north", grid.y), ("x", "east", grid.x)):
            about = {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
            self.add_axis(axis, middles, long_name=way, units="m", **about)
        if grid.crs:
            self._create(_CRS, (), _grid_mapping(grid), data=np.int32(0))

    @interrupt_put_off()
    def add_dimension(self, name: str, length: int) -> None:
        """Add a dimension that has no coordinates."""
        self.lengths[name] = length
        self._create(name, (name,), {}, dtype="f4")
        self._variables[name].make_scale(f"{_ONLY_A_DIMENSION}{length:10}")

    @interrupt_put_off()
    def add_axis(self, name: str, values: NDArray[Any], **attributes: Any) -> None:
        """Add a dimension with its coordinates."""
        self.lengths[name] = len(values)
        self.add_list(name, name, values, **attributes)
        self._variables[name].make_scale(name)

    @interrupt_put_off()
    def add_list(self, name: str, along: str, values: NDArray[Any], **attributes: Any) -> None:
        """Add a value for each place along one axis. An array of objects is text."""
        import h5py

        options: dict[str, Any] = {}
        if values.dtype == object:
            options = {"dtype": h5py.string_dtype()}
        elif len(values) > _WORTH_PACKING:
            options = {"compression": "gzip", "shuffle": True}
        self._create(name, (along,), attributes, data=values, **options)

    @interrupt_put_off()
    def add_layer(
        self,
        name: str,
        kind: str,
        axes: Sequence[str],
        chunks: Mapping[str, int],
        attributes: Mapping[str, Any],
        *,
        missing: bool = False,
        shuffle: bool = True,
    ) -> None:
        """Add a compressed layer that is 0 until written, or NaN if `missing`.

        `chunks` gives the most that a chunk spans along some axes. It spans the whole of the rest.
        """
        about, lengths = dict(attributes), {axis: max(self.lengths[axis], 1) for axis in axes}
        if self._grid.crs and "x" in axes:
            about["grid_mapping"] = _CRS
        if missing:
            about["_FillValue"] = np.full(1, np.nan, kind)
        self._create(
            name,
            axes,
            about,
            dtype=f"<{kind}",
            fillvalue=np.nan if missing else None,
            chunks=tuple(min(chunks.get(axis, n), n) for axis, n in lengths.items()),
            compression="gzip",
            compression_opts=1,
            shuffle=shuffle,
        )

    @interrupt_put_off()
    def write(self, name: str, place: Any, values: Any) -> None:
        """Write part of a layer."""
        self._variables[name][place] = values
        _raise_kept_error(self._target)

    @interrupt_put_off()
    def write_chunks(
        self, name: str, corners: Iterable[tuple[int, ...]], chunks: Iterable[bytes]
    ) -> None:
        """Write `compressed_chunks` of a layer, given where each begins along every axis."""
        layer = self._variables[name].id
        for corner, chunk in zip(corners, chunks, strict=True):
            layer.write_direct_chunk(corner, chunk)
        _raise_kept_error(self._target)

    @interrupt_put_off()
    def close(self) -> None:
        """Finish the file."""
        self._variables.clear()
        self._file.close()
        del self._file

    def _create(
        self, name: str, axes: Sequence[str], attributes: Mapping[str, Any], **options: Any
    ) -> None:
        shape = tuple(self.lengths[axis] for axis in axes)
        if 0 in shape:  # In NetCDF only an unlimited dimension can be empty.
            options["maxshape"] = tuple(length or None for length in shape)
        variable = self._file.create_dataset(name, shape, track_order=True, **options)
        for dimension, axis in zip(variable.dims, axes, strict=True):
            if axis != name:
                dimension.attach_scale(self._variables[axis])
        _set_attributes(variable, attributes)
        self._variables[name] = variable


def _grid_mapping(grid: Grid) -> dict[str, Any]:
    """The attributes by which CF, and GDAL, describe a coordinate system."""
    from pyproj import CRS

    place = north_up_transform(grid)
    if grid.width == 1 < grid.height:  # GDAL then ignores the axes, and turns no rows.
        place = (*place[:3], grid.corner[1], 0, grid.cell_size)
    transform = " ".join(repr(float(number)) for number in place)
    with warnings.catch_warnings(action="ignore"):  # What CF cannot say is in the WKT.
        return CRS(grid.crs).to_cf() | {"crs_wkt": grid.crs, "GeoTransform": transform}


def _raise_kept_error(target: DiskFile | io.BytesIO) -> None:
    if isinstance(target, DiskFile) and target.error:
        raise target.error from None


def _set_attributes(owner: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        # Older programs read attributes of characters, but not NetCDF-4's strings.
        plain = isinstance(value, str) and value.isascii()
        owner.attrs[name] = np.bytes_(value) if plain else value


def north_up_transform(grid: Grid) -> tuple[float, float, float, float, float, float]:
    """The six numbers, in GDAL's order, that place the grid with its northern row first."""
    side = grid.cell_size
    return grid.x[0] - side / 2, side, 0, grid.y[-1] + side / 2, 0, -side


@contextmanager
def writing_netcdf(target: DiskFile | io.BytesIO, grid: Grid) -> Iterator[NetcdfWriter]:
    """Write a NetCDF file that has the grid's axes and coordinate system.

    Raises:
        OSError: If the disk fails.
    """
    try:
        with ExitStack() as stack:
            with interrupt_put_off():
                file = stack.enter_context(closing(NetcdfWriter(target, grid)))
            file.describe({"Conventions": "CF-1.11"})
            file.add_grid()
            yield file
    finally:  # Any other error would only be HDF5 failing to read back what was not written.
        _raise_kept_error(target)


def open_netcdf(path: Path) -> tuple["xarray.Dataset", Callable[[], None]]:
    """A dataset that opens its file whenever values are asked for, and what closes it again."""
    import xarray
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    try:
        store = NetCDF4DataStore(CachingFileManager(_open_file, path))  # type: ignore[no-untyped-call]
        maps = xarray.open_dataset(store, cache=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    maps.encoding["source"] = str(path)
    maps.close()
    return maps, store.close


def _open_file(path: Path, mode: object = None) -> Any:
    """Open for reading. xarray passes a `mode` only after the dataset has been pickled."""
    import netCDF4

    if str(path).isascii():
        return netCDF4.Dataset(path)
    with path.open("rb") as file:
        if not path.stat().st_size:
            raise OSError(0, "the file is empty")
        # The system reads a mapped file a page at a time, as the pages are needed.
        return netCDF4.Dataset(
            "mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        )
