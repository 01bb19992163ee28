"""Figures for a land manager: where an invasion will be, when, and which way it runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from thistle_abm.display.ground import read_ground
from thistle_abm.display.map_cells import REACH_LAYERS, OccupiedCells, read_reach
from thistle_abm.display.map_plots import view_of
from thistle_abm.display.style import PROJECTED, label
from thistle_abm.numeric import Floats

if TYPE_CHECKING:
    import xarray

_MOST_PIXELS = 500
_SCATTERED = 0.03  # If less of a wide view is reached, it is drawn as dots that can be seen.
_DOTS_A_SIDE = 150
_OCCUPANCY = {"cmap": "magma_r", "vmin": -0.15, "vmax": 1.1}


def reach_figure(maps: "xarray.Dataset", reach: OccupiedCells) -> Figure:
    """The chance that each cell is occupied at the end, beside the mean year of arrival."""
    view = view_of([reach], _shape(maps))
    figure = Figure(figsize=(9, 3.7 * _tallness(view) + 1.3))
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _occupancy_bar(figure, _draw(left, maps, reach, "occupancy", view, _OCCUPANCY), left)
    image = _draw(right, maps, reach, "arrival_year", view, {"cmap": "viridis", "vmin": 0})
    ticks = MaxNLocator(6, integer=True)
    figure.colorbar(
        image, ax=right, location="top", label="Mean year of arrival", ticks=ticks, shrink=0.8
    )
    left.set_ylabel("m north of the centre")
    for ax in (left, right):
        ax.set_xlabel("m east of the centre")
    return figure


def occupancy_figure(runs: Mapping[str, "xarray.Dataset"]) -> Figure:
    """The chance that each cell is occupied at the end, in each of some runs."""
    reached = {name: read_reach(maps) for name, maps in runs.items()}
    alike = len({_shape(maps) for maps in runs.values()}) == 1
    views = [
        view_of(list(reached.values()) if alike else [reached[name]], _shape(maps))
        for name, maps in runs.items()
    ]
    columns = 2 if len(runs) in (2, 4) or _tallness(views[0]) < 0.5 else 3
    rows = -(-len(runs) // columns)
    figure = Figure(figsize=(9, rows * (8.2 / columns * _tallness(views[0]) + 0.5) + 0.9))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, (name, maps), view in zip(axes, runs.items(), views, strict=False):
        image = _draw(ax, maps, reached[name], "occupancy", view, _OCCUPANCY)
        ax.set_title(label(name, 110 // columns))
    for ax in axes[len(runs) :]:
        ax.set_visible(False)
    _occupancy_bar(figure, image, axes.tolist())
    figure.supxlabel("m east of the centre", fontsize=10)
    figure.supylabel("m north of the centre", fontsize=10)
    return figure


def directions_figure(speeds: Floats) -> Figure:
    """A wave speed for each of some evenly spaced bearings, from north."""
    figure = Figure(figsize=(4, 4))
    ax: Any = figure.add_subplot(projection="polar")
    ax.set(theta_zero_location="N", theta_direction=-1, title="c* in m a year")
    angles, closed = np.linspace(0, 2 * np.pi, speeds.size + 1), np.r_[speeds, speeds[0]]
    ax.fill(angles, closed, color=PROJECTED, alpha=0.15)
    ax.plot(angles, closed, color=PROJECTED, lw=2)
    ax.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    ax.yaxis.set_major_locator(MaxNLocator(4))
    ax.set_ylim(0, 1.1 * speeds.max())
    return figure


def _shape(maps: "xarray.Dataset") -> tuple[int, int]:
    return maps.sizes["y"], maps.sizes["x"]


def _tallness(view: tuple[slice, slice]) -> float:
    rows, columns = (part.stop - part.start for part in view)
    return float(np.clip(rows / columns, 0.2, 1.4))


def _occupancy_bar(figure: Figure, image: Any, axes: Any) -> None:
    bar = figure.colorbar(
        image, ax=axes, location="top", shrink=0.8, aspect=20 * np.size(axes) ** 0.5
    )
    bar.set_label("Chance of being occupied in the last year")
    bar.ax.set_xlim(0, 1)
    bar.ax.xaxis.set_major_formatter(PercentFormatter(1))


def _draw(
    ax: Axes,
    maps: "xarray.Dataset",
    reach: OccupiedCells,
    name: str,
    view: tuple[slice, slice],
    style: Mapping[str, Any],
) -> Any:
    """One of `REACH_LAYERS`. A square of several cells has the mean of those that were reached."""
    high, wide = (part.stop - part.start for part in view)
    block = -(-max(high, wide) // _MOST_PIXELS)
    south, north, west, east = (
        (end - maps.sizes[axis] // 2 - 0.5) * float(maps.attrs["cell_size_m"])
        for axis, part in zip("yx", view, strict=True)
        for end in (part.start, part.stop)
    )
    place: Any = {"extent": (west, east, south, north), "origin": "lower", "interpolation": "none"}
    ax.set_facecolor("#f4f2ec")
    if "suitability" in maps:
        ax.imshow(
            read_ground(maps, view, block).suitability, cmap="gray", vmin=-2, vmax=1.1, **place
        )
    if "cover" in maps:
        changed = np.where(maps["cover"][view][::block, ::block] > 0, 1, np.nan)
        ax.imshow(changed, cmap=ListedColormap(["#4f9a58"]), alpha=0.18, **place)
    ax.spines[:].set_visible(False)
    ax.tick_params(labelsize=8, length=2)
    ax.locator_params(nbins=5)
    cells = OccupiedCells(reach.x, reach.y, reach.values[[REACH_LAYERS.index(name)]]).within(view)
    if block > 1 and len(cells) < _SCATTERED * high * wide:
        block = -(-max(high, wide) // _DOTS_A_SIDE)
    values = cells.averaged(block).picture((-(-high // block), -(-wide // block)))
    rows, columns = (block * float(maps.attrs["cell_size_m"]) * side for side in values.shape)
    place["extent"] = west, west + columns, south, south + rows
    image = ax.imshow(
        np.where(values > 0, values, np.nan) if name == "occupancy" else values, **style, **place
    )
    ax.set(xlim=(west, east), ylim=(south, north))
    return image
