"""Reading maps.nc a piece at a time, for reports and playback.

NetCDF-4 is HDF5, so h5py reads it. Users get the same file through xarray, which takes longer to
import than a report takes to read its maps.
"""

import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thistle_abm.errors import InputError
from thistle_abm.runs.results.layers import ROWS_AT_ONCE, tile_runs

_AXES = ("replicate", "year", "stage", "y", "x")


class StoredMaps:
    """An open maps.nc. Use it in a `with` block, which closes it.

    Attributes:
        sizes: The lengths of the axes replicate, year, stage, y and x.
        cell_size: The side of a cell in metres.
        crs: The coordinate system as WKT; empty if there is none.
        variables: Each variable by name. Its values are read only when it is indexed.
    """

    def __init__(self, source: Path | io.BytesIO) -> None:
        import h5py

        self._source = source
        self._tile_sides: dict[str, int] = {}
        try:
            self._file = h5py.File(source, "r")
        except OSError as error:
            raise self._unreadable(error) from None
        try:
            self.variables: dict[str, Any] = {name: self._file[name] for name in self._file}
            self.sizes = {axis: len(self.variables[axis]) for axis in _AXES}
            about = _plain(self._file.attrs)
            self.cell_size, self.crs = float(about["cell_size_m"]), str(about.get("crs_wkt", ""))
        except (OSError, KeyError, RuntimeError) as error:
            self._file.close()
            raise self._unreadable(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    @property
    def shape(self) -> tuple[int, int]:
        """(height, width) in cells."""
        return self.sizes["y"], self.sizes["x"]

    def read(self, name: str, *place: int | slice) -> NDArray[Any]:
        """A variable, or the part of it at some `place` along its first axes."""
        variable = self.variables[name]
        try:
            return np.asarray((variable.asstr() if variable.dtype == object else variable)[place])
        except OSError as error:
            raise self._unreadable(error) from None

    def attributes(self, name: str) -> dict[str, Any]:
        """Those of a variable."""
        return _plain(self.variables[name].attrs)

    def filled_boxes(
        self, name: str, place: tuple[int, ...], least: Any
    ) -> Iterator[tuple[slice, slice]]:
        """Rows and columns of a layer that hold every value of at least `least`."""
        if (index := f"{name}_peak") not in self:
            for south in range(0, self.sizes["y"], ROWS_AT_ONCE):
                yield slice(south, south + ROWS_AT_ONCE), slice(0, None)
            return
        if index not in self._tile_sides:
            self._tile_sides[index] = int(self.attributes(index)["tile_cells"])
        side = self._tile_sides[index]
        for row, west, east in tile_runs(self.read(index, *place) >= least):
            yield slice(row * side, (row + 1) * side), slice(west * side, east * side)

    def _unreadable(self, error: Exception) -> InputError:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else "the file is damaged, or is not ours"
        return InputError(f"{self._source}: cannot be read: {cause}.")


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes of one value each, as text or numbers. NetCDF may store one as a list of one."""
    plain = {}
    for name, stored in attributes.items():
        if isinstance(stored, str | np.generic | np.ndarray) and np.size(stored) == 1:
            value = np.asarray(stored).item()
            plain[name] = value.decode() if isinstance(value, bytes) else value
    return plain
