"""Maps of a run in a few chosen years, above those of its spatial projection."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from thistle_abm.display.ground import read_ground
from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.map_cells import LEAST_DRAWN, OccupiedCells, joined, read_stage_maps
from thistle_abm.display.patches import Patch
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.stored_maps import StoredMaps

_PANELS = 4
MOST_PIXELS = 320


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


def map_figure(
    maps: StoredMaps,
    stages: Sequence[int],
    last_year: int,
    patch: Patch | None,
    who: str = "Plants",
) -> Figure:
    """The density of some stages: the first replicate in one row, the projection in the next.

    The view is of one `patch`, or else of everything.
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

    def density(cells: OccupiedCells) -> Floats:
        squares = cells.within(view).merged(block)
        values = squares.values / squares.areas(block, tuple(sides)) / cell**2
        return OccupiedCells(squares.x, squares.y, values).picture(
            tuple(-(-n // block) for n in sides)
        )

    rows = {name: [density(layer) for layer in layers] for name, layers in totals.items()}
    top = max(100 * faintest, np.nan_to_num(list(rows.values())).max())
    coordinates = MapAxes.of(maps)
    west, east, south, north = coordinates.extent(view)
    shape = float(np.clip((north - south) / (east - west), 0.3, 1.6))
    figure = Figure(figsize=(1.9 * len(years) + 1.7, len(rows) * (1.85 * shape + 0.1) + 0.75))
    axes = figure.subplots(len(rows), len(years), sharex=True, sharey=True, squeeze=False)
    place = {"extent": coordinates.extent(whole_squares(view, block)), "origin": "lower"}
    habitat = read_ground(maps, view, block).suitability if "suitability" in maps else None
    for (name, layers), line in zip(rows.items(), axes, strict=True):
        for layer, ax in zip(layers, line, strict=True):
            if habitat is not None:
                ax.imshow(habitat, cmap="gray", vmin=-2, vmax=1.1, **place)
            shown = np.where(layer >= faintest, layer, np.nan)
            norm = LogNorm(faintest, top)
            image = ax.imshow(shown, cmap="viridis_r", norm=norm, interpolation="none", **place)
            coordinates.mark(ax, view, 1.8)
        line[0].set_ylabel(f"{name}\n{coordinates.titles[1]}")
    for year, above in zip(years, axes[0], strict=True):
        above.set_title(f"Year {year}")
    figure.supxlabel(coordinates.titles[0], fontsize=10)
    ticks = FuncFormatter(lambda value, _: rough(value))
    figure.colorbar(image, ax=axes, label=f"{who} per m²", shrink=0.8, format=ticks)
    return figure
