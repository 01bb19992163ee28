"""One map of a film."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, LogNorm, Normalize, to_rgb
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from thistle_abm.display.ground import read_ground
from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.display.playback.data import PlaybackData, ShownSpecies, ShownTrait
from thistle_abm.display.playback.frames import Frame
from thistle_abm.display.playback.palette import COLOURS, FADE, RAMPS, SPECIES_RAMPS, darkened
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats

_SHADE = {"fc": COLOURS["night"], "alpha": 0.7, "lw": 0}
_PIXELS = 399  # along a side of a map
_INCHES = 3.12
_LEAST_SQUARE_PIXELS = 1.5
_RING_PIXELS = 5
_LABEL_PIXELS = np.array([17, 11])  # A number this near another, or a patch, is left out.
_MOST_LABELS = 999
# In a square this wide, a species on top leaves a rim to the one below. Finer rims blur to grey.
_LEAST_INSET_PIXELS = 14


@dataclass(frozen=True, eq=False)
class FilmLayer:
    """One of `PlaybackData.groups`, with its `species` if the run has several.

    Its colour is that of its density, or else of a `trait`.
    """

    group: int
    norm: Normalize
    species: ShownSpecies | None
    trait: ShownTrait | None = None

    @classmethod
    def all_of(cls, playback: PlaybackData) -> list["FilmLayer"]:
        """What a film shows: every species that has a colour of its own, or else one group."""
        groups = [each.group for each in playback.species[: len(SPECIES_RAMPS)]]
        return [
            cls(group, LogNorm(*playback.density_limits(group)), playback.species_of(group))
            for group in (groups if playback.together and groups else [playback.group])
        ]

    @property
    def ramp(self) -> Colormap:
        """Its colours, from low to high."""
        if self.trait:
            return RAMPS["trait"]
        return SPECIES_RAMPS[self.species.hue] if self.species else RAMPS["density"]


@dataclass(frozen=True, eq=False)
class FilmView:
    """The square that both maps show, in cells: all but outliers.

    Attributes:
        ground: Its red, green and blue over (y, x); None if all ground is alike.
        limits: The west, east, south and north limits of `ground`.
    """

    playback: PlaybackData
    x: float
    y: float
    side: float
    ground: Floats | None = None
    limits: tuple[float, float, float, float] = (0, 0, 0, 0)

    @classmethod
    def of(cls, playback: PlaybackData) -> "FilmView":
        """The view of a run, with its ground read no finer than a film's pixels."""
        west, south, east, north = playback.view
        side = min(1.08 * max(east - west, north - south, 12), max(playback.grid))
        x, y = (
            (cells - side) / 2 if side >= cells else np.clip((ends - side) / 2, 0, cells - side)
            for ends, cells in zip((west + east, south + north), playback.grid, strict=True)
        )
        if playback.map_frames.ground is None:
            return cls(playback, x, y, side)
        rows, columns = (slice(max(int(low), 0), int(low + side) + 1) for low in (y, x))
        with playback.results._open_maps() as maps:
            piece = read_ground(maps, (rows, columns), max(int(side / _PIXELS), 1))
        if (legend := playback.map_frames.ground.legend) and piece.classes is not None:
            colours = [*(darkened(each.colour) for each in legend.classes), COLOURS["barren"]]
            ground = np.array([to_rgb(colour) for colour in colours])[piece.classes]
        else:
            ground = RAMPS["habitat"](piece.suitability)[..., :3]
        high, wide = (piece.block * length for length in piece.suitability.shape)
        return cls(playback, x, y, side, ground, (piece.x, piece.x + wide, piece.y, piece.y + high))


