"""Maps of a run in a few chosen years, above those of its spatial projection."""

import base64
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image

from thistle_abm.display.ground import read_ground
from thistle_abm.display.map_axes import GROUND_COLOUR, MapAxes
from thistle_abm.display.map_cells import (
    LEAST_COLOUR_RANGE,
    LEAST_DRAWN,
    OccupiedCells,
    joined,
    read_stage_maps,
)
from thistle_abm.display.pages import render
from thistle_abm.display.patches import Patch
from thistle_abm.display.style import FONTS, INK, NEUTRAL, svg_address
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats, Value
from thistle_abm.runs.results.stored_maps import StoredMaps

_PANELS = 4
MOST_PIXELS = 320
_SHADES = 255  # in a picture, whose one other colour is transparent
_RAMP = "viridis_r"
# In points.
_PANEL_WIDTH = 130
_GAP = 10
_MOST_PANEL_HEIGHT = 208
_LEAST_HEIGHT = 104  # of all rows together, so that the titles beside them fit
_LETTER_WIDTH = 4.5  # in a tick's label


def view_of(layers: Sequence[OccupiedCells], shape: tuple[int, int]) -> tuple[slice, slice]:
    """A square around some cells, with a margin, within a grid of (height, width)."""
    used = [np.concatenate([getattr(layer, axis) for layer in layers]) for axis in "yx"]
    if not used[0].size:
        return slice(0, shape[0]), slice(0, shape[1])
    half = int(0.55 * max(np.ptp(line) for line in used)) + 5
    return _square([(line.min() + line.max()) // 2 for line in used], half, shape)


def whole_squares(view: tuple[slice, slice], block: int) -> tuple[slice, slice]:
    """A view, widened to the north and east so that it is whole squares of `block` cells."""
    rows, columns = (
        slice(part.start, part.stop + (part.start - part.stop) % block) for part in view
    )
    return rows, columns


def _square(middle: Sequence[float], half: int, shape: tuple[int, int]) -> tuple[slice, slice]:
    rows, columns = (
        slice(max(int(place) - half, 0), min(int(place) + half + 1, side))
        for place, side in zip(middle, shape, strict=True)
    )
    return rows, columns


def panel_years(last: int) -> list[int]:
    """The years to map: a few, evenly spaced, that end with the `last`."""
    return sorted({round(year) for year in np.linspace(0, last, _PANELS + 1)[1:].tolist()})


def density_maps(
    maps: StoredMaps,
    stages: Sequence[int],
    last_year: int,
    patch: Patch | None,
    who: str = "Plants",
) -> str:
    """The density of some stages: the first replicate in one row, the projection in the next.

    The view is of one `patch`, or else of everything. The result is an SVG data URI. It comes from
    a template, since Matplotlib takes as long over these panels as over the rest of a report.
    """
    years = panel_years(last_year)
    grid, cell = maps.shape, maps.cell_size

    def total(replicate: int | None, year: int) -> OccupiedCells:
        census = read_stage_maps(maps, replicate, year)
        return census.total(stages) if census else joined([])

    totals = {"Projected": [total(None, year) for year in years]}
    if maps.sizes["replicate"]:
        totals = {"Simulated": [total(0, year) for year in years]} | totals
    if patch:
        view = _square((patch.y, patch.x), int(patch.extent), grid)
    else:
        everything = [each for layers in totals.values() for each in layers]
        view = view_of([each.where(each.values[0] >= LEAST_DRAWN) for each in everything], grid)
    sides = [part.stop - part.start for part in view]
    block = -(-max(sides) // MOST_PIXELS)
    faintest = LEAST_DRAWN / (block * cell) ** 2

    rows = {
        name: [layer.within(view).per_cell(block, sides) / cell**2 for layer in layers]
        for name, layers in totals.items()
    }
    top = max(LEAST_COLOUR_RANGE * faintest, float(np.max(list(rows.values()))))

    def picture(density: Floats) -> str:
        shares = np.log(np.maximum(density / faintest, 1)) / np.log(top / faintest)
        return _png_address(np.where(density >= faintest, shares, np.nan), _RAMP)

    habitat = None
    if "suitability" in maps:  # From mid grey where nothing lives to nearly white.
        habitat = _png_address((read_ground(maps, view, block).suitability + 2) / 3.1, "gray")
    layout = _layout(MapAxes.of(maps), view, block, len(rows))
    drawing = render(
        "density_maps.svg",
        **layout,
        years=years,
        rows={name: list(map(picture, layers)) for name, layers in rows.items()},
        habitat=habitat,
        bar=_png_address(np.linspace(0, 1, _SHADES)[:, None], _RAMP),
        bar_ticks=_log_ticks(faintest, top, layout["bar_height"]),
        bar_title=f"{who} per m²",
        fonts=FONTS,
        ink=INK,
        neutral=NEUTRAL,
        ground_colour=GROUND_COLOUR,
    )
    return svg_address(drawing.encode())


def _layout(axes: MapAxes, view: tuple[slice, slice], block: int, rows: int) -> dict[str, Any]:
    """The lengths, ticks and titles that density_maps.svg needs for some rows of panels."""
    west, east, south, north = axes.extent(view)
    _, image_east, _, image_north = axes.extent(whole_squares(view, block))
    scale = min(_PANEL_WIDTH / (east - west), _MOST_PANEL_HEIGHT / (north - south))
    wide, high = scale * (east - west), scale * (north - south)
    east_ticks = {
        round((at - west) * scale, 2): text
        for at, text in axes.ticks(west, east, wide / 72).items()
    }
    north_ticks = {
        round((north - at) * scale, 2): text
        for at, text in axes.ticks(south, north, high / 72, upright=True).items()
    }
    longest_north = _LETTER_WIDTH * max(map(len, north_ticks.values()), default=0)
    row_height = max(high, _LEAST_HEIGHT / rows)
    return {
        "wide": wide,
        "high": high,
        "image_wide": scale * (image_east - west),
        "image_high": scale * (image_north - south),
        "left": 42 + longest_north,
        "top": 20,
        "gap": _GAP,
        "column_width": max(wide, _PANEL_WIDTH / 2),
        "row_height": row_height,
        "bar_height": max(0.8 * rows * row_height, _LEAST_HEIGHT),
        "east_ticks": east_ticks,
        "north_ticks": north_ticks,
        "titles": axes.titles,
    }


def _log_ticks(low: float, high: float, length: float) -> dict[float, str]:
    """Ticks by their distance from the `high` end of a bar. Only powers of ten have a label."""
    decades = math.log10(high / low)
    every = math.ceil(14 * decades / length)
    return {
        round(length * math.log10(high / value) / decades, 2): rough(value) if digit == 1 else ""
        for power in range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
        for digit in range(1, 10 if every == 1 else 2)
        if power % every == 0 and low <= (value := digit * 10.0**power) <= high
    }


def _png_address(shares: Value, ramp: str) -> str:
    """A PNG data URI of places from 0 to 1 along a colour map, south first. NaN is transparent."""
    shades = np.where(np.isnan(shares), _SHADES, np.rint(shares.clip(0, 1) * (_SHADES - 1)))
    picture = Image.fromarray(shades[::-1].astype(np.uint8))
    colours = colormaps[ramp](np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
    picture.putpalette(colours.tobytes() + bytes(3))
    file = io.BytesIO()
    picture.save(file, "png", transparency=_SHADES, compress_level=3)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
