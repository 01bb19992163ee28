"""One map of a film."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle, Rectangle

from thistle_abm.display.playback.frames import Frame, cells_in_blocks
from thistle_abm.display.playback.palette import COLOURS, FADE, RAMPS
from thistle_abm.display.playback.reel import Reel
from thistle_abm.display.wording import rough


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
        middle = (width // 2 + 0.5, height // 2 + 0.5)
        self._front = Circle(middle, 0, fill=False, ec=COLOURS["front"], ls=(0, (4, 3)), zorder=2)
        layers = [self._image, ax.add_patch(self._front)]
        if habitat and habitat.width:
            shades = RAMPS["habitat"](habitat.total([0]))
            layers.append(ax.imshow(shades, origin="lower", extent=_limits(habitat)))
        for layer in layers:
            layer.set_clip_path(ground)
        self._frame_view(ax)
        ax.set_title(source.capitalize(), color=COLOURS[source], weight="bold", size=12)
        self._total = ax.set_title("", loc="right", size=12)
        self._missing = ax.text(0.5, 0.5, "No map was kept", ha="center", transform=ax.transAxes)

    def show(self, index: int) -> None:
        """Draw one of the years shown."""
        reel, frame = self._reel, self._frames[index]
        self._total.set_text(self._totals[index])
        self._missing.set_visible(frame is None)
        self._image.set_visible(bool(frame and frame.width))
        if wave := reel.theory.wave_speed:
            self._front.set_radius(wave.speed * reel.years[index] / reel.cell_size)
        if frame and frame.width:
            cells = cells_in_blocks(reel.grid[::-1], frame.block)[frame.y :, frame.x :]
            area = cells[: frame.height, : frame.width] * reel.cell_size**2
            level = np.ma.filled(self._norm(frame.total(reel.groups[reel.group][1]) / area), 0)
            pixels = RAMPS["density"](level)
            pixels[..., 3] = np.clip(level / FADE, 0, 1)
            self._image.set_data(pixels)
            self._image.set_extent(_limits(frame))
            # Squares stay crisp; only those smaller than a pixel are blended, so none drops out.
            left, right = self._image.axes.transData.transform([(0, 0), (frame.block, 0)])[:, 0]
            self._image.set_interpolation("nearest" if right - left >= 1 else "hanning")

    def _frame_view(self, ax: Axes) -> None:
        """Fit all that will show, and add a scale bar and an arrow to the north."""
        reel = self._reel
        west, south, east, north = reel.atlas.extent or (0, 0, *reel.grid)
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
        shade = {"fc": COLOURS["night"], "alpha": 0.7, "lw": 0}
        on_top = {"transform": ax.transAxes, "zorder": 4}
        ax.add_patch(Rectangle((0.02, 0.02), share + 0.04, 0.085, **shade, **on_top))  # type: ignore[arg-type]
        ax.add_patch(Rectangle((0.04, 0.035), share, 0.007, fc="white", lw=0, **on_top))  # type: ignore[arg-type]
        length = f"{rough(metres / 1000)} km" if metres >= 1000 else f"{rough(metres)} m"
        ax.text(0.04, 0.056, length, size=9, transform=ax.transAxes, zorder=5)
        ax.text(0.965, 0.04, "N ↑", size=9, ha="right", bbox=shade, transform=ax.transAxes)


def _limits(frame: Frame) -> tuple[float, float, float, float]:
    """West, east, south and north, in cells."""
    x, y, block = frame.x, frame.y, frame.block
    return x * block, (x + frame.width) * block, y * block, (y + frame.height) * block
