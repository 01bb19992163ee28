"""One map of a film."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from thistle_abm.display.playback.frames import Frame, cells_in_blocks
from thistle_abm.display.playback.palette import COLOURS, FADE, RAMPS
from thistle_abm.display.playback.reel import Reel
from thistle_abm.display.wording import rough
from thistle_abm.numeric import Floats

_SHADE = {"fc": COLOURS["night"], "alpha": 0.7, "lw": 0}


class FilmMap:
    """A square map in units of cells, with north up, that `show` turns to any year."""

    def __init__(
        self,
        ax: Axes,
        reel: Reel,
        source: str,
        frames: Sequence[Frame | None],
        totals: Sequence[str],
        norm: LogNorm,
    ) -> None:
        self._reel, self._frames, self._totals, self._norm = reel, frames, totals, norm
        width, height = reel.grid
        habitat = reel.atlas.stills.get("habitat")
        ground = Rectangle((0, 0), width, height, lw=0, zorder=-1)
        ground.set_facecolor(COLOURS["barren" if habitat else "ground"])
        ax.add_patch(ground)
        self._image = ax.imshow(np.zeros((1, 1, 4)), origin="lower", zorder=1)
        self._fronts = PolyCollection([], fc="none", ec=COLOURS["front"], ls=(0, (4, 3)), zorder=2)
        self._fronts.set_path_effects([withStroke(linewidth=2.4, foreground=COLOURS["night"])])
        layers = [self._image, ax.add_collection(self._fronts)]
        if habitat and habitat.width:
            shades = RAMPS["habitat"](habitat.total([0]))
            layers.append(ax.imshow(shades, origin="lower", extent=_limits(habitat)))
        for layer in layers:
            layer.set_clip_path(ground)
        self._frame_view(ax)
        title = ax.set_title(source.capitalize(), color=COLOURS[source], weight="bold", size=12)
        self._total = ax.annotate(
            "", (1, 0), (8, 0), xycoords=title, textcoords="offset points", va="bottom", size=12
        )
        self._beyond = ax.text(0.03, 0.94, "", size=8.5, bbox=_SHADE, transform=ax.transAxes)
        self._missing = ax.text(0.5, 0.5, "No map was kept", ha="center", transform=ax.transAxes)

    def show(self, index: int) -> None:
        """Draw one of the years shown."""
        reel, frame = self._reel, self._frames[index]
        self._total.set_text(self._totals[index])
        self._missing.set_visible(frame is None)
        self._image.set_visible(bool(frame and frame.width))
        self._fronts.set_verts(reel.fronts.at(reel.years[index]))
        self._beyond.set_visible(False)
        if frame and frame.width:
            cells = cells_in_blocks(reel.grid[::-1], frame.block)[frame.y :, frame.x :]
            area = cells[: frame.height, : frame.width] * reel.cell_size**2
            counts = frame.total(reel.groups[reel.group][1])
            self._count_beyond(frame, counts)
            level = np.ma.filled(self._norm(counts / area), 0)
            pixels = RAMPS["density"](level)
            pixels[..., 3] = np.clip(level / FADE, 0, 1)
            self._image.set_data(pixels)
            self._image.set_extent(_limits(frame))
            # Squares stay crisp; only those smaller than a pixel are blended, so none drops out.
            left, right = self._image.axes.transData.transform([(0, 0), (frame.block, 0)])[:, 0]
            self._image.set_interpolation("nearest" if right - left >= 1 else "hanning")

    def _count_beyond(self, frame: Frame, counts: Floats) -> None:
        """Say how many stragglers the view leaves out."""
        (west, east), (south, north) = self._image.axes.get_xlim(), self._image.axes.get_ylim()
        rows, columns = np.nonzero(counts >= 1)
        x, y, side = (frame.x + columns) * frame.block, (frame.y + rows) * frame.block, frame.block
        out = (x + side <= west) | (x >= east) | (y + side <= south) | (y >= north)
        self._beyond.set_text(f"{rough(counts[rows, columns][out].sum())} out of view")
        self._beyond.set_visible(bool(out.any()))

    def _frame_view(self, ax: Axes) -> None:
        """Fit all but stragglers, and add a scale bar and an arrow to the north."""
        reel = self._reel
        west, south, east, north = reel.view
        side = min(1.08 * max(east - west, north - south, 12), max(reel.grid))
        x, y = (
            (cells - side) / 2 if side >= cells else np.clip((ends - side) / 2, 0, cells - side)
            for ends, cells in zip((west + east, south + north), reel.grid, strict=True)
        )
        ax.set(xlim=(x, x + side), ylim=(y, y + side), xticks=[], yticks=[])
        ax.set_facecolor(COLOURS["panel"])
        ax.spines[:].set_visible(False)
        longest = 0.28 * side * reel.cell_size
        power = 10 ** np.floor(np.log10(longest))
        metres = max(step * power for step in (1, 2, 5) if step * power <= longest)
        share = metres / reel.cell_size / side
        on_top = {"transform": ax.transAxes, "zorder": 4}
        ax.add_patch(Rectangle((0.02, 0.02), share + 0.04, 0.085, **_SHADE, **on_top))  # type: ignore[arg-type]
        ax.add_patch(Rectangle((0.04, 0.035), share, 0.007, fc="white", lw=0, **on_top))  # type: ignore[arg-type]
        length = f"{rough(metres / 1000)} km" if metres >= 1000 else f"{rough(metres)} m"
        ax.text(0.04, 0.056, length, size=9, transform=ax.transAxes, zorder=5)
        ax.text(0.965, 0.04, "N ↑", size=9, ha="right", bbox=_SHADE, transform=ax.transAxes)


def _limits(frame: Frame) -> tuple[float, float, float, float]:
    """West, east, south and north, in cells."""
    x, y, block = frame.x, frame.y, frame.block
    return x * block, (x + frame.width) * block, y * block, (y + frame.height) * block