class FilmMap:
    """A square map in units of cells, with north up, that `show` turns to any year."""

    def __init__(
        self,
        ax: Axes,
        view: FilmView,
        source: str,
        frames: Sequence[Frame | None],
        totals: Mapping[FilmLayer, Sequence[str]],
    ) -> None:
        self._view, self._frames, self._totals = view, frames, totals
        colours = view.playback.colours
        low = np.maximum((view.x, view.y), 0)
        wide, high = np.minimum((view.x + view.side, view.y + view.side), view.playback.grid) - low
        ground = Rectangle(tuple(low), wide, high, fc=COLOURS["ground"], lw=0, zorder=-1)
        ax.add_patch(ground)
        crisp: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
        self._images = {
            layer: ax.imshow(np.zeros((1, 1, 4)), zorder=1, **crisp)
            for layer in sorted(totals, key=lambda each: each.species.level if each.species else 0)
        }
        self._fronts = PolyCollection([], fc="none", ec=colours["front"], ls=(0, (4, 3)), zorder=2)
        self._fronts.set_path_effects([withStroke(linewidth=2.4, foreground=COLOURS["night"])])
        clipped = [*self._images.values(), ax.add_collection(self._fronts)]
        if view.ground is not None:
            clipped.append(ax.imshow(view.ground, extent=view.limits, **crisp))
        for artist in clipped:
            artist.set_clip_path(ground)
        self._mark_patches(ax)
        self._frame_view(ax)
        if view.playback.axes.has_landscape:
            self._mark_coordinates(ax, with_northings=source == "simulated")
        title = ax.set_title(source.capitalize(), color=colours[source], weight="bold", size=12)
        self._total_texts, beside = {}, title
        for layer in totals:
            beside = self._total_texts[layer] = ax.annotate(
                "", (1, 0), (8, 0), xycoords=beside, textcoords="offset points", va="bottom"
            )
            beside.set_color(colours[layer.species.hue if layer.species else "text"])
            beside.set_fontsize(min(12, 21 / len(totals)))
        self._beyond = ax.text(0.03, 0.94, "", size=8.5, bbox=_SHADE, transform=ax.transAxes)
        self._missing = ax.text(0.5, 0.5, "No map was kept", ha="center", transform=ax.transAxes)

    def show(self, index: int) -> None:
        """Draw one of the years shown."""
        playback, frame, side = self._view.playback, self._frames[index], self._view.side
        for layer, text in self._total_texts.items():
            text.set_text(self._totals[layer][index])
        self._missing.set_visible(frame is None)
        # A front that is narrower than a patch's ring would only hide the plants.
        least = 2 * _RING_PIXELS * side / _PIXELS if len(playback.map_frames.patches) > 1 else 0
        fronts = playback.fronts.at(playback.years[index])
        self._fronts.set_verts([each for each in fronts if np.ptp(each, axis=0).max() > least])
        self._beyond.set_visible(False)
        squares = frame.squares() if frame else None
        for layer, image in self._images.items():
            image.set_visible(False)
            if frame and squares:
                own = squares if layer.trait else squares.total(playback.groups[layer.group][1])
                self._draw(layer, image, own, frame.block)

    def _draw(self, layer: FilmLayer, image: AxesImage, squares: OccupiedCells, block: int) -> None:
        """Draw the squares in view, and say how many of the first layer's outliers are not."""
        view, playback = self._view, self._view.playback
        (counts,), x, y = squares.values, squares.x * block - view.x, squares.y * block - view.y
        out = (np.minimum(x, y) <= -block) | (np.maximum(x, y) >= view.side)
        beyond = counts[out & (counts >= 1)].sum()
        if layer is next(iter(self._totals)) and not layer.trait:
            self._beyond.set_text(f"{rough(beyond)} out of view")
            self._beyond.set_visible(bool(beyond))
        if out.all():
            return
        areas = squares.areas(block, playback.grid[::-1]) * playback.cell_size**2
        values = squares.values if layer.trait else squares.values / areas
        # Squares that are too small to see are drawn together, as the mean of those occupied.
        more = int(np.ceil(_LEAST_SQUARE_PIXELS * view.side / _PIXELS / block))
        shown = OccupiedCells(squares.x, squares.y, values).where(~out).averaged(more)
        rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in (shown.y, shown.x))
        shape = rows.stop - rows.start, columns.stop - columns.start
        picture = shown.within((rows, columns)).picture(shape)
        level = np.ma.filled(layer.norm(np.nan_to_num(picture)), 0)
        pixels = layer.ramp(level)
        pixels[..., 3] = ~np.isnan(picture) if layer.trait else np.clip(level / FADE, 0, 1)
        step = block * more
        on_top = layer is not next(iter(self._images))
        if on_top and step * _PIXELS / view.side >= _LEAST_INSET_PIXELS:
            middle = np.pad(np.ones((4, 4)), 1)
            pixels = pixels.repeat(len(middle), axis=0).repeat(len(middle), axis=1)
            pixels[..., 3] *= np.tile(middle, shape)
        image.set_data(pixels)
        image.set_extent(
            (columns.start * step, columns.stop * step, rows.start * step, rows.stop * step)
        )
        image.set_visible(True)

    def _mark_patches(self, ax: Axes) -> None:
        """Ring the patches that are too small to see, and number as many as there is room for."""
        view, patches = self._view, self._view.playback.map_frames.patches
        if len(patches) < 2:
            return
        scale, points = _PIXELS / view.side, np.array([(patch.x, patch.y) for patch in patches])
        small = np.array([patch.extent * scale < 3 * _RING_PIXELS for patch in patches])
        edged: dict[str, Any] = {"color": COLOURS["mark"], "zorder": 3, "clip_on": True}
        rings = ax.plot(
            *points[small].T, "o", mfc="none", ms=1.125 * _RING_PIXELS, mew=0.6, **edged
        )
        rings[0].set_path_effects([withStroke(linewidth=1.4, foreground=COLOURS["night"])])
        taken, offset = points, np.array([14, 8]) / scale
        for number, point in enumerate(points[:_MOST_LABELS], 1):
            others = np.delete(taken, number - 1, axis=0)
            if (abs(others - point - offset) * scale < _LABEL_PIXELS).all(axis=1).any():
                continue
            taken = np.vstack([taken, point + offset])
            x, y = point + 0.9 * _RING_PIXELS / scale
            text = ax.text(x, y, str(number), size=6.5, **edged)
            text.set_path_effects([withStroke(linewidth=1.6, foreground=COLOURS["night"])])

    def _mark_coordinates(self, ax: Axes, *, with_northings: bool) -> None:
        view, axes = self._view, self._view.playback.axes
        for axis, corner, first in zip(
            (ax.xaxis, ax.yaxis), axes.corner, (view.x, view.y), strict=True
        ):
            # The margins keep labels clear of the next map's.
            low, high = (corner + (first + at * view.side) * axes.cell_size for at in (0.06, 0.94))
            ticks = axes.ticks(low, high, _INCHES)
            axis.set_ticks([(at - corner) / axes.cell_size for at in ticks], list(ticks.values()))
        ax.tick_params(labelsize=7, length=2, pad=1, labelleft=with_northings)
        for text in ax.get_yticklabels():
            text.set(rotation=90, va="center")

    def _frame_view(self, ax: Axes) -> None:
        """Set the limits, and add a scale bar and an arrow to the north."""
        playback, x, y, side = self._view.playback, self._view.x, self._view.y, self._view.side
        ax.set(xlim=(x, x + side), ylim=(y, y + side), xticks=[], yticks=[])
        ax.set_facecolor(COLOURS["panel"])
        ax.spines[:].set_visible(False)
        longest = 0.28 * side * playback.cell_size
        power = 10 ** np.floor(np.log10(longest))
        metres = max(step * power for step in (1, 2, 5) if step * power <= longest)
        share = metres / playback.cell_size / side
        on_top = {"transform": ax.transAxes, "zorder": 4}
        ax.add_patch(Rectangle((0.02, 0.02), share + 0.04, 0.085, **_SHADE, **on_top))  # type: ignore[arg-type]
        ax.add_patch(Rectangle((0.04, 0.035), share, 0.007, fc="white", lw=0, **on_top))  # type: ignore[arg-type]
        length = f"{rough(metres / 1000)} km" if metres >= 1000 else f"{rough(metres)} m"
        ax.text(0.04, 0.056, length, size=9, transform=ax.transAxes, zorder=5)
        ax.text(0.965, 0.04, "N ↑", size=9, ha="right", bbox=_SHADE, transform=ax.transAxes)
