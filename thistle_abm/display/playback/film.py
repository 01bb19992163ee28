"""The pictures of a film: the page's maps and charts, drawn by Matplotlib."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from PIL import Image

from thistle_abm.display.playback.film_map import FilmMap, FilmView
from thistle_abm.display.playback.palette import COLOURS, RAMPS, darkened, film_colours
from thistle_abm.display.playback.reel import Reel, band
from thistle_abm.display.style import label, styled
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats
from thistle_abm.progress import progress_bars
from thistle_abm.space.land_cover import CoverClass

_KEY_COLUMNS = 4
_MOST_KEYS = 20
_KEY_ROW_INCHES = 3 / 16
NIGHT: dict[Any, Any] = {
    "figure.constrained_layout.use": False,
    "figure.facecolor": COLOURS["night"],
    "axes.facecolor": COLOURS["night"],
    "axes.edgecolor": COLOURS["line"],
    "axes.labelcolor": COLOURS["quiet"],
    "axes.spines.left": False,
    "grid.color": COLOURS["line"],
    "text.color": COLOURS["text"],
    "xtick.color": COLOURS["quiet"],
    "ytick.color": COLOURS["quiet"],
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "ytick.major.size": 0,
}
IN_WORDS = FuncFormatter(lambda value, _: rough(value))


def gif_colours(reel: Reel) -> bytes:
    """The palette of a GIF of this run."""
    return film_colours([each.colour for each in _classes(reel)])


def pictures(reel: Reel, progress: bool) -> Iterator[Image.Image]:
    """One picture for each year shown: 1280 by 640 pixels, and below that any land-cover legend."""
    with styled(), matplotlib.rc_context(NIGHT), progress_bars(progress) as bars:
        advance, classes = bars("Drawing", len(reel.years)), _classes(reel)
        rows = -(-min(len(classes), _MOST_KEYS) // _KEY_COLUMNS)
        below = (rows + 2) * _KEY_ROW_INCHES if rows else 0
        whole = Figure(figsize=(10, 5 + below), dpi=128)
        canvas, parts = FigureCanvasAgg(whole), whole.add_gridspec(2, height_ratios=[5, below])
        figure = whole.add_subfigure(parts[0])
        if classes:
            _legend(whole.add_subfigure(parts[1]), classes, rows)
        changes = [_heading(figure, reel), *_maps(figure, reel), *_charts(figure, reel)]
        for index in range(len(reel.years)):
            for change in changes:
                change(index)
            pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
            yield Image.frombytes("RGBA", size, pixels).convert("RGB")
            advance(1)


def _classes(reel: Reel) -> list[CoverClass]:
    """The classes of land cover on the grid, commonest first."""
    legend = reel.atlas.ground.legend if reel.atlas.ground else None
    return [each for each, _ in sorted(legend.rows, key=lambda row: -row[1])] if legend else []


def _legend(figure: SubFigure, classes: list[CoverClass], rows: int) -> None:
    ax = figure.add_axes((0.025, 0, 0.95, 1), xlim=(0, _KEY_COLUMNS), ylim=(rows + 1.4, -0.6))
    ax.set_axis_off()
    some = f": the commonest {_MOST_KEYS} of {len(classes):,}" if classes[_MOST_KEYS:] else ""
    ax.text(0, 0, f"Land cover, and its suitability{some}", size=9, va="center")
    shown = sorted(classes[:_MOST_KEYS], key=lambda each: (len(each.code), each.code))
    for n, each in enumerate(shown):
        column, row = divmod(n, rows)
        ax.add_patch(Rectangle((column, row + 0.65), 0.07, 0.7, fc=darkened(each.colour), lw=0))
        name = label(f"{each.code} {each.name}".strip(), 26)
        text = f"{name} · {rough(100 * each.suitability)}%"
        ax.text(column + 0.095, row + 1.04, text, size=8.5, va="center", color=COLOURS["quiet"])


def _heading(figure: SubFigure, reel: Reel) -> Callable[[int], object]:
    figure.text(0.025, 0.925, label(reel.summary.cycle.name, 55), size=18, weight="bold")
    facts = [label(reel.setting, 80), f"λ = {reel.theory.growth_rate:.3f}"]
    figure.text(0.025, 0.882, " · ".join(filter(None, facts)), color=COLOURS["quiet"])
    ground, patches = reel.atlas.ground, len(reel.atlas.patches)
    habitat = "Darker ground is less suitable." if ground and not ground.legend else ""
    rings = f"The {patches:,} patches are numbered where there is room." if patches > 1 else ""
    front = f"Dashed: the front at {reel.wave_label}." if reel.wave_label else ""
    notes = filter(None, [front, " ".join(filter(None, [rings, habitat, reel.coarsening]))])
    figure.text(0.025, 0.018, "\n".join(notes), size=8.5, color=COLOURS["quiet"], va="bottom")
    year = figure.text(0.975, 0.905, "", size=24, weight="bold", ha="right")
    year.set_color(COLOURS["accent"])
    return lambda index: year.set_text(f"Year {reel.years[index]:,}")


def _maps(figure: SubFigure, reel: Reel) -> Sequence[Callable[[int], object]]:
    norm = LogNorm(*reel.density_limits(reel.group))
    title, stages = reel.groups[reel.group]
    bar = figure.add_axes((0.358, 0.125, 0.312, 0.018))
    scale = figure.colorbar(ScalarMappable(norm, RAMPS["density"]), bar, orientation="horizontal")
    bar.xaxis.set(major_formatter=IN_WORDS, minor_locator=NullLocator())
    bar.locator_params(axis="x", numticks=5)
    scale.outline.set_visible(False)
    figure.text(0.348, 0.123, f"{label(title)} per m²", ha="right", size=9.5)
    counts = [f"{count:,}" for count in reel.numbers(reel.group)[reel.replicate]]
    expected = ["" if np.isnan(n) else rough(n) for n in reel.expected[:, stages].sum(axis=1)]
    simulated = next(iter(reel.atlas.simulated.frames), [None] * len(reel.years))
    view = FilmView.of(reel)
    return [
        FilmMap(figure.add_axes((left, 0.17, 0.312, 0.624)), view, name, frames, totals, norm).show
        for left, name, frames, totals in (
            (0.025, "simulated", simulated, counts),
            (0.358, "projected", reel.atlas.projected.frames[0], expected),
        )
    ]


def _charts(figure: SubFigure, reel: Reel) -> Sequence[Callable[[int], object]]:
    summary, years = reel.summary, np.array(reel.years)
    title, stages = reel.groups[reel.group]
    above, below = (figure.add_axes((0.745, bottom, 0.23, 0.245)) for bottom in (0.549, 0.17))
    count_axis(above)
    numbers = reel.numbers(reel.group)
    reach = (summary.distance if summary.has_front else summary.area).loc[reel.years].fillna(0)
    changes = [_trace(above, years, reel.expected[:, stages].sum(axis=1), "projected")]
    if (theory := reel.wave_distance) is not None:
        below.plot(years, theory, color=COLOURS["front"], ls=(0, (4, 3)), lw=1.1)
    reach_title = f"Farthest from {reel.origin}, m" if summary.has_front else "Area occupied, m²"
    for ax, table, name in ((above, numbers, label(title)), (below, reach, reach_title)):
        ax.fill_between(years, *band(table), color=COLOURS["simulated"], alpha=0.16, lw=0)
        changes.append(_trace(ax, years, table[reel.replicate].to_numpy(), "simulated"))
        ax.set(title=name, xlim=(0, max(years[-1], 1)), ylim=(0, max(ax.get_ylim()[1], 1)))
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    below.yaxis.set_major_formatter(IN_WORDS)
    below.grid(axis="y", lw=0.6)
    below.locator_params(axis="y", nbins=4)
    spread = f"; shaded: 90% of {summary.replicates:,} replicates" if summary.replicates > 1 else ""
    below.set_xlabel(f"Year{spread}", size=8.5)
    return changes


def count_axis(ax: Axes) -> None:
    """Make the y axis logarithmic, but straight below 1 so that it can show extinction."""
    ax.set_yscale("symlog", linthresh=1, linscale=0.8)
    ax.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    ax.yaxis.set(major_formatter=IN_WORDS, minor_locator=NullLocator())
    ax.grid(axis="y", lw=0.6)


def _trace(ax: Axes, years: Floats, values: Floats, source: str) -> Callable[[int], None]:
    """A line that is drawn as far as the year shown."""
    ax.plot(years, values, color=COLOURS[source], lw=1, alpha=0.3)
    (line,) = ax.plot([], [], "o-", color=COLOURS[source], lw=2, ms=5, clip_on=False, zorder=3)

    def extend(index: int) -> None:
        line.set_data(years[: index + 1], values[: index + 1])
        line.set_markevery([index])

    return extend
