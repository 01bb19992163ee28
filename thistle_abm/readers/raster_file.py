"""Reading a GeoTIFF or an ESRI ASCII grid as it is, in its own coordinates."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats
from thistle_abm.text import read_text

_MOST_CELLS = 400_000_000
_MOST_BYTES = 2_000_000_000
_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I
)
_MISSING = re.compile(r"(?<!\S)(?:NA|N/A|nan|\*)(?!\S)", re.I)


@dataclass(frozen=True, eq=False)
class Raster:
    """A map's `values`, and the `transform` from (column, row) to its `crs`.

    Attributes:
        nodata: What marks a gap among integers. Among floats it is always NaN.
        colours: The colour table: red, green, blue and alpha from 0 to 255, by value.
    """

    name: str
    values: NDArray[Any]
    transform: Any
    crs: Any
    nodata: float = np.nan
    colours: Mapping[int, tuple[int, ...]] = field(default_factory=dict)


def read_raster(path: Path) -> Raster:
    """Read either kind of file, whatever its ending, as floats."""
    raster = read_stored_raster(path)
    if raster.values.dtype.kind == "f":
        return raster
    values = np.where(raster.values == raster.nodata, np.nan, raster.values)
    return replace(raster, values=values, nodata=np.nan)


def read_stored_raster(path: Path) -> Raster:
    """As `read_raster`, but plain integers of 8 or 16 bits stay as they are."""
    try:
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path of the map.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    raster = _read_geotiff(path) if is_tiff else Raster(str(path), *read_ascii_grid(path))
    if raster.transform.is_identity and not raster.crs:
        raise InputError(f"{path}: the image has no coordinates, so its cell size is unknown.")
    return raster


def _read_geotiff(path: Path) -> Raster:
    import rasterio

    try:
        # No other driver: some formats can refer to files elsewhere.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as raster,
        ):
            if raster.count != 1 or raster.width * raster.height > _MOST_CELLS:
                raise InputError(f"{path}: a landscape has one band of at most 400M cells.")
            values, nodata = _read_band(raster)
            colours = raster.colormap(1) if raster.colorinterp[0].name == "palette" else {}
            return Raster(str(path), values, raster.transform, raster.crs, nodata, colours)
    except rasterio.errors.RasterioError:
        raise InputError(f"{path}: cannot be read as a GeoTIFF. Is it damaged?") from None


def _read_band(raster: Any) -> tuple[NDArray[Any], float]:
    """An open GeoTIFF's values, and what marks their gaps."""
    scale, offset = raster.scales[0], raster.offsets[0]
    masks = {flag.name for flag in raster.mask_flag_enums[0]}
    nodata = raster.nodata if "nodata" in masks else np.nan
    plain = (scale, offset) == (1, 0) and (masks == {"all_valid"} or nodata % 1 == 0)
    if plain and raster.dtypes[0] in ("int8", "uint8", "int16", "uint16"):
        return raster.read(1), nodata
    values = raster.read(1, out_dtype=np.float64)
    values *= scale
    values += offset
    if masks != {"all_valid"}:
        values[raster.read_masks(1) == 0] = np.nan
    return values, np.nan


def read_ascii_grid(path: Path) -> tuple[Floats, Any, Any]:
    """Its values, north first and with NaN for gaps; its transform; and the CRS of its .prj.

    GDAL is not used, since it would take a missing or misspelt value for 0 without a word.
    """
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
