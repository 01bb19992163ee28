"""A film: the page's maps and charts drawn by Matplotlib, and written as a GIF or an MP4."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from PIL import Image

from thistle_abm.display.playback.data import PlaybackData, ShownTrait
from thistle_abm.display.playback.film_map import FilmLayer, FilmMap, FilmView
from thistle_abm.display.playback.palette import AMONG_SPECIES, COLOURS, darkened, film_colours
from thistle_abm.display.style import label, styled
from thistle_abm.display.wording import rough
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Value
from thistle_abm.progress import progress_bars
from thistle_abm.runs.results.yearly import band
from thistle_abm.space.grid import CoverClass

_KEY_COLUMNS = 4
_MOST_KEYS = 20
_KEY_ROW_INCHES = 3 / 16
DARK_STYLE: dict[Any, Any] = {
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
_IN_WORDS = FuncFormatter(lambda value, _: rough(value))
_LAST_PICTURE_SECONDS = 2


def gif_colours(playback: PlaybackData) -> bytes:
    """The palette of a GIF of this run."""
    covers = [each.colour for each in _classes(playback)]
    if playback.trait:
        own = playback.species_of(playback.group)
        return film_colours(covers, [own.hue] if own else [], trait=True)
    return film_colours(covers, [each.hue for each in playback.species])


def pictures(playback: PlaybackData, progress: bool) -> Iterator[Image.Image]:
    """One picture for each year shown: 1280 by 640 pixels, and below that any land-cover legend."""
    with styled(), matplotlib.rc_context(DARK_STYLE), progress_bars(progress) as bars:
        advance, classes = bars("Drawing", len(playback.years)), _classes(playback)
        rows = -(-min(len(classes), _MOST_KEYS) // _KEY_COLUMNS)
        below = (rows + 2) * _KEY_ROW_INCHES if rows else 0
        whole = Figure(figsize=(10, 5 + below), dpi=128)
        canvas, parts = FigureCanvasAgg(whole), whole.add_gridspec(2, height_ratios=[5, below])
        figure = whole.add_subfigure(parts[0])
        if classes:
            _legend(whole.add_subfigure(parts[1]), classes, rows)
        layers = FilmLayer.all_of(playback)
        changes = [
            _heading(figure, playback, layers),
            *_maps(figure, playback, layers),
            *_charts(figure, playback, layers),
        ]
        for index in range(len(playback.years)):
            for change in changes:
                change(index)
            pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
            yield Image.frombytes("RGBA", size, pixels).convert("RGB")
            advance(1)


def _classes(playback: PlaybackData) -> list[CoverClass]:
    """The classes of land cover on the grid, commonest first."""
    legend = playback.map_frames.ground.legend if playback.map_frames.ground else None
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


def _heading(
    figure: SubFigure, playback: PlaybackData, layers: Sequence[FilmLayer]
) -> Callable[[int], object]:
    figure.text(0.025, 0.925, label(playback.summary.cycle.name, 55), size=18, weight="bold")
    facts = [label(playback.setting, 80), f"λ = {playback.growth_rate:.3f}"]
    if playback.axes.system:
        facts.append(f"axes in metres, {playback.axes.system}")
    figure.text(0.025, 0.882, label(" · ".join(filter(None, facts)), 150), color=COLOURS["quiet"])
    ground, patches = playback.map_frames.ground, len(playback.map_frames.patches)
    habitat = "Darker ground is less suitable." if ground and not ground.legend else ""
    rings = f"The {patches:,} patches are numbered where there is room." if patches > 1 else ""
    front = f"Dashed: the front at {playback.wave_label}." if playback.wave_label else ""
    left_out = playback.species[len(layers) :] if playback.together else []
    unshown = f"Not shown: {label(', '.join(s.name for s in left_out), 50)}." if left_out else ""
    others = " ".join(filter(None, [unshown, rings, habitat, playback.coarsening]))
    notes = filter(None, [front, others])
    figure.text(0.025, 0.018, "\n".join(notes), size=8.5, color=COLOURS["quiet"], va="bottom")
    year = figure.text(0.975, 0.905, "", size=24, weight="bold", ha="right")
    year.set_color(COLOURS["accent"])
    return lambda index: year.set_text(f"Year {playback.years[index]:,}")


def _maps(
    figure: SubFigure, playback: PlaybackData, layers: Sequence[FilmLayer]
) -> Sequence[Callable[[int], object]]:
    counts, expected = {}, {}
    trait = playback.traits[playback.trait] if playback.trait else None
    for place, layer in enumerate(layers, 1 if trait else 0):
        title, stages = playback.groups[layer.group]
        _colour_bar(figure, layer, title, place, 2 if trait else len(layers))
        own = playback.numbers(layer.group)[:, playback.replicate]
        counts[layer] = [rough(count) if layers[1:] else f"{count:,}" for count in own]
        projected = playback.expected[:, stages].sum(axis=1)
        expected[layer] = ["" if np.isnan(count) else rough(count) for count in projected]
    simulated = next(iter(playback.map_frames.simulated.frames), [None] * len(playback.years))
    if trait:
        layer = FilmLayer(trait.group, Normalize(*trait.limits), None, trait)
        _colour_bar(figure, layer, trait.name, 0, 2)
        means = trait.means[:, playback.replicate]
        counts = {layer: ["" if np.isnan(mean) else f"mean {rough(mean, 4)}" for mean in means]}
        (simulated,) = trait.frames
    view = FilmView.of(playback)
    return [
        FilmMap(figure.add_axes((left, 0.17, 0.312, 0.624)), view, name, frames, totals).show
        for left, name, frames, totals in (
            (0.025, "simulated", simulated, counts),
            (0.358, "projected", playback.map_frames.projected.frames[0], expected),
        )
    ]


def _colour_bar(figure: SubFigure, layer: FilmLayer, title: str, place: int, count: int) -> None:
    """One of `count` scales that share the room under the maps. Each has its title on its left."""
    room = 0.645 / count
    width = 0.312 if count == 1 else 0.42 * room
    left = 0.025 + (place + 1) * room - width
    bar = figure.add_axes((left, 0.116, width, 0.015))
    scale = figure.colorbar(ScalarMappable(layer.norm, layer.ramp), bar, orientation="horizontal")
    bar.xaxis.set(major_formatter=_IN_WORDS, minor_locator=NullLocator())
    if layer.trait:
        bar.xaxis.set(major_locator=MaxNLocator(4), major_formatter="{x:g}")
    else:
        bar.locator_params(axis="x", numticks=5 if count == 1 else 3)
    bar.tick_params(length=2, pad=2)
    scale.outline.set_visible(False)
    text = f"{label(title, 32 if count == 1 else 20 - 2 * count)} per m²"
    if layer.trait:
        text = f"Mean {label(title, 20)}"
    colour = AMONG_SPECIES[layer.species.hue if layer.species else "text"]
    figure.text(left - 0.01, 0.112, text, ha="right", size=min(9.5, 22 / count), color=colour)


def _charts(
    figure: SubFigure, playback: PlaybackData, layers: Sequence[FilmLayer]
) -> Sequence[Callable[[int], object]]:
    summary, years, colours = playback.summary, np.array(playback.years), playback.colours
    above, below = (figure.add_axes((0.745, bottom, 0.23, 0.245)) for bottom in (0.549, 0.17))
    log_count_axis(above)
    if (theory := playback.wave_distance) is not None:
        below.plot(years, theory, color=colours["front"], ls=(0, (4, 3)), lw=1.1)
    changes = []
    for layer in layers:
        title, stages = playback.groups[layer.group]
        own, expected = layer.species, playback.expected[:, stages].sum(axis=1)
        if own:
            above.plot(years, expected, color=colours[own.hue], ls=":", lw=1.2)
            colour, reach = colours[own.hue], own.reach
        else:
            changes.append(_trace(above, years, expected, colours["projected"]))
            colour = colours["simulated"]
            reach = np.nan_to_num(summary.distance if summary.has_front else summary.area)[years]
        for ax, table in ((above, playback.numbers(layer.group)), (below, reach)):
            ax.fill_between(years, *band(table), color=colour, alpha=0.16, lw=0)
            changes.append(_trace(ax, years, table[:, playback.replicate], colour))
    origin = "the plant’s start" if playback.species else playback.origin
    above.set_title("Numbers; dotted: projected" if playback.species else label(title))
    below.set_title(f"Farthest from {origin}, m" if summary.has_front else "Area occupied, m²")
    for ax in (above, below):
        ax.set(xlim=(0, max(years[-1], 1)), ylim=(0, max(ax.get_ylim()[1], 1)))
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    below.yaxis.set_major_formatter(_IN_WORDS)
    below.grid(axis="y", lw=0.6)
    below.locator_params(axis="y", nbins=4)
    spread = f"; shaded: 90% of {summary.replicates:,} replicates" if summary.replicates > 1 else ""
    below.set_xlabel(f"Year{spread}", size=8.5)
    if playback.trait:
        above.set_visible(False)
        ax = figure.add_axes(above.get_position().bounds)
        changes += _trait_chart(ax, playback, playback.traits[playback.trait])
    return changes


def _trait_chart(
    ax: Axes, playback: PlaybackData, trait: ShownTrait
) -> list[Callable[[int], None]]:
    years, colours = np.array(playback.years), playback.colours
    ax.fill_between(years, *band(trait.means), color=colours["simulated"], alpha=0.16, lw=0)
    ax.plot(years, trait.projected, color=colours["projected"], ls=":", lw=1.4)
    ax.set(title=f"{label(trait.name, 20)}; dotted: projected", xlim=(0, max(years[-1], 1)))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.yaxis.set(major_locator=MaxNLocator(4), major_formatter="{x:g}")
    ax.grid(axis="y", lw=0.6)
    return [_trace(ax, years, trait.means[:, playback.replicate], colours["simulated"])]


def log_count_axis(ax: Axes) -> None:
    """Make the y axis logarithmic, but straight below 1 so that it can show extinction."""
    ax.set_yscale("symlog", linthresh=1, linscale=0.8)
    ax.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    ax.yaxis.set(major_formatter=_IN_WORDS, minor_locator=NullLocator())
    ax.grid(axis="y", lw=0.6)


def _trace(ax: Axes, years: Floats, values: Value, colour: str) -> Callable[[int], None]:
    """A line that is drawn as far as the year shown."""
    ax.plot(years, values, color=colour, lw=1, alpha=0.3)
    (line,) = ax.plot([], [], "o-", color=colour, lw=2, ms=5, clip_on=False, zorder=3)

    def extend(index: int) -> None:
        line.set_data(years[: index + 1], values[: index + 1])
        line.set_markevery([index])

    return extend


def write_gif(path: Path, pictures: Iterator[Image.Image], speed: float, colours: bytes) -> None:
    """A looping GIF in `colours`, of `speed` pictures a second, which rests on its last."""
    # With one undithered palette, what stands still neither flickers nor is stored twice.
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    seconds = [1 / speed] * len(rest) + [max(1 / speed, _LAST_PICTURE_SECONDS)]
    durations = [round(1000 * time) for time in seconds]
    first.save(
        path,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations if rest else durations[0],
        loop=0,
    )


def video_library() -> Any:
    """imageio-ffmpeg, or an error that says how to get it."""
    try:
        import imageio_ffmpeg
    except ImportError:
        raise InputError(
            "An .mp4 needs the video extra: pip install 'thistle-abm[video]'. A .gif does not."
        ) from None
    return imageio_ffmpeg


def write_mp4(path: Path, pictures: Iterator[Image.Image], speed: float) -> None:
    """An H.264 film of `speed` pictures a second."""
    first = next(pictures)
    writer = video_library().write_frames(
        str(path.absolute()),
        first.size,
        fps=speed,
        quality=7,
        macro_block_size=2,
        ffmpeg_log_level="error",
        # Some players stall on a slow frame rate, so pictures are repeated up to a usual one.
        output_params=["-r", f"{max(speed, 24):g}", "-movflags", "+faststart", "-f", "mp4"],
    )
    with closing(writer):
        writer.send(None)
        for picture in chain([first], pictures):
            writer.send(picture.tobytes())
    # The library ignores ffmpeg's exit status. Its last step moves the film's index to the front.
    with path.open("rb") as file:
        if b"moov" not in file.read(100):
            raise OSError("ffmpeg did not finish it. The disk may be full")
