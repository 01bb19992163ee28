"""Plots of a run through time: its numbers and its front, beside theory."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from projection import WaveSpeed
from thistle_abm.display.species_words import focal_name
from thistle_abm.display.style import NEUTRAL, PROJECTED, SIMULATED, THIRD, label
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Counts, Floats, Value
from thistle_abm.runs.results.summary import Summary
from thistle_abm.runs.results.yearly import band, means, medians

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _tick(value: float, _: object) -> str:
    if value < 1e6:
        return f"{value:,g}"
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPT)}"


def count_axis(ax: Axes, top: float, wide: bool) -> None:
    """Scale the y axis for counts up to `top`: in logs if they span a `wide` range, but with 0."""
    if wide:
        ax.set_yscale("symlog", linthresh=1, linscale=max(0.4, np.log10(top) / 10))
        powers = np.arange(0, np.log10(2 * top), 1 + int(np.log10(top)) // 8)
        ax.set_yticks([0, *10.0**powers])
    ax.set_ylim(0, top * (2 if wide else 1.08))
    ax.yaxis.set_major_formatter(FuncFormatter(_tick))
    ax.yaxis.set_minor_formatter(NullFormatter())


def year_axis(ax: Axes, last: int) -> None:
    """Whole years along the x axis, and faint lines across."""
    ax.set_xlim(0, max(last, 1))
    ax.set_xlabel("Year")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y", color="#e8ebef", linewidth=0.8)
    ax.set_axisbelow(True)


def _marker(values: Floats) -> str:
    """A dot for each year, unless they would run together."""
    return "o" if np.isfinite(values).sum() < 40 else ""


def _band(ax: Axes, values: Value) -> float:
    """Shade the middle 90% of replicates, and return its top."""
    low, high = band(values)
    if values.shape[1] > 1:
        ax.fill_between(
            range(len(values)),
            low,
            high,
            color=SIMULATED,
            alpha=0.18,
            lw=0,
            label="90% of replicates",
        )
    return float(np.fmax.reduce(high))


def plot_numbers(ax: Axes, simulated: Counts, spatial: Floats, matrix: Floats | None) -> None:
    """Simulated counts over (year, replicate), against the spatial and matrix projections."""
    mean = means(simulated)
    name = "Simulated mean" if simulated.shape[1] > 1 else "Simulated"
    ax.plot(mean, color=SIMULATED, lw=2, marker=_marker(mean), ms=3.5, label=name)
    top = max(_band(ax, simulated), mean.max(), spatial.max(initial=0), 1)
    ax.plot(spatial, color=PROJECTED, lw=1.8, ls="--", label="Spatial projection")
    if matrix is not None:
        ax.plot(matrix, color=NEUTRAL, lw=1.2, ls=":", label="Matrix projection")
    count_axis(ax, top, wide=top > 50 * max(mean[min(1, len(mean) - 1) :].min(), 1))
    year_axis(ax, len(mean) - 1)


def plot_trait(ax: Axes, simulated: Floats, projected: "pd.Series[float] | None") -> None:
    """A trait's mean or SD over (year, replicate), against the projection of traits."""
    mean = means(simulated)
    name = "Simulated mean" if simulated.shape[1] > 1 else "Simulated"
    ax.plot(mean, color=SIMULATED, lw=2, marker=_marker(mean), ms=3.5, label=name)
    _band(ax, simulated)
    if projected is not None:
        ax.plot(projected, color=PROJECTED, lw=1.8, ls="--", label="Projection of traits")
    ax.ticklabel_format(axis="y", useOffset=False)
    year_axis(ax, len(mean) - 1)


def plot_chase(ax: Axes, summary: Summary, name: str) -> None:
    """How far another species has got, beside the focal plant; or their areas, without a front."""
    own = summary.species[name]
    tables = (
        (summary.distance, own.from_plant_start) if summary.has_front else (summary.area, own.area)
    )
    styles = (focal_name(summary.cycle), THIRD, "--"), (name, SIMULATED, "-")
    for table, (title, colour, dashes) in zip(tables, styles, strict=True):
        median = medians(table)
        ax.plot(
            median,
            color=colour,
            ls=dashes,
            lw=2,
            marker=_marker(median),
            ms=3.5,
            label=f" {label(title)}",
        )
    _band(ax, tables[1])
    ax.set_ylim(bottom=0)
    ax.set_title(
        "Farthest from the plant’s start (m), median" if summary.has_front else "Area (m²), median"
    )
    year_axis(ax, summary.year)


def plot_expected_band(ax: Axes, by_year: pd.DataFrame) -> None:
    """Outline where the branching process expects 90% of replicates."""
    for bound, name in (("low", "About 90% in theory, uncrowded"), ("high", None)):
        ax.plot(by_year[bound], color=THIRD, lw=1, ls="-.", label=name)


def plot_front(ax: Axes, summary: Summary, wave: WaveSpeed | None, edge: float | None) -> None:
    """A patch's radius, and the farthest plant or seed, against c*·t.

    `edge` is the metres from the start to the edge of the grid, or None to leave it unmarked.
    """
    name = "Farthest plant or seed, median" if summary.replicates > 1 else "Farthest plant or seed"
    median = medians(summary.distance)
    ax.plot(median, color=SIMULATED, lw=2, marker=_marker(median), ms=3.5, label=name)
    top = max(_band(ax, summary.distance), 1)
    if summary.radius is not None:
        radius = medians(summary.radius)
        ax.plot(radius, color=THIRD, lw=1.8, label="Radius of a patch")
        top = np.fmax.reduce(radius, initial=top)
    if wave:
        years = np.array([0, max(summary.year, 1)])
        name = f"{'Sampled c*' if wave.interval else 'c*'} = {rough(wave.speed)} m/yr"
        ax.plot(years, wave.speed * years, color=PROJECTED, lw=1.8, ls="--", label=name)
        top = max(top, min(wave.speed * years[1], 3 * top))
        if wave.interval:
            low, high = (end * years for end in wave.interval)
            name = f"90% of samples of {wave.draws:,} seeds"
            ax.fill_between(years, low, high, color=PROJECTED, alpha=0.1, lw=0, label=name)
    if edge and edge < 1.1 * top:
        ax.axhline(edge, color=NEUTRAL, lw=1, ls=":", label="Edge of the grid")
    ax.set_ylim(0, 1.12 * top)
    ax.set_ylabel("Distance from the start (m)")
    year_axis(ax, summary.year)
