"""Reading an ESRI ASCII grid. GDAL would take a missing or misspelt value for 0, silently."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats
from thistle_abm.text import read_text

_MOST_BYTES = 2_000_000_000
_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I
)
_MISSING = re.compile(r"(?<!\S)(?:NA|N/A|nan|\*)(?!\S)", re.I)


def read_ascii_grid(path: Path) -> tuple[Floats, Any, Any]:
    """Its values, north first and with NaN for gaps; its transform; and the CRS of its .prj."""
    import rasterio

    not_a_grid = InputError(
        f"{path}: cannot be read as a GeoTIFF or ESRI ASCII grid. Is it damaged?"
    )
    try:
        text = read_text(path, _MOST_BYTES)[0]
    except InputError:
        raise not_a_grid from None
    header, end = {}, 0
    while found := _HEADER.match(text, end):
        header[found[1].lower()], end = found[2], found.end()
    if not {"ncols", "nrows"} <= header.keys():
        raise not_a_grid
    numbers: dict[str, float] = dict(
        zip(header, _numbers(path, " ".join(header.values())), strict=True)
    )
    sides = [numbers.get(key, numbers.get("cellsize", 0)) for key in ("dx", "dy")]
    values = _numbers(path, text[end:])
    shape = numbers["nrows"], numbers["ncols"]
    if values.size != np.prod(shape) or any(side < 1 or side % 1 for side in shape):
        raise InputError(
            f"{path}: the header promises {header['ncols']} × {header['nrows']} values, but there "
            f"are {values.size:,}. Export the grid again."
        )
    values[values == numbers.pop("nodata_value", np.nan)] = np.nan
    west, south = (
        numbers.get(f"{axis}llcorner", numbers.get(f"{axis}llcenter", np.nan) - side / 2)
        for axis, side in zip("xy", sides, strict=True)
    )
    if not (np.isfinite([west, south, *sides]).all() and min(sides) > 0):
        raise InputError(f"{path}: the header needs xllcorner, yllcorner and a cellsize above 0.")
    transform = rasterio.Affine(
        sides[0], 0, west, 0, -sides[1], south + sides[1] * numbers["nrows"]
    )
    return values.reshape(int(numbers["nrows"]), -1), transform, _crs(path)


def _crs(path: Path) -> Any:
    import rasterio

    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            try:
                with rasterio.Env():
                    return rasterio.CRS.from_wkt(read_text(beside, 100_000)[0].strip())
            except rasterio.errors.CRSError:
                raise InputError(
                    f"{beside}: is not a coordinate system in WKT. Export the map as a GeoTIFF. "
                    "Without this file its coordinates would be taken as metres."
                ) from None
    return None


def _numbers(path: Path, text: str) -> Floats:
    # Values are parted by spaces, so a comma between digits can only be a decimal one.
    words = _MISSING.sub("nan", re.sub(r"(?<=\d),(?=\d)", ".", text)).split()
    try:
        return np.array(words, dtype=np.float64)
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:60]
        raise InputError(
            f"{path}: {word} is not a number. Mark gaps with the nodata value."
        ) from None
