"""The files of a hindcast: its tables, its map for a GIS, and its page."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from thistle_abm.calibration.folder import FILES as CALIBRATION_FILES
from thistle_abm.calibration.folder import RECORD, CalibrationFolder
from thistle_abm.calibration.hindcast import FORECASTS, Hindcast
from thistle_abm.calibration.scores import marked
from thistle_abm.display import hindcast_text as words
from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.pages import write_page
from thistle_abm.display.style import INK, PROJECTED, SIMULATED, THIRD, as_image, styled
from thistle_abm.errors import InputError
from thistle_abm.files.writing import check_free, remove, write_json, write_text
from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.results.folder import holds_results
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.layers import MapLayer

FILES = ("scores.csv", "cells.csv", "by_year.csv", "forecast.tif", "hindcast.json", "report.html")
_MOST_PIXELS = 400  # along a side
_OUTCOMES = {
    "Rightly left out": "#e3e6ea",
    "Known already": INK,
    "False alarm": "#E69F00",
    "Miss": "#CC79A7",
    "Hit": SIMULATED,
}


class HindcastFolder:
    """Where a hindcast is kept. Making one refuses a folder that may not be written.

    Attributes:
        calibration: The folder of its calibration, which lies within.
    """

    def __init__(self, path: Path, *, overwrite: bool, resume: bool) -> None:
        self._path, self._files, inner = path, [path / name for name in FILES], path / "calibration"
        if holds_results(path) or (path / RECORD).exists():
            raise InputError(f"{path}: holds a run or a calibration. Choose another --out.")
        inner_files = [inner / name for name in CALIBRATION_FILES]
        check_free([*self._files, *inner_files], overwrite or resume)
        self.calibration = CalibrationFolder(inner, overwrite=overwrite, resume=resume)

    def clear(self) -> None:
        """Remove an earlier hindcast's `FILES`."""
        remove(self._files)

    def write(self, result: Hindcast) -> None:
        """Write `FILES`."""
        _write_files(result, self._path)


def _write_files(result: Hindcast, folder: Path) -> None:
    scores, cells, by_year, tiff, record, page = (folder / name for name in FILES)
    flags = result.cells.astype({"known": int, "found": int})
    tables = {scores: result.scores.reset_index(), cells: flags, by_year: result.by_year}
    for path, table in tables.items():
        write_text(path, table.to_csv(index=False, float_format="%.12g", lineterminator="\n"))
    meanings = {name: f"The chance of a later find, by {words.NAMES[name]!r}" for name in FORECASTS}
    meanings |= {"found": "1 if there was a later find", "known": "1 if there was an earlier one"}
    bands = [
        MapLayer(name, meaning, "1", result._split.cells, flags[name].to_numpy(float), np.nan)
        for name, meaning in meanings.items()
    ]
    write_geotiff(tiff, result._split.grid, bands, len(bands))
    write_json(record, result.to_dict())
    with styled():
        figures = {"maps": _maps(result), "by_year": _by_year(result)}
        images = {name: as_image(figure) for name, figure in figures.items()}
    write_page(page, "hindcast.html", result=result, words=words, figures=images)


class _View:
    """The ground around the finds and the forecasts, in pixels of one or more cells."""

    def __init__(self, result: Hindcast, known: Indices) -> None:
        split, table = result._split, result.cells
        self._grid, self._axes = split.grid, MapAxes.of_grid(split.grid)
        chances = table[list(FORECASTS)].max(axis=1)
        live = table["found"] | (chances >= 0.05 * chances.max())
        places = np.divmod(np.r_[known, split.cells[live]], split.grid.width)
        self.box: Any = tuple(
            slice(max(own.min() - (rim := np.ptp(own) // 8 + 2), 0), min(own.max() + rim + 1, most))
            for own, most in zip(places, split.grid.shape, strict=True)
        )
        self.sides = [part.stop - part.start for part in self.box]
        self._step = -(-max(self.sides) // _MOST_PIXELS)

    def draw(self, ax: Axes, cells: Indices, values: Floats, **style: Any) -> Any:
        """Show the highest value in each pixel."""
        places = np.array(np.divmod(cells, self._grid.width)).T - [part.start for part in self.box]
        inside = ((places >= 0) & (places < self.sides)).all(axis=1)
        image = np.full([-(-side // self._step) for side in self.sides], np.nan)
        np.fmax.at(image, tuple((places[inside] // self._step).T), values[inside])
        whole: Any = tuple(
            slice(part.start, part.start + pixels * self._step)
            for part, pixels in zip(self.box, image.shape, strict=True)
        )
        extent = self._axes.extent(whole)
        shown = ax.imshow(image, origin="lower", extent=extent, interpolation="none", **style)
        self._axes.mark(ax, self.box, 3.6)
        ax.set_facecolor("white")
        return shown


def _maps(result: Hindcast) -> Figure:
    split, table = result._split, result.cells
    known, new = np.unique(split.early.cells[split.early.values > 0]), table[~table["known"]]
    view, cells, found = _View(result, known), split.cells[new.index], new["found"].to_numpy()
    high = 2 * float(np.clip(3.7 * view.sides[0] / view.sides[1], 1.2, 4.5)) + 1.6
    figure = Figure(figsize=(9.4, high))
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    norm = PowerNorm(0.5, 0, float(new[["model", "distance"]].to_numpy().max(initial=0.01)))
    kinds = {"cmap": ListedColormap(list(_OUTCOMES.values())), "vmin": -0.5, "vmax": 4.5}
    for (above, below), name in zip(grid.T, ("model", "distance"), strict=True):
        chances = new[name].to_numpy()
        shown = view.draw(above, cells, chances, cmap="YlOrRd", norm=norm)
        shares, yes = marked(chances), np.zeros(cells.size, np.bool_)
        order = np.lexsort((np.random.default_rng(0).random(cells.size), -shares))
        yes[order[: round(shares.sum())]] = True
        view.draw(below, cells, np.where(found, 3.0 + yes, 2.0 * yes), **kinds)
        for ax in (above, below):
            view.draw(ax, known, np.ones(known.size), **kinds)
        above.set_title(f"{words.NAMES[name]}: chance of a find")
        below.set_title(f"{words.NAMES[name]}: its likeliest cells, against the finds")
    east, north = MapAxes.of_grid(split.grid).titles
    grid[1, 0].set(xlabel=east, ylabel=north)
    figure.colorbar(shown, ax=grid, shrink=0.4, anchor=(0, 0.95))
    keys = [Patch(color=colour, label=name) for name, colour in reversed(_OUTCOMES.items())]
    figure.legend(handles=keys, loc="outside lower center", ncols=5)
    return figure


def _by_year(result: Hindcast) -> Figure:
    figure, table = Figure(figsize=(8, 3.4)), result.by_year.set_index("year")
    table = table.reindex([result.until, *table.index], fill_value=0)
    ax = figure.add_subplot()
    band = {"color": SIMULATED, "alpha": 0.18, "linewidth": 0, "label": "90% of its replicates"}
    ax.plot(table["model"], color=SIMULATED, label="The model")
    ax.fill_between(table.index, table["model_low"], table["model_high"], **band)  # type: ignore[arg-type]
    ax.plot(table["distance"], color=THIRD, linestyle="--", label="Distance")
    ax.plot(table["found"].iloc[1:], "o", color=PROJECTED, label="Found")
    ax.set(xlabel="Year", ylabel="New cells with a find, so far", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=4)
    return figure
