"""The margins of a simple chart, from the sizes of its labels.

Matplotlib's constrained layout suits any figure, but takes longer than drawing it.
"""

import math

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.textpath import TextToPath
from matplotlib.transforms import Bbox, ScaledTranslation

LEGEND_COLUMNS = 3
# Lengths are in points.
_INCH = 72
_EDGE = 4  # around the whole figure
_GAP = 4  # between an axis's ticks and its title
_LEGEND_ROW = 14
_MEASURE = TextToPath()


def fit_margins(figure: Figure) -> Figure:
    """Lay out a finished figure, which may have a legend of `LEGEND_COLUMNS` above it.

    A figure of several axes, such as one with a colour bar, keeps its constrained layout.
    """
    if len(figure.axes) > 1:
        return figure
    (ax,), (width, height) = figure.axes, _INCH * figure.get_size_inches()
    figure.set_layout_engine("none")
    entries = sum(len(legend.get_texts()) for legend in figure.legends)
    above = _EDGE + 6 + _LEGEND_ROW * math.ceil(entries / LEGEND_COLUMNS) + 6 * bool(entries)
    if title := ax.get_title("left"):
        ax.set_title(title, y=1)  # Without `y`, the axes are measured again to place it.
        above += 10
    x_labels = ax.get_xticklabels()
    down = _clearance(ax.xaxis, max(_size(text)[1] for text in x_labels))
    below = _EDGE + down + _size(ax.xaxis.label)[1]
    # The height comes first, since it decides which ticks the y axis has.
    ax.set_position((0, below / height, 1, 1 - (above + below) / height))
    across = _clearance(ax.yaxis, max((_size(text)[0] for text in ax.get_yticklabels()), default=0))
    left = min(_EDGE + across + _size(ax.yaxis.label)[0], 0.8 * width)
    right = _EDGE + (0 if x_labels[-1].get_rotation() else _size(x_labels[-1])[0] / 2)
    ax.set_position(
        Bbox.from_extents(left / width, below / height, 1 - right / width, 1 - above / height)
    )
    for axis, place, shift in (
        (ax.xaxis, (0.5, 0), (0, -down)),
        (ax.yaxis, (0, 0.5), (-across, 0)),
    ):
        outward = ScaledTranslation(shift[0] / _INCH, shift[1] / _INCH, figure.dpi_scale_trans)
        axis.set_label_coords(place[0], place[1], transform=ax.transAxes + outward)
    return figure


def _clearance(axis: Axis, labels: float) -> float:
    """From an axis to its title, past ticks whose labels take up `labels`."""
    tick = axis.get_major_ticks(1)[0]
    pad: float = tick.get_pad()  # type: ignore[func-returns-value,assignment]
    return tick.get_tick_padding() + pad + labels + _GAP


def _size(text: Text) -> tuple[float, float]:
    """The width and height of a line of text, as it is turned."""
    if not text.get_text():
        return 0, 0
    font, turn = text.get_fontproperties(), math.radians(text.get_rotation())
    long = _MEASURE.get_text_width_height_descent(text.get_text(), font, ismath=False)[0]
    high, cos, sin = font.get_size_in_points(), abs(math.cos(turn)), abs(math.sin(turn))
    return long * cos + high * sin, long * sin + high * cos
