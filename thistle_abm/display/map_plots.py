"""Maps of a run in a few chosen years, above the projection's."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats
from thistle_abm.space.grid import merge_cells

if TYPE_CHECKING:
    import xarray

_PANELS = 4
_MOST_PIXELS = 320
_FAINTEST = 0.05  # expected individuals in a pixel


def view_of(layers: list[Floats]) -> tuple[slice, slice]:
    """A square around everything that shows, with a margin, within the grid."""
    seen = np.logical_or.reduce([layer >= _FAINTEST for layer in layers])
    if not seen.any():
        return slice(0, seen.shape[0]), slice(0, seen.shape[1])
    used = [np.flatnonzero(seen.any(axis=axis)) for axis in (1, 0)]
    half = int(0.55 * max(np.ptp(line) for line in used)) + 5
    rows, columns = (
        slice(max(middle - half, 0), min(middle + half + 1, side))
        for middle, side in zip(((u[0] + u[-1]) // 2 for u in used), seen.shape, strict=True)
    )
    return rows, columns


def map_figure(maps: "xarray.Dataset", stages: list[str], last_year: int) -> Figure:
    """The density of some stages: the first replicate in one row, the projection in the next."""
    years = np.unique(np.linspace(0, last_year, _PANELS + 1)[1:].round().astype(int))
    block = -(-max(maps.sizes["x"], maps.sizes["y"]) // (4 * _MOST_PIXELS))

    def total(layer: "xarray.DataArray") -> Floats:
        parts = (np.nan_to_num(layer.sel(stage=stage).to_numpy()) for stage in stages)
        return np.asarray(sum(merge_cells(part.astype(float), block) for part in parts))

    rows = {"Projected": [total(maps["expected"][year]) for year in years]}
    if maps.sizes["replicate"]:
        rows = {"Simulated": [total(maps["count"][0, year]) for year in years]} | rows
    view = view_of([layer for layers in rows.values() for layer in layers])
    more = -(-max(part.stop - part.start for part in view) // _MOST_PIXELS)
    cell = float(maps.attrs["cell_size_m"])
    cells = merge_cells(np.broadcast_to(1.0, (maps.sizes["y"], maps.sizes["x"])), block)
    area = merge_cells(cells[view], more) * cell**2
    faintest = _FAINTEST / area.max()
    rows = {k: [merge_cells(layer[view], more) / area for layer in v] for k, v in rows.items()}
    top = max(100 * faintest, *(layer.max() for layers in rows.values() for layer in layers))
    # Metres from the centre cell, since map coordinates are too long for small panels.
    south, north, west, east = (
        (min(end * block, maps.sizes[axis]) - maps.sizes[axis] // 2 - 0.5) * cell
        for axis, part in zip("yx", view, strict=True)
        for end in (part.start, part.stop)
    )
    shape = float(np.clip((north - south) / (east - west), 0.3, 1.6))
    figure = Figure(figsize=(1.9 * len(years) + 1.7, len(rows) * (1.85 * shape + 0.1) + 0.75))
    axes = figure.subplots(len(rows), len(years), sharex=True, sharey=True, squeeze=False)
    habitat = None
    if "suitability" in maps:
        habitat = merge_cells(merge_cells(maps["suitability"].to_numpy(), block)[view], more)
    for (name, layers), line in zip(rows.items(), axes, strict=True):
        for layer, ax in zip(layers, line, strict=True):
            place = {"extent": (west, east, south, north), "origin": "lower"}
            ax.set_facecolor("#f4f2ec")
            if habitat is not None:
                ax.imshow(habitat * cell**2 / area, cmap="gray", vmin=-2, vmax=1.1, **place)
            shown = np.where(layer >= faintest, layer, np.nan)
            norm = LogNorm(faintest, top)
            image = ax.imshow(shown, cmap="viridis_r", norm=norm, interpolation="none", **place)
            ax.spines[:].set_visible(False)
            ax.tick_params(labelsize=8, length=2)
            ax.locator_params(nbins=4)
        line[0].set_ylabel(f"{name}\nm north")
    for year, above, below in zip(years, axes[0], axes[-1], strict=True):
        above.set_title(f"Year {year}")
        below.set_xlabel("m east")
    ticks = FuncFormatter(lambda value, _: rough(value))
    figure.colorbar(image, ax=axes, label="Plants per m²", shrink=0.8, format=ticks)
    return figure
