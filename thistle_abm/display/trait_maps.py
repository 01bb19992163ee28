"""Maps of a trait's mean, coloured by how far it lies below or above its starting mean."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize

from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.map_cells import OccupiedCells, read_trait_map
from thistle_abm.display.map_plots import MOST_PIXELS, panel_years, view_of, whole_squares
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.stored_maps import StoredMaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRAIT_RAMP = colormaps["coolwarm"]
_ON_SCALE = 0.98  # of a map's squares. The rest take the colour of an end.


def trait_limits(start: float, maps: Iterable[Floats]) -> tuple[float, float]:
    """The ends of a colour scale that has the `start` in its middle, and suits all of some maps."""
    gaps = [np.quantile(abs(means - start), _ON_SCALE) for means in maps if means.size]
    reach = max([*gaps, 1e-3 * abs(start)]) or 1
    return float(start - reach), float(start + reach)


def trait_means(cells: OccupiedCells, block: int) -> OccupiedCells:
    """The mean over the plants in each square, from the cells of `read_trait_map`."""
    sums = cells.merged(block)
    return OccupiedCells(sums.x, sums.y, sums.values[1:] / sums.values[0])


def trait_map_figure(
    maps: StoredMaps,
    name: str,
    stages: Sequence[int],
    last_year: int,
    start: float,
    title: str,
) -> "Figure":
    """A trait of the plants of some `stages`, in a few years of the first replicate."""
    from matplotlib.figure import Figure  # Playback needs only the colours.

    years, grid = panel_years(last_year), maps.shape
    cells = [read_trait_map(maps, name, stages, 0, year) for year in years]
    view = view_of(cells, grid)
    sides = [part.stop - part.start for part in view]
    block = -(-max(sides) // MOST_PIXELS)
    squares = [trait_means(each.within(view), block) for each in cells]
    norm = Normalize(*trait_limits(start, (each.values[0] for each in squares)))
    coordinates = MapAxes.of(maps)
    place = {"extent": coordinates.extent(whole_squares(view, block)), "origin": "lower"}
    is_strip = sides[1] > 4 * sides[0]  # It is then stretched across, and the years are stacked.
    shape = float(np.clip(sides[0] / sides[1], 0.3, 1.6))
    size = (9, 0.85 * len(years) + 0.8) if is_strip else (1.9 * len(years) + 1.7, 1.85 * shape + 1)
    figure, layout = Figure(figsize=size), (len(years), 1) if is_strip else (1, len(years))
    axes = figure.subplots(*layout, sharex=True, sharey=True, squeeze=False).ravel()
    for year, each, ax in zip(years, squares, axes, strict=True):
        picture = each.picture(tuple(-(-side // block) for side in sides))
        image = ax.imshow(picture, TRAIT_RAMP, norm, interpolation="none", **place)
        coordinates.mark(ax, view, 7 if is_strip else 1.8)
        ax.set(title=f"Year {year}", facecolor="#3a414b")
        if is_strip:
            ax.set(aspect="auto", yticks=[])
    if not is_strip:
        axes[0].set_ylabel(coordinates.titles[1])
    figure.supxlabel(coordinates.titles[0], fontsize=10)
    figure.colorbar(image, ax=list(axes), label=title, extend="both")
    return figure
