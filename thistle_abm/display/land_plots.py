"""Figures for a land manager: where an invasion will be, when, and which way it runs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from thistle_abm.display.ground import read_ground
from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.map_cells import REACH_LAYERS, OccupiedCells, read_reach
from thistle_abm.display.map_plots import view_of, whole_squares
from thistle_abm.display.style import PROJECTED, label
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.stored_maps import StoredMaps

_MOST_PIXELS = 500
_SCATTERED = 0.03  # If less of a wide view is reached, it is drawn as dots that can be seen.
_DOTS_A_SIDE = 150
_DECADES = 4  # of a logarithmic scale, on each side of zero
_OCCUPANCY = {"cmap": "magma_r", "vmin": -0.15, "vmax": 1.1}


def reach_figure(maps: StoredMaps, reach: OccupiedCells) -> Figure:
    """The chance that each cell is occupied at the end, beside the mean year of arrival."""
    view = view_of([reach], maps.shape)
    figure = Figure(figsize=(9, 3.9 * _tallness(view) + 1.5))
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _occupancy_bar(
        figure, _draw(left, maps, _layer(reach, "occupancy"), view, 3.7, _OCCUPANCY), left
    )
    arrival = _layer(reach, "arrival_year")
    style = {"cmap": "viridis", "vmin": 0, "vmax": None if arrival.values.any() else 1}
    image = _draw(right, maps, arrival, view, 3.7, style, hide_zero=False)
    ticks = MaxNLocator(6, integer=True)
    figure.colorbar(
        image, ax=right, location="top", label="Mean year of arrival", ticks=ticks, shrink=0.8
    )
    _name_axes(figure, [maps])
    return figure


def occupancy_figure(runs: Mapping[str, StoredMaps]) -> Figure:
    """The chance that each cell is occupied at the end, in each of some runs."""
    layers = {name: _layer(read_reach(maps), "occupancy") for name, maps in runs.items()}
    figure, image, axes = _panels(runs, layers, _OCCUPANCY)
    _occupancy_bar(figure, image, axes)
    return figure


def difference_figure(
    maps: StoredMaps, differences: Mapping[str, OccupiedCells], title: str, *, is_share: bool
) -> Figure:
    """How each of some runs differs from another, whose `maps` give the ground.

    Shares are drawn on an even scale from −1 to 1, and other values on a logarithmic one.
    """
    largest = max(np.abs(cells.values).max(initial=0) for cells in differences.values())
    power = np.ceil(np.log10(largest or 1))
    steps = 10 ** (power - np.arange(_DECADES + 1))
    ticks = np.linspace(-1, 1, 5) if is_share else np.r_[-steps[:-1], 0, steps[-2::-1]]
    norm = Normalize(-1, 1) if is_share else SymLogNorm(steps[-1], 0.5, -steps[0], steps[0])
    style = {"cmap": "RdBu_r", "norm": norm}
    figure, image, axes = _panels(dict.fromkeys(differences, maps), differences, style)
    bar = figure.colorbar(image, ax=axes, location="top", shrink=0.8, aspect=35, label=title)
    signs = {-1: "−", 0: "", 1: "+"}
    words = [signs[np.sign(at)] + rough(abs(at) * (100 if is_share else 1)) for at in ticks]
    bar.set_ticks(ticks.tolist(), labels=words)
    bar.minorticks_off()
    return figure


def _panels(
    runs: Mapping[str, StoredMaps],
    layers: Mapping[str, OccupiedCells],
    style: Mapping[str, Any],
) -> tuple[Figure, Any, list[Axes]]:
    """A map for each run: the figure, one of its images, and its axes."""
    alike = len({maps.shape for maps in runs.values()}) == 1
    views = [
        view_of(list(layers.values()) if alike else [layers[name]], maps.shape)
        for name, maps in runs.items()
    ]
    columns = min(2 if len(runs) == 4 or _tallness(views[0]) < 0.5 else 3, len(runs))
    rows, inches = -(-len(runs) // columns), min(8.2 / columns - 0.5, 5)
    figure = Figure(figsize=(9, rows * (inches * _tallness(views[0]) + 0.6) + 1))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, (name, maps), view in zip(axes, runs.items(), views, strict=False):
        image = _draw(ax, maps, layers[name], view, inches, style)
        ax.set_title(label(name, 110 // columns))
    for ax in axes[len(runs) :]:
        ax.set_visible(False)
    _name_axes(figure, runs.values())
    return figure, image, axes.tolist()


def _name_axes(figure: Figure, runs: Iterable[StoredMaps]) -> None:
    titles = {MapAxes.of(maps).titles for maps in runs}
    east, north = titles.pop() if len(titles) == 1 else ("m east", "m north")
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=east, ylabel=north)
    else:
        figure.supxlabel(east, fontsize=10)
        figure.supylabel(north, fontsize=10)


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


def _layer(reach: OccupiedCells, name: str) -> OccupiedCells:
    """One of `REACH_LAYERS`."""
    return OccupiedCells(reach.x, reach.y, reach.values[[REACH_LAYERS.index(name)]])


def _draw(
    ax: Axes,
    maps: StoredMaps,
    cells: OccupiedCells,
    view: tuple[slice, slice],
    inches: float,
    style: Mapping[str, Any],
    *,
    hide_zero: bool = True,
) -> Any:
    """Some cells on their ground. A square of several has the mean of those that are listed."""
    high, wide = (part.stop - part.start for part in view)
    block, coordinates = -(-max(high, wide) // _MOST_PIXELS), MapAxes.of(maps)

    def show(values: Any, block: int, **look: Any) -> Any:
        extent = coordinates.extent(whole_squares(view, block))
        return ax.imshow(values, extent=extent, origin="lower", interpolation="none", **look)

    if "suitability" in maps:
        show(read_ground(maps, view, block).suitability, block, cmap="gray", vmin=-2, vmax=1.1)
    if "cover" in maps:
        changed = np.where(maps.read("cover", *view)[::block, ::block] > 0, 1, np.nan)
        show(changed, block, cmap=ListedColormap(["#4f9a58"]), alpha=0.18)
    cells = cells.within(view)
    if block > 1 and len(cells) < _SCATTERED * high * wide:
        block = -(-max(high, wide) // _DOTS_A_SIDE)
    values = cells.averaged(block).picture((-(-high // block), -(-wide // block)))
    image = show(np.where(values == 0, np.nan, values) if hide_zero else values, block, **style)
    coordinates.mark(ax, view, inches)
    return image
